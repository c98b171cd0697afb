"""The fastest rate that long bulks keep returning to, while separate flows share them.

Browsing fills a line only in short spells. No sender paces the packets of another, so a rate that
their sum never exceeds and often meets is the line's, whatever aggregates it delivers them in.
Traffic that the capture does not hold lowers and blurs the crest.
"""

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, capacity, final, floor
from nettimer.models import queueing
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MAX_WINDOWS, MIN_AGREEING
from nettimer.packetpair.kde import Density
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

# Packets in a bulk; the longer outlasts larger aggregates, if spells last so long.
_LENGTHS = (96, 32)
_ROUGH = 0.9  # the quantile of plain bulks that gives a first, high, guess at the rate
_BUNCH_END = 0.8  # of a packet's time at that rate: a shorter gap is inside an aggregate
_WIDTH_PACKETS = 1  # where an aggregate is cut moves a bulk by up to a packet
_MIN_WIDTH = 0.02  # hosts' jitter moves even long bulks this much
_MIN_SHARE = 0.12  # of the bulks; the rest hold pauses
_FASTER_SHARE = 0.15  # of those at the crest: a stall's release makes a few faster
_MIN_TURNS = 2  # changes of flow in a typical one


def _at_length(window: SampleWindow, flow: Array, length: int) -> Statement:
    samples = window.samples
    time_ns, total_bytes = samples.time_ns, samples.total_bytes
    if window.aggregation:
        is_end = samples.gap_ns[1:] > window.aggregation.max_inner_gap_ns
    else:
        plain = (total_bytes[length:] - total_bytes[:-length]) / (
            time_ns[length:] - time_ns[:-length] + 1
        )
        is_end = samples.gap_ns[1:] * quantile(plain, _ROUGH) > _BUNCH_END * samples.size_bytes[1:]
    ends = is_end.nonzero()[0]
    packets = samples.total_packets.take(ends)
    first = np.arange(0, len(ends), 1 + len(ends) // MAX_WINDOWS)
    last = packets.searchsorted(packets[first] + length)
    first, last = ends[first[last < len(ends)]], ends[last[last < len(ends)]]
    if len(first) < MIN_AGREEING:
        return Silence("Too few packets for long bulks.")
    span_ns, size_bytes = time_ns[last] - time_ns[first] + 1, total_bytes[last] - total_bytes[first]
    rates_bps, width = size_bytes * BIT_NS / span_ns, max(_MIN_WIDTH, _WIDTH_PACKETS / length)
    logs = np.log(np.sort(rates_bps))
    peaks = [centre for centre, _ in Density(logs).peaks(width)]
    for centre in sorted(peaks, reverse=True):
        low, high, far = logs.searchsorted((centre - width, centre + width, centre + 3 * width))
        if high - low > _MIN_SHARE * len(logs) and len(logs) - far < _FASTER_SHARE * (high - low):
            break
    else:
        return Silence("The fastest bulks keep to no one rate.")
    at = np.abs(np.log(rates_bps) - centre) <= width
    first, last = first[at], last[at]
    covered = int((last - np.maximum(first, np.append(0, last[:-1]))).sum())
    turns = (differences(flow) != 0).cumsum()
    if (
        covered < MIN_AGREEING * quantile(last - first)
        or quantile(turns[last] - turns[first]) < _MIN_TURNS
        or not queueing.flows_compete(flow)
    ):
        return Silence("One sender may have set the fastest bulks' rate.")
    rate_bps = float(size_bytes @ at * BIT_NS / (span_ns @ at))
    span = Span(covered, int(time_ns[first[0]]), int(time_ns[last[-1]]))
    sentence = "Separate flows together kept reaching {rate}, and never more."
    told = capacity(EXPLAINS, rate_bps, width, span, sentence)
    return *final(told), floor(EXPLAINS, told.low_bps)


def testify(window: SampleWindow) -> Statement:
    said: Statement = Silence("All the packets are of one flow.")
    if (flow := window.samples.flow) is not None:
        for length in _LENGTHS:
            if len(flow) > MIN_AGREEING * length:
                said = _at_length(window, flow, length)
                if not isinstance(said, Silence):
                    break
    return said
