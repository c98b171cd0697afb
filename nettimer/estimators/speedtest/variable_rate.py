"""A variable-rate link, such as a cellular one: a standing queue that drains at changing rates.

It errs where other hosts come and go on the link, and Wi-Fi hides the link's own pair gaps.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.capacity import Varies
from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, as_token_bucket, with_ceiling
from nettimer.estimators.speedtest import cross_traffic
from nettimer.estimators.speedtest.deliveries import Deliveries
from nettimer.estimators.speedtest.features import (
    MIN_FIT_RTTS,
    RADIO_STEP_NS,
    TRIAL_NS,
    TransferFeatures,
)
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

RADIO_NS = 4_500_000_000  # several fades
_FADE_NS = 10**9  # at the mean rate: a radio's good start seldom gains so much
_AFTER_PART = 0.7  # of the run, long after any such burst
_FIRST_PACKETS = 10  # RFC 6928
_SHAPED_ERROR, _ERROR = 0.06, 0.15  # from loss recovery; from good periods that were left idle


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
    if (
        deliveries.span_ns < RADIO_NS
        or features.is_cpu_bound
        or not (features.was_mostly_queued and features.is_variable)
    ):
        return NoEstimate(Decline.NO_STANDING_QUEUE)
    if features.is_steady or features.others_bps:
        return NoEstimate(Decline.STEADY_RATE)
    if features.is_shared:
        return NoEstimate(Decline.SHARED_QUEUE)
    if shaped := _after_a_bucket(features):
        return shaped
    if cross_traffic.overflows(deliveries):
        return NoEstimate(Decline.PERSISTENT_LOSS)
    # Slow start doubles the first window in each RTT, until the path is full.
    windows = (
        features.recent_bps
        * deliveries.rtt_ns
        / BIT_NS
        / (_FIRST_PACKETS * deliveries.packet_bytes)
    )
    start_ns = (
        deliveries.time_ns[0] + max(MIN_FIT_RTTS, 2 + np.log2(1 + windows)) * deliveries.rtt_ns
    )
    ends_ns = np.arange(start_ns + 10**9, deliveries.now_ns, RADIO_STEP_NS)
    seconds_bps = np.array([deliveries.rate_bps(end_ns - 10**9, end_ns) for end_ns in ends_ns])
    if deliveries.now_ns - start_ns < _AFTER_PART * RADIO_NS or features.is_in_slow_start:
        return NoEstimate(Decline.TOO_SHORT)
    note = Note(NoteCode.VARIABLE_MEAN)
    claim = features.estimate(VERY_STRONG, _mean_bps(deliveries, start_ns), _ERROR, note)
    low_bps, high_bps = quantile(seconds_bps, 0.1), quantile(seconds_bps, 0.9)
    varies = Varies(round(min(low_bps, claim.low_bps)), round(max(high_bps, claim.high_bps)))
    return with_ceiling(claim._replace(varies=varies))
