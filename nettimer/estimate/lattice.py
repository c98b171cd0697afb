"""Gaps that are all whole multiples of one packet time (MultiQ: Katti and others 2004).

Rival flows that keep a link full leave such a lattice, and the commonest gap is then only this
flow's share. So does a host that stamps packets on a timer, and then the shortest gap means nothing.
"""

import numpy as np

from nettimer.estimate.modes import BROAD, Mode, around
from nettimer.estimate.samples import Array, Samples, middle

_LONGEST_TIMER_NS = 300_000


def fundamental(samples: Samples, usable: Array, modes: list[Mode]) -> Mode | None:
    """The mode at the lattice's spacing, if there is a lattice. It may hold no samples."""
    sharp = [mode for mode in modes if mode.width < BROAD and mode.count >= 5]
    if not sharp or modes[0].share > 0.92 or sum(mode.share for mode in modes) < 0.6:
        return None
    tried = [max(mode.rate_bps for mode in sharp)]
    if len(sharp) >= 3:  # fair queueing never lets two packets of a flow go together
        paces = np.sort([1 / mode.rate_bps for mode in sharp[:4]])
        tried.append(max(1, round(paces[0] / max(np.diff(paces).min(), paces[0] / 16))) / paces[0])
    for rate_bps in tried:
        base = around(samples, usable, rate_bps, modes[0].width)
        slower = base.rate_bps / samples.measured_bps
        multiple = (slower * samples.packets)[usable & (np.abs(slower - 1) > 0.15) & (slower < 12)]
        fits = np.count_nonzero(np.abs(multiple - np.rint(multiple).clip(1)) < 0.15)
        if fits >= max(5, 0.75 * len(multiple), 0.1 * base.count):
            return base
    return None


def is_a_timer(samples: Samples, usable: Array, base: Mode) -> bool:
    """A link gives packets sent together one gap. A timer gives them its multiples too."""
    gap_ns = middle(samples.gap_ns[base.support] / samples.packets[base.support])
    if gap_ns > _LONGEST_TIMER_NS:
        return False
    slower = base.rate_bps / samples.measured_bps
    doubled = usable & (slower > 1.2) & (slower < 2.2)
    if samples.sent_gap_ns is not None:
        doubled &= samples.sent_gap_ns < 0.3 * gap_ns
    return bool(np.count_nonzero(doubled) > 0.1 * base.count)
