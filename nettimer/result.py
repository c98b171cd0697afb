"""What every command returns. docs/reference.md describes each field."""

import dataclasses
import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from nettimer.estimate.finding import Bucket, BucketKind, Finding, Varies, Verdict
from nettimer.estimate.samples import Array

SCHEMA = 1
OLD_NS = 30 * 10**9  # a live figure with no newer sample is shown as old
_OPTIONAL = {"optional": True}  # left out of the JSON when None
_PRIVATE = {"private": True}  # never in the JSON


@functools.cache
def _keys(kind: Any) -> list[tuple[str, bool]]:
    fields = (each for each in dataclasses.fields(kind) if "private" not in each.metadata)
    return [(each.name, "optional" in each.metadata) for each in fields]


def plain(value: Any) -> Any:
    """Results as dictionaries and lists that `json` can write."""
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    return {
        name: item if item is None or isinstance(item, (int, str)) else plain(item)
        for name, is_optional in _keys(cast(Hashable, type(value)))
        if (item := getattr(value, name)) is not None or not is_optional
    }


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


@dataclass(frozen=True, slots=True)
class PathResult:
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

    def reaches(self, rate_bps: float) -> bool | None:
        """Whether the capacity is at least `rate_bps`; None if the evidence allows either."""
        if (self.capacity_bps or self.low_bps or 0) >= rate_bps:
            return True
        return False if self.high_bps and self.high_bps < rate_bps else None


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


@dataclass(frozen=True, slots=True)
class Result(_Document):
    """From `analyze` and `probe`. Paths are busiest first."""

    input: InputSummary
    warnings: list[str]
    paths: list[PathResult]

    @staticmethod
    def from_dict(document: dict[str, Any]) -> "Result":
        def path(item: dict[str, Any]) -> PathResult:
            typed: dict[str, Any] = {
                "verdict": Verdict(item["verdict"]),
                "changes": [Change(**change) for change in item["changes"]],
            }
            if told := item.get("explanation"):
                modes = [ModeShare(**mode) for mode in told["modes"]]
                typed["explanation"] = Explanation(told["evidence"], modes)
            if cost := item.get("probe"):
                typed["probe"] = ProbeCost(**cost)
            if bucket := item.get("bucket"):
                typed["bucket"] = Bucket(BucketKind(bucket["kind"]), bucket["depth_bytes"])
            if varies := item.get("varies"):
                typed["varies"] = Varies(**varies)
            return PathResult(**item | typed)

        paths = [path(item) for item in document["paths"]]
        return Result(InputSummary(**document["input"]), document["warnings"], paths)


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


@dataclass(frozen=True, slots=True)
class Archive(_Document):
    files: list[FileResult]
    warnings: list[str]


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
    """From `watch`. `type` is estimate, change, interface, clock, drops or warning."""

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
