"""What every command returns. docs/reference.md describes each field."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from types import UnionType
from typing import Any, Literal, TypedDict, cast, get_args

from nettimer import notebook
from nettimer.errors import InputError
from nettimer.estimate.finding import Bucket, BucketKind, Finding, Varies, Verdict
from nettimer.estimate.samples import Array
from nettimer.units import human_bytes

SCHEMA = 1
OLD_NS = 30 * 10**9  # a live figure with no newer sample is shown as old
_OPTIONAL = {"optional": True}  # left out of the JSON when None
_PRIVATE = {"private": True}  # never in the JSON
Way = Literal["down", "up"]


class Judge(StrEnum):
    AUTO = "auto"  # the witnesses and the arbiter
    PAPER = "paper"  # a published method, unchecked


class Limit(StrEnum):
    """Where a path's slowest link is."""

    LINE = "line"
    BEYOND = "beyond_line"


@functools.cache
def _keys(kind: Any) -> list[tuple[str, bool]]:
    fields = (each for each in dataclasses.fields(kind) if "private" not in each.metadata)
    return [(each.name, "optional" in each.metadata) for each in fields]


@functools.cache
def _reader(kind: Any) -> tuple[list[str], Callable[[Any], tuple[Any, ...]], list[str], list[str]]:
    """A class's keys, a getter for their values, its optional keys, and those that may nest."""
    names, fields = [name for name, _ in _keys(kind)], kind.__dataclass_fields__
    optional = [name for name, is_optional in _keys(kind) if is_optional]
    nested = [name for name in names if not _is_flat(fields[name].type)]
    return names, operator.attrgetter(*names, names[0]), optional, nested


def _is_flat(kind: Any) -> bool:
    if isinstance(kind, UnionType):
        return all(map(_is_flat, get_args(kind)))
    return isinstance(kind, type) and issubclass(kind, int | float | str | None)


def plain(value: Any) -> Any:
    """Results as dictionaries and lists that `json` can write."""
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if not hasattr(value, "__dataclass_fields__"):
        return value
    names, read, optional, nested = _reader(cast(Hashable, type(value)))
    document = dict(zip(names, read(value), strict=False))
    for name in optional:
        if document[name] is None:
            del document[name]
    for name in nested:
        if (item := document.get(name)) is not None:
            document[name] = [] if item == [] else plain(item)
    return document


def amend(result: Any, **changes: object) -> None:
    """For a result that nobody has seen yet: ten times cheaper than `replace`."""
    for name, value in changes.items():
        object.__setattr__(result, name, value)


def whole(rate_bps: float | None) -> int | None:
    return None if rate_bps is None else round(rate_bps)


class Figures(TypedDict):
    verdict: Verdict
    capacity_bps: int | None
    low_bps: int | None
    high_bps: int | None


def figures(found: Finding) -> Figures:
    """The fields that every kind of result takes from a finding."""
    rates = whole(found.capacity_bps), whole(found.low_bps), whole(found.high_bps)
    return Figures(
        verdict=found.verdict, capacity_bps=rates[0], low_bps=rates[1], high_bps=rates[2]
    )


class Qualities(TypedDict):
    likely_bps: int | None
    bucket: Bucket | None
    varies: Varies | None


def qualities(found: Finding) -> Qualities:
    """What qualifies the figures of a path or a line."""
    if found.capacity_bps:
        return Qualities(likely_bps=None, bucket=found.bucket, varies=found.varies)
    is_news = found.low_bps and (found.likely_bps or 0) >= found.low_bps
    return Qualities(
        likely_bps=whole(found.likely_bps) if is_news else None, bucket=None, varies=None
    )


@dataclass(frozen=True, slots=True)
class Change:
    time_ns: int
    from_bps: int
    to_bps: int


@dataclass(frozen=True, slots=True)
class ModeShare:
    rate_bps: int
    share: float


@dataclass(frozen=True, slots=True)
class Explanation:
    evidence: list[str]
    modes: list[ModeShare]

    @staticmethod
    def of(found: Finding) -> "Explanation":
        modes = [ModeShare(round(rate), round(float(share), 3)) for rate, share in found.modes]
        return Explanation(list(found.notes), modes)


@dataclass(frozen=True, slots=True)
class Trace:
    """A thinned copy of a path's samples, for figures."""

    time_ns: Array
    measured_bps: Array
    potential_bps: Array | None
    spans: list[Finding]
    delay_sums: tuple[Array, Array] | None = None  # each probe pair's in ns, and its rate
    streams: list[tuple[float, Array]] = field(default_factory=list)  # rate, one-way delays


@dataclass(frozen=True, slots=True)
class ProbeCost:
    bytes_sent: int
    duration_ns: int
    packets_lost: int
    bursts_spoiled: int
    stopped_by: str | None
    direction: Way | None = field(default=None, metadata=_OPTIONAL)
    bucket_ruled_out_bytes: int | None = field(default=None, metadata=_OPTIONAL)
    sustained: bool | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True, slots=True, repr=False)
class SampleSeries:
    """Every sample of a path, and the estimate after it. NaN is no figure."""

    time_ns: Array
    sample_bps: Array
    potential_bps: Array  # the rate at which it was sent
    capacity_bps: Array
    low_bps: Array
    high_bps: Array

    def __repr__(self) -> str:
        return f"<SampleSeries of {len(self.time_ns):,}>"

    def to_frame(self) -> Any:
        """A pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name, _ in _keys(SampleSeries)})


class _Figured:
    """What paths and lines share."""

    __slots__ = ()
    capacity_bps: int | None
    low_bps: int | None
    high_bps: int | None

    def reaches(self, rate_bps: float) -> bool | None:
        """Whether the capacity is at least `rate_bps`; None if the evidence allows either."""
        if (self.capacity_bps or self.low_bps or 0) >= rate_bps:
            return True
        return False if self.high_bps and self.high_bps < rate_bps else None

    @property
    def _figure(self) -> str:
        return notebook.figure(self.capacity_bps, self.low_bps)


def _typed(item: dict[str, Any]) -> dict[str, Any]:
    """A path's or a line's JSON with its nested values as objects."""
    typed: dict[str, Any] = {
        "verdict": Verdict(item["verdict"]),
        "changes": [Change(**change) for change in item["changes"]],
    }
    if told := item.get("explanation"):
        modes = [ModeShare(**mode) for mode in told["modes"]]
        typed["explanation"] = Explanation(told["evidence"], modes)
    if bucket := item.get("bucket"):
        typed["bucket"] = Bucket(BucketKind(bucket["kind"]), bucket["depth_bytes"])
    typed |= {key: kind(**item[key]) for key, kind in _NESTED.items() if item.get(key)}
    typed |= {key: kind(item[key]) for key, kind in _CHOICES.items() if item.get(key)}
    return item | typed


_NESTED: dict[str, Any] = {"probe": ProbeCost, "varies": Varies}
_CHOICES: dict[str, Any] = {"judged_by": Judge, "limit": Limit}


@dataclass(frozen=True, slots=True, repr=False)
class PathResult(_Figured):
    """One direction between two hosts. Rates are bit/s at the IP layer."""

    src: str
    dst: str
    packets: int
    bytes: int
    verdict: Verdict
    capacity_bps: int | None
    low_bps: int | None
    high_bps: int | None
    method: str
    samples: int
    reason: str | None
    reason_code: str | None
    available_bps: int | None = None
    peak_bps: int | None = None
    changes: list[Change] = field(default_factory=list)
    start_ns: int | None = None
    end_ns: int | None = None
    available_low_bps: int | None = field(default=None, metadata=_OPTIONAL)
    available_high_bps: int | None = field(default=None, metadata=_OPTIONAL)
    probe: ProbeCost | None = field(default=None, metadata=_OPTIONAL)
    explanation: Explanation | None = field(default=None, metadata=_OPTIONAL)
    trace: Trace | None = field(default=None, metadata=_PRIVATE, repr=False, compare=False)
    likely_bps: int | None = field(default=None, metadata=_OPTIONAL)
    bucket: Bucket | None = field(default=None, metadata=_OPTIONAL)
    varies: Varies | None = field(default=None, metadata=_OPTIONAL)
    judged_by: Judge | None = field(default=None, metadata=_OPTIONAL)
    limit: Limit | None = field(default=None, metadata=_OPTIONAL)
    src_name: str | None = field(default=None, metadata=_OPTIONAL)
    dst_name: str | None = field(default=None, metadata=_OPTIONAL)
    series: SampleSeries | None = field(default=None, metadata=_PRIVATE, compare=False)
    sustained_bps: int = field(default=0, metadata=_PRIVATE, compare=False)

    def __repr__(self) -> str:
        return f"<PathResult {self.src} -> {self.dst}: {self._figure}>"


@dataclass(frozen=True, slots=True, repr=False)
class Link(_Figured):
    """One direction of a host's access line, from its traffic with all remote peers."""

    host: str
    direction: Way  # down is toward the host
    peers: int
    packets: int
    bytes: int
    verdict: Verdict
    capacity_bps: int | None
    low_bps: int | None
    high_bps: int | None
    method: str
    samples: int
    reason: str | None
    reason_code: str | None
    peak_bps: int | None
    changes: list[Change]
    start_ns: int | None
    end_ns: int | None
    addresses: list[str]
    likely_bps: int | None = field(default=None, metadata=_OPTIONAL)
    bucket: Bucket | None = field(default=None, metadata=_OPTIONAL)
    varies: Varies | None = field(default=None, metadata=_OPTIONAL)
    explanation: Explanation | None = field(default=None, metadata=_OPTIONAL)
    trace: Trace | None = field(default=None, metadata=_PRIVATE, compare=False)

    def __repr__(self) -> str:
        return f"<Link {self.host} {self.direction}: {self._figure}>"


Figured = PathResult | Link
Rows = Literal["paths", "links"]


def _frame(kind: Rows, rows: Iterable[dict[str, Any]], *first: str) -> Any:
    if kind not in ("paths", "links"):
        raise InputError("usage", f'a frame holds "paths" or "links", not {kind!r}.')
    keys = _keys(PathResult if kind == "paths" else Link)
    return notebook.frame(rows, [*first, *(name for name, is_optional in keys if not is_optional)])


@dataclass(frozen=True, slots=True)
class InputSummary:
    frames: int
    ip_packets: int
    skipped: dict[str, int]
    dropped: int = 0


class _Document:
    __slots__ = ()

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **plain(self)}


@dataclass(frozen=True, slots=True, repr=False)
class Result(_Document):
    """From `analyze` and `probe`. Paths and lines are busiest first."""

    input: InputSummary
    warnings: list[str]
    paths: list[PathResult]
    links: list[Link] = field(default_factory=list)

    @staticmethod
    def from_dict(document: dict[str, Any]) -> "Result":
        return Result(
            InputSummary(**document["input"]),
            document["warnings"],
            [PathResult(**_typed(item)) for item in document["paths"]],
            [Link(**_typed(item)) for item in document.get("links", ())],
        )

    def to_frame(self, kind: Rows = "paths") -> Any:
        """A pandas DataFrame with a row for each path, or each line."""
        return _frame(kind, map(plain, getattr(self, kind, ())))

    def __repr__(self) -> str:
        first = repr((self.links or self.paths)[0])[1:-1] if self.paths else "no traffic"
        return f"<Result of {len(self.paths):,} paths and {len(self.links):,} links; {first}>"

    def _repr_html_(self) -> str:
        lines = [(each.host, each.direction, each._figure, each.peers) for each in self.links]
        paths = [
            (
                each.src_name or each.src,
                each.dst_name or each.dst,
                each._figure,
                human_bytes(each.bytes),
            )
            for each in self.paths
        ]
        return notebook.table(("Line of", "Direction", "Capacity", "Peers"), lines) + (
            notebook.table(("From", "To", "Capacity", "Traffic"), paths) or "<p>No IP traffic.</p>"
        )


@dataclass(frozen=True, slots=True)
class Failure:
    code: str
    message: str


@dataclass(frozen=True, slots=True)
class FileResult:
    file: str
    result: Result | None = field(default=None, metadata=_OPTIONAL)
    error: Failure | None = field(default=None, metadata=_OPTIONAL)
    reused: bool = field(default=False, metadata=_PRIVATE, compare=False)


@dataclass(frozen=True, slots=True, repr=False)
class Archive(_Document):
    files: list[FileResult]
    warnings: list[str]

    def to_frame(self, kind: Rows = "paths") -> Any:
        """A pandas DataFrame with a row for each file and path, or each file and line."""
        rows = (
            {"file": each.file, **plain(item)}
            for each in self.files
            for item in getattr(each.result, kind, ())
        )
        return _frame(kind, rows, "file")

    def __repr__(self) -> str:
        failed = sum(bool(each.error) for each in self.files)
        return f"<Archive of {len(self.files):,} files, {failed:,} failed>"

    def _repr_html_(self) -> str:
        rows = [
            (each.file, each.error.message if each.error else each.result) for each in self.files
        ]
        return notebook.table(("File", "Result"), rows)


@dataclass(frozen=True, slots=True)
class Hop:
    """The link that leads to the router, or the target, at distance `ttl`."""

    ttl: int
    address: str | None
    verdict: Verdict
    capacity_bps: int | None = None
    low_bps: int | None = None
    high_bps: int | None = None
    rtt_ns: int | None = None
    latency_ns: int | None = None
    narrow: bool = False
    probes: int = 0
    replies: int = 0
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class Route(_Document):
    src: str
    dst: str
    reached: bool
    bytes_sent: int
    duration_ns: int
    warnings: list[str]
    hops: list[Hop]


@dataclass(frozen=True, slots=True)
class LivePath:
    interface: str
    direction: str  # up or down
    path: PathResult
    provisional: bool
    age_ns: int  # since the last sample behind the figure
    recent_bps: tuple[int, ...]
    link: Link | None = None  # where it stands for the interface's line

    @property
    def is_old(self) -> bool:
        return self.age_ns > OLD_NS


@dataclass(frozen=True, slots=True)
class LiveInterface:
    name: str
    is_up: bool
    up: LivePath | None
    down: LivePath | None
    is_fastest: bool


@dataclass(frozen=True, slots=True)
class Snapshot:
    interfaces: list[LiveInterface]
    paths: list[LivePath]  # most telling first
    packets: int
    dropped: int


@dataclass(frozen=True, slots=True)
class Event(_Document):
    """From `watch`. `type` is estimate, link, change, interface, clock, drops or warning."""

    type: str
    time_ns: int
    interface: str | None
    path: PathResult | None = field(default=None, metadata=_OPTIONAL)
    direction: str | None = field(default=None, metadata=_OPTIONAL)
    provisional: bool | None = field(default=None, metadata=_OPTIONAL)
    measured_ns: int | None = field(default=None, metadata=_OPTIONAL)
    change: Change | None = field(default=None, metadata=_OPTIONAL)
    state: str | None = field(default=None, metadata=_OPTIONAL)
    dropped: int | None = field(default=None, metadata=_OPTIONAL)
    message: str | None = field(default=None, metadata=_OPTIONAL)
    link: Link | None = field(default=None, metadata=_OPTIONAL)
