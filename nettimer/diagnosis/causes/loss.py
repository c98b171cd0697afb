"""Packets were lost with no queue, and TCP slowed as Mathis and others (1997) predict.

A policer, or a short queue that overflows, looks the same.
"""

from nettimer.arrays import Array
from nettimer.diagnosis.causes import stall
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods

# A longer wait is a timer that has backed off.
_ONE_TIMEOUT_NS, _ONE_TIMEOUT_RTTS = 1_000_000_000, 3
_INITIAL_RTO_NS = 3_500_000_000  # RFC 1122's is 3 s


def explain_idle(idle: IdlePeriods) -> Attribution:
    """One timeout is the price of a lost packet. More are a stall."""
    stalled, (first, stop) = stall.explain_idle(idle), idle.retransmissions
    waited_ns = idle.stop_ns - idle.blocked_ns
    is_single = idle.is_by_acks & (stop - first == 1) & (waited_ns < _INITIAL_RTO_NS)
    is_single &= idle.stop_ns - idle.tried_ns < _ONE_TIMEOUT_RTTS * idle.current_rtt_ns
    is_brief = waited_ns < _ONE_TIMEOUT_NS + _ONE_TIMEOUT_RTTS * idle.current_rtt_ns
    return stalled._replace(mask=idle.has_timed_out & ~idle.is_last & (is_single | is_brief))


def explain_intervals(features: IntervalFeatures) -> Array:
    mask: Array = (
        features.has_real_loss
        & features.is_limited_by_retransmissions
        & features.has_no_queue
        & features.has_unused_capacity
        & ~features.is_window_full
    )
    return mask
