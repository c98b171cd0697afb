"""What an estimator concludes from a stretch of samples."""

import math
from dataclasses import dataclass, field
from enum import StrEnum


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
    PACED = "never_queued"
    CROSS_TRAFFIC = "cross_traffic"
    UNSTEADY = "unsteady"
    OUTGROWN = "outgrown"
    AT_SENDER = "at_sender"
    NOT_SOUGHT = "not_sought"
    NO_ACKS = "no_acks"
    NO_SEND_TIMES = "no_send_times"


@dataclass(slots=True)
class Finding:
    capacity_bps: float | None = None
    low_bps: float | None = None
    high_bps: float | None = None
    doubt: Doubt | None = None
    support: int = 0  # samples that agree with the capacity
    firm: bool = False  # no other reading of the samples is plausible
    pure: bool = False  # next to no packet that queued disagrees
    pressed: bool = False  # the sender clearly outran it, so it is no ack-clocked share
    shared: bool = False  # other flows took turns on the link
    sustained_bps: float = 0
    samples: int = 0
    start_ns: int = 0
    longest_absence: float = math.inf  # the most samples in a row that did not agree
    seen_until_ns: int = 0  # when a sample last agreed with the capacity; 0 if not known
    end_ns: int = 0
    size_bytes: int = 0
    notes: list[str] = field(default_factory=list)
    modes: list[tuple[float, float]] = field(default_factory=list)  # rate, share of the samples

    @property
    def verdict(self) -> Verdict:
        if self.capacity_bps:
            return Verdict.MEASURED
        return Verdict.AT_LEAST if self.low_bps else Verdict.UNKNOWN
