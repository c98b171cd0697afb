"""The bulks that crossed a standing queue: Kang, Liu, Dai and Loguinov 2004, section 5.

While a link is never idle, bytes sent over a time x arrive over y = bytes / C + u x, where u is
the share that other traffic takes. Long bulks make bunching and coarse clocks irrelevant.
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
_BUNCH_END = 0.8  # a gap this much of the one before is not inside a bunch
_MIN_BULKS, _MIN_APART = 6, 1.5  # in all, and counted without their overlap
_QUANTILE, _QUANTILE_SIGMAS = 0.75, 1.15  # a spread that ignores a quarter of the bulks
_MIN_SEND_SPREAD = 0.02  # the send rate must vary this much for a slope to mean anything
_KEEP_LONGER = 1.2  # longer bulks have less bias, so they are worth this much more error
_NEAR = 0.15  # bulks this close to the drain rate still show it
_RELEASED = 2  # bulks that took this many times longer to send are a stall's release
_MIN_CROSS = 0.05  # a smaller share is within the regression's bias
CLOCKWORK = 0.02  # so steady a drain outranks pairs, which may be the ticks of its timer
STANDING = 0.25  # of the time: other traffic that matters keeps a queue for longer
_BUSY_WANDER = 0.15  # longer bulks could only confirm that the queue is shared


class Regression(NamedTuple):
    capacity_bps: float
    error: float
    cross_share: float
    cross_error: float

    @property
    def is_shared(self) -> bool:
        return self.cross_share - 2 * self.cross_error > _MIN_CROSS


NO_SLOPE = Regression(math.inf, math.inf, 0, math.inf)  # infinite errors lose every comparison


@dataclass(frozen=True)
class Backlog:
    span: Span
    drain_bps: float  # typical rate of the longest bulks
    drain_error: float
    wander: float  # the most cross traffic that the steadiness of the bulks allows
    queue_moved: bool  # the send rate differed from the drain rate, so the sender did not set it
    slope: Regression


def _regress(
    size: Array, sent_ns: Array, span_ns: Array, overlap: float, tick_ns: int
) -> Regression:
    """Least squares in closed form, allowing for the send clock's rounding."""
    bb, bx, by = float(size @ size), float(size @ sent_ns), float(size @ span_ns)
    x, y = sent_ns - size * (bx / bb), span_ns - size * (by / bb)
    xx, noise = float(x @ x), len(x) * tick_ns**2 / 6
    if xx <= 2 * noise or xx < _MIN_SEND_SPREAD**2 * bx**2 / bb:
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


def fit(samples: Samples, queued: Array, tick_ns: int, inside_ns: float = 0) -> Backlog | None:
    """`queued` marks samples that were already waiting when the one before arrived."""
    assert samples.sent_ns is not None
    if samples.packets.dot(queued) < _LENGTHS[0]:
        return None
    # Ending where a longer gap follows puts both ends of a bulk at the end of a bunch.
    gap_ns = samples.gap_ns
    ends = (gap_ns[1:] > (inside_ns or _BUNCH_END * gap_ns[:-1])).nonzero()[0]
    ends = ends[:: 1 + len(ends) // _MAX_ENDS]
    packets = samples.total_packets.take(ends)
    breaks = np.concatenate(((~queued).nonzero()[0].searchsorted(ends, "right"), [-1]))
    columns = np.array(
        [c.take(ends) for c in (samples.total_bytes, samples.sent_ns, samples.time_ns)]
    )
    found, slope = None, NO_SLOPE
    for length in _LENGTHS:
        is_longest = length == _LENGTHS[-1]
        is_busy = found and found.wander > _BUSY_WANDER and slope.is_shared
        if is_longest and is_busy and not inside_ns:
            break
        last = packets.searchsorted(packets + length)
        first = (breaks[last] == breaks[:-1]).nonzero()[0]
        last = last[first]
        overlap = int((last - first).sum()) / len(first) if len(first) else 1
        bulks = len(first) / overlap
        if len(first) < _MIN_BULKS or bulks < _MIN_APART:
            break
        size, sent_ns, span_ns = (columns.take(last, 1) - columns.take(first, 1)).astype(float)
        if sent_ns.sum() > _RELEASED * (span_ns.sum() + samples.sent_tick_ns * len(size)):
            break
        rate_bps = size * BIT_NS / np.maximum(span_ns, 1)
        drain_bps = quantile(rate_bps)
        off = np.abs(rate_bps / drain_bps - 1)
        spread = quantile(off, _QUANTILE) / _QUANTILE_SIGMAS
        # Cross traffic with share u spreads k-packet bulks by about sqrt(u (1 - u) / k).
        mean_length = int((packets[last] - packets[first]).sum()) / len(first)
        wander = mean_length * spread**2 * (1 + 3 / bulks)
        if not (moved := bool(found and found.queue_moved)):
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
        ends_ns = columns[2, first[0]], columns[2, last[off < _NEAR][-1]]
        found = Backlog(
            Span(round(bulks * mean_length), *map(int, ends_ns)),
            drain_bps,
            spread / math.sqrt(bulks),
            min(wander, found.wander) if found else wander,
            moved,
            slope,
        )
    return found
