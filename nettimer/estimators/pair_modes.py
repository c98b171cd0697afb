"""The modes of the packet pairs' kernel density: Lai and Baker 1999, sections IV-C and V.

Unlike the paper's MBF, a mode counts only with a sign that its pairs queued. Cross traffic makes
slower modes and later links make faster ones, so the tallest is often not the capacity (Dovrolis,
Ramanathan and Moore 2004). Each of the strongest is weighted by the share of pairs it explains.
"""

import numpy as np

from nettimer.capacity import ReasonCode
from nettimer.estimators.base import (
    DECISIVE,
    FAIR,
    STRONG,
    WEAK,
    NoEstimate,
    Outcome,
    RateEstimate,
    capacity,
    ceiling,
    floor,
)
from nettimer.models import queueing
from nettimer.models.aggregation import SHORTEST_SLOT_NS
from nettimer.models.modes import SHARP_WIDTH, Mode
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.notes import Decline, Note, NoteCode, QueueSign
from nettimer.packetpair.kde import SIGMAS
from nettimer.units import BIT_NS

_MIN_PAIRS, _FEW_SAMPLES = 8, 16  # with fewer, no mode is a lack of data and not a estimate
_FAIR_SHARE = 0.3  # post-narrow modes and harmonics seldom hold more
_NEGLIGIBLE_SHARE = 0.03  # of the pairs: jitter alone makes this many faster
_MIN_QUEUED_SHARE = 0.15  # fewer are only the hosts' jitter
_HARMONIC_WEIGHT = 0.3  # a harmonic usually comes from cross traffic
_MAX_MODES = 4  # weaker ones weigh next to nothing
_MIN_QUEUEING_SHARE = 0.92  # of the time that packets queued: the rest is the hosts' jitter
_PAUSE_RATIO = 5  # gaps this many times the mode's are the sender's
_PURE_SHARE = 0.85  # of the unpaused pairs: cross traffic of over a tenth leaves fewer
_LONGEST_ABSENCE = 28  # samples: a longer run at another pace may be a change or a bucket
# Of a mode's gaps lead into an aggregate: hosts' stalls make far fewer.
_MAX_COMPRESSED_SHARE = 0.06
_FEWEST_PAIRS = 5  # among aggregates, fewer agree by chance
_UNEVEN = 0.1  # packets that differ by more make no pair


def _share_of_queueing(window: SampleWindow, mode: Mode) -> float:
    if window.queued is None:
        return 1
    queued_ns = window.samples.gap_ns * window.queued
    return float((queued_ns.take(mode.rows).sum() + 1) / (queued_ns.sum() + 1))


def _estimate(mode: Mode, weight: float, why: QueueSign) -> RateEstimate:
    note = Note(NoteCode.PAIR_MODE, pairs=mode.count, sign=why)
    error = max(SIGMAS * mode.error, mode.width / 2)
    weight = weight if mode.count >= _FEWEST_PAIRS else min(weight, WEAK)
    claim = capacity(weight, mode.rate_bps, error, mode.span, note)
    # A link's gap goes with the second packet's size; a shaper's or a sender's, with the first.
    if 2 * np.count_nonzero(mode.rows[1:] - mode.rows[:-1] == 1) > mode.count:
        return claim
    size_ratio = mode.pairs.samples.size_bytes.take(mode.rows - 1).sum() / mode.sizes_bytes.sum()
    if abs(size_ratio - 1) > _UNEVEN:
        return claim
    low_bps, high_bps = claim.low_bps * min(1, size_ratio), claim.high_bps * max(1, size_ratio)
    return claim._replace(low_bps=float(low_bps), high_bps=float(high_bps))


def _unrivalled(top: Mode, why: QueueSign, explained: float) -> list[RateEstimate]:
    if top.count < _PURE_SHARE * top.pairs.above(top.rate_bps / _PAUSE_RATIO):
        return [_estimate(top, STRONG, why)]
    is_everywhere = top.longest_absence < _LONGEST_ABSENCE and top.faster_share < _NEGLIGIBLE_SHARE
    claim = _estimate(top, DECISIVE if is_everywhere else STRONG, why)
    # On a slotted link the rest of the queueing is grants that went unused.
    claim = claim._replace(low_bps=min(claim.low_bps, claim.rate_bps * (1 + explained) / 2))
    return [claim, floor(STRONG, claim.low_bps), ceiling(STRONG, claim.high_bps)]


def _weight(mode: Mode, modes: list[Mode], plausible_pairs: int) -> float:
    """`plausible_pairs` counts the pairs that are not too slow to show the capacity."""
    # Jitter spreads a mode into its own surroundings, so the top one keeps half of those.
    count = (mode.excess + mode.count) / 2 if mode is modes[0] else mode.excess
    weight = FAIR * min(1, count / plausible_pairs / _FAIR_SHARE)
    # A host's batch has no harmonic.
    links = (other for other in modes if other.gap_ns > HOST_GAP_NS)
    is_harmonic = 2 * mode.share <= 1 and any(map(mode.is_harmonic_of, links))
    return weight * _HARMONIC_WEIGHT if is_harmonic else weight


def _plausible_pairs(window: SampleWindow) -> int:
    pairs, samples = window.pairs, window.samples
    mean_bps = samples.size_bytes @ pairs.usable * BIT_NS / max(1, samples.gap_ns @ pairs.usable)
    host_bps = samples.size_bytes[window.modes[0].rows[0]] * BIT_NS / HOST_GAP_NS
    too_fast = pairs.above(max(host_bps, 2 * window.modes[0].rate_bps))
    return max(pairs.above(mean_bps) - too_fast, pairs.count // 3, 1)


def estimate(window: SampleWindow) -> Outcome:
    if window.aggregation and window.pairs.count < _MIN_QUEUED_SHARE * window.samples.is_pair.sum():
        return NoEstimate(Decline.HARDLY_ANY_QUEUED, ReasonCode.NEVER_QUEUED)
    if window.aggregation:
        return NoEstimate(Decline.AGGREGATED, window.aggregation.cause)
    if not (modes := window.modes):
        if window.pairs.count >= _MIN_PAIRS:
            return NoEstimate(Decline.NO_PAIR_MODE)
        if len(window.samples) < _FEW_SAMPLES:
            return NoEstimate(Decline.TOO_FEW_PAIRS, ReasonCode.FEW_SAMPLES)
        return NoEstimate(Decline.HARDLY_ANY_QUEUED, ReasonCode.NEVER_QUEUED)
    top = modes[0]
    if (
        top.faster_share > _NEGLIGIBLE_SHARE
        and top.gap_ns > SHORTEST_SLOT_NS
        and top.compressed_next_share > _MAX_COMPRESSED_SHARE
    ):
        modes = [mode for mode in modes[1:] if mode.rate_bps > top.rate_bps]
        if not modes or (top := modes[0]).gap_ns < HOST_GAP_NS:
            return NoEstimate(Decline.TIMER_PERIOD, ReasonCode.SLOTTED)
    why = queueing.sign_for_mode(window, top)
    is_sharp = top.width < 2 * SHARP_WIDTH or window.queued is None
    explained = _share_of_queueing(window, top) if 2 * top.share > 1 and is_sharp else 0
    if why and explained >= _MIN_QUEUEING_SHARE:
        return _unrivalled(top, why, explained)
    plausible_pairs = _plausible_pairs(window)
    claims = [_estimate(top, _weight(top, modes, plausible_pairs), why)] if why else []
    for mode in modes[1:_MAX_MODES]:
        if mode.gap_ns > HOST_GAP_NS and (mode_sign := why or queueing.sign_for_mode(window, mode)):
            claims.append(_estimate(mode, _weight(mode, modes, plausible_pairs), mode_sign))
    return claims or NoEstimate(Decline.NO_SIGN_OF_QUEUEING, ReasonCode.NEVER_QUEUED)
