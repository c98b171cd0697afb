"""What a path's transfers got, and why."""

from dataclasses import dataclass, field
from enum import StrEnum

from nettimer.estimate.samples import Array
from nettimer.result.document import OPTIONAL, PRIVATE


class Cause(StrEnum):
    """What held a transfer back for most of its time."""

    CAPACITY = "capacity"
    OTHER_TRAFFIC = "other_traffic"
    LOSS = "loss"
    RECEIVE_WINDOW = "receive_window"
    RECEIVER = "receiver"
    SENDER = "sender"
    ROUND_TRIPS = "round_trips"
    SLOW_START = "slow_start"


@dataclass(frozen=True, slots=True)
class Course:
    """A transfer over time, for figures. NaN is not known."""

    time_ns: Array
    throughput_bps: Array
    rtt_ns: Array


@dataclass(frozen=True, slots=True)
class Transfer:
    """What the packets do not show is None."""

    throughput_bps: int | None = None  # at the IP layer, while there was data to move
    rtt_ns: int | None = None  # the least
    loaded_rtt_ns: int | None = None  # the median meanwhile
    retransmitted_share: float | None = None
    cause: Cause | None = None
    window_bytes: int | None = field(default=None, metadata=OPTIONAL)  # where it is the cause
    course: Course | None = field(default=None, metadata=PRIVATE, repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class Delay:
    """The round trip at its least, and while a line was full."""

    rtt_ns: int
    loaded_rtt_ns: int
    full_ns: int  # for how long it was seen full
