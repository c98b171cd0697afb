"""Gaps that are all whole multiples of one packet time (MultiQ: Katti and others 2004).

Rival flows that keep a link full leave such a lattice, and the commonest gap is then only this
flow's share. So does a host that stamps packets on a timer; then the shortest gap means nothing.
"""

import itertools

import numpy as np

from nettimer.estimate.modes import BROAD, Mode
from nettimer.estimate.samples import middle

_LONGEST_TIMER_NS = 300_000
_LEAST_TURN_NS = 100_000  # shorter gaps also step by a microsecond clock's tick
_MOST_FLOWS = 16


def fundamental(modes: list[Mode]) -> Mode | None:
    """The mode at the lattice's spacing, if there is a lattice. It may hold no samples."""
    sharp = [mode for mode in modes if mode.width < BROAD and mode.count >= 5]
    if not sharp or modes[0].share > 0.92 or sum(mode.share for mode in modes) < 0.6:
        return None
    pairs, tried = modes[0].pairs, [max(mode.rate_bps for mode in sharp)]
    if (
        len(sharp) >= 3 and modes[0].gap_ns > _LEAST_TURN_NS
    ):  # fair queueing never lets two packets of a flow go together
        paces = sorted(1 / mode.rate_bps for mode in sharp[:4])
        step = max(min(b - a for a, b in itertools.pairwise(paces)), paces[0] / _MOST_FLOWS)
        tried.append(max(1, round(paces[0] / step)) / paces[0])
    packets = pairs.samples.packets[pairs.usable]
    for rate_bps in tried:
        base = modes[0] if rate_bps == modes[0].rate_bps else pairs.around(rate_bps, modes[0].width)
        slower = base.rate_bps / pairs.rates_bps
        multiple = (slower * packets)[(np.abs(slower - 1) > 0.15) & (slower < 12)]
        fits = np.count_nonzero(np.abs(multiple - np.maximum(np.rint(multiple), 1)) < 0.15)
        if fits >= max(5, 0.75 * len(multiple), 0.1 * base.count):
            return base
    return None


def is_a_timer(base: Mode) -> bool:
    """A link gives packets sent together one gap. A timer gives them its multiples too."""
    samples = base.pairs.samples
    gap_ns = middle(base.gaps_ns / samples.packets[base.rows])
    if gap_ns > _LONGEST_TIMER_NS:
        return False
    doubled = base.pairs.between(base.rate_bps / 2.2, base.rate_bps / 1.2)
    if samples.sent_gap_ns is not None:
        doubled &= samples.sent_gap_ns < 0.3 * gap_ns
    return bool(np.count_nonzero(doubled) > 0.1 * base.count)
