"""A plateau: packets arrived without a break at one rate, and the sender would have gone faster.

This finds the bottleneck under a paced sender, which sends no pairs back to back. A steady share of
a link is a plateau too, and so is a sender's own rate limit if it ramps up to it.
"""

import numpy as np

from nettimer.capacity import ReasonCode
from nettimer.estimators.base import FAIR, NEAR, NoEstimate, Outcome, capacity
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

_MIN_SHARE = 0.5  # of the bulks
_BREAK = 1.5  # packet times: a pacing sender sends two packets at once
_HOST_HOLD_NS = 500_000  # interrupt moderation
_BROKEN_SHARE = 0.15  # of the time
_ERROR = 0.02  # small packets ride along in the bulks


def estimate(window: SampleWindow) -> Outcome:
    steady, samples = window.dominant_steady_rate, window.samples
    if not steady or steady.bulks.share < _MIN_SHARE:
        return NoEstimate(Decline.NO_STEADY_RATE)
    gap_ns = samples.gap_ns[steady.support]
    size_bytes = samples.size_bytes[steady.support]
    allowed_ns = size_bytes * (_BREAK * BIT_NS / steady.rate_bps)
    is_break = gap_ns > np.maximum(allowed_ns, max(_HOST_HOLD_NS, window.tick_ns))
    if gap_ns @ is_break > _BROKEN_SHARE * gap_ns.sum():
        return NoEstimate(Decline.BURSTS_AND_PAUSES)
    # Behind a radio no pair is left to show a link faster than a sender's own limit.
    is_hidden = window.aggregation and window.aggregation.cause is ReasonCode.SLOTTED
    if not (why := queueing.sign_for_steady_rate(window, by_ramp=not is_hidden)):
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING, ReasonCode.NEVER_QUEUED)
    # cross traffic leaves the pairs that it misses at the link's own rate, not at the share's.
    is_own = all(1 / NEAR < top.rate_bps / steady.rate_bps < NEAR for top in window.modes[:1])
    if not window.aggregation and (window.is_shared or not is_own):
        return NoEstimate(Decline.SHARED_QUEUE)
    note = Note(NoteCode.PLATEAU, sign=why)
    return [capacity(FAIR, steady.rate_bps, _ERROR, steady.span, note)]
