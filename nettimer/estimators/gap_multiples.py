"""Gaps that are all whole multiples of one transmission time (MultiQ: Katti and others 2004).

Competing flows that keep a link full leave such gaps, and the commonest then shows only this flow's
share. A slotted link or a host's timer leaves them too, but with only the two multiples around its
transmission time.
"""

import itertools

import numpy as np

from nettimer.arrays import Array
from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, capacity, floor
from nettimer.models import queueing
from nettimer.models.modes import BROAD_WIDTH, Mode
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.notes import Decline, Note, NoteCode

_MIN_PAIRS, _MIN_BASE = 5, 4  # fewer make a mode, or name its link, by chance
_ALONE_SHARE = 0.92  # a mode that holds this much leaves no room for multiples
_EDGE_SHARE = 0.3  # of the pairs: a fastest mode so strong is the link's own
_MAX_FLOWS = 16  # with more, a step is lost in the jitter of a gap
_TOLERANCE = 0.15  # of a packet time: by chance 30% of gaps fall so near a multiple
# The share of the gaps that are multiples, and their count over the base mode's. Chance gives less.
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
    if len(sharp) > 2 and not has_edge:
        # Fair queueing never lets two packets of a flow go together, so no pair has the spacing.
        inverse_rates = sorted(1 / mode.rate_bps for mode in sharp[:4])
        step = max(
            min(b - a for a, b in itertools.pairwise(inverse_rates)), inverse_rates[0] / _MAX_FLOWS
        )
        tried.append(max(1, round(inverse_rates[0] / step)) / inverse_rates[0])
    return tried


def _multiples(base: Mode) -> Array | None:
    """Each gap in transmission times, if the gaps are whole multiples of the base's."""
    pairs = base.pairs
    # Gaps that are far too short fit no multiple, and are cheap to count.
    if pairs.above(base.rate_bps / (1 - _TOLERANCE)) > (1 - _FITTING) * (pairs.count - base.count):
        return None
    slower = base.rate_bps / pairs.rates_bps
    near = slower < _MAX_FLOWS
    multiple = (slower * pairs.samples.packets[pairs.usable])[
        near & (np.abs(slower - 1) > _TOLERANCE)
    ]
    fits = np.count_nonzero(np.abs(multiple - np.maximum(np.rint(multiple), 1)) < _TOLERANCE)
    are_multiples = fits >= max(_MIN_PAIRS, _FITTING * len(multiple), _BESIDE_BASE * base.count)
    return np.rint(slower[near]).astype(np.intp) if are_multiples else None


def estimate(window: SampleWindow) -> Outcome:
    modes = [] if window.aggregation else window.modes
    for rate_bps in _spacings_bps(modes):
        base = window.pairs.around(rate_bps, modes[0].width)
        if (multiples := _multiples(base)) is None:
            continue
        if base.count < _MIN_BASE:
            note = Note(NoteCode.GAP_STEPS)
            return [floor(VERY_STRONG, rate_bps, note)]
        counts = np.bincount(multiples)
        # Flows that come and go leave every multiple up to the commonest. Short gaps with none
        # between are a small bucket's, and those that only make up for long ones are jitter.
        usual = int(counts.argmax())
        is_apart = usual > 2 and counts[2:usual].sum() < _SPREAD_SHARE * counts[usual]
        if is_apart or (usual == 2 and multiples.mean() < 2 * (1 + _TOLERANCE)):
            return NoEstimate(Decline.JITTER)
        if np.sort(counts)[-2:].sum() > (1 - _SPREAD_SHARE) * len(multiples):
            return NoEstimate(Decline.TIMER_PERIOD)
        if not (why := queueing.sign_for_mode(window, base)):
            return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
        note = Note(NoteCode.GAP_MULTIPLES, sign=why)
        claim = capacity(VERY_STRONG, base.rate_bps, _ERROR, base.span, note)
        return [claim._replace(explains_all=True), floor(VERY_STRONG, claim.low_bps)]
    return NoEstimate(Decline.NO_MULTIPLES)
