"""What a server's clients got together, and whether that saturated its access link.

Behind one full link all clients' packets queue, some get less than they are known to take, and the
total holds while their shares change. Behind bottlenecks of their own, the total changes with the
shares. It errs for a server that keeps a fixed number of transfers going, to clients whose links
are all busy.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures, PathFacts
from nettimer.diagnosis.stats import TransferStats
from nettimer.flows import groups

_SLOT_NS = 200_000_000  # holds a few RTTs
_MAX_CELLS = 1_000_000  # bounds the memory
_WINDOW_SLOTS = 5  # acks that were held back inflate a shorter span
_MIN_SLOTS = 8  # fewer agree by chance
_OVERCOUNT = 0.9  # intervals that straddle a change of shares add up to a tenth too much
_ALONE = 0.8  # of a slot's bytes: the rest cannot have held this peer back
_WAITING, _HELD = 0.8, 0.3  # of a slot's bytes; slow peers still get all that they take
_OWN_LIMIT = 0.85  # of a peer's best rate: its own link may be what holds it
_TOP = 0.7  # the quantile that is the link: what a departing peer never acks lowers other slots
_SAME, _STEADY = 0.2, 2 / 3  # so many of the shared slots lie so near it
_COUPLED = 0.3  # of the sum of the shares' variances, which unrelated peers' total would have


class Load(NamedTuple):
    delivered_bps: float = 0
    full_bps: float | None = None


class _Cells(NamedTuple):
    """One for each path and slot of time in which it moved data."""

    slot: Array  # numbered from 0, without the empty ones
    path: Array
    rate_bps: Array
    waiting_bps: Array
    places: Array  # of the slots in time


def _cells(intervals: Array, has_waited: Array) -> _Cells:
    stop_ns, path = intervals["stop_ns"], intervals["path"]
    # An interval that stands for others, which were thinned out, covers their time too.
    before_ns = np.where(groups.firsts(path), intervals["start_ns"], np.roll(stop_ns, 1))
    start_ns = np.minimum(
        intervals["start_ns"], np.maximum(stop_ns - intervals["weight_ns"], before_ns)
    )
    length_ns = (stop_ns - start_ns).clip(1)
    rate_bps = intervals["rate_bps"] * np.minimum(intervals["weight_ns"] / length_ns, 1)
    bits = rate_bps * length_ns
    usual_ns = bits @ length_ns / (bits.sum() + 1)
    slot_ns = int(max(_SLOT_NS, usual_ns, length_ns.sum() / _MAX_CELLS))
    counts = stop_ns // slot_ns - start_ns // slot_ns + 1
    at, place = np.arange(len(counts)).repeat(counts), groups.ranges(start_ns // slot_ns, counts)
    from_ns = place * slot_ns
    inside_ns = np.minimum(stop_ns[at], from_ns + slot_ns) - np.maximum(start_ns[at], from_ns)
    part_bps = rate_bps[at] * inside_ns / slot_ns
    firsts = (groups.firsts(place) | groups.firsts(path[at])).nonzero()[0]
    places, slot = np.unique(place[firsts], return_inverse=True)
    all_bps, waiting_bps = np.add.reduceat([part_bps, part_bps * has_waited[at]], firsts, axis=1)
    return _Cells(slot, path[at[firsts]], all_bps, waiting_bps, places)


def _best_bps(total_bps: Array, places: Array) -> float:
    sums = np.append(0, total_bps.cumsum())
    windows = sums[places.searchsorted(places + _WINDOW_SLOTS)] - sums[:-1]
    return float(windows.max()) / _WINDOW_SLOTS


def _are_shared(cells: _Cells, total_bps: Array, capacities_bps: Array) -> Array:
    """For each slot, whether several peers waited, and not only for their own links."""
    limits_bps = np.fmax(
        capacities_bps, groups.maximum(cells.rate_bps, cells.path, len(capacities_bps))
    )
    held_bps = cells.rate_bps * (cells.rate_bps < _OWN_LIMIT * limits_bps[cells.path])
    mask: Array = groups.maximum(cells.rate_bps, cells.slot, len(total_bps)) < _ALONE * total_bps
    mask &= np.bincount(cells.slot, cells.waiting_bps) > _WAITING * total_bps
    mask &= np.bincount(cells.slot, held_bps) > _HELD * total_bps
    return mask


def _are_coupled(cells: _Cells, total_bps: Array, among: Array) -> bool:
    shared_bps, count = cells.rate_bps * among[cells.slot], np.count_nonzero(among)
    means_bps = np.bincount(cells.path, shared_bps) / count
    return bool(
        total_bps[among].var()
        < _COUPLED * (shared_bps @ shared_bps / count - means_bps @ means_bps)
    )


def estimate(stats: TransferStats, capacities_bps: Array, needs_a_queue: bool) -> Load:
    """The stats have a row for each path; a capacity that is not known is NaN.

    Without `needs_a_queue`, a peer that shows no RTTs is taken to have waited.
    """
    if not len(stats.intervals):
        return Load()
    features = IntervalFeatures(stats, PathFacts.unknown(len(stats.intervals)))
    has_waited = (
        features.has_queue_now
        | features.has_real_loss
        | (np.isnan(features.rtt_ns) & (not needs_a_queue))
    )
    cells = _cells(stats.intervals, has_waited)
    total_bps = np.bincount(cells.slot, cells.rate_bps)
    load = Load(_OVERCOUNT * _best_bps(total_bps, cells.places))
    is_shared = _are_shared(cells, total_bps, capacities_bps)
    if np.count_nonzero(is_shared) < _MIN_SLOTS:
        return load
    full_bps = float(np.quantile(total_bps[is_shared], _TOP))
    is_full = is_shared & (np.abs(total_bps / full_bps - 1) < _SAME)
    is_steady = np.count_nonzero(is_full) > _STEADY * np.count_nonzero(is_shared)
    if is_steady and load.delivered_bps < full_bps and _are_coupled(cells, total_bps, is_full):
        return load._replace(full_bps=full_bps)
    return load
