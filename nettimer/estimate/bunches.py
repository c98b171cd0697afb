"""Arrivals that a clock, a network card or a radio delivered in bunches.

Gaps inside a bunch say nothing, so pairs are lengthened into bulks that run from the end of one
bunch to the end of a later one, as in PBProbe (Chen and others 2005, section III).
Bulks read low under cross traffic.
"""

import numpy as np

from nettimer.estimate.bounds import HELD_NS
from nettimer.estimate.modes import BROAD, Mode
from nettimer.estimate.samples import BIT_NS, Array, Samples, middle, runs, steps

# A host works through a batch at up to this much a packet, so such gaps may be its own.
HOST_GAP_NS = 25_000
FRAME_GAPS = 1.4  # gaps inside a radio frame differ by less than this factor
_LONGEST_TIMER_NS = 1_100_000
_BULK_PACKETS = 24


def tick_ns(samples: Samples) -> int:
    """The clock's real step, which may be far coarser than the file's unit."""
    if (tick := int(np.gcd.reduce(samples.gap_ns[:: 1 + len(samples) // 64]))) in (1, 1000):
        return tick
    gap_ns = samples.gap_ns[samples.linked]
    tick, usual_ns = int(np.gcd.reduce(samples.gap_ns)), middle(gap_ns, 0.3)
    # A tick that matters splits equal gaps between neighbouring values.
    split = np.count_nonzero(np.abs(gap_ns - usual_ns) == tick)
    return tick if not usual_ns or split > 0.03 * len(gap_ns) else 1


def _is_link_clocked(mode: Mode, tick: int) -> bool:
    """Whether a very fast mode keeps time as a link does and a host's receive loop does not."""
    samples = mode.pairs.samples
    broken = (~samples.even | (samples.measured_bps < mode.rate_bps / 2.5)).cumsum()
    for length in (1, 8, 32):
        if length * mode.gap_ns < 50 * tick or length >= len(samples):
            continue
        whole = broken[length:] == broken[:-length]
        if np.count_nonzero(whole) < 4 * length:
            break
        span_ns = (samples.time_ns[length:] - samples.time_ns[:-length])[whole]
        size_bytes = (samples.total_bytes[length:] - samples.total_bytes[:-length])[whole]
        pace = np.maximum(span_ns, 1) / size_bytes
        if middle(np.abs(pace / middle(pace) - 1), 0.7) < 0.015:
            return True
    return False


def _is_timer_period(mode: Mode) -> bool:
    """Whether a mode is only the period of a timer that often finds two packets waiting."""
    samples = mode.pairs.samples
    inside = samples.linked & (samples.gap_ns < min(HOST_GAP_NS, mode.gap_ns / 4))
    return bool(np.count_nonzero(inside[1:] > inside[:-1]) > max(1, 0.1 * mode.count))


def inside_gap_ns(top: Mode, tick: int, shortest_gap_ns: int) -> float | None:
    """The longest gap inside a bunch, if the strongest mode shows that a host made bunches."""
    if top.gap_ns < shortest_gap_ns:
        return 2 * shortest_gap_ns
    if top.gap_ns <= HOST_GAP_NS and not _is_link_clocked(top, tick):
        return 2 * HOST_GAP_NS
    if top.share < 0.9 and top.gap_ns < _LONGEST_TIMER_NS and _is_timer_period(top):
        return min(2 * HOST_GAP_NS, top.gap_ns / 2)
    packets = top.pairs.samples.packets
    is_merged = top.share < 0.5 and packets @ packets > 4 * packets.sum()
    return 2 * HOST_GAP_NS if is_merged else None


def is_aggregated(mode: Mode) -> bool:
    """Whether runs at the mode's pace grow with the wait before them, as a radio's frames do."""
    if not 0.25 < mode.share < 0.9:
        return False
    samples = mode.pairs.samples
    firsts = (samples.measured_bps < 0.7 * mode.rate_bps).nonzero()[0]
    wait_ns, size = samples.gap_ns[firsts[:-1]], firsts[1:] - firsts[:-1]
    held = samples.linked[firsts[:-1]] & (np.maximum(wait_ns, size * mode.gap_ns) < HELD_NS)
    wait_ns, size = wait_ns[held], size[held]
    if len(size) < max(12, 0.03 * mode.count) or 2 * size.sum() < len(samples):
        return False
    if 4 * np.count_nonzero(size != middle(size)) < len(size):  # a pacing sender's fixed bursts
        return False
    # Logarithms, so that a few long waits or runs do not decide.
    wait, run = np.log(wait_ns + 1.0), np.log(size)
    wait, run = wait - wait.sum() / len(wait), run - run.sum() / len(run)
    if wait @ run <= (0.2 + 1.5 / len(size) ** 0.5) * np.sqrt((wait @ wait) * (run @ run)) + 1e-6:
        return False
    # A window-limited sender does that too, but not at a steady rate from bunch to bunch.
    bulks = lengthen(samples, FRAME_GAPS * mode.gap_ns)
    if not bulks.even.any():
        return False
    usual_bps = middle(rate_bps := bulks.measured_bps[bulks.even])
    is_steady = middle(np.abs(rate_bps / usual_bps - 1), 0.65) < BROAD
    return is_steady and mode.rate_bps > (1 + 2 * BROAD) * usual_bps


def agree_to_a_packet(mode: Mode) -> bool:
    """Whether bulks differ only by where their bunches were cut, and so met no other traffic."""
    pairs = mode.pairs
    packets, pace = pairs.samples.packets[pairs.usable], mode.rate_bps / pairs.rates_bps
    enough = mode.count >= 3 and packets.sum() >= 30 and middle(packets) >= 8
    return bool(enough and middle(np.abs(pace - 1) * packets, 0.8) < 0.9)


def _at(samples: Samples, rows: Array, linked: Array) -> Samples:
    linked = linked & (steps((~samples.linked).cumsum()[rows]) == 0)
    linked[:1] = False
    return Samples(
        samples.time_ns[rows],
        steps(samples.total_bytes[rows]),
        steps(samples.packets.cumsum()[rows]),
        linked,
        linked,
        None if samples.sent_ns is None else samples.sent_ns[rows],
        samples.sent_tick_ns,
    )


def lengthen(samples: Samples, inside_ns: float) -> Samples:
    """Bulks of whole bunches, within trains; a gap up to `inside_ns` is inside a bunch."""
    ends = np.append((samples.gap_ns[1:] > inside_ns).nonzero()[0], len(samples) - 1)
    bunches = _at(samples, ends, np.ones(len(ends), bool))
    if not bunches.linked.any():
        return bunches
    # A pause shows as a bunch far too small for the wait before it.
    typical_bps = middle(bunches.measured_bps[bunches.linked])
    busy_ns = bunches.size_bytes * BIT_NS / typical_bps
    in_train = bunches.linked & (bunches.gap_ns < 2.5 * busy_ns)
    starts, stops = runs(in_train)
    # A train's last bunch waits as long as the others with fewer packets.
    in_train[stops[stops - starts > 1] - 1] = False
    total = bunches.packets.cumsum()
    since = total - np.maximum.accumulate(total * ~in_train)
    marks = ~in_train | (steps(since // _BULK_PACKETS) > 0)
    short = total[stops - 1] - total[starts - 1] < 1.5 * _BULK_PACKETS
    marks[np.maximum(starts, stops - 2)[short]] = True
    rows = marks.nonzero()[0]
    enough = (steps(rows) > 1) & (steps(total[rows]) >= _BULK_PACKETS // 4)
    return _at(samples, ends[rows], in_train[rows] & enough)
