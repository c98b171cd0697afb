"""The triangular kernel density estimator: Lai and Baker 1999, section IV-C.

It is applied to the logarithm of the rate, so one width serves 10 kb/s and 100 Gb/s alike.
The densest rate is the capacity only where undisturbed pairs are the commonest kind.
"""

from bisect import bisect

import numpy as np

from nettimer.arrays import Array
from nettimer.estimate.samples import SIGMAS

WIDTH = 0.05  # the kernel's half-width, as a share of the rate
_CENTRAL = np.array((0.05, 0.95))  # the outer tenth under a kernel are strays
_MAX_PEAKS = 8  # a path shows a few links and their echoes
_POINTS = 192  # quantiles at which peaks are sought; any peak of 1% of the samples holds two
_SURROUNDINGS = 4  # a peak is judged against a kernel this many times wider
_CORNERS = np.array((-_SURROUNDINGS, -1.0, 0, 1, _SURROUNDINGS))[:, None]  # of both, in widths
_APART = 3  # widths between two peaks
_MIN_EXCESS = 1.5  # samples above the surroundings
_FAINTEST = 0.02  # of the strongest peak


class Density:
    """Of sorted values, exactly, from prefix sums."""

    def __init__(self, ranked: Array) -> None:
        self._centre = ranked[len(ranked) // 2]
        self._values = ranked - self._centre
        self._total = np.zeros(len(ranked) + 1)
        self._values.cumsum(out=self._total[1:])

    def _ramps(self, edges: Array) -> Array:
        """For each edge, the sum of its distances from the values below it."""
        counts = self._values.searchsorted(edges)
        ramps: Array = counts * edges - self._total.take(counts)
        return ramps

    def weight(self, points: Array, width: float) -> Array:
        """The sum of the triangles at each point, each of height 1."""
        low, centre, high = self._ramps(points - self._centre + width * _CORNERS[1:4])
        weight: Array = (low + high - 2 * centre) / width
        return weight

    def under(self, points: Array, width: float) -> tuple[Array, Array]:
        """How many values lie under the kernel at each point, and their mean."""
        low, high = self._values.searchsorted(points - self._centre + width * _CORNERS[1:4:2])
        return high - low, (self._total[high] - self._total[low]) / (high - low) + self._centre

    def peaks(self, width: float) -> list[tuple[float, float]]:
        """Where values stand out from their surroundings, and by how many; strongest first."""
        points = self._values[:: 1 + len(self._values) // _POINTS] + self._centre
        ramps = self._ramps(points - self._centre + width * _CORNERS)
        twice = ramps[2] + ramps[2]
        near = (ramps[1] + ramps[3] - twice) / width
        wide = (ramps[0] + ramps[4] - twice) / (_SURROUNDINGS * width)
        around = (wide - near) / (_SURROUNDINGS - 1)
        excess = near - around
        excess *= (excess >= _MIN_EXCESS) & (excess * excess >= SIGMAS**2 * around)
        found, listed = list[tuple[float, float]](), points.tolist()
        while len(found) < _MAX_PEAKS and (height := float(excess[at := excess.argmax()])) > 0:
            if found and height < _FAINTEST * found[0][1]:
                break
            found.append((centre := listed[at], height))
            excess[
                bisect(listed, centre - _APART * width) : bisect(listed, centre + _APART * width)
            ] = 0
        return found


def triangular(values: Array, points: Array, width: float) -> Array:
    """The density of `values` at `points`."""
    weight = Density(np.sort(values)).weight(points, width)
    density: Array = np.maximum(weight, 0) / (len(values) * width)
    return density


def densest_bps(rates_bps: Array, width: float = WIDTH) -> float:
    """Measured Bandwidth Filtering. A sum of triangles can only peak at a sample."""
    logs = np.sort(np.log(rates_bps))
    return float(np.exp(logs[triangular(logs, logs, width).argmax()]))


def spread_bps(rates_bps: Array, mode_bps: float, width: float = WIDTH) -> tuple[float, float]:
    """The central 90% of the samples under the kernel at a mode, at least 1% to each side."""
    near = np.sort(rates_bps[np.abs(np.log(rates_bps / mode_bps)) <= width])
    if len(near):
        low, high = np.interp(_CENTRAL * (len(near) - 1), np.arange(len(near)), near)
    else:
        low, high = mode_bps * np.exp((-width, width))
    return min(float(low), mode_bps * 0.99), max(float(high), mode_bps * 1.01)
