"""Give each moment its cause, and add up each path's account."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.passive.transfers.causes import OF_MOMENTS, other_traffic
from nettimer.passive.transfers.scene import Scene
from nettimer.result import PARTS, UNEXPLAINED, Cause

_MOST = 0.5  # of the time: a cause with less leaves too much to others
_PLURALITY, _LEAD = 1 / 3, 1.5  # or this much, if it is so many times the next
_DOUBTFUL = 0.25  # of the time: with more unexplained, nothing is said of a faster line
_OF_THE_LINE = Cause.CAPACITY, Cause.OTHER_TRAFFIC
_AT_SPEED = *_OF_THE_LINE, Cause.LOSS, Cause.REORDERING, Cause.RECEIVE_WINDOW, UNEXPLAINED
_STARTS = 2.5  # times all that came at speed: the transfer then ended before it had got there


class Shares(NamedTuple):
    part: Array  # of each moment; the rest are of each path
    spent_ns: Array
    main: Array  # a place in PARTS: that of UNEXPLAINED, if none stands out
    own_traffic_ns: Array
    savable_ns: Array  # NaN is not known


def _parts(scene: Scene) -> Array:
    claims = [blame(scene) for blame in OF_MOMENTS.values()]
    return np.select(claims, list(map(PARTS.index, OF_MOMENTS)), PARTS.index(UNEXPLAINED))


def _main(spent_ns: Array) -> Array:
    main, max_ns, whole_ns = spent_ns.argmax(axis=1), spent_ns.max(axis=1), spent_ns.sum(axis=1)
    # Every transfer starts slowly, so that is no rival to what held it back afterwards.
    rivals_ns = spent_ns.copy()
    rivals_ns[np.arange(len(main)), main] = rivals_ns[:, PARTS.index(Cause.SLOW_START)] = 0
    next_ns = rivals_ns.max(axis=1)
    stands_out = max_ns > np.minimum(
        _MOST * whole_ns, np.maximum(_PLURALITY * whole_ns, _LEAD * next_ns)
    )
    # The start itself stands out only if little came after.
    later_ns = spent_ns[:, list(map(PARTS.index, _AT_SPEED))].sum(axis=1)
    stands_out &= (main != PARTS.index(Cause.SLOW_START)) | (max_ns > _STARTS * later_ns)
    return np.where(stands_out, main, PARTS.index(UNEXPLAINED))


def _savable_ns(scene: Scene, part: Array, spent_ns: Array) -> Array:
    """The most that a faster line could save: its own time, and all that might be."""
    doubtful_ns = spent_ns[:, [PARTS.index(UNEXPLAINED), PARTS.index(Cause.ACK_PATH)]].sum(axis=1)
    # Where no link is known to have had room, the packets may have been lost at a full one.
    is_clear = scene.is_calm & scene.has_room & (scene.capacity_bps > 0) & ~scene.known.is_policed
    is_cleared = 2 * scene.time_ns(is_clear) > scene.flowing_ns
    doubtful_ns = doubtful_ns + spent_ns[:, PARTS.index(Cause.LOSS)] * ~is_cleared
    # While TCP gets up to speed, its packets still take their time on the line.
    line_bps = np.fmax(np.fmax(scene.narrowest_bps, scene.known.carried_bps), 1)
    on_line = np.minimum(scene["rate_bps"] / line_bps, 1) * (part == PARTS.index(Cause.SLOW_START))
    line_ns = spent_ns[:, list(map(PARTS.index, _OF_THE_LINE))].sum(axis=1) + scene.time_ns(on_line)
    return np.where(doubtful_ns > _DOUBTFUL * spent_ns.sum(axis=1), np.nan, line_ns + doubtful_ns)


def of(scene: Scene) -> Shares:
    part, spent_ns = _parts(scene), scene.ledger.totals["spent_ns"].copy()
    np.add.at(spent_ns, (scene.path, part), scene["weight_ns"])
    is_own = other_traffic.is_own(scene) & (part == PARTS.index(Cause.OTHER_TRAFFIC))
    return Shares(
        part, spent_ns, _main(spent_ns), scene.time_ns(is_own), _savable_ns(scene, part, spent_ns)
    )
