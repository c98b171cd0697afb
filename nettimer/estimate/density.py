"""The triangular kernel density estimator: Lai and Baker 1999, section IV-C.

It is applied to the logarithm of the rate, so one width serves 10 kb/s and 100 Gb/s alike.
The densest rate is the capacity only where undisturbed pairs are the commonest kind.
"""

import numpy as np

from nettimer.estimate.samples import Array

WIDTH = 0.05  # the kernel's half-width, as a share of the rate


def triangular(values: Array, points: Array, width: float) -> Array:
    """The density of `values` at `points`, exactly, in O(n log n) from prefix sums."""
    centre = values.mean()
    values, points = np.sort(values) - centre, points - centre
    total = np.concatenate(([0.0], values.cumsum()))
    low, mid, high = (values.searchsorted(points + shift) for shift in (-width, 0, width))
    below = (mid - low) * (width - points) + (total[mid] - total[low])
    above = (high - mid) * (width + points) - (total[high] - total[mid])
    density: Array = np.maximum(below + above, 0) / (len(values) * width**2)
    return density


def densest_bps(rates_bps: Array, width: float = WIDTH) -> float:
    """Measured Bandwidth Filtering. A sum of triangles can only peak at a sample."""
    logs = np.sort(np.log(rates_bps))
    return float(np.exp(logs[triangular(logs, logs, width).argmax()]))


def spread_bps(rates_bps: Array, mode_bps: float, width: float = WIDTH) -> tuple[float, float]:
    """The central 90% of the samples under the kernel at a mode, at least 1% to each side."""
    near = rates_bps[np.abs(np.log(rates_bps / mode_bps)) <= width]
    low, high = np.quantile(near, (0.05, 0.95)) if len(near) else mode_bps * np.exp((-width, width))
    return min(float(low), mode_bps * 0.99), max(float(high), mode_bps * 1.01)
