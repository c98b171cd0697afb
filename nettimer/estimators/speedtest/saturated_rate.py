"""A rate that holds while the link is saturated, as a queue or the loss of the excess shows.

Handshakes wait only in a queue that all flows share. Under fair queueing just the test's own
packets wait or are dropped, and it may have only its share, so more connections must get no more.
It errs where other hosts take a steady share of a shared queue.
"""

from nettimer.estimators.base import (
    DECISIVE,
    FAIR,
    VERY_STRONG,
    Claim,
    NoEstimate,
    Outcome,
    as_token_bucket,
    with_ceiling,
)
from nettimer.estimators.speedtest.features import TransferFeatures
from nettimer.notes import Decline, Note, NoteCode, QueueSign

_ERROR = 0.025  # the sizes of the headers are partly guessed
_NO_GAIN = 1.06  # beside one other flow, four connections get a fifth more than two
_SAME_DRAIN = 0.1  # a drain is short, and Wi-Fi cuts it at an aggregate


def _own_sign(features: TransferFeatures, rate_bps: float) -> QueueSign | None:
    if features.own_queue_ns or any(
        abs(drain.rate_bps / rate_bps - 1) < _SAME_DRAIN for drain in features.drains
    ):
        return QueueSign.OWN_QUEUE
    return (
        QueueSign.EXCESS_DROPPED
        if features.connection_gain and features.has_persistent_loss
        else None
    )


def estimate(features: TransferFeatures) -> Outcome:
    if features.is_cpu_bound or features.others_bps:
        return NoEstimate(Decline.OTHER_LIMIT)
    if not (features.fit and features.is_steady):
        return NoEstimate(Decline.UNSTEADY_RATE)
    if features.has_cross_traffic:
        return NoEstimate(Decline.SHARED_QUEUE)
    rate_bps, connection_gain = features.fit.rate_bps, features.connection_gain
    if features.shared_queue_ns:
        why: Note | QueueSign | None = Note(
            NoteCode.HANDSHAKE_DELAY, delay_ms=features.shared_queue_ns / 1e6
        )
    elif not features.deliveries.can_add_connection or (
        connection_gain and connection_gain < _NO_GAIN
    ):
        why = _own_sign(features, rate_bps)
    else:
        why = None
    if why:
        note = Note(NoteCode.SATURATED, sign=why)
        claim = features.estimate(
            DECISIVE if features.burst else VERY_STRONG, rate_bps, _ERROR, note
        )
        if not features.burst:
            return with_ceiling(claim)
        if features.is_still_queued and features.bucket:
            return as_token_bucket(claim, features.bucket, features.burst.peak_bps)
    if features.deliveries.is_proxied:
        note = Note(NoteCode.STEADY_BEHIND_A_PROXY)
        return [features.estimate(FAIR, rate_bps, _ERROR, note)._replace(kind=Claim.GUESS)]
    if not connection_gain or connection_gain > _NO_GAIN:
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    note = Note(NoteCode.STEADY_UNQUEUED)
    return [features.estimate(FAIR, rate_bps, _ERROR, note)._replace(kind=Claim.GUESS)]
