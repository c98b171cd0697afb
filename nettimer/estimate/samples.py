"""The one kind of sample that captures and probes both produce."""

from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.flows.loss_events import Losses
from nettimer.units import BIT_NS

_DRIFT_BITS = 12  # a power of two, so that the allowance is a shift
DRIFT = 2.0**-_DRIFT_BITS  # 244 ppm: the most that two hosts' clocks are assumed to differ in rate
# The longest that a radio or a network card holds packets to deliver them together.
HELD_NS = 6_000_000
HOST_GAP_NS = 25_000  # a host works through a batch at up to this much a packet
QUEUE_NS = 15_000_000  # hosts, Wi-Fi and a sender's own bursts hold a packet for less
BUCKET_PACKETS = 32  # more than a small bucket, a host's batch or a slot holds
SEVERAL = 3  # two of anything agree by chance
SIGMAS = 2.5  # chance exceeds this about once in a hundred
MAX_WINDOWS = 400  # over a stretch: more would overlap those that there are
_MIN_REPLIES = 0.04  # QUIC acks at least one packet in 10 to 25


def waited_ns(time_ns: Array, delay_ns: Array) -> Array:
    """Each delay above the least one near it, so that clock drift is not taken for a queue."""
    slack_ns = time_ns >> _DRIFT_BITS
    before = np.minimum.accumulate(delay_ns - slack_ns) + slack_ns
    after = np.minimum.accumulate((delay_ns + slack_ns)[::-1])[::-1] - slack_ns
    waited: Array = delay_ns - np.minimum(before, after)
    return waited


@dataclass(frozen=True)
class Samples:
    """Arrivals in time order. Each is a sample of what the path delivered since the last."""

    time_ns: Array
    size_bytes: Array  # delivered since the arrival before
    packets: Array  # large packets that those bytes were on the wire
    linked: Array  # False where those bytes are not known, and for the first
    even: Array  # linked, and ending in a packet the size of the one before
    sent_ns: Array | None = None  # on any clock
    sent_tick_ns: int = 0  # how coarse that clock is; 0 for a capture's
    flow: Array | None = None  # where there are several
    peer: Array | None = None  # likewise

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, part: slice) -> "Samples":
        linked, even = self.linked[part].copy(), self.even[part].copy()
        linked[:1] = even[:1] = False
        sent_ns = None if self.sent_ns is None else self.sent_ns[part]
        columns = self.time_ns[part], self.size_bytes[part], self.packets[part]
        flow, peer = (None if each is None else each[part] for each in (self.flow, self.peer))
        return Samples(*columns, linked, even, sent_ns, self.sent_tick_ns, flow, peer)

    @lazy
    def gap_ns(self) -> Array:
        return differences(self.time_ns)

    @lazy
    def sent_gap_ns(self) -> Array | None:
        return None if self.sent_ns is None else differences(self.sent_ns)

    @lazy
    def delay_ns(self) -> Array | None:
        """One-way or round-trip delay, plus an unknown constant."""
        return None if self.sent_ns is None else self.time_ns - self.sent_ns

    @lazy
    def total_bytes(self) -> Array:
        return self.size_bytes.cumsum()

    @lazy
    def total_packets(self) -> Array:
        return self.packets.cumsum()

    @lazy
    def unlinked(self) -> Array:
        """How many so far."""
        count: Array = (~self.linked).cumsum()
        return count

    @lazy
    def measured_bps(self) -> Array:
        return np.maximum(self.size_bytes, 1) * BIT_NS / np.maximum(self.gap_ns, 1)

    @lazy
    def potential_bps(self) -> Array | None:
        """The rate at which each sample's bytes were sent."""
        if self.sent_gap_ns is None:
            return None
        return self.size_bytes * BIT_NS / np.maximum(self.sent_gap_ns, 1)


@dataclass(frozen=True)
class Traffic:
    """What is known of the packets behind the samples."""

    is_tcp: bool = False
    losses: Losses | None = None
    replies: float = 0  # small packets the other way, for each packet this way
    by_acks: bool = False  # acks stand in for the arrivals
    shortest_gap_ns: int = 0  # shorter gaps may have been made on the way back
    tick_ns: int = 0  # of the clock that timed the arrivals, where it is known to be coarse
    full_ns: tuple[int, ...] = ()  # moments at which a slow repair showed a standing queue

    @property
    def is_acked(self) -> bool:
        """Whether the sender hears enough to seek the path's rate."""
        return self.is_tcp or self.replies >= _MIN_REPLIES
