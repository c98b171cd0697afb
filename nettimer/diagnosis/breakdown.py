"""Give each interval its cause, and add up each path's time breakdown."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.causes import FOR_INTERVALS, other_traffic
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.result import PARTS, UNEXPLAINED, Cause

_MOST = 0.5  # of the time: a cause with less leaves too much to others
_PLURALITY, _LEAD = 1 / 3, 1.5  # or this much, if it is so many times the next
_DOUBTFUL = 0.25  # of the time: with more unexplained, nothing is said of a faster link
_BOTTLENECK_CAUSES = Cause.CAPACITY, Cause.OTHER_TRAFFIC
_AFTER_SLOW_START = (
    *_BOTTLENECK_CAUSES,
    Cause.LOSS,
    Cause.REORDERING,
    Cause.ECN,
    Cause.RECEIVE_WINDOW,
    UNEXPLAINED,
)
_SLOW_START_LEAD = 2.5  # times the time after it: the transfer ended in slow start


class Breakdown(NamedTuple):
    part: Array  # of each interval; the rest are of each path
    spent_ns: Array
    main: Array  # a place in PARTS: that of UNEXPLAINED, if none stands out
    own_traffic_ns: Array
    savable_ns: Array  # NaN is not known


def _parts(features: IntervalFeatures) -> Array:
    attributions = [explain_intervals(features) for explain_intervals in FOR_INTERVALS.values()]
    return np.select(attributions, list(map(PARTS.index, FOR_INTERVALS)), PARTS.index(UNEXPLAINED))


def _main(spent_ns: Array) -> Array:
    main, max_ns, whole_ns = spent_ns.argmax(axis=1), spent_ns.max(axis=1), spent_ns.sum(axis=1)
    # Every transfer starts slowly, so slow start does not compete with the later causes.
    others_ns = spent_ns.copy()
    others_ns[np.arange(len(main)), main] = others_ns[:, PARTS.index(Cause.SLOW_START)] = 0
    next_ns = others_ns.max(axis=1)
    stands_out = max_ns > np.minimum(
        _MOST * whole_ns, np.maximum(_PLURALITY * whole_ns, _LEAD * next_ns)
    )
    # The start itself stands out only if little came after.
    later_ns = spent_ns[:, list(map(PARTS.index, _AFTER_SLOW_START))].sum(axis=1)
    stands_out &= (main != PARTS.index(Cause.SLOW_START)) | (max_ns > _SLOW_START_LEAD * later_ns)
    return np.where(stands_out, main, PARTS.index(UNEXPLAINED))


def _savable_ns(features: IntervalFeatures, part: Array, spent_ns: Array) -> Array:
    """The most that a faster link could save: its own time, and all that might be."""
    doubtful_ns = spent_ns[:, [PARTS.index(UNEXPLAINED), PARTS.index(Cause.ACK_PATH)]].sum(axis=1)
    # Where no link is known to have had room, the packets may have been lost at a full one.
    is_clear = (
        features.has_no_queue
        & features.has_headroom
        & (features.capacity_bps > 0)
        & ~features.facts.is_policed
    )
    is_cleared = 2 * features.time_ns(is_clear) > features.active_ns
    doubtful_ns = doubtful_ns + spent_ns[:, PARTS.index(Cause.LOSS)] * ~is_cleared
    # In slow start too, its packets still take their time on the link.
    access_link_bps = np.fmax(np.fmax(features.bottleneck_bps, features.facts.lower_bound_bps), 1)
    on_link = np.minimum(features["rate_bps"] / access_link_bps, 1) * (
        part == PARTS.index(Cause.SLOW_START)
    )
    link_ns = spent_ns[:, list(map(PARTS.index, _BOTTLENECK_CAUSES))].sum(
        axis=1
    ) + features.time_ns(on_link)
    return np.where(doubtful_ns > _DOUBTFUL * spent_ns.sum(axis=1), np.nan, link_ns + doubtful_ns)


def compute(features: IntervalFeatures) -> Breakdown:
    part, spent_ns = _parts(features), features.stats.totals["spent_ns"].copy()
    np.add.at(spent_ns, (features.path, part), features["weight_ns"])
    is_own = other_traffic.is_own(features) & (part == PARTS.index(Cause.OTHER_TRAFFIC))
    return Breakdown(
        part,
        spent_ns,
        _main(spent_ns),
        features.time_ns(is_own),
        _savable_ns(features, part, spent_ns),
    )
