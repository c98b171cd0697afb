"""Bulks that crossed a standing queue: Kang, Liu, Dai and Loguinov 2004, section 5.

While a link is backlogged, bytes sent over a time x arrive over y = bytes / C + u x, where u is
cross traffic's share. A bulk is a run of packets taken as one sample, so that aggregation and
coarse clocks cancel. C reads low if later links are congested too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile
from nettimer.models.delay import DRIFT
from nettimer.packetpair.samples import Samples, Span
from nettimer.units import BIT_NS

_LENGTHS = (16, 64, 256)  # packets in a bulk
_MAX_ENDS = 300  # more overlapping bulks add nothing
_MIN_BULKS, _MIN_APART = 6, 1.5  # in all, and counted without their overlap
_QUANTILE, _QUANTILE_SIGMAS = 0.75, 1.15  # a spread that ignores a quarter of the bulks
_KEEP_LONGER = 1.2  # longer bulks have less bias, so they are worth this much more error
_MAX_CROSS = 0.8  # a share that cross traffic hardly takes of a link that we fill
_MIN_CROSS = 0.05  # a smaller share is within the regression's bias
EXACT_DRAIN_SPREAD = 0.02  # so steady a drain outranks pairs, which may be a shaper's timer ticks
MIN_STANDING_SHARE = 0.25  # of the time: cross traffic that matters keeps a queue for longer


class Regression(NamedTuple):
    """Kang's fit, with its standard errors. That of the capacity is a share of it."""

    capacity_bps: float
    error: float
    cross_share: float
    cross_error: float

    @property
    def is_shared(self) -> bool:
        return self.cross_share - 2 * self.cross_error > _MIN_CROSS

    @property
    def is_link_limited(self) -> bool:
        """Whether a link set the queue's rate. Without a queue, it only mirrors the sender's."""
        return self.cross_share + 2 * self.cross_error < _MAX_CROSS


NO_SLOPE = Regression(math.inf, math.inf, 0, math.inf)  # infinite errors lose every comparison


@dataclass(frozen=True)
class Backlog:
    span: Span
    drain_bps: float  # typical rate of the longest bulks
    drain_error: float
    max_cross_share: float  # the most cross traffic that the bulks' spread allows
    queue_moved: bool  # the send rate differed from the drain rate, so the sender did not set it
    slope: Regression


def _regress(
    size: Array, sent_ns: Array, span_ns: Array, overlap: float, tick_ns: int
) -> Regression:
    """Least squares in closed form, allowing for the send clock's rounding."""
    bb, bx, by = float(size @ size), float(size @ sent_ns), float(size @ span_ns)
    x, y = sent_ns - size * (bx / bb), span_ns - size * (by / bb)
    xx, noise = float(x @ x), len(x) * tick_ns**2 / 6
    if xx <= 2 * noise + len(x):  # the send rate never varied
        return NO_SLOPE
    cross = float(x @ y) / (xx - noise)
    pace = (by - cross * bx) / bb
    rest = y - cross * x
    variance = float(rest @ rest) * overlap / max(len(x) - 2 * overlap, overlap / 2)
    cross_error = math.sqrt(variance * xx) / (xx - noise)
    if pace <= 0:
        return Regression(math.inf, math.inf, cross, cross_error)
    error = math.sqrt(variance / bb + (cross_error * bx / bb) ** 2) / pace
    return Regression(BIT_NS / pace, error, cross, cross_error)


def fit(samples: Samples, queued: Array, ends: Array, tick_ns: int) -> Backlog | None:
    """`queued` marks the packets that were already queued when the one before arrived.

    A bulk starts and stops at one of `ends`, and so holds whole aggregates.
    """
    assert samples.sent_ns is not None
    if samples.packets.dot(queued) < _LENGTHS[0]:
        return None
    ends = ends[: -1 : 1 + len(ends) // _MAX_ENDS]
    packets = samples.total_packets.take(ends)
    breaks = np.concatenate(((~queued).nonzero()[0].searchsorted(ends, "right"), [-1]))
    columns = np.array(
        [column.take(ends) for column in (samples.total_bytes, samples.sent_ns, samples.time_ns)]
    )
    backlog, slope = None, NO_SLOPE
    for length in _LENGTHS:
        is_longest = length == _LENGTHS[-1]
        if is_longest and slope.is_shared:  # they could only confirm it
            break
        last = packets.searchsorted(packets + length)
        first = (breaks[last] == breaks[:-1]).nonzero()[0]
        last = last[first]
        overlap = int((last - first).sum()) / len(first) if len(first) else 1
        bulks = len(first) / overlap
        if len(first) < _MIN_BULKS or bulks < _MIN_APART:
            break
        size, sent_ns, span_ns = (columns.take(last, 1) - columns.take(first, 1)).astype(float)
        rate_bps = size * BIT_NS / np.maximum(span_ns, 1)
        drain_bps = quantile(rate_bps)
        deviation = np.abs(rate_bps / drain_bps - 1)
        spread = quantile(deviation, _QUANTILE) / _QUANTILE_SIGMAS
        # Cross traffic with share u spreads k-packet bulks by about sqrt(u (1 - u) / k).
        mean_length = int((packets[last] - packets[first]).sum()) / len(first)
        max_cross_share = mean_length * spread**2 * (1 + 3 / bulks)
        if not (moved := bool(backlog and backlog.queue_moved)):
            # Over a run of bulks the queue grew by more than their scatter could account for.
            grown_ns = (
                above_running_min((span_ns * (1 - 3 * DRIFT) - sent_ns).cumsum()).max() / overlap
            )
            scatter_ns = (spread * math.sqrt(bulks) + 1 / length) * quantile(span_ns)
            moved = bool(grown_ns > 2 * scatter_ns + samples.sent_tick_ns + tick_ns)
        if slope is NO_SLOPE or not is_longest:
            trial = _regress(size, sent_ns, span_ns, overlap, samples.sent_tick_ns)
            slope = (
                trial if slope is NO_SLOPE or trial.error < _KEEP_LONGER * slope.error else slope
            )
        ends_ns = columns[2, first[0]], columns[2, last[deviation <= 2 * spread][-1]]
        backlog = Backlog(
            Span(round(bulks * mean_length), *map(int, ends_ns)),
            drain_bps,
            spread / math.sqrt(bulks),
            min(max_cross_share, backlog.max_cross_share) if backlog else max_cross_share,
            moved,
            slope,
        )
    return backlog
