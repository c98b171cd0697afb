"""The peak rate of several flows together, which long bulks keep reaching and never exceed.

Browsing fills a link only briefly. No sender paces another's packets, so a rate that their sum
often meets is the bottleneck's, however it aggregates them. Cross traffic that the capture lacks
lowers and blurs the peak.
"""

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, capacity, floor, with_ceiling
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MAX_WINDOWS, MIN_AGREEING
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.kde import Density
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

# Packets in a bulk; the longer outlasts larger aggregates, if periods last so long.
_LENGTHS = (96, 32)  # packets in a bulk; the longer spans larger aggregates
# The quantile of plain bulks that gives a first, high, guess at the rate.
_FIRST_GUESS_QUANTILE = 0.9
_AGGREGATE_END_RATIO = 0.8  # of a packet's time at that rate: a shorter gap is inside an aggregate
_WIDTH_PACKETS = 1  # where an aggregate is cut moves a bulk by up to a packet
_MIN_WIDTH = 0.02  # hosts' jitter moves even long bulks this much
_MIN_SHARE = 0.12  # of the bulks; the rest hold pauses
_FASTER_SHARE = 0.15  # of those at the peak: a stall's release makes a few faster
_MIN_FLOW_CHANGES = 2  # changes of flow in a typical one


def _at_length(window: SampleWindow, flow: Array, length: int) -> Outcome:
    samples = window.samples
    time_ns, total_bytes = samples.time_ns, samples.total_bytes
    if window.aggregation:
        is_end = samples.gap_ns[1:] > window.aggregation.max_inner_gap_ns
    else:
        plain = (total_bytes[length:] - total_bytes[:-length]) / (
            time_ns[length:] - time_ns[:-length] + 1
        )
        is_end = (
            samples.gap_ns[1:] * quantile(plain, _FIRST_GUESS_QUANTILE)
            > _AGGREGATE_END_RATIO * samples.size_bytes[1:]
        )
    ends = is_end.nonzero()[0]
    packets = samples.total_packets.take(ends)
    first = np.arange(0, len(ends), 1 + len(ends) // MAX_WINDOWS)
    last = packets.searchsorted(packets[first] + length)
    first, last = ends[first[last < len(ends)]], ends[last[last < len(ends)]]
    if len(first) < MIN_AGREEING:
        return NoEstimate(Decline.TOO_FEW_BULKS)
    span_ns, size_bytes = time_ns[last] - time_ns[first] + 1, total_bytes[last] - total_bytes[first]
    rates_bps, width = size_bytes * BIT_NS / span_ns, max(_MIN_WIDTH, _WIDTH_PACKETS / length)
    logs = np.log(np.sort(rates_bps))
    peaks = [centre for centre, _ in Density(logs).peaks(width)]
    for centre in sorted(peaks, reverse=True):
        low, high, far = logs.searchsorted((centre - width, centre + width, centre + 3 * width))
        if high - low > _MIN_SHARE * len(logs) and len(logs) - far < _FASTER_SHARE * (high - low):
            break
    else:
        return NoEstimate(Decline.NO_BULK_MODE)
    at_peak = np.abs(np.log(rates_bps) - centre) <= width
    first, last = first[at_peak], last[at_peak]
    covered = int((last - np.maximum(first, np.append(0, last[:-1]))).sum())
    flow_changes = (differences(flow) != 0).cumsum()
    if (
        covered < MIN_AGREEING * quantile(last - first)
        or quantile(flow_changes[last] - flow_changes[first]) < _MIN_FLOW_CHANGES
        or not queueing.flows_compete(flow)
    ):
        return NoEstimate(Decline.ONE_SENDER)
    rate_bps = float(size_bytes @ at_peak * BIT_NS / (span_ns @ at_peak))
    span = Span(covered, int(time_ns[first[0]]), int(time_ns[last[-1]]))
    note = Note(NoteCode.AGGREGATE_PEAK)
    claim = capacity(VERY_STRONG, rate_bps, width, span, note)
    return *with_ceiling(claim), floor(VERY_STRONG, claim.low_bps)


def estimate(window: SampleWindow) -> Outcome:
    if window.traffic.is_stream:  # steady paces add up to a steady rate on any link
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    outcome: Outcome = NoEstimate(Decline.ONE_FLOW)
    if (flow := window.samples.flow) is not None:
        for length in _LENGTHS:
            if len(flow) > MIN_AGREEING * length:
                outcome = _at_length(window, flow, length)
                if not isinstance(outcome, NoEstimate):
                    break
    return outcome
