"""Bulks from aggregate to aggregate, where a clock, a host or a radio hid the gaps: Chen and others
2005.

Bulks read low under cross traffic, so they count only if they agree to within a packet.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimate.testimony import FAIR, Silence, Statement, capacity
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING

# Less is a first flight, cut anywhere by its aggregates.
_MIN_PACKETS, _SHORTEST_BULK = 30, 8
_MAX_OFF_PACKETS, _AGREEING = 0.9, 0.8  # all that an aggregate's cut can move, in most bulks
_SURE_BULKS = 20  # so many do not agree by chance on a shared link
_BUSY_WANDER = 0.08  # aggregates alone spread the bulks less than this share of traffic does
_ERROR = 0.065  # an aggregate may be cut a packet off at each end of a bulk


def testify(window: SampleWindow) -> Statement:
    if not (mode := window.bulk_mode):
        return Silence("There are no bunches, or their bulks have no mode.")
    pairs, fit = mode.pairs, window.backlog
    packets, pace = pairs.samples.packets[pairs.usable], mode.rate_bps / pairs.rates_bps
    if (
        mode.count < MIN_AGREEING
        or packets.sum() < _MIN_PACKETS
        or quantile(packets) < _SHORTEST_BULK
    ):
        return Silence("Too few bulks.")
    is_shared = fit and (fit.max_cross_share > _BUSY_WANDER or fit.slope.is_shared)
    if quantile(np.abs(pace - 1) * packets, _AGREEING) >= _MAX_OFF_PACKETS or (
        is_shared and mode.count < _SURE_BULKS
    ):
        return Silence("The bulks differ by more than where their bunches were cut.")
    if not (why := queueing.sign_for_mode(window, mode)):
        return Silence("Nothing shows that the bulks' pace is not the sender's.")
    sentence = f"{mode.count} bulks from bunch to bunch agree on {{rate}}, and queued: {why}."
    return [capacity(FAIR, mode.rate_bps, _ERROR, mode.span, sentence)]
