"""The kernel density estimator, and Measured Bandwidth Filtering: Lai and Baker 1999, IV-C.

The kernel is the paper's triangle. It is applied to the logarithm of the rate, so that one width
serves 10 kb/s and 100 Gb/s alike. The mode is the capacity only where undisturbed pairs are the
commonest kind: cross traffic makes it read low, and a queue after the bottleneck high.
"""

from bisect import bisect

import numpy as np

from nettimer.arrays import Array

WIDTH = 0.05  # the kernel's half-width, as a share of the rate
_CENTRAL = np.array((0.05, 0.95))  # the outer tenth under a kernel are outliers
SIGMAS = 2.5  # chance exceeds so many standard deviations about once in a hundred
_MAX_PEAKS = 8  # a path shows a few links, and multiples of their gaps
_POINTS = 192  # quantiles at which peaks are sought; any peak of 1% of the samples holds two
_BACKGROUND_WIDTHS = 4  # a peak is compared with a kernel this many times wider
# Of both, in widths.
_CORNERS = np.array((-_BACKGROUND_WIDTHS, -1.0, 0, 1, _BACKGROUND_WIDTHS))[:, None]
_MIN_PEAK_SEPARATION = 3  # widths between two peaks
_MIN_EXCESS = 1.5  # samples above the background
_MIN_PEAK_HEIGHT = 0.02  # of the strongest peak


class Density:
    """The exact triangular density of sorted values, from prefix sums."""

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
        """Each peak's position and its samples above the background; strongest first."""
        points = self._values[:: 1 + len(self._values) // _POINTS] + self._centre
        ramps = self._ramps(points - self._centre + width * _CORNERS)
        twice = ramps[2] + ramps[2]
        near = (ramps[1] + ramps[3] - twice) / width
        wide = (ramps[0] + ramps[4] - twice) / (_BACKGROUND_WIDTHS * width)
        background = (wide - near) / (_BACKGROUND_WIDTHS - 1)
        excess = near - background
        excess *= (excess >= _MIN_EXCESS) & (excess * excess >= SIGMAS**2 * background)
        peaks, positions = list[tuple[float, float]](), points.tolist()
        while len(peaks) < _MAX_PEAKS and (height := float(excess[at := excess.argmax()])) > 0:
            if peaks and height < _MIN_PEAK_HEIGHT * peaks[0][1]:
                break
            peaks.append((centre := positions[at], height))
            excess[
                bisect(positions, centre - _MIN_PEAK_SEPARATION * width) : bisect(
                    positions, centre + _MIN_PEAK_SEPARATION * width
                )
            ] = 0
        return peaks


def triangular(values: Array, points: Array, width: float) -> Array:
    """The density of `values` at `points`."""
    weight = Density(np.sort(values)).weight(points, width)
    density: Array = np.maximum(weight, 0) / (len(values) * width)
    return density


def mode_bps(rates_bps: Array, width: float = WIDTH) -> float:
    """Measured Bandwidth Filtering (MBF): the rate of greatest density.

    A sum of triangles can only peak at a sample, so only those are tried.
    """
    logs = np.sort(np.log(rates_bps))
    return float(np.exp(logs[triangular(logs, logs, width).argmax()]))


def spread_bps(rates_bps: Array, centre_bps: float, width: float = WIDTH) -> tuple[float, float]:
    """The central 90% of the samples under the kernel at a mode, at least 1% to each side."""
    near = np.sort(rates_bps[np.abs(np.log(rates_bps / centre_bps)) <= width])
    if len(near):
        low, high = np.interp(_CENTRAL * (len(near) - 1), np.arange(len(near)), near)
    else:
        low, high = centre_bps * np.exp((-width, width))
    return min(float(low), centre_bps * 0.99), max(float(high), centre_bps * 1.01)
