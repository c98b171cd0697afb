"""A plateau: packets flowed without a break at one rate, and the sender would have gone faster.

This finds the line under a paced sender, which leaves no pairs sent back to back. A steady share of
a link is a plateau too, and so is a sender's own limit if it is reached by a ramp.
"""

import numpy as np

from nettimer.capacity import ReasonCode
from nettimer.estimate.candidates import NEAR
from nettimer.estimate.testimony import FAIR, Silence, Statement, capacity
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.units import BIT_NS

_MIN_SHARE = 0.5  # of the bulks
_BREAK = 2.5  # packet times: a shaper that charges for merged packets leaves gaps of two
_HOST_HOLD_NS = 500_000  # interrupt moderation
_BROKEN_SHARE = 0.15  # of the time
_ERROR = 0.02  # small packets ride along in the bulks


def testify(window: SampleWindow) -> Statement:
    steady, samples = window.dominant_steady_rate, window.samples
    if not steady or steady.bulks.share < _MIN_SHARE:
        return Silence("No rate held for long.")
    gap_ns = samples.gap_ns[steady.support]
    size_bytes = np.maximum(samples.size_bytes[1:], samples.size_bytes[:-1])[steady.support[1:]]
    allowed_ns = size_bytes * (_BREAK * BIT_NS / steady.rate_bps)
    is_break = gap_ns > np.maximum(allowed_ns, max(_HOST_HOLD_NS, window.tick_ns))
    if gap_ns @ is_break > _BROKEN_SHARE * gap_ns.sum():
        return Silence("The steady rate is an average of bursts and pauses.")
    # Behind a radio no pair is left to show a link faster than a sender's own limit.
    is_hidden = window.aggregation and window.aggregation.cause is ReasonCode.SLOTTED
    if not (why := queueing.sign_for_steady_rate(window, by_ramp=not is_hidden)):
        return Silence(
            "Nothing shows that the steady rate is not the sender's.", ReasonCode.NEVER_QUEUED
        )
    # Other traffic leaves the pairs that it misses at the link's own rate, not at the share's.
    is_own = all(1 / NEAR < top.rate_bps / steady.rate_bps < NEAR for top in window.modes[:1])
    if not window.aggregation and (window.is_shared or not is_own):
        return Silence("The steady rate is only a share of the link.")
    sentence = f"The path delivered a steady {{rate}}, and {why}."
    return [capacity(FAIR, steady.rate_bps, _ERROR, steady.span, sentence)]
