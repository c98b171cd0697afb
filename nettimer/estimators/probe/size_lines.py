"""Straight lines in a plot of pair gap against packet size. Each is one link.

A pair that left a link back to back has a gap of (size + overhead) / capacity. Cross packets add a
gap that does not grow with size, which scatters the other pairs (Dovrolis, Ramanathan and Moore
2004, III-C). Links after the bottleneck draw lines too, so the slowest line is the capacity. It
reads high if the bottleneck's own line is too faint to see.
"""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array
from nettimer.units import BIT_NS

_MAX_OVERHEAD_BYTES = 90  # link-layer framing, and one small cross packet
_MAX_EARLY_NS = 6_000  # a host handles the second packet of a pair faster than the first
_MAX_LINES = 40
_SIGNIFICANCE = 5.5  # standard deviations; thousands of lines are tried
_FAINT_SIGNIFICANCE = 4.5
_PARTS, _PART_SIGNIFICANCE = 3, 1.5  # a line must stand out in each part of the sizes
_EDGE, _RING = 1.5, 6  # in widths: chance is counted from a line's edge, over a ring around it
_REFITS, _MIN_PAIRS = 3, 8
_FASTEST, _MAX_SLOPES, _MAX_BINS = 8, 250, 2000  # times the slowest rate; and the grid's size
_SLOWER, _FAINT_ERROR = 1.1, 0.01
_PEAK_ROWS, _PEAK_COLUMNS = 2, 3  # around a peak that proved to be no line


@dataclass(frozen=True)
class Line:
    ns_per_byte: float
    offset_ns: float
    count: float  # pairs on it, less those expected by chance
    error: float  # of the slope, as a share of it

    def rate_bps(self, size_bytes: int) -> float:
        return size_bytes * BIT_NS / (size_bytes * self.ns_per_byte + self.offset_ns)

    @property
    def is_a_link(self) -> bool:
        return -_MAX_EARLY_NS < self.offset_ns < _MAX_OVERHEAD_BYTES * self.ns_per_byte


def _fit(
    size: Array, gap_ns: Array, slope: float, offset_ns: float, width_ns: float
) -> Line | None:
    """Refine a line, and keep it only if it stands out at every size."""
    error = 1.0
    for _ in range(_REFITS):
        on = np.abs(gap_ns - slope * size - offset_ns) < width_ns
        if np.count_nonzero(on) < _MIN_PAIRS or not np.ptp(size[on]):
            return None
        x, y = size[on] - size[on].mean(), gap_ns[on]
        slope = float(x @ y / (x @ x))
        offset_ns = float(y.mean() - slope * size[on].mean())
        error = width_ns / math.sqrt(x @ x) / max(slope, 1e-9)
    distance = np.abs(gap_ns - slope * size - offset_ns) / width_ns
    third = ((size - size.min()) * _PARTS / (np.ptp(size) + 1)).astype(int)
    hits = np.bincount(third[distance < 1], minlength=_PARTS)
    chance = (
        np.bincount(third[(distance > _EDGE) & (distance < _EDGE + _RING)], minlength=_PARTS)
        / _RING
    )
    excess = hits - chance
    if (
        slope <= 0
        or np.count_nonzero(excess > _PART_SIGNIFICANCE * np.sqrt(chance + 1 / 2)) < _PARTS
    ):
        return None
    stands_out = excess.sum() > _SIGNIFICANCE * math.sqrt(chance.sum() + 1)
    return Line(slope, offset_ns, float(excess.sum()), error) if stands_out else None


def _votes(size: Array, gap_ns: Array, slopes: Array, width_ns: float, bins: int) -> Array:
    """The Hough transform: for each slope and offset, how far the count is above chance."""
    place = ((gap_ns + _MAX_EARLY_NS - slopes[:, None] * size) / width_ns).astype(
        np.intp
    ) + 2 * _RING
    inside = (place >= 0) & (place < bins)
    cell = (place + np.arange(len(slopes))[:, None] * bins)[inside]
    total = np.bincount(cell, minlength=len(slopes) * bins).reshape(-1, bins).cumsum(axis=1)
    wide = total[:, 2 * _RING + 2 :] - total[:, : -2 * _RING - 2]
    narrow = total[:, _RING + 2 : -_RING] - total[:, _RING : -_RING - 2]
    chance = (wide - narrow) / _RING
    votes: Array = (narrow - chance) / np.sqrt(chance + 1)
    return votes


def _faint(size: Array, gap_ns: Array, slopes: Array, like: Line, width_ns: float) -> list[Line]:
    """A line with the same overhead as `like`. Few are tried, so less evidence will do."""
    if not len(slopes):
        return []
    offsets_ns = like.offset_ns * (slopes / like.ns_per_byte if like.offset_ns > 0 else slopes**0)
    distance = np.abs(gap_ns - slopes[:, None] * size - offsets_ns[:, None]) / width_ns
    chance = ((distance > _EDGE) & (distance < _EDGE + _RING)).sum(axis=1) / _RING
    excess = (distance < 1).sum(axis=1) - chance
    best = int((score := excess / np.sqrt(chance + 1)).argmax())
    if score[best] < _FAINT_SIGNIFICANCE:
        return []
    on = distance[best] < 1
    slope = float((gap_ns[on] - offsets_ns[best]).sum() / size[on].sum())
    return [Line(slope, float(offsets_ns[best]), float(excess[best]), _FAINT_ERROR)]


def find(size_bytes: Array, gap_ns: Array, min_bps: float, width_ns: float) -> list[Line]:
    """The links' lines at `min_bps` or faster, slowest first. `width_ns` is the clock's noise."""
    size, gap_ns = size_bytes.astype(float), gap_ns.astype(float)
    steepest = BIT_NS / min_bps
    slopes = np.arange(
        steepest / _FASTEST, steepest, max(steepest / _MAX_SLOPES, width_ns / (np.ptp(size) + 1))
    )
    # Strong lines are taken out first, wherever they lie, so that no false one crosses them.
    reach_ns = steepest * size.max()
    bins = min(_MAX_BINS, int((reach_ns + _MAX_EARLY_NS) / width_ns)) + 4 * _RING
    lines, left = [], gap_ns < 2 * reach_ns
    votes = _votes(size[left], gap_ns[left], slopes, width_ns, bins)
    for _ in range(_MAX_LINES):
        row, column = np.unravel_index(votes.argmax(), votes.shape)
        if votes[row, column] < _SIGNIFICANCE - 1:
            break
        offset_ns = float(column + 2 - _RING) * width_ns - _MAX_EARLY_NS
        if line := _fit(size[left], gap_ns[left], slopes[row], offset_ns, width_ns):
            lines.append(line)
            taken = left & (
                np.abs(gap_ns - line.ns_per_byte * size - line.offset_ns) < _EDGE * width_ns
            )
            left &= ~taken
            votes = _votes(size[left], gap_ns[left], slopes, width_ns, bins)
        else:
            rows = slice(max(0, row - _PEAK_ROWS), row + _PEAK_ROWS + 1)
            votes[rows, max(0, column - _PEAK_COLUMNS) : column + _PEAK_COLUMNS + 1] = 0
    link_lines = sorted(
        (line for line in lines if line.is_a_link), key=lambda line: -line.ns_per_byte
    )
    if link_lines:
        slower = slopes[slopes > _SLOWER * link_lines[0].ns_per_byte]
        strongest = max(link_lines, key=lambda line: line.count)
        link_lines[:0] = _faint(size[left], gap_ns[left], slower, strongest, width_ns)
    return link_lines
