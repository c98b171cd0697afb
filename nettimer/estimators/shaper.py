"""A shaper: a token bucket that queues. A burst, then one rate for as long as the bucket is empty.

The idea is ShaperProbe's (Kanuparthy and Dovrolis 2011). A link that slows for good early in a
transfer looks the same, and differs only in having less jitter than a shaper's timer.
"""

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile
from nettimer.capacity import Bucket, BucketKind
from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, as_token_bucket, capacity
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MAX_AGGREGATION_NS
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

SMALL_NS = 1e9  # a burst that gains no more than this at the later rate is no link of its own
MAX_DEPTH_BYTES = 32_000_000  # cable modems allow up to about 20 MB
_MIN_DEPTH_PACKETS = 30  # a host's batch or a slot gains less
_MIN_DEPTH_NS = 4 * MAX_AGGREGATION_NS  # a stall's release gains less
_RATE_ERROR = 0.005  # would pass for a burst over a long window
_EMPTY, _EMPTY_SHARE = 0.75, 0.85  # of the depth, and of the bulks at the steady rate
# Trains longer than a batch; and a quantile above slow start's pauses.
_PEAK_PACKETS, _PEAK_SHARE = 16, 0.75
_MAX_PAIR_DEVIATION = 0.1  # a shaper's pairs keep this near its mean
_WHOLE_RATIO_ERROR = 0.01  # round-robin flows divide a rate this exactly; two set rates seldom do
_MIN_PEAK = 1.25  # a start any slower may be jitter around one rate
# Three gaps in four from a wire are this exact, and a software timer's are not. Acks add their own.
_TIMER_JITTER_NS, _ACK_JITTER_NS, _EXACT_SHARE = 2_500, 15_000, 0.75
_EXACT_PART = 0.0025  # of a long gap, over which the receiving host falls asleep
_ERROR = 0.015  # shapers count headers in different ways


def _is_as_regular_as_a_link(window: SampleWindow, rate_bps: float, support: Array) -> bool:
    samples = window.samples
    residual_ns = (samples.gap_ns - samples.size_bytes * (BIT_NS / rate_bps))[
        support & samples.is_contiguous
    ]
    max_ns: float = _ACK_JITTER_NS if window.traffic.by_acks else _TIMER_JITTER_NS
    max_ns = max(max_ns, _EXACT_PART * quantile(samples.gap_ns[support]))
    return quantile(np.abs(residual_ns - quantile(residual_ns)), _EXACT_SHARE) < max_ns


def is_small(depth_bytes: int, rate_bps: float) -> bool:
    return depth_bytes * BIT_NS < SMALL_NS * rate_bps


def estimate(window: SampleWindow) -> Outcome:
    steady, samples = window.steady_rate, window.samples
    if not steady:
        return NoEstimate(Decline.NO_STEADY_RATE)
    rate_bps = steady.rate_bps
    earned_bytes = samples.gap_ns * ((1 + _RATE_ERROR) * rate_bps / BIT_NS)
    spent_bytes = above_running_min(
        (samples.size_bytes * samples.is_contiguous - earned_bytes).cumsum()
    )
    depth_bytes = quantile(spent_bytes[steady.support])
    depth_ns = depth_bytes * BIT_NS / rate_bps
    packet_bytes = samples.total_bytes[-1] / samples.total_packets[-1]
    if depth_bytes < _MIN_DEPTH_PACKETS * packet_bytes or depth_ns < _MIN_DEPTH_NS:
        return NoEstimate(Decline.NO_BURST)
    is_empty = spent_bytes > _EMPTY * depth_bytes
    empty_share = np.count_nonzero(is_empty & steady.support) / np.count_nonzero(steady.support)
    if empty_share < _EMPTY_SHARE or _EMPTY * spent_bytes.max() > depth_bytes:
        return NoEstimate(Decline.NO_BUCKET_FITS)
    usual_bps = quantile(samples.measured_bps[steady.support])
    if not window.aggregation and abs(usual_bps / rate_bps - 1) > _MAX_PAIR_DEVIATION:
        return NoEstimate(Decline.SHARED_QUEUE)
    is_a_link = _is_as_regular_as_a_link(window, rate_bps, steady.support)
    if depth_bytes > MAX_DEPTH_BYTES or (depth_ns > SMALL_NS and is_a_link):
        return NoEstimate(Decline.LINK_SLOWED)
    if not (why := queueing.sign_for_steady_rate(window)):
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    stop, length = int(is_empty.argmax()) + 1, _PEAK_PACKETS
    time_ns, total_bytes = samples.time_ns[:stop], samples.total_bytes[:stop]
    trains = (total_bytes[length:] - total_bytes[:-length]) / (
        time_ns[length:] - time_ns[:-length] + 1
    )
    peak_bps = BIT_NS * quantile(trains, _PEAK_SHARE) if len(trains) else None
    if peak_bps and peak_bps < _MIN_PEAK * rate_bps:
        return NoEstimate(Decline.START_NOT_FASTER)
    peak_ratio = (peak_bps or 0) / rate_bps
    if peak_bps and is_a_link and abs(peak_ratio - round(peak_ratio)) < _WHOLE_RATIO_ERROR:
        return NoEstimate(Decline.COMPETING_FLOWS)
    note = Note(NoteCode.SHAPER, sign=why)
    claim = capacity(VERY_STRONG, rate_bps, _ERROR, steady.span, note)
    return as_token_bucket(claim, Bucket(BucketKind.SHAPER, round(depth_bytes)), peak_bps)
