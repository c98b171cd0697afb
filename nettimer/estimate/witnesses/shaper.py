"""A token bucket that queues: a burst, then one steady rate for as long as the bucket is empty.

The idea is ShaperProbe's (Kanuparthy and Dovrolis 2011). A link that slows down for good early in
a transfer looks the same, and is told apart only by keeping time better than a shaper's timer.
"""

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile
from nettimer.capacity import Bucket, BucketKind
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, capacity, sustained
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MAX_AGGREGATION_NS
from nettimer.units import BIT_NS

SMALL_NS = 1e9  # a burst that gains no more than this at the later rate is no link of its own
MAX_DEPTH_BYTES = 32_000_000  # cable modems allow up to about 20 MB
_MIN_DEPTH_PACKETS = 30  # a host's batch or a slot gains less
_MIN_DEPTH_NS = 4 * MAX_AGGREGATION_NS  # a stall's release gains less
_RATE_ERROR = 0.005  # would pass for a burst over a long stretch
_EMPTY, _EMPTY_SHARE = 0.75, 0.85  # of the depth, and of the bulks at the steady rate
# Trains longer than a batch; and a quantile above slow start's pauses.
_PEAK_PACKETS, _PEAK_SHARE = 16, 0.75
_OWN_PACE = 0.1  # a shaper's pairs keep this near its mean
_WHOLE_TURNS = 0.01  # flows that take turns are this exact, and two set rates seldom are
_MIN_PEAK = 1.25  # a start any slower may be jitter around one rate
# Three gaps in four from a wire are this exact, and a software timer's are not. Acks add their own.
_TIMER_JITTER_NS, _ACK_JITTER_NS, _EXACT_SHARE = 2_500, 15_000, 0.75
_EXACT_PART = 0.0025  # of a long gap, over which the receiving host falls asleep
_ERROR = 0.015  # shapers count headers in different ways


def _keeps_time_as_a_link(window: SampleWindow, rate_bps: float, support: Array) -> bool:
    samples = window.samples
    off_ns = (samples.gap_ns - samples.size_bytes * (BIT_NS / rate_bps))[
        support & samples.is_contiguous
    ]
    max_ns: float = _ACK_JITTER_NS if window.traffic.by_acks else _TIMER_JITTER_NS
    max_ns = max(max_ns, _EXACT_PART * quantile(samples.gap_ns[support]))
    return quantile(np.abs(off_ns - quantile(off_ns)), _EXACT_SHARE) < max_ns


def is_small(depth_bytes: int, rate_bps: float) -> bool:
    return depth_bytes * BIT_NS < SMALL_NS * rate_bps


def testify(window: SampleWindow) -> Statement:
    steady, samples = window.steady_rate, window.samples
    if not steady:
        return Silence("No rate held for long.")
    rate_bps = steady.rate_bps
    earned_bytes = samples.gap_ns * ((1 + _RATE_ERROR) * rate_bps / BIT_NS)
    spent_bytes = above_running_min(
        (samples.size_bytes * samples.is_contiguous - earned_bytes).cumsum()
    )
    depth_bytes = quantile(spent_bytes[steady.support])
    depth_ns = depth_bytes * BIT_NS / rate_bps
    packet_bytes = samples.total_bytes[-1] / samples.total_packets[-1]
    if depth_bytes < _MIN_DEPTH_PACKETS * packet_bytes or depth_ns < _MIN_DEPTH_NS:
        return Silence("No burst ran ahead of the steady rate.")
    is_empty = spent_bytes > _EMPTY * depth_bytes
    held = np.count_nonzero(is_empty & steady.support) / np.count_nonzero(steady.support)
    if held < _EMPTY_SHARE or _EMPTY * spent_bytes.max() > depth_bytes:
        return Silence("A bucket would not have run dry just when the rate held.")
    usual_bps = quantile(samples.measured_bps[steady.support])
    if not window.aggregation and abs(usual_bps / rate_bps - 1) > _OWN_PACE:
        return Silence("The pairs keep another pace, as they do in a share of a link.")
    is_a_link = _keeps_time_as_a_link(window, rate_bps, steady.support)
    if depth_bytes > MAX_DEPTH_BYTES or (depth_ns > SMALL_NS and is_a_link):
        return Silence("The path slowed as a link does, not as a shaper does.")
    if not (why := queueing.sign_for_steady_rate(window)):
        return Silence("Nothing shows that the sender did not slow down by itself.")
    stop, each = int(is_empty.argmax()) + 1, _PEAK_PACKETS
    time_ns, total_bytes = samples.time_ns[:stop], samples.total_bytes[:stop]
    trains = (total_bytes[each:] - total_bytes[:-each]) / (time_ns[each:] - time_ns[:-each] + 1)
    peak_bps = BIT_NS * quantile(trains, _PEAK_SHARE) if len(trains) else None
    if peak_bps and peak_bps < _MIN_PEAK * rate_bps:
        return Silence("The start was not clearly faster.")
    turns = (peak_bps or 0) / rate_bps
    if peak_bps and is_a_link and abs(turns - round(turns)) < _WHOLE_TURNS:
        return Silence("The pace is a whole multiple of the first: other flows may have come.")
    sentence = f"After a burst the path held to {{rate}}, and {why}: a token bucket."
    told = capacity(EXPLAINS, rate_bps, _ERROR, steady.span, sentence)
    return sustained(told, Bucket(BucketKind.SHAPER, round(depth_bytes)), peak_bps)
