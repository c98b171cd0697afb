"""What is known of one path, or of one link."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from enum import StrEnum
from typing import Any, TypedDict, cast

from nettimer.arrays import Array
from nettimer.capacity import Bucket, CapacityEstimate, ReasonCode, TrafficClass, Varies, Verdict
from nettimer.capacity import Change as Change
from nettimer.capacity import Way as Way
from nettimer.result import notebook
from nettimer.result.document import OPTIONAL, PRIVATE, keys
from nettimer.result.transfers import TRANSFER_BYTES, Cause, Delay, Transfer
from nettimer.units import human_rate

WAYS: tuple[Way, Way] = "down", "up"
ACK_BYTES = 400  # a mean packet below this is acks, with some requests among them
NO_AVAILABLE: dict[str, Any] = dict.fromkeys(
    ("available_bps", "available_low_bps", "available_high_bps")
)


class Judge(StrEnum):
    AUTO = "auto"  # the estimators, fused
    PAPER = "paper"  # a published method, unchecked


class Limit(StrEnum):
    """Where a path's slowest link is."""

    LINE = "line"
    BEYOND = "beyond_line"
    BEFORE = "before_line"  # the peer is on the host's own side, so the path never crosses it


def amend(result: Any, **changes: object) -> None:
    """For a result that has not been returned yet: ten times cheaper than `replace`."""
    for name, value in changes.items():
        object.__setattr__(result, name, value)


def whole(rate_bps: float | None) -> int | None:
    return None if rate_bps is None else round(rate_bps)


class Figures(TypedDict):
    verdict: Verdict
    capacity_bps: int | None
    low_bps: int | None
    high_bps: int | None


def figures(found: CapacityEstimate) -> Figures:
    """The fields that every kind of result takes from an estimate."""
    return {
        "verdict": found.verdict,
        "capacity_bps": whole(found.capacity_bps),
        "low_bps": whole(found.low_bps),
        "high_bps": whole(found.high_bps),
    }


class Qualities(TypedDict):
    likely_bps: int | None
    bucket: Bucket | None
    varies: Varies | None


def guess_bps(likely_bps: float | None, low_bps: float | None) -> int | None:
    """A guess that would be printed as its bound is none."""
    if not (likely_bps and low_bps and likely_bps > low_bps):
        return None
    return round(likely_bps) if human_rate(likely_bps) != human_rate(low_bps) else None


def qualities(found: CapacityEstimate) -> Qualities:
    """What qualifies the figures of a path or a link."""
    if found.capacity_bps:
        return Qualities(likely_bps=None, bucket=found.bucket, varies=found.varies)
    return Qualities(
        likely_bps=guess_bps(found.likely_bps, found.low_bps), bucket=None, varies=None
    )


def estimator_names(estimate: CapacityEstimate, method: str) -> tuple[str, ...]:
    """Empty without a capacity. A method that fuses no estimators is its own."""
    return (estimate.estimators or (method,)) if estimate.capacity_bps else ()


@dataclass(frozen=True, slots=True)
class ModeShare:
    rate_bps: int
    share: float


@dataclass(frozen=True, slots=True)
class PublishedEstimate:
    """What Lai and Baker's 1999 method gives for the same packets, with none of our checks."""

    method: str
    filter: str
    capacity_bps: int | None
    low_bps: int | None
    high_bps: int | None


@dataclass(frozen=True, slots=True)
class Explanation:
    evidence: list[str]
    modes: list[ModeShare]
    published: PublishedEstimate | None = field(default=None, metadata=OPTIONAL)

    @staticmethod
    def of(found: CapacityEstimate) -> "Explanation":
        """Released in 0.1.0. `report` makes the sentences."""
        from nettimer.report.evidence import explanation

        return explanation(found)


@dataclass(frozen=True, slots=True)
class Trace:
    """A thinned copy of a path's samples, for figures."""

    time_ns: Array
    measured_bps: Array
    potential_bps: Array | None
    spans: list[CapacityEstimate]
    delay_sums: tuple[Array, Array] | None = None  # each probe pair's in ns, and its rate
    streams: list[tuple[float, Array]] = field(default_factory=list)  # rate, one-way delays
    curve: tuple[Array, Array] | None = None  # times, and the bytes delivered by then


@dataclass(frozen=True, slots=True)
class ProbeCost:
    bytes_sent: int
    duration_ns: int
    packets_lost: int
    bursts_spoiled: int
    stopped_by: str | None
    direction: Way | None = field(default=None, metadata=OPTIONAL)
    bucket_ruled_out_bytes: int | None = field(default=None, metadata=OPTIONAL)
    sustained: bool | None = field(default=None, metadata=OPTIONAL)
    url: str | None = field(default=None, metadata=OPTIONAL)  # without its password or query
    connections: int | None = field(default=None, metadata=OPTIONAL)
    asked_url: str | None = field(default=None, metadata=OPTIONAL)  # where it redirected to `url`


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

        return pd.DataFrame({name: getattr(self, name) for name, _ in keys(SampleSeries)})


class _Figured:
    """What paths and links share."""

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
    available_low_bps: int | None = field(default=None, metadata=OPTIONAL)
    available_high_bps: int | None = field(default=None, metadata=OPTIONAL)
    probe: ProbeCost | None = field(default=None, metadata=OPTIONAL)
    explanation: Explanation | None = field(default=None, metadata=OPTIONAL)
    trace: Trace | None = field(default=None, metadata=PRIVATE, repr=False, compare=False)
    likely_bps: int | None = field(default=None, metadata=OPTIONAL)
    bucket: Bucket | None = field(default=None, metadata=OPTIONAL)
    varies: Varies | None = field(default=None, metadata=OPTIONAL)
    judged_by: Judge | None = field(default=None, metadata=OPTIONAL)
    limit: Limit | None = field(default=None, metadata=OPTIONAL)
    src_name: str | None = field(default=None, metadata=OPTIONAL)
    dst_name: str | None = field(default=None, metadata=OPTIONAL)
    series: SampleSeries | None = field(default=None, metadata=PRIVATE, compare=False)
    sustained_bps: int = field(default=0, metadata=PRIVATE, compare=False)
    transfer: Transfer | None = field(default=None, metadata=OPTIONAL)
    delay_under_load: Delay | None = field(default=None, metadata=OPTIONAL)
    port: int | None = field(default=None, metadata=OPTIONAL)  # the server's, of most packets
    estimators: tuple[str, ...] = ()  # those that back the capacity; `method` names their samples
    traffic: TrafficClass | None = None  # what most of its bytes were

    def __repr__(self) -> str:
        return f"<PathResult {self.src} -> {self.dst}: {self._figure}>"


@dataclass(frozen=True, slots=True, repr=False)
class Link(_Figured):
    """One direction of a host's access link, from its traffic with all remote peers."""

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
    likely_bps: int | None = field(default=None, metadata=OPTIONAL)
    bucket: Bucket | None = field(default=None, metadata=OPTIONAL)
    varies: Varies | None = field(default=None, metadata=OPTIONAL)
    explanation: Explanation | None = field(default=None, metadata=OPTIONAL)
    trace: Trace | None = field(default=None, metadata=PRIVATE, compare=False)
    is_bunched: bool = field(default=False, metadata=PRIVATE, compare=False)
    delay_under_load: Delay | None = field(default=None, metadata=OPTIONAL)
    # Until when each earlier capacity held; 0 for one that is not known.
    past: Sequence[tuple[int, int]] = field(default=(), metadata=PRIVATE, compare=False)
    is_server: bool | None = field(default=None, metadata=OPTIONAL)  # its peers connect to it
    estimators: tuple[str, ...] = ()

    @property
    def has_one_client(self) -> bool:
        """Its figures are then those of a path, whose limit is more likely the client's link."""
        return bool(self.is_server) and self.peers == 1

    def __repr__(self) -> str:
        return f"<Link {self.host} {self.direction}: {self._figure}>"


# A frozen class sets each field through a call, which is most of the time that a campus's paths
# take. Its unfrozen copy has the same slots, so an instance can change from one to the other.
_Draft = make_dataclass(
    "_Draft",
    [(spec.name, spec.type, copy.copy(spec)) for spec in fields(PathResult)],
    bases=(_Figured,),
    slots=True,
    eq=False,
    repr=False,
)


def quick_path(*values: Any, **named: Any) -> PathResult:
    """`PathResult(...)`, in a fifth of the time."""
    path = _Draft(*values, **named)
    path.__class__ = PathResult
    return cast(PathResult, path)


def was_shared(path: PathResult) -> bool:
    """Whether other traffic was seen to take part of its link."""
    cause = path.transfer.cause if path.transfer else None
    return cause is Cause.OTHER_TRAFFIC or path.reason_code in (
        ReasonCode.OWN_TRAFFIC,
        ReasonCode.CROSS_TRAFFIC,
    )


Figured = PathResult | Link


def carries_data(result: Figured, least_bytes: int = TRANSFER_BYTES) -> bool:
    """Whether it moved a transfer's worth, and not in acks and requests."""
    return result.bytes >= max(least_bytes, ACK_BYTES * result.packets)


# The figures that a link takes from a path.
SHARED_FIELDS = [
    spec.name
    for spec in fields(Link)
    if spec.name in PathResult.__dataclass_fields__
    and spec.name not in ("packets", "bytes", "start_ns", "end_ns")
]
