"""Queueing delay from one-way delays, between clocks with an unknown offset and drift."""

import numpy as np

from nettimer.arrays import Array

_DRIFT_BITS = 12  # a power of two, so that the allowance is a shift
DRIFT = 2.0**-_DRIFT_BITS  # 244 ppm: the most that two hosts' clocks are assumed to differ in rate


def queue_delay_ns(time_ns: Array, delay_ns: Array) -> Array:
    """Each delay less the minimum near it, so that clock drift is not taken for a queue."""
    drift_ns = time_ns >> _DRIFT_BITS
    before = np.minimum.accumulate(delay_ns - drift_ns) + drift_ns
    after = np.minimum.accumulate((delay_ns + drift_ns)[::-1])[::-1] - drift_ns
    above_min_ns: Array = delay_ns - np.minimum(before, after)
    return above_min_ns
