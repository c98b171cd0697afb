"""The pairs with the least sum of delays met no other traffic: Chen and others 2005, section II.

It needs exact send times, and errs either way if no pair got through untouched.
"""

from nettimer.estimate import delaysum
from nettimer.estimate.stretch import Stretch
from nettimer.estimate.stretch.modes import SHARP
from nettimer.estimate.testimony import HINT, Silence, Span, Statement, capacity

_TOGETHER = 0.3  # of the gap received: the pair left back to back
_BEST = 3  # two can agree by chance, as echoes


def testify(stretch: Stretch) -> Statement:
    samples, waited_ns = stretch.samples, stretch.waited_ns
    if waited_ns is None or samples.sent_gap_ns is None or samples.sent_tick_ns or stretch.bunching:
        return Silence("The pairs' delays are not known exactly.")
    rows = (samples.even & (samples.sent_gap_ns < _TOGETHER * samples.gap_ns)).nonzero()[0]
    if len(rows) < _BEST:
        return Silence("Too few pairs left back to back.")
    best = rows[delaysum.least(waited_ns[rows - 1], waited_ns[rows], _BEST)]
    low_bps, rate_bps, high_bps = sorted(samples.measured_bps[best].tolist())
    if high_bps / low_bps > 1 + 2 * SHARP:
        return Silence("The least delayed pairs disagree.")
    span = Span(len(rows), *samples.time_ns[rows[[0, -1]]].tolist())
    return [capacity(HINT, rate_bps, SHARP, span, "The least delayed pairs agree on {rate}.")]
