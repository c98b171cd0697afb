"""A variable-rate link, such as a cellular one: a standing queue that drains at changing rates.

It errs where other hosts come and go on the link, and Wi-Fi hides the link's own pair gaps.
"""

from nettimer.estimators.base import (
    VERY_STRONG,
    NoEstimate,
    Outcome,
    as_token_bucket,
    as_variable_rate,
)
from nettimer.estimators.speedtest import cross_traffic
from nettimer.estimators.speedtest.deliveries import Deliveries
from nettimer.estimators.speedtest.features import (
    TRIAL_NS,
    TransferFeatures,
)
from nettimer.notes import Decline, Note, NoteCode

RADIO_NS = 4_500_000_000  # several fades
_FADE_NS = 10**9  # at the mean rate: a radio's good start seldom gains so much
_AFTER_PART = 0.7  # of the run, long after any such burst
_SHAPED_ERROR = 0.06  # from loss recovery


def _after_a_bucket(features: TransferFeatures) -> Outcome | None:
    """Loss recovery can keep a shaper's rate from looking steady.

    This mean leaves out the burst.
    """
    deliveries = features.deliveries
    mean_bps = _mean_bps(deliveries, deliveries.now_ns - _AFTER_PART * deliveries.span_ns)
    fit = features.bucket_at(mean_bps, _FADE_NS)
    bucket = fit and fit.bucket(features.queue_ns, features.has_persistent_loss)
    if not (fit and bucket) or (fit.peak_bps or 0) < 2 * mean_bps:
        return None
    claim = features.estimate(VERY_STRONG, mean_bps, _SHAPED_ERROR, Note(NoteCode.MEAN_AFTER_BURST))
    return as_token_bucket(claim, bucket, fit.peak_bps)


def _mean_bps(deliveries: Deliveries, start_ns: float) -> float:
    """It ends where no bytes were waiting behind a lost packet."""
    last = deliveries.between(deliveries.now_ns - TRIAL_NS, deliveries.now_ns)
    mean_bps = deliveries.rate_bps(start_ns, deliveries.now_ns)
    if len(
        lead_bits := 8 * deliveries.total_bytes[last] - deliveries.time_ns[last] * (mean_bps / 1e9)
    ):
        return deliveries.rate_bps(start_ns, deliveries.time_ns[last][lead_bits.argmax()])
    return mean_bps


def estimate(features: TransferFeatures) -> Outcome:
    deliveries = features.deliveries
    if deliveries.span_ns < RADIO_NS or features.is_cpu_bound or not features.was_mostly_queued:
        return NoEstimate(Decline.NO_STANDING_QUEUE)
    if features.is_steady or features.others_bps or not (fit := features.variable_rate):
        return NoEstimate(Decline.STEADY_RATE)
    if features.is_shared:
        return NoEstimate(Decline.SHARED_QUEUE)
    if shaped := _after_a_bucket(features):
        return shaped
    if cross_traffic.overflows(deliveries):
        return NoEstimate(Decline.PERSISTENT_LOSS)
    return as_variable_rate(fit, features.span)
