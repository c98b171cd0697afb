"""The sender held back: it paused with everything acked, or let no more out as the acks came in.

TCP with data to send raises its rate until something is lost, marked, queued or refused. A sender
that fills a link with no queue would pass for slow, so something must show that the path had room.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.delivery import DELAYED_ACK_NS
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.flows import groups
from nettimer.flows.connections import MIN_BULK_BYTES

_PAUSE_NS = 3 * 10**9  # keepalives are further apart, and so may be one message and the next
_MIN_PAUSES = 5  # in a row, with no request, make a trickle; fewer are a few messages
_PROBED = 1.15  # of the RTT; on a saturated link, BBR's start and probes add a quarter or more
_MIN_RTT_NS = 10_000_000  # so that this is more than a host's own delays
_STEADY = 0.04  # of the rate: a share of a busy link moves more
_SAWTOOTH = 0.1  # and a window that grows back after each loss, more than this
_GROWTH = 1.15  # from the first half to the second: TCP that is still probing gains more
_MIN_INTERVALS = 3  # fewer show no pace


def explain_idle(idle: IdlePeriods) -> Attribution:
    paused_ns = idle.resumed_ns - idle.start_ns
    is_pause = idle.is_app_limited & ~idle.is_first & ~idle.follows_request & idle.is_transfer
    is_pause &= (paused_ns > idle.current_rtt_ns + DELAYED_ACK_NS) & ~idle.echo[1]
    is_pause &= idle.has_sender_seen_ack | ~idle.is_mid_message
    is_pause &= idle.is_timed  # or else it may be one RTT
    is_brief = is_pause & (paused_ns < _PAUSE_NS)
    run = (idle.is_first | idle.follows_request | (idle.is_long & ~is_brief)).cumsum()
    is_trickle = np.bincount(run, is_brief)[run] >= _MIN_PAUSES
    is_bulk = np.minimum(idle.before_bytes, idle.reply_bytes) >= MIN_BULK_BYTES
    is_cut_off = is_pause & idle.is_mid_message & ~idle.is_pushed(idle.last)
    return Attribution(
        (is_brief & (is_trickle | is_bulk)) | is_cut_off, idle.start_ns, idle.resumed_ns
    )


def _never_met_a_queue(features: IntervalFeatures) -> Array:
    max_ns = groups.maximum(features.rtt_ns, features.path, features.paths)[features.path]
    mask: Array = (
        features.is_rtt_idle & (max_ns > _MIN_RTT_NS) & (max_ns < _PROBED * features.min_rtt_ns)
    )
    return mask


def _shows_no_queue(features: IntervalFeatures) -> Array:
    """Without RTTs: a sender that only a queue held would be neither idle nor steady."""
    is_steady = features.rate_spread < _STEADY
    is_untimed = np.isnan(features.loaded_rtt_ns) & (features.capacity_bps > 0)
    mask: Array = is_untimed & (
        is_steady | (features.typical(features.is_often_idle.astype(float)) > 0)
    )
    return mask


def _keeps_its_pace(features: IntervalFeatures, among: Array) -> Array:
    counts = np.bincount(features.path, among, features.paths)
    nth = among.cumsum() - (counts.cumsum() - counts)[features.path]
    is_early = 2 * nth <= counts[features.path]
    early_bps, late_bps = (
        features.mean(features["rate_bps"], among & half) for half in (is_early, ~is_early)
    )
    mask: Array = (
        among & (counts[features.path] >= _MIN_INTERVALS) & (late_bps < _GROWTH * early_bps)
    )
    return mask


def explain_intervals(features: IntervalFeatures) -> Array:
    is_free = (
        features.is_window_open
        & ~features.is_lossy
        & ~features.has_ecn_marks
        & ~features.is_in_slow_start
    )
    is_free &= (features["has_retransmitted"] != 1) | (features.rate_spread < _SAWTOOTH)
    is_unbroken = features["weight_ns"] == features["stop_ns"] - features["start_ns"]
    has_headroom = (
        features.has_headroom
        | features.is_often_idle
        | (is_unbroken & _never_met_a_queue(features))
    )
    is_free &= np.where(
        features.has_no_queue, has_headroom, features.has_headroom & _shows_no_queue(features)
    )
    return _keeps_its_pace(features, is_free)
