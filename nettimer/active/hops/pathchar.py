"""Each link's capacity from RTTs by size: pathchar, in Lai and Baker 1999, section IV-A.

The least RTT to a hop grows with size by the sum of 1 / capacity over the links before it.
A switch between two routers adds a term of its own, so such a link reads low.
"""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.active import regression
from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate
from nettimer.units import BIT_NS

_HOST_NS_PER_BYTE = 1.5  # hosts and routers also take longer over larger packets
_JITTER_NS = 20_000  # of the hosts: to chase less would only narrow the range by chance
_MIN_SIZES = 4
_RESOLVED = 2.5  # a link's slope must be this many margins from 0


@dataclass(frozen=True)
class Slope:
    ns_per_byte: float = 0
    margin: float = 0  # half its 95% interval
    base_ns: float = 0  # the RTT of an empty packet


def _quickest(size_bytes: Array, rtt_ns: Array, sizes: Array) -> list[int]:
    return [
        (size_bytes == size).nonzero()[0][rtt_ns[size_bytes == size].argmin()] for size in sizes
    ]


def most_queued(size_bytes: Array, reply_bytes: Array, rtt_ns: Array) -> list[int]:
    """The sizes whose least RTT lies well above the others' line, the furthest first."""
    from scipy.stats import siegelslopes

    sizes = np.unique(size_bytes)
    best = _quickest(size_bytes, rtt_ns, sizes)
    both_bytes, min_ns = sizes + reply_bytes[best], rtt_ns[best]
    late_ns = min_ns - siegelslopes(min_ns, both_bytes).slope * both_bytes
    return [
        int(sizes[at]) for at in np.argsort(-late_ns) if late_ns[at] > late_ns.min() + _JITTER_NS
    ]


def fit(size_bytes: Array, reply_bytes: Array, rtt_ns: Array) -> Slope | None:
    sizes, counts = np.unique(size_bytes, return_counts=True)
    sizes = sizes[counts >= min(2, np.median(counts))]  # a size tried once may only have queued
    if len(sizes) < _MIN_SIZES:
        return None
    best = _quickest(size_bytes, rtt_ns, sizes)
    replies, min_ns = reply_bytes[best], rtt_ns[best]
    # A reply that quotes the probe grows with it, and the reverse path is then taken to be as fast.
    both = regression.least_squares(min_ns, sizes + replies)
    if (
        np.ptp(replies)
        and np.count_nonzero(replies == replies.max()) > 2
        and len(sizes) > _MIN_SIZES
    ):
        apart = regression.least_squares(min_ns, sizes, replies)
        if abs(apart.params[1] - apart.params[2]) > 2 * apart.margin(0, 1, -1) + _HOST_NS_PER_BYTE:
            return Slope(float(apart.params[1]), apart.margin(0, 1, 0), float(apart.params[0]))
    return Slope(float(both.params[1]), both.margin(0, 1), float(both.params[0]))


def link(before: Slope, after: Slope) -> CapacityEstimate:
    step = after.ns_per_byte - before.ns_per_byte
    margin = math.hypot(before.margin, after.margin) + _HOST_NS_PER_BYTE
    if step < -2 * margin:
        return CapacityEstimate()
    if step < _RESOLVED * margin:
        return CapacityEstimate(low_bps=BIT_NS / (max(step, 0) + margin))
    return CapacityEstimate(BIT_NS / step, BIT_NS / (step + margin), BIT_NS / (step - margin))


def is_good_enough(before: Slope, after: Slope) -> bool:
    """The next link's figure rests on this fit too, so a slow link earns only a little slack."""
    return after.margin < _HOST_NS_PER_BYTE + 0.004 * abs(after.ns_per_byte - before.ns_per_byte)
