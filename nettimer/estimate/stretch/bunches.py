"""Arrivals that a clock, a network card or a radio delivered in bunches.

Gaps inside a bunch say nothing, so pairs are lengthened into bulks that run from the end of one
bunch to the end of a later one, as in PBProbe (Chen and others 2005, section III).
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, quantile, runs
from nettimer.capacity import ReasonCode
from nettimer.estimate.stretch import holding
from nettimer.estimate.stretch.modes import SHARP, Mode
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

_FILE_TICKS_NS = (1, 1000)  # the units of capture files: no coarser clock hides behind them
_GLANCE = 64  # gaps that are enough to rule out a common divisor
_SPLIT_SHARE = 0.03  # of the gaps, one tick from the usual one
_CLOCKED_LENGTHS = (1, 8, 32)  # longer runs make up for a microsecond clock
_CLOCKED_TICKS = 50  # a span of this many ticks is read to 2%
_CLOCKED_ERROR, _CLOCKED_SHARE = 0.015, 0.7  # no host's receive loop is this regular
_PAUSE = 2.5  # a wait this many times its packets' time ends a train
_LONGEST_TIMER_NS = 1_100_000  # interrupt moderation waits at most about a millisecond
_TIMER_SHARE = 0.1  # of its ticks find two packets waiting
_STALLS_SHARE = 0.04  # of the pairs: a host's stalls make fewer bunches than this
_CLEAN_SHARE = 0.9  # a mode that holds this much leaves no room for bunches
_MERGED_PACKETS = 4  # in the arrival that a packet typically shares, under GRO
_FRAME_GAPS = 1.4  # gaps inside a radio frame differ by less than this factor
_FRAME_SHARE = 0.25  # the least that frames put in one mode
SHORTEST_SLOT_NS, LONGEST_SLOT_NS = 400_000, 12_000_000  # shorter is a host's; longer, a sender's
_MIN_SLOTS = 8  # fewer fall on a grid by chance
_PERIOD_SHARE = 0.3  # the quantile of the waits that is one period, though many turns go unused
_GRID_ERROR, _ON_GRID = 0.06, 0.8  # of a period, and of the bunches
_MANY_FLOWS = 3  # one program may send two streams on one timer
_NOISY_SLOTS, _ON_NOISY_GRID = 24, 0.5  # chance puts an eighth of them on it
_LONGEST_TURNS = 16.5  # over more periods, the period's own error adds up
_OTHER_SIZES = 0.1  # of a pacing sender's bursts are cut short or doubled
_ANY_SIZE_SHARE = 0.3  # of a mode: cross traffic puts fewer other samples on its gap
_BULK_PACKETS = 24  # where a bunch is cut moves such a bulk's rate by 4%


class Bunching(NamedTuple):
    cause: ReasonCode
    inside_ns: float  # the longest gap inside a bunch


def tick_ns(samples: Samples) -> int:
    """The clock's real step, which may be far coarser than the file's unit."""
    glance = samples.gap_ns[:: 1 + len(samples) // _GLANCE]
    if (tick := int(np.gcd.reduce(glance))) in _FILE_TICKS_NS:
        return tick
    gap_ns = samples.gap_ns[samples.is_contiguous]
    tick, usual_ns = int(np.gcd.reduce(samples.gap_ns)), quantile(gap_ns, 1 / 3)
    # A tick that matters splits equal gaps between neighbouring values.
    split = np.count_nonzero(np.abs(gap_ns - usual_ns) == tick)
    return tick if not usual_ns or split > _SPLIT_SHARE * len(gap_ns) else 1


def _is_link_clocked(mode: Mode, tick: int) -> bool:
    """Whether a very fast mode keeps time as a link does and a host's receive loop does not."""
    samples = mode.pairs.samples
    broken = (~samples.is_pair | (samples.measured_bps < mode.rate_bps / _PAUSE)).cumsum()
    for length in _CLOCKED_LENGTHS:
        if length * mode.gap_ns < _CLOCKED_TICKS * tick or length >= len(samples):
            continue
        whole = broken[length:] == broken[:-length]
        if np.count_nonzero(whole) < 4 * length:
            break
        span_ns = (samples.time_ns[length:] - samples.time_ns[:-length])[whole]
        size_bytes = (samples.total_bytes[length:] - samples.total_bytes[:-length])[whole]
        pace = np.maximum(span_ns, 1) / size_bytes
        if quantile(np.abs(pace / quantile(pace) - 1), _CLOCKED_SHARE) < _CLOCKED_ERROR:
            return True
    return False


def _is_timer_period(mode: Mode) -> bool:
    """Whether a mode is only the period of a timer that often finds two packets waiting."""
    samples = mode.pairs.samples
    inside = samples.is_contiguous & (samples.gap_ns < min(HOST_GAP_NS, mode.gap_ns / 4))
    if mode.gap_ns > _LONGEST_TIMER_NS:  # then most of its gaps must lead into a bunch
        return bool(2 * np.count_nonzero(inside[1:] & mode.support[:-1]) > mode.count)
    least = max(1, _TIMER_SHARE * mode.count, _STALLS_SHARE * mode.pairs.count)
    return bool(np.count_nonzero(inside[1:] > inside[:-1]) > least)


def _holds_any_size(mode: Mode) -> bool:
    """Whether the mode's gap is as common with other amounts of bytes. A link's grows with them."""
    samples = mode.pairs.samples
    if mode.gap_ns < SHORTEST_SLOT_NS:
        return False
    is_near = samples.is_pair & (np.abs(samples.gap_ns - mode.gap_ns) < SHARP * mode.gap_ns)
    times = samples.measured_bps.compress(is_near) / mode.rate_bps
    others = np.count_nonzero((times > _FRAME_GAPS) | (times * _FRAME_GAPS < 1))
    return bool(others > max(_MIN_SLOTS, _ANY_SIZE_SHARE * mode.count))


def _commonest(apart_ns: Array) -> float:
    ranked = np.sort(apart_ns)
    stops = ranked.searchsorted(ranked * (1 + _GRID_ERROR), "right")
    start = int((stops - np.arange(len(ranked))).argmax())
    return float(ranked[(start + stops[start]) // 2])


def _is_on_a_grid(mode: Mode) -> bool:
    """Whether runs at the mode's pace start only at whole multiples of one period."""
    samples = mode.pairs.samples
    firsts = (samples.measured_bps < mode.rate_bps / _FRAME_GAPS).nonzero()[0]
    if len(firsts) <= _MIN_SLOTS:
        return False
    starts_ns = samples.time_ns[firsts] - samples.size_bytes[firsts] * (BIT_NS / mode.rate_bps)
    apart_ns = starts_ns[1:] - starts_ns[:-1]
    # No sender paces another's packets, so among many flows even a noisy grid is the line's.
    changes = 0 if samples.flow is None else np.count_nonzero(differences(samples.flow))
    if samples.flow is not None and changes and len(np.unique(samples.flow[firsts])) < _MANY_FLOWS:
        changes = 0
    is_mixed = changes > _MIN_SLOTS and len(apart_ns) > _NOISY_SLOTS
    period_ns = _commonest(apart_ns) if is_mixed else quantile(apart_ns, _PERIOD_SHARE)
    if not SHORTEST_SLOT_NS < period_ns < LONGEST_SLOT_NS:
        return False
    near = np.abs(apart_ns - period_ns) < _GRID_ERROR * period_ns
    turns = apart_ns / (period_ns := float(apart_ns @ near) / np.count_nonzero(near))
    is_on = np.abs(turns - np.rint(turns))[turns < _LONGEST_TURNS] < _GRID_ERROR
    if np.count_nonzero(is_on) <= (_ON_NOISY_GRID if is_mixed else _ON_GRID) * len(is_on):
        return False
    # Flows that share a link wait whole packet times, and a pacing sender's bursts are one size.
    packets, sizes = period_ns / mode.gap_ns, (firsts[1:] - firsts[:-1])[near]
    is_shared = packets < _LONGEST_TURNS and abs(packets - round(packets)) < 2 * _GRID_ERROR
    is_paced = np.count_nonzero(sizes != quantile(sizes)) < _OTHER_SIZES * len(sizes)
    return not is_shared and not (is_paced and changes < len(firsts))


def by_a_host(traffic: Traffic, inside_ns: float = 2 * HOST_GAP_NS) -> Bunching:
    return Bunching(
        ReasonCode.ACK_COMPRESSION if traffic.by_acks else ReasonCode.BATCHED, inside_ns
    )


def behind(top: Mode, tick: int, traffic: Traffic) -> Bunching | None:
    """The bunching that the strongest mode of the pairs gives away."""
    if top.gap_ns < traffic.shortest_gap_ns:
        return by_a_host(traffic, 2 * traffic.shortest_gap_ns)
    if top.gap_ns <= HOST_GAP_NS and not _is_link_clocked(top, tick):
        return by_a_host(traffic)
    if top.share > _FRAME_SHARE and _is_on_a_grid(top):
        return Bunching(ReasonCode.SLOTTED, _FRAME_GAPS * top.gap_ns)
    if holding.is_held(top):
        return Bunching(ReasonCode.SLOTTED, _FRAME_GAPS * top.gap_ns)
    if top.share >= _CLEAN_SHARE:
        return None
    if _holds_any_size(top):
        return Bunching(ReasonCode.SLOTTED, top.gap_ns / 2)
    if _is_timer_period(top):
        return by_a_host(traffic, min(2 * HOST_GAP_NS, top.gap_ns / 2))
    packets = top.pairs.samples.packets
    is_merged = 2 * top.share < 1 and packets @ packets > _MERGED_PACKETS * packets.sum()
    return by_a_host(traffic) if is_merged else None


def _at(samples: Samples, rows: Array, is_contiguous: Array) -> Samples:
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


def lengthen(samples: Samples, inside_ns: float) -> Samples:
    """Bulks of whole bunches, within trains; a gap up to `inside_ns` is inside a bunch."""
    ends = np.append((samples.gap_ns[1:] > inside_ns).nonzero()[0], len(samples) - 1)
    bunches = _at(samples, ends, np.ones(len(ends), bool))
    if not bunches.is_contiguous.any():
        return bunches
    # A pause shows as a bunch far too small for the wait before it.
    typical_bps = quantile(bunches.measured_bps[bunches.is_contiguous])
    busy_ns = bunches.size_bytes * BIT_NS / typical_bps
    in_train = bunches.is_contiguous & (bunches.gap_ns < _PAUSE * busy_ns)
    starts, stops = runs(in_train)
    # A train's last bunch waits as long as the others with fewer packets.
    in_train[stops[stops - starts > 1] - 1] = False
    total = bunches.packets.cumsum()
    since = total - np.maximum.accumulate(total * ~in_train)
    marks = ~in_train | (differences(since // _BULK_PACKETS) > 0)
    short = 2 * (total[stops - 1] - total[starts - 1]) < 3 * _BULK_PACKETS
    marks[np.maximum(starts, stops - 2)[short]] = True
    rows = marks.nonzero()[0]
    enough = (differences(rows) > 1) & (differences(total[rows]) >= _BULK_PACKETS // 4)
    return _at(samples, ends[rows], in_train[rows] & enough)
