"""What an estimator concludes from a stretch of samples."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from nettimer.estimate.pickling import by_position


class Verdict(StrEnum):
    MEASURED = "measured"
    AT_LEAST = "at_least"
    UNKNOWN = "unknown"


class Doubt(StrEnum):
    """Why the packets do not hold the capacity."""

    FEW = "few_samples"
    SMALL = "small_packets"
    NO_TIME = "no_time"
    COARSE = "coarse_clock"
    BATCHED = "batched"
    ACKS_BUNCHED = "acks_bunched"
    IN_TURNS = "in_turns"
    SCATTERED = "scattered"
    PACED = "never_queued"
    CROSS_TRAFFIC = "cross_traffic"
    UNSTEADY = "unsteady"
    OUTGROWN = "outgrown"
    AT_SENDER = "at_sender"
    SAMPLED = "sampled"
    SEEN_TWICE = "seen_twice"
    BLOCKED = "blocked"
    POOLED = "pooled"
    ABOVE_LINE = "above_line"
    PATHS_DIFFER = "paths_differ"
    NOT_FILLED = "not_filled"
    PROXIED = "proxied"
    AFTER_SILENCE = "after_silence"
    MOVED = "moved"
    READER = "slow_reader"
    OWN_TRAFFIC = "own_traffic"
    LOSS = "loss"
    STARTING = "still_starting"
    WINDOW = "server_window"
    NOT_SOUGHT = "not_sought"
    NO_ACKS = "no_acks"
    NO_SEND_TIMES = "no_send_times"


class BucketKind(StrEnum):
    SHAPER = "shaper"  # it queues what exceeds the rate
    POLICER = "policer"  # it drops it


@dataclass(frozen=True, slots=True)
class Bucket:
    """A token bucket that sets the rate."""

    kind: BucketKind
    depth_bytes: int


@dataclass(frozen=True, slots=True)
class Varies:
    """The span of a line's own rate over most seconds."""

    low_bps: int
    high_bps: int


class Available(NamedTuple):
    rate_bps: float
    low_bps: float
    high_bps: float


@by_position
@dataclass(slots=True)
class Finding:
    capacity_bps: float | None = None
    low_bps: float | None = None
    high_bps: float | None = None
    doubt: Doubt | None = None
    likely_bps: float | None = None
    bucket: Bucket | None = None
    peak_bps: float | None = None
    varies: Varies | None = None
    available: Available | None = None
    support: int = 0  # packets that agree with the capacity
    weight: float = 0  # of the testimony for it
    is_decided: bool = False  # that testimony left no sample unexplained
    is_whole: bool = False  # it accounts for every pace, so none is a change
    is_bunched: bool = False  # the gaps were those of a radio, a clock or a host
    floor_bps: float = 0  # the bounds that strong testimony set
    ceiling_bps: float = math.inf
    sustained_bps: float = 0
    samples: int = 0
    start_ns: int = 0
    seen_from_ns: int = 0  # when a sample first and last agreed with the capacity; 0 if not known
    seen_until_ns: int = 0
    end_ns: int = 0
    size_bytes: int = 0
    notes: list[str] = field(default_factory=list)
    modes: list[tuple[float, float]] = field(default_factory=list)  # rate, share of the samples

    @property
    def verdict(self) -> Verdict:
        if self.capacity_bps:
            return Verdict.MEASURED
        return Verdict.AT_LEAST if self.low_bps else Verdict.UNKNOWN
