"""What a method asks to have sent, and what came of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from nettimer.arrays import Array, differences, lazy, quantile
from nettimer.packetpair import rbpp
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

MAX_PACKETS = 4096  # in one plan
MAX_DURATION_NS = 5_000_000_000
MIN_BYTES, MAX_BYTES = 96, 1500
RATE_ALLOWANCE_BYTES = 100_000  # may go back to back under any rate limit
BATCH = 38  # a shaper's bucket of 64 KiB holds one and more, and so keeps its rate
MAX_BATCH = 44  # full packets in the 64 KiB that one call may send
# Without the kernel's stamps, a reader's own delays rival the gaps of a path faster than the first,
# so only long trains tell. Past the second, its loop may be what sets their rate.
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
class Shot:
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


Plan = Sequence[Shot]


def time_ns(size_bytes: float, rate_bps: float) -> int:
    return round(size_bytes * BIT_NS / rate_bps)


def within_rate(plan: Plan, rate_bps: float, allowance_bytes: int) -> list[Shot]:
    """The plan, slowed where needed to stay within a rate plus a burst allowance."""
    slowed, owed_ns, allowance_ns = [], 0, time_ns(allowance_bytes, rate_bps)
    for shot in plan:
        cost_ns = time_ns(shot.total_bytes, rate_bps)
        gap_ns = max(shot.gap_ns, -(-(cost_ns - allowance_ns) // max(1, shot.count - 1)))
        net_ns = max(cost_ns - gap_ns * (shot.count - 1), 0)
        pause_ns = max(shot.pause_ns, owed_ns + net_ns - allowance_ns)
        owed_ns = max(0, owed_ns - pause_ns) + net_ns
        slowed.append(replace(shot, gap_ns=gap_ns, pause_ns=pause_ns))
    return slowed


@dataclass(frozen=True, eq=False)
class Burst:
    """The packets of a shot that arrived, in the order they were sent."""

    shot: Shot
    index: Array
    sent_ns: Array
    received_ns: Array
    is_stamped: bool = True  # by the kernel; otherwise by the program that read them
    late_ns: int = 0  # then: how long after the quickest probe's delay it read the first

    @property
    def lost(self) -> int:
        return self.shot.count - len(self.index)

    @lazy
    def is_spoiled(self) -> bool:
        """Whether the sending host stalled in the middle of it, or its reader at its start."""
        if len(self.index) < 2:
            return False
        if 2 * (self.late_ns - _STALL_NS) > self.dispersion_ns:
            return True
        # Packets that left well ahead of the path's pace queued all the same.
        if 3 * (self.sent_ns[-1] - self.sent_ns[0]) < self.dispersion_ns:
            return False
        if len(self.index) == 2:
            gap_ns = int(self.sent_ns[1] - self.sent_ns[0]) / int(self.index[1] - self.index[0])
            return abs(gap_ns - self.shot.gap_ns) > _STALL_NS + 0.1 * self.shot.gap_ns
        gaps_ns = np.diff(self.sent_ns) / np.diff(self.index)
        if self.is_batched:
            calls = gaps_ns.nonzero()[0]
            usual_ns = quantile(gaps_ns[calls]) if len(calls) else 0
            return bool(gaps_ns.max() - usual_ns > _STALL_NS + _STALL_SHARE * usual_ns * len(calls))
        usual_ns = max(self.shot.gap_ns, min(quantile(gaps_ns), _STALL_NS))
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
        return (len(self.index) - 1) * self.shot.size_bytes * BIT_NS / max(1, self.dispersion_ns)

    @property
    def sent_bps(self) -> float:
        span_ns = max(1, int(self.sent_ns[-1] - self.sent_ns[0]))
        return int(self.index[-1] - self.index[0]) * self.shot.size_bytes * BIT_NS / span_ns

    @property
    def delay_ns(self) -> Array:
        delay_ns: Array = self.received_ns - self.sent_ns
        return delay_ns

    @property
    def curve(self) -> tuple[Array, Array, Array]:
        """When each packet left and arrived, and the bytes delivered by then."""
        return self.sent_ns, self.received_ns, np.arange(len(self.index)) * self.shot.size_bytes


def bursts_of(plan: Plan, sent_ns: Array, received_ns: Array) -> list[Burst]:
    """From a time for each packet of the plan in order; a lost one was received at 0."""
    found, start = [], 0
    for shot in plan:
        part = slice(start, start := start + shot.count)
        index = received_ns[part].nonzero()[0]
        found.append(Burst(shot, index, sent_ns[part][index], received_ns[part][index]))
    return found


def offsets_ns(plan: Plan) -> Array:
    """When each packet is due, from the start of the plan."""
    counts = np.array([shot.count for shot in plan])
    gaps_ns = np.repeat([shot.gap_ns for shot in plan], counts)
    gaps_ns[counts.cumsum() - counts] = [shot.pause_ns for shot in plan]
    return gaps_ns.cumsum()


def whole(bursts: Iterable[Burst], *roles: Role) -> list[Burst]:
    return [burst for burst in bursts if burst.shot.role in roles and burst.is_whole]


def samples_of(bursts: Sequence[Burst], across_losses: bool = False) -> Samples:
    """Bursts as the samples that captures give too."""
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
        np.repeat([burst.shot.size_bytes for burst in bursts], counts),
        np.concatenate([burst.sent_ns for burst in bursts]),
        is_contiguous,
    )


def batches(plan: Plan) -> list[int]:
    """The packets in each call that sends the plan."""
    return [
        min(shot.batch, shot.count - at) for shot in plan for at in range(0, shot.count, shot.batch)
    ]
