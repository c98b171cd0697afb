"""Gaps that are all whole multiples of one packet time (MultiQ: Katti and others 2004).

Rival flows that keep a link full leave such a lattice, and the commonest gap is then only this
flow's share. A slotted line or a host's timer leaves one too, but with only the two multiples
around its packet time, and that even for packets sent together.
"""

import itertools

import numpy as np

from nettimer.estimate.finding import Doubt
from nettimer.estimate.samples import HOST_GAP_NS, Array
from nettimer.estimate.stretch import Stretch, queueing
from nettimer.estimate.stretch.modes import BROAD, Mode
from nettimer.estimate.testimony import EXPLAINS, FAIR, Silence, Statement, capacity, floor

_LEAST_PAIRS, _LEAST_BASE = 5, 4  # fewer make a mode, or name its link, by chance
_ALONE_SHARE = 0.92  # a mode that holds this much leaves no room for multiples
_LEAST_TURN_NS = 100_000  # shorter gaps also step by a microsecond clock's tick
_EDGE_SHARE = 0.3  # of the pairs: a fastest mode so strong is the link's own
_MOST_FLOWS = 16  # with more, a step is lost in the jitter of a gap
_OFF = 0.15  # of a packet time: by chance 30% of gaps fall so near a multiple
# Of the gaps lie on the lattice, and beside its base; chance gives less.
_FITTING, _BESIDE_BASE = 0.75, 0.1
_LONGEST_TIMER_NS = 300_000  # a network card's moderation usually ticks faster
# Of a gap, for packets sent back to back; and of those, split by a timer.
_TOGETHER, _TIMER_SHARE = 0.3, 0.1
_SPREAD_SHARE = 0.05  # of the gaps outside the two commonest multiples
_ERROR = 0.0125  # half the width of a sharp mode


def _spacings_bps(modes: list[Mode]) -> list[float]:
    sharp = [mode for mode in modes if mode.width < BROAD and mode.count >= _LEAST_PAIRS]
    sharp = [mode for mode in sharp if mode.gap_ns > HOST_GAP_NS or mode is modes[0]]
    if not sharp or modes[0].share > _ALONE_SHARE:
        return []
    tried = [max(mode.rate_bps for mode in sharp)]
    # Small cross packets also add steps, but above a least gap that is common.
    has_edge = max(sharp, key=lambda mode: mode.rate_bps).share > _EDGE_SHARE
    if len(sharp) > 2 and modes[0].gap_ns > _LEAST_TURN_NS and not has_edge:
        # Fair queueing never lets two packets of a flow go together, so no pair has the spacing.
        paces = sorted(1 / mode.rate_bps for mode in sharp[:4])
        step = max(min(b - a for a, b in itertools.pairwise(paces)), paces[0] / _MOST_FLOWS)
        tried.append(max(1, round(paces[0] / step)) / paces[0])
    return tried


def _multiples(base: Mode) -> Array | None:
    """Each gap in packet times, if the gaps fit the lattice."""
    pairs = base.pairs
    # Gaps that are far too short fit no multiple, and are cheap to count.
    if pairs.above(base.rate_bps / (1 - _OFF)) > (1 - _FITTING) * (pairs.count - base.count):
        return None
    slower = base.rate_bps / pairs.rates_bps
    near = slower < _MOST_FLOWS
    multiple = (slower * pairs.samples.packets[pairs.usable])[near & (np.abs(slower - 1) > _OFF)]
    fits = np.count_nonzero(np.abs(multiple - np.maximum(np.rint(multiple), 1)) < _OFF)
    is_lattice = fits >= max(_LEAST_PAIRS, _FITTING * len(multiple), _BESIDE_BASE * base.count)
    return np.rint(slower[near]).astype(np.intp) if is_lattice else None


def _is_a_timer(base: Mode) -> bool:
    """A link gives packets sent together one gap. A timer gives them its multiples too."""
    samples = base.pairs.samples
    gap_ns = base.gap_ns / samples.packets[base.rows[0]]
    doubled = base.pairs.between(base.rate_bps / (2 + _OFF), base.rate_bps / (1 + _OFF))
    if samples.sent_gap_ns is not None:
        doubled &= samples.sent_gap_ns < _TOGETHER * gap_ns
    is_doubled = np.count_nonzero(doubled) > _TIMER_SHARE * base.count
    return bool(gap_ns < _LONGEST_TIMER_NS and is_doubled)


def _is_jitter(stretch: Stretch, base: Mode) -> bool:
    """Short gaps that only make up for long ones leave the commonest pace as the mean."""
    top, steady = stretch.modes[0], stretch.steady
    if not steady or 2 * top.share < 1 or round(base.rate_bps / top.rate_bps) != 2:
        return False
    in_a_row = int(np.count_nonzero(np.diff(base.rows) == 1))
    return abs(steady.rate_bps / top.rate_bps - 1) < _OFF / 2 and 3 * in_a_row < base.count + 1


def testify(stretch: Stretch) -> Statement:
    modes = [] if stretch.bunching else stretch.modes
    for rate_bps in _spacings_bps(modes):
        base = stretch.pairs.around(rate_bps, modes[0].width)
        if (multiples := _multiples(base)) is None:
            continue
        if _is_jitter(stretch, base):
            return Silence("The short gaps only make up for long ones.")
        if base.count < _LEAST_BASE:
            sentence = "Gaps step by the packet time of {rate}: other flows take turns."
            return [floor(EXPLAINS, rate_bps, sentence)]
        if _is_a_timer(base):
            return Silence("Gaps are multiples of a timer's period.", Doubt.BATCHED)
        if not (why := queueing.of_a_mode(stretch, base)):
            return Silence("A paced sender's losses leave whole multiples too.")
        counts = np.bincount(multiples, minlength=2)
        is_spread = np.sort(counts)[-2:].sum() < (1 - _SPREAD_SHARE) * len(multiples)
        weight = EXPLAINS if is_spread else FAIR
        sentence = f"Gaps are whole multiples of the packet time of {{rate}}, and {why}."
        told = capacity(weight, base.rate_bps, _ERROR, base.span, sentence)
        return [told._replace(is_whole=bool(is_spread)), floor(weight, told.low_bps)]
    return Silence("The gaps form no lattice.")
