"""Aggregation: packets delivered several at a time, so that their gaps are not a link's.

A coarse clock, interrupt coalescing, GRO, Wi-Fi's A-MPDUs and DOCSIS or PON grants all do it. Pairs
are then lengthened into bulks of whole aggregates, as in PBProbe (Chen and others 2005, section
III). A sender that writes on a timer can look the same, and its path is then declined.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, quantile, runs
from nettimer.capacity import ReasonCode
from nettimer.models import wifi
from nettimer.models.modes import SHARP_WIDTH, Mode
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

_FILE_TICKS_NS = (1, 1000)  # the units of capture files: no coarser clock hides behind them
_END_RATIO = 0.8  # jitter shortens a gap less, and an aggregate more
_SAMPLE_GAPS = 64  # gaps that are enough to rule out a common divisor
_SPLIT_SHARE = 0.03  # of the gaps, one tick from the usual one
_CLOCKED_LENGTHS = (1, 8, 32)  # longer runs make up for a microsecond clock
_CLOCKED_TICKS = 50  # a span of this many ticks is read to 2%
_CLOCKED_ERROR, _CLOCKED_SHARE = 0.015, 0.7  # no host's receive loop is this regular
_PAUSE_RATIO = 2.5  # a wait this many times its packets' time ends a train
_LONGEST_TIMER_NS = 1_100_000  # interrupt coalescing waits at most about a millisecond
_TIMER_SHARE = 0.1  # of its ticks find two packets waiting
_STALLS_SHARE = 0.04  # of the pairs: a host's stalls make fewer aggregates than this
_CLEAN_SHARE = 0.9  # a mode that holds this much leaves no room for aggregates
_MERGED_PACKETS = 4  # in a typical arrival, under GRO
_A_MPDU_GAP_RATIO = 1.4  # gaps inside an A-MPDU differ by less than this factor
_MIN_A_MPDU_SHARE = 0.25  # A-MPDUs put at least this share of the pairs in one mode
SHORTEST_SLOT_NS, LONGEST_SLOT_NS = 400_000, 12_000_000  # shorter is a host's; longer, a sender's
_MIN_SLOTS = 8  # fewer fall on a grid by chance
_PERIOD_SHARE = 0.3  # the quantile of the waits that is one period, as many grants go unused
_GRID_ERROR, _ON_GRID = 0.06, 0.8  # of a period, and of the aggregates
_MANY_FLOWS = 3  # one program may send two streams on one timer
_NOISY_SLOTS, _ON_NOISY_GRID = 24, 0.5  # chance puts an eighth of them on it
_MAX_PERIODS = 16.5  # over more periods, the period's own error adds up
_OTHER_SIZES = 0.1  # of a pacing sender's bursts are cut short or doubled
_ANY_SIZE_SHARE = 0.3  # of a mode: cross traffic puts fewer other samples on its gap
_BULK_PACKETS = 24  # where an aggregate is cut moves such a bulk's rate by 4%


class Aggregation(NamedTuple):
    cause: ReasonCode
    max_inner_gap_ns: float  # the longest gap inside an aggregate


def ends(gap_ns: Array, max_inner_gap_ns: float = 0) -> Array:
    """The last sample of each aggregate: the one before a longer gap than any inside one.

    Where that length is not known, a gap that is nearly as long as the one before ends one.
    """
    is_end = np.ones(len(gap_ns), bool)
    np.greater(gap_ns[1:], max_inner_gap_ns or _END_RATIO * gap_ns[:-1], out=is_end[:-1])
    return is_end.nonzero()[0]


def bulk_ends(gap_ns: Array, length: int) -> Array:
    """One for every two blocks of `length` samples, whatever the aggregates: the longest gap's."""
    blocks = gap_ns[1 : 1 + (len(gap_ns) - 1) // length * length].reshape(-1, length)
    rows: Array = blocks[::2].argmax(axis=1) + np.arange(0, blocks.size, 2 * length)
    return rows


def is_merged(samples: Samples) -> bool:
    """Whether a sample is mostly several packets, as under GSO or GRO."""
    return bool(samples.total_packets[-1] > 2 * len(samples))


def tick_ns(samples: Samples) -> int:
    """The clock's real resolution, which may be far coarser than the file's unit."""
    some_gaps_ns = samples.gap_ns[:: 1 + len(samples) // _SAMPLE_GAPS]
    if (tick := int(np.gcd.reduce(some_gaps_ns))) in _FILE_TICKS_NS:
        return tick
    gap_ns = samples.gap_ns[samples.is_contiguous]
    tick, usual_ns = int(np.gcd.reduce(samples.gap_ns)), quantile(gap_ns, 1 / 3)
    # A tick that matters splits equal gaps between neighbouring values.
    split = np.count_nonzero(np.abs(gap_ns - usual_ns) == tick)
    return tick if not usual_ns or split > _SPLIT_SHARE * len(gap_ns) else 1


def _is_link_clocked(mode: Mode, tick: int) -> bool:
    """Whether a very fast mode is as regular as a link is, and a host's receive loop is not."""
    samples = mode.pairs.samples
    broken = (~samples.is_pair | (samples.measured_bps < mode.rate_bps / _PAUSE_RATIO)).cumsum()
    for length in _CLOCKED_LENGTHS:
        if length * mode.gap_ns < _CLOCKED_TICKS * tick or length >= len(samples):
            continue
        is_unbroken = broken[length:] == broken[:-length]
        if np.count_nonzero(is_unbroken) < 4 * length:
            break
        span_ns = (samples.time_ns[length:] - samples.time_ns[:-length])[is_unbroken]
        size_bytes = (samples.total_bytes[length:] - samples.total_bytes[:-length])[is_unbroken]
        pace = np.maximum(span_ns, 1) / size_bytes
        if quantile(np.abs(pace / quantile(pace) - 1), _CLOCKED_SHARE) < _CLOCKED_ERROR:
            return True
    return False


def _is_timer_period(mode: Mode) -> bool:
    """Whether a mode is only the period of an interrupt timer that often finds two packets."""
    samples = mode.pairs.samples
    inside = samples.is_contiguous & (samples.gap_ns < min(HOST_GAP_NS, mode.gap_ns / 4))
    if mode.gap_ns > _LONGEST_TIMER_NS:  # then most of its gaps must lead into an aggregate
        return bool(2 * np.count_nonzero(inside[1:] & mode.support[:-1]) > mode.count)
    min_count = max(1, _TIMER_SHARE * mode.count, _STALLS_SHARE * mode.pairs.count)
    return bool(np.count_nonzero(inside[1:] > inside[:-1]) > min_count)


def _is_independent_of_size(mode: Mode) -> bool:
    """Whether the mode's gap is as common for other sample sizes. A link's gap grows with size."""
    samples = mode.pairs.samples
    if mode.gap_ns < SHORTEST_SLOT_NS:
        return False
    is_near = samples.is_pair & (np.abs(samples.gap_ns - mode.gap_ns) < SHARP_WIDTH * mode.gap_ns)
    ratios = samples.measured_bps.compress(is_near) / mode.rate_bps
    others = np.count_nonzero((ratios > _A_MPDU_GAP_RATIO) | (ratios * _A_MPDU_GAP_RATIO < 1))
    return bool(others > max(_MIN_SLOTS, _ANY_SIZE_SHARE * mode.count))


def _commonest_ns(apart_ns: Array) -> float:
    ranked = np.sort(apart_ns)
    stops = ranked.searchsorted(ranked * (1 + _GRID_ERROR), "right")
    start = int((stops - np.arange(len(ranked))).argmax())
    return float(ranked[(start + stops[start]) // 2])


def _is_on_a_grid(mode: Mode) -> bool:
    """Whether runs at the mode's rate start only at multiples of one period, as grants do."""
    samples = mode.pairs.samples
    firsts = (samples.measured_bps < mode.rate_bps / _A_MPDU_GAP_RATIO).nonzero()[0]
    if len(firsts) <= _MIN_SLOTS:
        return False
    starts_ns = samples.time_ns[firsts] - samples.size_bytes[firsts] * (BIT_NS / mode.rate_bps)
    apart_ns = starts_ns[1:] - starts_ns[:-1]
    # No sender paces another's packets, so among many flows even a noisy grid is the link's.
    changes = 0 if samples.flow is None else np.count_nonzero(differences(samples.flow))
    if samples.flow is not None and changes and len(np.unique(samples.flow[firsts])) < _MANY_FLOWS:
        changes = 0
    is_mixed = changes > _MIN_SLOTS and len(apart_ns) > _NOISY_SLOTS
    period_ns = _commonest_ns(apart_ns) if is_mixed else quantile(apart_ns, _PERIOD_SHARE)
    if not SHORTEST_SLOT_NS < period_ns < LONGEST_SLOT_NS:
        return False
    near = np.abs(apart_ns - period_ns) < _GRID_ERROR * period_ns
    periods = apart_ns / (period_ns := float(apart_ns @ near) / np.count_nonzero(near))
    is_on = np.abs(periods - np.rint(periods))[periods < _MAX_PERIODS] < _GRID_ERROR
    if np.count_nonzero(is_on) <= (_ON_NOISY_GRID if is_mixed else _ON_GRID) * len(is_on):
        return False
    # Flows that share a link wait whole packet times, and a pacing sender's bursts are one size.
    packets, sizes = period_ns / mode.gap_ns, (firsts[1:] - firsts[:-1])[near]
    is_shared = packets < _MAX_PERIODS and abs(packets - round(packets)) < 2 * _GRID_ERROR
    is_paced = np.count_nonzero(sizes != quantile(sizes)) < _OTHER_SIZES * len(sizes)
    return not is_shared and not (is_paced and changes < len(firsts))


def at_a_host(traffic: Traffic, max_inner_gap_ns: float = 2 * HOST_GAP_NS) -> Aggregation:
    return Aggregation(
        ReasonCode.ACK_COMPRESSION if traffic.by_acks else ReasonCode.BATCHED, max_inner_gap_ns
    )


def from_mode(top: Mode, tick: int, traffic: Traffic) -> Aggregation | None:
    """The aggregation that the pairs' strongest mode shows, if any."""
    if top.gap_ns < traffic.shortest_gap_ns:
        return at_a_host(traffic, 2 * traffic.shortest_gap_ns)
    if top.gap_ns <= HOST_GAP_NS and not _is_link_clocked(top, tick):
        return at_a_host(traffic)
    if top.share > _MIN_A_MPDU_SHARE and _is_on_a_grid(top):
        return Aggregation(ReasonCode.SLOTTED, _A_MPDU_GAP_RATIO * top.gap_ns)
    if wifi.is_aggregated(top):
        return Aggregation(ReasonCode.SLOTTED, _A_MPDU_GAP_RATIO * top.gap_ns)
    if top.share >= _CLEAN_SHARE:
        return None
    if _is_independent_of_size(top):
        return Aggregation(ReasonCode.SLOTTED, top.gap_ns / 2)
    if _is_timer_period(top):
        return at_a_host(traffic, min(2 * HOST_GAP_NS, top.gap_ns / 2))
    packets = top.pairs.samples.packets
    has_gro = 2 * top.share < 1 and packets @ packets > _MERGED_PACKETS * packets.sum()
    return at_a_host(traffic) if has_gro else None


def _merged_at(samples: Samples, rows: Array, is_contiguous: Array) -> Samples:
    is_contiguous = is_contiguous & (differences(samples.breaks[rows]) == 0)
    is_contiguous[:1] = False
    return Samples(
        samples.time_ns[rows],
        differences(samples.total_bytes[rows]),
        differences(samples.total_packets[rows]),
        is_contiguous,
        is_contiguous,
        None if samples.sent_ns is None else samples.sent_ns[rows],
        samples.sent_tick_ns,
    )


def to_bulks(samples: Samples, ends: Array) -> Samples:
    """Samples of several whole aggregates each. None spans a pause of the sender."""
    aggregates = _merged_at(samples, ends, np.ones(len(ends), bool))
    if not aggregates.is_contiguous.any():
        return aggregates
    # A pause shows as an aggregate far too small for the wait before it.
    typical_bps = quantile(aggregates.measured_bps[aggregates.is_contiguous])
    busy_ns = aggregates.size_bytes * BIT_NS / typical_bps
    in_train = aggregates.is_contiguous & (aggregates.gap_ns < _PAUSE_RATIO * busy_ns)
    starts, stops = runs(in_train)
    # A train's last aggregate waits as long as the others with fewer packets.
    in_train[stops[stops - starts > 1] - 1] = False
    total = aggregates.packets.cumsum()
    since = total - np.maximum.accumulate(total * ~in_train)
    marks = ~in_train | (differences(since // _BULK_PACKETS) > 0)
    short = 2 * (total[stops - 1] - total[starts - 1]) < 3 * _BULK_PACKETS
    marks[np.maximum(starts, stops - 2)[short]] = True
    rows = marks.nonzero()[0]
    enough = (differences(rows) > 1) & (differences(total[rows]) >= _BULK_PACKETS // 4)
    return _merged_at(samples, ends[rows], in_train[rows] & enough)
