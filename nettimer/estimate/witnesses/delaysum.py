"""The pairs with the least sum of delays met no other traffic: Chen and others 2005, section II.

It needs exact one-way delays, and errs either way if no pair got through untouched.
"""

from nettimer.arrays import Array
from nettimer.estimate.testimony import HINT, Silence, Statement, capacity
from nettimer.models.modes import SHARP_WIDTH
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.packetpair.samples import Span

_TOGETHER = 0.3  # of the gap received: the pair left back to back


def least(first_delay_ns: Array, second_delay_ns: Array, count: int = 1) -> Array:
    """CapProbe's filter: the pairs with the least delay sums, best first."""
    return (first_delay_ns + second_delay_ns).argsort(kind="stable")[:count]


def testify(window: SampleWindow) -> Statement:
    samples, waited_ns = window.samples, window.queue_delay_ns
    is_blurred = samples.sent_tick_ns or window.aggregation or window.traffic.by_acks
    if waited_ns is None or samples.sent_gap_ns is None or is_blurred:
        return Silence("The pairs' delays are not known exactly.")
    rows = (samples.is_pair & (samples.sent_gap_ns < _TOGETHER * samples.gap_ns)).nonzero()[0]
    if len(rows) < MIN_AGREEING:
        return Silence("Too few pairs left back to back.")
    best = rows[least(waited_ns[rows - 1], waited_ns[rows], MIN_AGREEING)]
    low_bps, rate_bps, high_bps = sorted(samples.measured_bps[best].tolist())
    if high_bps / low_bps > 1 + 2 * SHARP_WIDTH:
        return Silence("The least delayed pairs disagree.")
    span = Span(len(rows), *samples.time_ns[rows[[0, -1]]].tolist())
    return [capacity(HINT, rate_bps, SHARP_WIDTH, span, "The least delayed pairs agree on {rate}.")]
