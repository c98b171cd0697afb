"""CapProbe's filter: a pair that no queue touched has the least sum of delays.

Chen and others 2005, section II. It errs either way if no pair got through untouched.
"""

import numpy as np

from nettimer.estimate.samples import Array


def least(first_delay_ns: Array, second_delay_ns: Array, count: int = 1) -> Array:
    """Indices of the pairs with the least delay sums, best first."""
    return np.argsort(first_delay_ns + second_delay_ns, kind="stable")[:count]


def without_drift(time_ns: Array, delay_ns: Array, most_drift: float) -> Array:
    """Delays above the line that lies under them all and closest to them (Moon and others 1999)."""
    time, delay = (time_ns - time_ns.mean()).astype(float), (delay_ns - delay_ns[0]).astype(float)
    low, high = -most_drift, most_drift
    for _ in range(30):  # the line's height at the mean time is concave in its slope
        slope = (low + high) / 2
        low, high = (slope, high) if time[(delay - slope * time).argmin()] < 0 else (low, slope)
    flat: Array = delay - slope * time
    return flat - float(flat.min())
