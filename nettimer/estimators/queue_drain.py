"""The rate at which a standing queue drained, where it held no cross traffic.

On a wire that is the capacity. Wi-Fi also spends airtime on acks and contention, so its queue
drains slower than its frames carry packets; there the answer is a wide range. Under fair queueing
among steady flows, it takes one flow's share for the capacity.
"""

import math

from nettimer.arrays import quantile
from nettimer.capacity import ReasonCode
from nettimer.estimators.base import FAIR, STRONG, NoEstimate, Outcome, capacity, with_ceiling
from nettimer.models.backlog import MIN_STANDING_SHARE, Backlog
from nettimer.models.modes import SHARP_WIDTH
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline, Note, NoteCode

_MAX_CROSS, _AGGREGATED_CROSS = 0.1, 0.13  # with its error; aggregates add scatter of their own
# A looser fit could hide a tenth; and an idle link's fit gives this.
_MAX_CROSS_ERROR, _CROSS_BIAS = 0.12, 0.03
# The most cross traffic that the bulks' spread may allow; aggregation adds spread of its own.
_MAX_SPREAD_CROSS, _AGGREGATED_SPREAD_CROSS = 0.05, 0.09
_WIRED_SPREAD_CROSS = 0.01  # above it, stations contend for the link
_SAME = 0.97, 1.04  # a mode this close is the same rate, read more exactly
_BURSTS_SHARE = 0.2  # of the pairs: random backoff leaves fewer at one rate
_BROAD_MODE_ERROR = 0.1  # a broad mode this near the drain is the drain itself
_UNCONTENDED_QUANTILE = 0.88  # the quantile of pairs that had the air to themselves
_RADIO_OVERHEAD = 1.4  # a frame's rate over what TCP gets of the same radio, at most
_FLOOD_PART = 0.6  # how far between the two a flood without acks lands, in simulated 802.11


def _has_no_cross_traffic(fit: Backlog, is_aggregated: bool) -> bool:
    share, error = fit.slope.cross_share, fit.slope.cross_error
    max_cross = _AGGREGATED_CROSS if is_aggregated else _MAX_CROSS
    if share + error < max_cross and error < _MAX_CROSS_ERROR and share < 2 * error + _CROSS_BIAS:
        return True
    is_steady = fit.max_cross_share < (
        _AGGREGATED_SPREAD_CROSS if is_aggregated else _MAX_SPREAD_CROSS
    )
    return fit.queue_moved and is_steady and not fit.slope.is_shared


def _is_contended(window: SampleWindow, fit: Backlog) -> bool:
    """Whether the bulks vary, or random backoff has left the pairs with no common rate."""
    modes = [] if window.aggregation else window.modes[:1]
    return fit.max_cross_share > _WIRED_SPREAD_CROSS or any(
        mode.share < _BURSTS_SHARE for mode in modes
    )


def _runs_ratio(window: SampleWindow, fit: Backlog) -> float:
    """The commonest rate of back-to-back packets, over the drain rate."""
    top = window.bulk_mode if window.aggregation else next(iter(window.modes), None)
    if not top:
        return math.inf
    ratio, samples = top.rate_bps / fit.drain_bps, window.samples
    is_broad = not window.aggregation and (top.width > SHARP_WIDTH or 2 * top.share < 1)
    # Random backoff.
    if _is_contended(window, fit) and is_broad and abs(ratio - 1) < _BROAD_MODE_ERROR:
        clear_bps = quantile(samples.measured_bps[samples.is_pair], _UNCONTENDED_QUANTILE)
        if clear_bps < _RADIO_OVERHEAD**2 * fit.drain_bps:  # or else a bucket's bursts
            return min(clear_bps / fit.drain_bps, _RADIO_OVERHEAD)
    return ratio


def estimate(window: SampleWindow) -> Outcome:
    if not (fit := window.backlog):
        return NoEstimate(Decline.NO_STANDING_QUEUE)
    if not _has_no_cross_traffic(fit, bool(window.aggregation)):
        if (
            fit.slope.is_shared
            and fit.slope.cross_share < 1
            and window.queued_share > MIN_STANDING_SHARE
        ):
            return NoEstimate(Decline.SHARED_QUEUE, ReasonCode.CROSS_TRAFFIC)
        return NoEstimate(Decline.UNSTEADY_RATE)
    rate_bps, ratio = fit.drain_bps, _runs_ratio(window, fit)
    note = Note(NoteCode.QUEUE_DRAIN)
    if _SAME[0] < ratio < _SAME[1]:
        return with_ceiling(capacity(STRONG, rate_bps * ratio, abs(ratio - 1), fit.span, note))
    if _is_contended(window, fit) and 1 < ratio <= _RADIO_OVERHEAD:
        note = Note(NoteCode.CONTENDED_DRAIN)
        claim = capacity(STRONG, rate_bps * ratio**_FLOOD_PART, 0, fit.span, note)
        return with_ceiling(claim._replace(low_bps=rate_bps, high_bps=rate_bps * ratio * _SAME[1]))
    error = 2 * fit.drain_error + min(fit.max_cross_share, _MAX_SPREAD_CROSS)
    is_sure = fit.max_cross_share < _MAX_SPREAD_CROSS
    return with_ceiling(capacity(STRONG if is_sure else FAIR, rate_bps, error, fit.span, note))
