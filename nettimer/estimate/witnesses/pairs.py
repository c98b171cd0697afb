"""The modes of the density over pairs: Lai and Baker 1999, sections IV-C and V.

Two packets that wait together at a link leave it one packet time apart. Other traffic between
them makes slower modes, and later links make faster ones, so the tallest is often not the capacity
(Dovrolis, Ramanathan and Moore 2004). A mode weighs as much as it explains.
"""

import numpy as np

from nettimer.capacity import ReasonCode
from nettimer.estimate.testimony import (
    DECISIVE,
    FAIR,
    HINT,
    STRONG,
    Silence,
    Statement,
    Testimony,
    capacity,
    ceiling,
    floor,
)
from nettimer.models import queueing
from nettimer.models.aggregation import SHORTEST_SLOT_NS
from nettimer.models.modes import SHARP_WIDTH, Mode
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.packetpair.kde import SIGMAS
from nettimer.units import BIT_NS

_MIN_PAIRS, _FEW_SAMPLES = 8, 16  # with fewer, no mode is a lack of data and not a finding
_FAIR_SHARE = 0.3  # post-narrow modes and echoes seldom hold more
_HARDLY_ANY = 0.03  # of the pairs: jitter alone makes this many faster
_MET_A_QUEUE = 0.15  # fewer are only the hosts' hiccups
_ECHO_WEIGHT = 0.3  # an echo is usually other traffic's, and seldom the link's
_MAX_MODES = 4  # weaker ones weigh next to nothing
_WAITING_SHARE = 0.92  # of the time that packets waited: the rest is the hosts' hiccups
_PAUSE = 5  # gaps this many times the mode's are the sender's
_PURE_SHARE = 0.85  # of the unpaused pairs: other traffic of over a tenth leaves fewer
_LONGEST_ABSENCE = 28  # samples: a longer run at another pace may be a change or a bucket
_A_PERIOD = 0.06  # of a mode's gaps lead into an aggregate: hosts' stalls make far fewer
_FEWEST_PAIRS = 5  # among aggregates, fewer agree by chance
_UNEVEN = 0.1  # packets that differ by more make no pair


def _share_of_the_waiting(window: SampleWindow, mode: Mode) -> float:
    if window.queued is None:
        return 1
    waiting_ns = window.samples.gap_ns * window.queued
    return float((waiting_ns.take(mode.rows).sum() + 1) / (waiting_ns.sum() + 1))


def _told(mode: Mode, weight: float, why: str) -> Testimony:
    sentence = f"{mode.count} pairs agree on {{rate}}, and queued: {why}."
    error = max(SIGMAS * mode.error, mode.width / 2)
    weight = weight if mode.count >= _FEWEST_PAIRS else min(weight, HINT)
    told = capacity(weight, mode.rate_bps, error, mode.span, sentence)
    # A link's gap goes with the second packet's size; a shaper's or a sender's, with the first.
    if 2 * np.count_nonzero(mode.rows[1:] - mode.rows[:-1] == 1) > mode.count:
        return told
    times = mode.pairs.samples.size_bytes.take(mode.rows - 1).sum() / mode.sizes_bytes.sum()
    if abs(times - 1) > _UNEVEN:
        return told
    low_bps, high_bps = told.low_bps * min(1, times), told.high_bps * max(1, times)
    return told._replace(low_bps=float(low_bps), high_bps=float(high_bps))


def _unrivalled(top: Mode, why: str, explained: float) -> list[Testimony]:
    if top.count < _PURE_SHARE * top.pairs.above(top.rate_bps / _PAUSE):
        return [_told(top, STRONG, why)]
    is_everywhere = top.longest_absence < _LONGEST_ABSENCE and top.faster_share < _HARDLY_ANY
    told = _told(top, DECISIVE if is_everywhere else STRONG, why)
    # On a slotted line the rest of the waiting is turns that went unused.
    told = told._replace(low_bps=min(told.low_bps, told.rate_bps * (1 + explained) / 2))
    return [told, floor(STRONG, told.low_bps), ceiling(STRONG, told.high_bps)]


def _weight(mode: Mode, modes: list[Mode], rivals: int) -> float:
    """`rivals` counts the pairs that are not too slow to show the capacity."""
    # Jitter spreads a mode into its own surroundings, so the top one keeps half of those.
    count = (mode.excess + mode.count) / 2 if mode is modes[0] else mode.excess
    weight = FAIR * min(1, count / rivals / _FAIR_SHARE)
    links = (other for other in modes if other.gap_ns > HOST_GAP_NS)  # a host's batch has no echo
    is_echo = 2 * mode.share <= 1 and any(map(mode.is_harmonic_of, links))
    return weight * _ECHO_WEIGHT if is_echo else weight


def _rivals(window: SampleWindow) -> int:
    pairs, samples = window.pairs, window.samples
    mean_bps = samples.size_bytes @ pairs.usable * BIT_NS / max(1, samples.gap_ns @ pairs.usable)
    host_bps = samples.size_bytes[window.modes[0].rows[0]] * BIT_NS / HOST_GAP_NS
    too_fast = pairs.above(max(host_bps, 2 * window.modes[0].rate_bps))
    return max(pairs.above(mean_bps) - too_fast, pairs.count // 3, 1)


def testify(window: SampleWindow) -> Statement:
    if window.aggregation and window.pairs.count < _MET_A_QUEUE * window.samples.is_pair.sum():
        return Silence("Next to no packet met a queue.", ReasonCode.NEVER_QUEUED)
    if window.aggregation:
        return Silence("The gaps are those of bunches, not of a link.", window.aggregation.cause)
    if not (modes := window.modes):
        if window.pairs.count >= _MIN_PAIRS:
            return Silence("No rate is commoner than its neighbours.")
        if len(window.samples) < _FEW_SAMPLES:
            return Silence("Too few pairs to show a mode.", ReasonCode.FEW_SAMPLES)
        return Silence("Next to no packet met a queue.", ReasonCode.NEVER_QUEUED)
    top = modes[0]
    if (
        top.faster_share > _HARDLY_ANY
        and top.gap_ns > SHORTEST_SLOT_NS
        and top.compressed_next_share > _A_PERIOD
    ):
        modes = [mode for mode in modes[1:] if mode.rate_bps > top.rate_bps]
        if not modes or (top := modes[0]).gap_ns < HOST_GAP_NS:
            return Silence("The commonest gap is the wait between bunches.", ReasonCode.SLOTTED)
    why = queueing.sign_for_mode(window, top)
    is_sharp = top.width < 2 * SHARP_WIDTH or window.queued is None
    explained = _share_of_the_waiting(window, top) if 2 * top.share > 1 and is_sharp else 0
    if why and explained >= _WAITING_SHARE:
        return _unrivalled(top, why, explained)
    rivals = _rivals(window)
    told = [_told(top, _weight(top, modes, rivals), why)] if why else []
    for mode in modes[1:_MAX_MODES]:
        if mode.gap_ns > HOST_GAP_NS and (reason := why or queueing.sign_for_mode(window, mode)):
            told.append(_told(mode, _weight(mode, modes, rivals), reason))
    return told or Silence("The commonest pace may be the sender's own.", ReasonCode.NEVER_QUEUED)
