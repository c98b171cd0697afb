"""A capacity estimate and its parts, which every layer from the models up shares."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

from nettimer.notes import Note
from nettimer.pickling import by_position

Way = Literal["down", "up"]
TRANSFER_BYTES = 100_000  # less is a message, a feed of news or chatter, and no transfer


class Verdict(StrEnum):
    MEASURED = "measured"
    AT_LEAST = "at_least"
    UNKNOWN = "unknown"


class ReasonCode(StrEnum):
    """Why the packets do not show the capacity. The values are released: they are in the JSON."""

    FEW_SAMPLES = "few_samples"
    SMALL_PACKETS = "small_packets"
    NO_TIME = "no_time"
    COARSE_CLOCK = "coarse_clock"
    BATCHED = "batched"  # aggregated by the receiving host: interrupt coalescing or GRO
    ACK_COMPRESSION = "acks_bunched"
    SLOTTED = "in_turns"  # aggregated by the link: A-MPDU, or DOCSIS and PON grants
    SCATTERED = "scattered"
    NEVER_QUEUED = "never_queued"
    CROSS_TRAFFIC = "cross_traffic"
    UNSTEADY = "unsteady"
    BELOW_THROUGHPUT = "outgrown"  # the packet spacing gave less than the path delivered
    AT_SENDER = "at_sender"
    SAMPLED = "sampled"
    SEEN_TWICE = "seen_twice"
    BLOCKED = "blocked"
    POOLED = "pooled"  # a short flow, counted only toward its access link
    ABOVE_ACCESS_LINK = "above_line"
    PATHS_DIFFER = "paths_differ"
    NOT_FILLED = "not_filled"
    PROXIED = "proxied"
    AFTER_IDLE = "after_silence"
    MOVED = "moved"  # the host roamed to another router
    SLOW_READER = "slow_reader"
    OWN_TRAFFIC = "own_traffic"
    LOSS = "loss"
    STILL_STARTING = "still_starting"
    SERVER_WINDOW = "server_window"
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
    """The range of a variable-rate link's capacity over most seconds."""

    low_bps: int
    high_bps: int


@dataclass(frozen=True, slots=True)
class Change:
    time_ns: int
    from_bps: int
    to_bps: int


class TrafficClass(StrEnum):
    """What a connection is, which decides whether anyone waits for it."""

    BULK = "bulk"  # a message of many round trips
    REQUESTS = "requests"  # replies that each follow a request
    STREAM = "stream"  # UDP at a pace of its own
    INTERACTIVE = "interactive"  # small messages at a person's or a timer's pace


class Why(StrEnum):
    """How a connection failed."""

    UNANSWERED = "unanswered"
    REFUSED = "refused"  # by a reset or by ICMP
    RESET = "reset"  # in mid-transfer
    NO_REPLY = "no_reply"
    NO_ACK = "no_ack"


class Available(NamedTuple):
    """Available bandwidth: the capacity that cross traffic leaves unused."""

    rate_bps: float
    low_bps: float
    high_bps: float


@by_position
@dataclass(slots=True)
class CapacityEstimate:
    """A capacity with its 95% range; or else a lower bound, if any, and a reason code."""

    capacity_bps: float | None = None
    low_bps: float | None = None
    high_bps: float | None = None
    reason_code: ReasonCode | None = None
    likely_bps: float | None = None
    bucket: Bucket | None = None
    peak_bps: float | None = None
    varies: Varies | None = None
    available: Available | None = None
    support: int = 0  # packets that agree with the capacity
    weight: float = 0  # of the estimators that agree on it
    estimators: tuple[str, ...] = ()  # their names, the weightiest first
    is_decisive: bool = False  # one estimator explained every sample, so the others were not run
    explains_all: bool = False  # it explains every rate in the samples, so no change is sought
    is_aggregated: bool = False  # the gaps were set by a radio, a coarse clock or a host
    floor_bps: float = 0  # the bounds that strong estimates set
    ceiling_bps: float = math.inf
    sustained_bps: float = 0  # what the path delivered, which no estimate may be below
    top_flow_bps: float = math.inf  # the fastest of several parallel flows to one peer
    samples: int = 0
    start_ns: int = 0
    # When a sample first and last agreed with the capacity; 0 if not known.
    support_start_ns: int = 0
    support_end_ns: int = 0
    end_ns: int = 0
    size_bytes: int = 0
    notes: list[Note] = field(default_factory=list)
    modes: list[tuple[float, float]] = field(default_factory=list)  # rate, share of the samples

    @property
    def verdict(self) -> Verdict:
        if self.capacity_bps:
            return Verdict.MEASURED
        return Verdict.AT_LEAST if self.low_bps else Verdict.UNKNOWN
