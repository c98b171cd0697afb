"""The linear segments of the delivery curve: bytes delivered against time.

Wi-Fi and offloads delay packets and deliver them in aggregates, so few pair gaps survive. The last
packet of each aggregate was delayed least, so lines are fitted to those.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

MIN_BYTES = 60_000  # the largest A-MPDU holds about as much
_MIN_NS = 10_000_000  # several of Wi-Fi's transmit opportunities
_MIN_ENDS = 5  # fewer fall on a line by chance
_SIZES = MIN_BYTES * 1.5 ** np.arange(14)  # up to 12 MB; a longer segment is found in parts
_MAX_STARTS = 160  # more windows would overlap those that there are
_MAX_RESIDUAL = 0.028  # of the span, as a standard deviation: about 8% at the furthest
_JITTER_NS = 3_000_000  # half of Wi-Fi's longest hold; a segment that strays more has pauses in it
_GOOD_RESIDUAL = 0.01  # a straighter window is no better than a longer one
# The variance of the ends' times over that of evenly spaced ones. Three clusters give 2, and fit a
# line by chance.
_MAX_SPREAD = 1.6
_MAX_SEGMENTS = 12  # the rest are small beside them


class LinearSegment(NamedTuple):
    ends: Array  # the samples that end its aggregates
    size_bytes: int
    span_ns: int
    rate_bps: float
    residual: float  # the ends' standard deviation from the line, as a share of the span


def _windows(time_ns: Array, total_bytes: Array) -> tuple[Array, Array]:
    first = np.arange(0, len(time_ns) - _MIN_ENDS + 1, 1 + len(time_ns) // _MAX_STARTS)
    sizes = _SIZES[: _SIZES.searchsorted(total_bytes[-1], "right"), None]
    least = np.maximum(time_ns.searchsorted(time_ns[first] + _MIN_NS), first + _MIN_ENDS - 1)
    last = np.maximum(total_bytes.searchsorted(total_bytes[first] + sizes), least)
    fits = last < len(time_ns)
    return first[fits.nonzero()[1]], last[fits]


def find(samples: Samples, ends: Array) -> list[LinearSegment]:
    """The best segments that do not overlap, in time order. All are fitted from prefix sums."""
    total_bytes = samples.total_bytes
    if total_bytes[-1] - total_bytes[0] < MIN_BYTES:
        return []
    x, y = (
        (column.take(ends) - column[ends[0]]).astype(float)
        for column in (samples.time_ns, total_bytes)
    )
    first, last = _windows(x, y)
    sums = np.zeros((5, len(ends) + 1))
    np.add.accumulate((x, y, x * x, x * y, y * y), axis=1, out=sums[:, 1:])
    count = (last + 1 - first).astype(float)
    mean_x, mean_y, xx, xy, yy = (sums.take(last + 1, 1) - sums.take(first, 1)) / count
    xx, xy, yy = xx - mean_x * mean_x, xy - mean_x * mean_y, yy - mean_y * mean_y + 1
    span_ns, size_bytes = x[last] - x[first], y[last] - y[first]
    residual_ns = np.sqrt(np.abs(xx - xy * xy / yy) * count / (count - 2))
    spread = 12 * xx / (span_ns * span_ns)
    is_straight = (residual_ns < _MAX_RESIDUAL * span_ns) & (
        residual_ns < _JITTER_NS + span_ns / count / 4
    )
    rows = (is_straight & (spread < _MAX_SPREAD) & (xy > 0)).nonzero()[0]
    first, last, residual = first[rows], last[rows], residual_ns[rows] / span_ns[rows]
    merit, segments = size_bytes[rows] / (residual + _GOOD_RESIDUAL), list[LinearSegment]()
    while len(rows) and len(segments) < _MAX_SEGMENTS and merit[at := merit.argmax()]:
        row, segment_ends = rows[at], ends[first[at] : last[at] + 1]
        rate_bps = float(BIT_NS * yy[row] / xy[row])
        segments.append(
            LinearSegment(
                segment_ends, int(size_bytes[row]), int(span_ns[row]), rate_bps, float(residual[at])
            )
        )
        merit *= (last <= first[at]) | (first >= last[at])
    return sorted(segments, key=lambda segment: segment.ends[0])
