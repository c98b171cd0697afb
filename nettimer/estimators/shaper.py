"""A shaper: a token bucket that queues. A burst, then one rate for as long as the bucket is empty.

The idea is ShaperProbe's (Kanuparthy and Dovrolis 2011). A link that slows for good early in a
transfer looks the same, and differs only in having less jitter than a shaper's timer.
"""

import math

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.estimators.base import (
    NEAR,
    VERY_STRONG,
    NoEstimate,
    Outcome,
    as_token_bucket,
    capacity,
)
from nettimer.models import queueing, token_bucket
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

_WHOLE_RATIO_ERROR = 0.01  # round-robin flows divide a rate this exactly; two set rates seldom do
# Three gaps in four from a wire are this exact, and a software timer's are not. Acks add their own.
_TIMER_JITTER_NS, _ACK_JITTER_NS, _EXACT_SHARE = 2_500, 15_000, 0.75
_EXACT_PART = 0.0025  # of a long gap, over which the receiving host falls asleep
_QUEUE_QUANTILE = 0.75  # of the delays: a shaper's queue also empties, after each loss
_ERROR = 0.015  # shapers count headers in different ways


def _is_as_regular_as_a_link(window: SampleWindow, rate_bps: float, support: Array) -> bool:
    samples = window.samples
    residual_ns = (samples.gap_ns - samples.size_bytes * (BIT_NS / rate_bps))[
        support & samples.is_contiguous
    ]
    max_ns: float = _ACK_JITTER_NS if window.traffic.by_acks else _TIMER_JITTER_NS
    max_ns = max(max_ns, _EXACT_PART * quantile(samples.gap_ns[support]))
    return quantile(np.abs(residual_ns - quantile(residual_ns)), _EXACT_SHARE) < max_ns


def estimate(window: SampleWindow) -> Outcome:
    if not (steady := window.steady_rate):
        return NoEstimate(Decline.NO_STEADY_RATE)
    rate_bps, time_ns, limited = steady.rate_bps, window.samples.time_ns, steady.support
    fit = token_bucket.fit(time_ns, window.known_bytes, rate_bps, limited, window.packet_bytes)
    if not fit:
        return NoEstimate(Decline.NO_BURST)
    delay_ns = window.queue_delay_ns
    queue_ns = math.inf if delay_ns is None else quantile(delay_ns[limited], _QUEUE_QUANTILE)
    if not (bucket := fit.bucket(queue_ns, window.has_persistent_loss)):
        return NoEstimate(Decline.NO_BURST)
    if not fit.stayed_empty:
        return NoEstimate(Decline.NO_BUCKET_FITS)
    usual_bps = quantile(window.samples.measured_bps[limited])
    if not (window.aggregation or 1 / NEAR < usual_bps / rate_bps < NEAR):
        return NoEstimate(Decline.SHARED_QUEUE)
    is_a_link = _is_as_regular_as_a_link(window, rate_bps, limited)
    if token_bucket.is_a_change(fit.depth_bytes, fit.burst_ns) or (
        is_a_link and not token_bucket.is_shallow(fit.depth_bytes, rate_bps)
    ):
        return NoEstimate(Decline.LINK_SLOWED)
    if not (why := queueing.sign_for_steady_rate(window)):
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    ratio = (fit.peak_bps or 0) / rate_bps
    if ratio and is_a_link and abs(ratio - round(ratio)) < _WHOLE_RATIO_ERROR:
        return NoEstimate(Decline.COMPETING_FLOWS)
    claim = capacity(VERY_STRONG, rate_bps, _ERROR, steady.span, Note(NoteCode.SHAPER, sign=why))
    return as_token_bucket(claim, bucket, fit.peak_bps)
