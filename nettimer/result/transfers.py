"""What a path's transfers got, and why."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import TRANSFER_BYTES as TRANSFER_BYTES
from nettimer.result.document import OPTIONAL, PRIVATE

_FELT_NS, _FELT_PART = 50_000_000, 0.5  # of the RTT: a smaller rise spoils no call or game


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
    CONNECT_WAIT = "connect_wait"
    SERVER_WAIT = "server_wait"
    STALL = "stall"
    MTU = "mtu"
    DELAYED_ACK = "delayed_ack"
    REORDERING = "reordering"
    ACK_PATH = "ack_path"
    CLIENT_WAIT = "client_wait"
    ECN = "ecn"


UNEXPLAINED = "unexplained"
PARTS = (*(cause.value for cause in Cause), UNEXPLAINED)  # the keys of `spent_ns`


class System(StrEnum):
    LINUX = "linux"
    MACOS = "macos"
    WINDOWS = "windows"


def _no_points() -> Array:
    return np.empty((0, 2), np.int64)


@dataclass(frozen=True, slots=True)
class Chart:
    """A transfer's packets, thinned for a figure. A point is a time and a value."""

    spans: Array  # a row for each: its start, its stop, and its place in PARTS
    sent: Array  # the bytes so far
    resent: Array = field(default_factory=_no_points)
    acked: Array = field(default_factory=_no_points)
    edge: Array = field(default_factory=_no_points)  # of the receive window
    trips: Array = field(default_factory=_no_points)  # RTTs
    close: "Chart | None" = None  # a few of them, with every packet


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
    waited_ns: int | None = None
    spent_ns: dict[str, int] | None = field(default=None, hash=False)  # largest first; adds up
    delivered_bytes: int | None = field(default=None, metadata=OPTIONAL)  # of payload, each once
    savable_ns: int | None = field(default=None, metadata=OPTIONAL)  # by a faster link, at most
    own_traffic_ns: int | None = field(default=None, metadata=OPTIONAL)  # of `other_traffic`
    receiver_system: System | None = field(default=None, metadata=OPTIONAL)
    chart: Chart | None = field(default=None, metadata=PRIVATE, repr=False, compare=False)

    @property
    def surely_waited_ns(self) -> int:
        """Without the time in which a feed trickled, or a call or a stream may have played."""
        spent_ns = self.spent_ns or {}
        waited_ns, unexplained_ns = sum(spent_ns.values()), spent_ns.get(UNEXPLAINED, 0)
        if (self.delivered_bytes or 0) < TRANSFER_BYTES:
            return waited_ns - unexplained_ns - spent_ns.get(Cause.SENDER, 0)
        is_opaque = self.retransmitted_share is None or self.rtt_ns is None
        return waited_ns - unexplained_ns * is_opaque


@dataclass(frozen=True, slots=True)
class Delay:
    """Latency under load: the minimum RTT, and the RTT while a link was saturated."""

    rtt_ns: int
    loaded_rtt_ns: int
    full_ns: int  # for how long it was seen full
    is_managed: bool | None = field(default=None, metadata=OPTIONAL)  # an AQM marked packets

    @property
    def is_felt(self) -> bool:
        return self.loaded_rtt_ns - self.rtt_ns >= max(_FELT_NS, _FELT_PART * self.rtt_ns)
