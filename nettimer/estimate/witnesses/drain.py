"""A backlog: delay grew while the delivered rate held, so the queue held no other traffic.

On a wire the queue drains at the capacity. Wi-Fi also spends time on acks and on contention, so it
drains more slowly while its frames carry packets faster; there the answer is a wide range. It takes
a flow's share for the capacity under fair queueing among steady flows.
"""

import math

from nettimer.arrays import quantile
from nettimer.capacity import ReasonCode
from nettimer.estimate.testimony import FAIR, STRONG, Silence, Statement, capacity, final
from nettimer.models.backlog import EXACT_DRAIN_SPREAD, MIN_STANDING_SHARE, Backlog
from nettimer.models.modes import SHARP_WIDTH
from nettimer.models.sample_window import SampleWindow

_MAX_CROSS, _BUNCHED_CROSS = 0.1, 0.13  # with its error; aggregates add scatter of their own
# A looser fit could hide a tenth; and an idle link's fit gives this.
_MAX_CROSS_ERROR, _CROSS_BIAS = 0.12, 0.03
# Other traffic then takes under a tenth; aggregates add their own.
_MAX_WANDER, _BUNCHED_WANDER = 0.05, 0.09
_WIRE_WANDER = 0.01  # above it, the link takes turns
_MAX_ERROR = 0.08  # a looser drain could be over a tenth off
_SURE_PACKETS = 120  # several bulks that do not overlap
_SAME = 0.97, 1.04  # a mode this close is the same rate, read more exactly
_BURSTS_SHARE = 0.2  # of the pairs: random backoff leaves fewer at one rate
_SMEARED = 0.1  # a broad mode this near the drain is the drain itself
_CLEAR_AIR = 0.88  # the quantile of pairs that had the air to themselves
_RADIO_OVERHEAD = 1.4  # a frame's rate over what TCP gets of the same radio, at most
_FLOOD_PART = 0.6  # how far between the two a flood without acks lands, in simulated 802.11


def _is_alone(fit: Backlog, bunched: bool) -> bool:
    share, error = fit.slope.cross_share, fit.slope.cross_error
    max_cross = _BUNCHED_CROSS if bunched else _MAX_CROSS
    if share + error < max_cross and error < _MAX_CROSS_ERROR and share < 2 * error + _CROSS_BIAS:
        return True
    is_steady = fit.max_cross_share < (_BUNCHED_WANDER if bunched else _MAX_WANDER)
    return fit.queue_moved and is_steady and not fit.slope.is_shared


def _takes_turns(window: SampleWindow, fit: Backlog) -> bool:
    """Bulks that wander, or pairs that random backoff has left with no rate in common."""
    modes = [] if window.aggregation else window.modes[:1]
    return fit.max_cross_share > _WIRE_WANDER or any(mode.share < _BURSTS_SHARE for mode in modes)


def _runs_ratio(window: SampleWindow, fit: Backlog) -> float:
    """How much faster than the drain packets ran at their commonest."""
    top = window.bulk_mode if window.aggregation else next(iter(window.modes), None)
    if not top:
        return math.inf
    ratio, samples = top.rate_bps / fit.drain_bps, window.samples
    is_smeared = not window.aggregation and (top.width > SHARP_WIDTH or 2 * top.share < 1)
    if _takes_turns(window, fit) and is_smeared and abs(ratio - 1) < _SMEARED:  # random backoff
        clear_bps = quantile(samples.measured_bps[samples.is_pair], _CLEAR_AIR)
        return min(clear_bps / fit.drain_bps, _RADIO_OVERHEAD)
    return ratio


def testify(window: SampleWindow) -> Statement:
    if not (fit := window.backlog):
        return Silence("No queue stood for long.")
    if fit.drain_error > _MAX_ERROR or not _is_alone(fit, bool(window.aggregation)):
        if (
            fit.slope.is_shared
            and fit.slope.cross_share < 1
            and window.queued_share > MIN_STANDING_SHARE
        ):
            return Silence(
                "The drain followed the send rate, as if shared.", ReasonCode.CROSS_TRAFFIC
            )
        return Silence("The queue did not drain steadily.")
    rate_bps, ratio = fit.drain_bps, _runs_ratio(window, fit)
    sentence = "A standing queue with no other traffic drained at {rate}."
    if _SAME[0] < ratio < _SAME[1]:
        return final(capacity(STRONG, rate_bps * ratio, abs(ratio - 1), fit.span, sentence))
    if _takes_turns(window, fit) and 1 < ratio <= _RADIO_OVERHEAD:
        sentence = (
            "The link takes turns, as Wi-Fi does: {rate} lies between its drain and its runs."
        )
        told = capacity(STRONG, rate_bps * ratio**_FLOOD_PART, 0, fit.span, sentence)
        return final(told._replace(low_bps=rate_bps, high_bps=rate_bps * ratio * _SAME[1]))
    error = 2 * fit.drain_error + min(fit.max_cross_share, _MAX_WANDER)
    is_sure = fit.max_cross_share < _MAX_WANDER and fit.span.packets > _SURE_PACKETS
    is_sure |= fit.max_cross_share < EXACT_DRAIN_SPREAD and fit.slope.cross_error < _CROSS_BIAS * 2
    return final(capacity(STRONG if is_sure else FAIR, rate_bps, error, fit.span, sentence))
