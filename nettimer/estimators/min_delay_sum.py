"""CapProbe: the pairs with the minimum delay sum met no cross traffic. Chen and others 2005, II.

It needs exact one-way delays, and errs either way if no pair got through without queueing.
"""

from nettimer.arrays import Array
from nettimer.estimators.base import WEAK, NoEstimate, Outcome, capacity
from nettimer.models.modes import SHARP_WIDTH
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span

_BACK_TO_BACK_RATIO = 0.3  # of send gap to arrival gap


def best_pairs(first_delay_ns: Array, second_delay_ns: Array, count: int = 1) -> Array:
    """CapProbe's filter: the pairs with the least delay sums, best first."""
    return (first_delay_ns + second_delay_ns).argsort(kind="stable")[:count]


def estimate(window: SampleWindow) -> Outcome:
    samples, delay_ns = window.samples, window.queue_delay_ns
    is_blurred = samples.sent_tick_ns or window.aggregation or window.traffic.by_acks
    if delay_ns is None or samples.sent_gap_ns is None or is_blurred:
        return NoEstimate(Decline.NO_EXACT_DELAYS)
    rows = (
        samples.is_pair & (samples.sent_gap_ns < _BACK_TO_BACK_RATIO * samples.gap_ns)
    ).nonzero()[0]
    if len(rows) < MIN_AGREEING:
        return NoEstimate(Decline.TOO_FEW_PAIRS)
    best = rows[best_pairs(delay_ns[rows - 1], delay_ns[rows], MIN_AGREEING)]
    low_bps, rate_bps, high_bps = sorted(samples.measured_bps[best].tolist())
    if high_bps / low_bps > 1 + 2 * SHARP_WIDTH:
        return NoEstimate(Decline.PAIRS_DISAGREE)
    span = Span(len(rows), *samples.time_ns[rows[[0, -1]]].tolist())
    return [capacity(WEAK, rate_bps, SHARP_WIDTH, span, Note(NoteCode.MIN_DELAY_SUM))]
