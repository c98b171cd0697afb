"""A burst of probes: what was to be sent, and what arrived. Probes join `packetpair` here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nettimer.arrays import Array, differences, lazy, quantile
from nettimer.packetpair import rbpp
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

BATCH = 38  # a shaper's bucket of 64 KiB holds one and more, and so keeps its rate
# Without kernel timestamps, the reading program's delays rival the pair gaps of a path above the
# first rate, so only long trains count. Above the second, its loop may set their rate.
UNSTAMPED_PAIRS_BPS, UNSTAMPED_TRAINS_BPS = 50e6, 400e6
_STALL_NS, _STALL_SHARE = 80_000, 0.15  # of a burst's time


class Role(IntEnum):
    """What a burst is for. Recordings hold these numbers."""

    SIZING = 0
    PAIR = 1
    TRAIN = 2
    STREAM = 3
    SPACED_PAIR = 4
    LONG_TRAIN = 5
    DRAIN = 6


@dataclass(frozen=True)
class BurstSpec:
    """A burst to send: equal packets, evenly spaced, `pause_ns` after the burst before."""

    role: Role
    count: int
    size_bytes: int
    gap_ns: int = 0
    pause_ns: int = 0
    batch: int = 1  # packets handed to the kernel at once, where it can take them so

    @property
    def total_bytes(self) -> int:
        return self.count * self.size_bytes

    @property
    def duration_ns(self) -> int:
        return self.pause_ns + (self.count - 1) * self.gap_ns


def time_ns(size_bytes: float, rate_bps: float) -> int:
    return round(size_bytes * BIT_NS / rate_bps)


@dataclass(frozen=True, eq=False)
class Burst:
    """The packets of one burst that arrived, in the order they were sent."""

    spec: BurstSpec
    index: Array
    sent_ns: Array
    received_ns: Array
    is_stamped: bool = True  # by the kernel; otherwise by the program that read them
    late_ns: int = 0  # without kernel timestamps: the first packet's delay above the minimum

    @property
    def lost(self) -> int:
        return self.spec.count - len(self.index)

    @lazy
    def is_spoiled(self) -> bool:
        """Whether the sending host stalled during it, or the reading program at its start."""
        if len(self.index) < 2:
            return False
        if 2 * (self.late_ns - _STALL_NS) > self.dispersion_ns:
            return True
        # Packets that left well ahead of the path's rate queued all the same.
        if 3 * (self.sent_ns[-1] - self.sent_ns[0]) < self.dispersion_ns:
            return False
        if len(self.index) == 2:
            gap_ns = int(self.sent_ns[1] - self.sent_ns[0]) / int(self.index[1] - self.index[0])
            return abs(gap_ns - self.spec.gap_ns) > _STALL_NS + 0.1 * self.spec.gap_ns
        gaps_ns = np.diff(self.sent_ns) / np.diff(self.index)
        if self.is_batched:
            calls = gaps_ns.nonzero()[0]
            usual_ns = quantile(gaps_ns[calls]) if len(calls) else 0
            return bool(gaps_ns.max() - usual_ns > _STALL_NS + _STALL_SHARE * usual_ns * len(calls))
        usual_ns = max(self.spec.gap_ns, min(quantile(gaps_ns), _STALL_NS))
        return bool(gaps_ns.max() - usual_ns > _STALL_NS + _STALL_SHARE * usual_ns * len(gaps_ns))

    @property
    def is_batched(self) -> bool:
        return 2 * int(np.count_nonzero(np.diff(self.sent_ns) == 0)) >= len(self.index) > 2

    @property
    def is_whole(self) -> bool:
        return not self.lost and self.dispersion_ns > 0 and not self.is_spoiled

    @lazy
    def dispersion_ns(self) -> int:
        return int(self.received_ns[-1] - self.received_ns[0]) if len(self.index) else 0

    @property
    def rate_bps(self) -> float:
        return (len(self.index) - 1) * self.spec.size_bytes * BIT_NS / max(1, self.dispersion_ns)

    @property
    def sent_bps(self) -> float:
        span_ns = max(1, int(self.sent_ns[-1] - self.sent_ns[0]))
        return int(self.index[-1] - self.index[0]) * self.spec.size_bytes * BIT_NS / span_ns

    @property
    def delay_ns(self) -> Array:
        delay_ns: Array = self.received_ns - self.sent_ns
        return delay_ns

    @property
    def curve(self) -> tuple[Array, Array, Array]:
        """When each packet left and arrived, and the bytes delivered by then."""
        return self.sent_ns, self.received_ns, np.arange(len(self.index)) * self.spec.size_bytes


def intact(bursts: Iterable[Burst], *roles: Role) -> list[Burst]:
    return [burst for burst in bursts if burst.spec.role in roles and burst.is_whole]


def samples_of(bursts: Sequence[Burst], across_losses: bool = False) -> Samples:
    """RBPP's samples of the bursts, in the form that captures give too."""
    if not bursts:
        nothing = np.empty(0, np.int64)
        return rbpp.samples(nothing, nothing, nothing)
    counts = np.array([len(burst.index) for burst in bursts])
    is_contiguous = (
        differences(np.concatenate([burst.index for burst in bursts])) == 1
    ) | across_losses
    is_contiguous[(counts.cumsum() - counts)[counts > 0]] = False
    return rbpp.samples(
        np.concatenate([burst.received_ns for burst in bursts]),
        np.repeat([burst.spec.size_bytes for burst in bursts], counts),
        np.concatenate([burst.sent_ns for burst in bursts]),
        is_contiguous,
    )
