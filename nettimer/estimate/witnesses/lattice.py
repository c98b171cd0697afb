"""Gaps that are all whole multiples of one packet time (MultiQ: Katti and others 2004).

Rival flows that keep a link full leave such a lattice, and the commonest gap is then only this
flow's share. A slotted line or a host's timer leaves one too, but with only the two multiples
around its packet time.
"""

import itertools

import numpy as np

from nettimer.arrays import Array
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, capacity, floor
from nettimer.models import queueing
from nettimer.models.modes import BROAD_WIDTH, Mode
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS

_MIN_PAIRS, _MIN_BASE = 5, 4  # fewer make a mode, or name its link, by chance
_ALONE_SHARE = 0.92  # a mode that holds this much leaves no room for multiples
_MIN_TURN_NS = 100_000  # shorter gaps also step by a microsecond clock's tick
_EDGE_SHARE = 0.3  # of the pairs: a fastest mode so strong is the link's own
_MAX_FLOWS = 16  # with more, a step is lost in the jitter of a gap
_OFF = 0.15  # of a packet time: by chance 30% of gaps fall so near a multiple
# Of the gaps lie on the lattice, and beside its base; chance gives less.
_FITTING, _BESIDE_BASE = 0.75, 0.1
_SPREAD_SHARE = 0.05  # of the gaps outside the two commonest multiples
_ERROR = 0.0125  # half the width of a sharp mode


def _spacings_bps(modes: list[Mode]) -> list[float]:
    sharp = [mode for mode in modes if mode.width < BROAD_WIDTH and mode.count >= _MIN_PAIRS]
    sharp = [mode for mode in sharp if mode.gap_ns > HOST_GAP_NS or mode is modes[0]]
    if not sharp or modes[0].share > _ALONE_SHARE:
        return []
    tried = [max(mode.rate_bps for mode in sharp)]
    # Small cross packets also add steps, but above a least gap that is common.
    has_edge = max(sharp, key=lambda mode: mode.rate_bps).share > _EDGE_SHARE
    if len(sharp) > 2 and modes[0].gap_ns > _MIN_TURN_NS and not has_edge:
        # Fair queueing never lets two packets of a flow go together, so no pair has the spacing.
        paces = sorted(1 / mode.rate_bps for mode in sharp[:4])
        step = max(min(b - a for a, b in itertools.pairwise(paces)), paces[0] / _MAX_FLOWS)
        tried.append(max(1, round(paces[0] / step)) / paces[0])
    return tried


def _multiples(base: Mode) -> Array | None:
    """Each gap in packet times, if the gaps fit the lattice."""
    pairs = base.pairs
    # Gaps that are far too short fit no multiple, and are cheap to count.
    if pairs.above(base.rate_bps / (1 - _OFF)) > (1 - _FITTING) * (pairs.count - base.count):
        return None
    slower = base.rate_bps / pairs.rates_bps
    near = slower < _MAX_FLOWS
    multiple = (slower * pairs.samples.packets[pairs.usable])[near & (np.abs(slower - 1) > _OFF)]
    fits = np.count_nonzero(np.abs(multiple - np.maximum(np.rint(multiple), 1)) < _OFF)
    is_lattice = fits >= max(_MIN_PAIRS, _FITTING * len(multiple), _BESIDE_BASE * base.count)
    return np.rint(slower[near]).astype(np.intp) if is_lattice else None


def testify(window: SampleWindow) -> Statement:
    modes = [] if window.aggregation else window.modes
    for rate_bps in _spacings_bps(modes):
        base = window.pairs.around(rate_bps, modes[0].width)
        if (multiples := _multiples(base)) is None:
            continue
        if base.count < _MIN_BASE:
            sentence = "Gaps step by the packet time of {rate}: other flows take turns."
            return [floor(EXPLAINS, rate_bps, sentence)]
        counts = np.bincount(multiples)
        if counts.argmax() == 2 and multiples.mean() < 2 * (1 + _OFF):
            return Silence("The short gaps only make up for long ones.")
        if np.sort(counts)[-2:].sum() > (1 - _SPREAD_SHARE) * len(multiples):
            return Silence("Gaps take only two multiples, as a timer's do.")
        if not (why := queueing.sign_for_mode(window, base)):
            return Silence("A paced sender's losses leave whole multiples too.")
        sentence = f"Gaps are whole multiples of the packet time of {{rate}}, and {why}."
        told = capacity(EXPLAINS, base.rate_bps, _ERROR, base.span, sentence)
        return [told._replace(is_whole=True), floor(EXPLAINS, told.low_bps)]
    return Silence("The gaps form no lattice.")
