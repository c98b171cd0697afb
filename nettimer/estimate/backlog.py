"""The rate at which a standing queue drained: Kang, Liu, Dai and Loguinov 2004, section 5.

While a link is never idle, bytes sent over a time x arrive over y = bytes / C + u x, where u is
the share that other traffic takes. Long bulks make bunching and coarse clocks irrelevant.
C reads low when later links are busy too, and on a radio, whose acks take air time.
"""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.estimate.queueing import DRIFT, rise
from nettimer.estimate.samples import BIT_NS, Array, Samples, middle

_LENGTHS = (16, 64, 256)  # packets in a bulk


@dataclass(frozen=True)
class Backlog:
    bulks: int
    packets: int  # in those bulks
    drain_bps: float  # typical rate of the longest bulks
    drain_error: float
    steady_until_ns: int  # when the last bulk near that rate ended
    wander: float  # the most cross traffic that the steadiness of the bulks allows
    queue_moved: bool  # the send rate differed from the drain rate, so the sender did not set it
    capacity_bps: float | None = None  # from the regression, where the send rate varied enough
    error: float = math.inf
    cross_share: float = 0
    cross_error: float = math.inf

    def is_shared(self) -> bool:
        return self.cross_share - 2 * self.cross_error > 0.05

    def is_alone(self, bunched: bool) -> bool:
        """Whether no other traffic shared the queue. Bunches add scatter of their own."""
        share, error = self.cross_share, self.cross_error
        if share + error < 0.1 + 0.03 * bunched and error < 0.12 and share < 2 * error + 0.03:
            return True
        return self.queue_moved and self.wander < 0.05 + 0.04 * bunched and not self.is_shared()

    def confirms(self, rate_bps: float) -> bool:
        """Whether the path, not the sender, set the pace."""
        return self.cross_share + 2 * self.cross_error < 0.8 or (
            self.queue_moved and abs(self.drain_bps / rate_bps - 1) < 0.05
        )


def _regress(
    size: Array, sent_ns: Array, span_ns: Array, overlap: float, tick_ns: int
) -> tuple[float, float, float, float] | None:
    """Least squares in closed form, allowing for the send clock's rounding."""
    bb, bx, by = float(size @ size), float(size @ sent_ns), float(size @ span_ns)
    x, y = sent_ns - size * (bx / bb), span_ns - size * (by / bb)
    xx, noise = float(x @ x), len(x) * tick_ns**2 / 6
    if xx <= 2 * noise or xx < 4e-4 * bx**2 / bb:
        return None
    cross = float(x @ y) / (xx - noise)
    pace = (by - cross * bx) / bb
    rest = y - cross * x
    variance = float(rest @ rest) * overlap / max(len(x) - 2 * overlap, overlap / 2)
    cross_error = math.sqrt(variance * xx) / (xx - noise)
    if pace <= 0:
        return math.inf, math.inf, cross, cross_error
    error = math.sqrt(variance / bb + (cross_error * bx / bb) ** 2) / pace
    return BIT_NS / pace, error, cross, cross_error


def fit(samples: Samples, queued: Array, tick_ns: int, inside_ns: float = 0) -> Backlog | None:
    """`queued` marks samples that were already waiting when the one before arrived."""
    assert samples.sent_ns is not None
    # Ending where a longer gap follows puts both ends of a bulk at the end of a bunch.
    gap_ns = samples.gap_ns
    ends = (gap_ns[1:] > (inside_ns or 0.8 * gap_ns[:-1])).nonzero()[0]
    ends = ends[:: 1 + len(ends) // 300]
    packets = samples.packets.cumsum().take(ends)
    breaks = np.concatenate(((~queued).nonzero()[0].searchsorted(ends, "right"), [-1]))
    columns = np.array(
        [c.take(ends) for c in (samples.total_bytes, samples.sent_ns, samples.time_ns)]
    )
    found, regression = None, None
    for length in _LENGTHS:
        if found and length > 64 and not inside_ns and found.wander > 0.15 and found.is_shared():
            break  # longer bulks could only confirm it
        last = packets.searchsorted(packets + length)
        first = (breaks[last] == breaks[:-1]).nonzero()[0]
        last = last[first]
        overlap = int((last - first).sum()) / len(first) if len(first) else 1
        bulks = len(first) / overlap
        if len(first) < 6 or bulks < 1.5:
            break
        size, sent_ns, span_ns = (columns.take(last, 1) - columns.take(first, 1)).astype(float)
        rate_bps = size * BIT_NS / np.maximum(span_ns, 1)
        drain_bps = middle(rate_bps)
        off = np.abs(rate_bps / drain_bps - 1)
        spread = middle(off, 0.75) / 1.15
        # Cross traffic with share u spreads k-packet bulks by about sqrt(u (1 - u) / k).
        wander = (
            int((packets[last] - packets[first]).sum()) / len(first) * spread**2 * (1 + 3 / bulks)
        )
        if not (moved := bool(found and found.queue_moved)):
            # Over a run of bulks the queue grew by more than their scatter could account for.
            grown_ns = rise((span_ns * (1 - 3 * DRIFT) - sent_ns).cumsum()) / overlap
            scatter_ns = (spread * math.sqrt(bulks) + 1 / length) * middle(span_ns)
            moved = grown_ns > 2 * scatter_ns + samples.sent_tick_ns + tick_ns
        if regression is None or length <= 64:
            trial = _regress(size, sent_ns, span_ns, overlap, samples.sent_tick_ns)
            if trial and (regression is None or trial[1] < 1.2 * regression[1]):
                regression = trial
        found = Backlog(
            round(bulks),
            round(bulks * length),
            drain_bps,
            spread / math.sqrt(bulks),
            int(columns[2, last[off < 0.15][-1]]),
            min(wander, found.wander) if found else wander,
            moved,
            *(regression or ()),
        )
    return found
