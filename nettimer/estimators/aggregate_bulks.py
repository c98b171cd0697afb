"""Bulks of whole aggregates, where aggregation hid the pair gaps: after Chen and others 2005.

Bulks read low under cross traffic, so they count only if they agree to within a packet.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimators.base import FAIR, NoEstimate, Outcome, capacity
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.notes import Decline, Note, NoteCode

# Less is a first flight, cut anywhere by its aggregates.
_MIN_PACKETS, _SHORTEST_BULK = 30, 8
_MAX_OFF_PACKETS, _AGREEING = 0.9, 0.8  # all that an aggregate's cut can move, in most bulks
_SURE_BULKS = 20  # so many do not agree by chance on a shared link
_BUSY_CROSS_SHARE = 0.08  # aggregates alone spread the bulks less than this share of traffic does
_ERROR = 0.065  # an aggregate may be cut a packet off at each end of a bulk


def estimate(window: SampleWindow) -> Outcome:
    if not (mode := window.bulk_mode):
        return NoEstimate(Decline.NO_BULK_MODE)
    pairs, fit = mode.pairs, window.backlog
    packets, gap_ratios = pairs.samples.packets[pairs.usable], mode.rate_bps / pairs.rates_bps
    if (
        mode.count < MIN_AGREEING
        or packets.sum() < _MIN_PACKETS
        or quantile(packets) < _SHORTEST_BULK
    ):
        return NoEstimate(Decline.TOO_FEW_BULKS)
    is_shared = fit and (fit.max_cross_share > _BUSY_CROSS_SHARE or fit.slope.is_shared)
    if quantile(np.abs(gap_ratios - 1) * packets, _AGREEING) >= _MAX_OFF_PACKETS or (
        is_shared and mode.count < _SURE_BULKS
    ):
        return NoEstimate(Decline.BULKS_DISAGREE)
    if not (why := queueing.sign_for_mode(window, mode)):
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    note = Note(NoteCode.BULK_MODE, bulks=mode.count, sign=why)
    return [capacity(FAIR, mode.rate_bps, _ERROR, mode.span, note)]
