"""A host's packets with all its remote peers, read as the traffic of one access link. No state."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate
from nettimer.capture import packets as p
from nettimer.capture.columns import src_mac
from nettimer.estimators.base import VERY_STRONG
from nettimer.flows.direction import Direction
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.flows.streams import Streams
from nettimer.passive.access_links import periods
from nettimer.passive.methods import auto
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis, to_estimate
from nettimer.tracking.tracker import CapacityTracker

MANY_PEERS = 32  # so many peers are pooled however little each sends
_MIN_PACKETS = 8
_SAMPLE_PACKETS = 64  # show the routers in use
_DOMINANT = 0.6  # of the large packets: the pool then mostly shows that one peer's path
_ALONE = 0.9  # and here the path's own result says as much
_FASTER = 1.1


class Pooled(NamedTuple):
    down: Analysis
    up: Analysis
    is_whole: bool  # every packet was read, and none was a copy
    start_ns: int = 0
    end_ns: int = 0  # of what came down
    routers: frozenset[int] = frozenset()  # the MAC addresses that the packets came down from


def as_one_conversation(packets: Array, is_up: Array) -> Array:
    """In place: REVERSED marks what the host sent, and flows with different peers stay apart."""
    packets["flags"] = packets["flags"] & ~np.uint32(p.REVERSED) | is_up * np.uint32(p.REVERSED)
    salt = (packets["pair"] * p.MIX >> np.uint64(48)).astype(np.uint32)
    packets["ports"] ^= salt << np.uint32(16) | salt  # both ports alike, so acks still mirror them
    return packets


def _dominant(keys: Array) -> tuple[int, float]:
    """The pair that holds most of the packets, if one holds half, and its share."""
    key = np.partition(keys, len(keys) // 2)[len(keys) // 2]
    return int(key), np.count_nonzero(keys == key) / len(keys)


def _is_faster(rest: CapacityEstimate, whole: CapacityEstimate | None) -> bool:
    """Whether the other peers prove a faster link than the busiest one's path shows."""
    if not (whole and whole.capacity_bps):
        return not whole or bool(
            rest.capacity_bps and (rest.is_aggregated or not whole.is_aggregated)
        )
    is_proven = rest.weight >= VERY_STRONG and not (whole.bucket or whole.varies)
    return (
        rest.capacity_bps or 0 if is_proven else rest.sustained_bps
    ) > _FASTER * whole.capacity_bps


def _without_slow_peers(
    estimates: list[CapacityEstimate], data: Direction
) -> list[CapacityEstimate]:
    """A slower period with mostly one peer shows that peer's path, and no change of the link."""
    fastest_bps = max((estimate.capacity_bps or 0 for estimate in estimates), default=0)
    time_ns, keys = data.time_ns.take(data.large), data.packets["pair"][data.large]

    def is_of_one_peer(estimate: CapacityEstimate) -> bool:
        its_keys = keys[slice(*time_ns.searchsorted((estimate.start_ns, estimate.end_ns)))]
        return len(its_keys) > 0 and _dominant(its_keys)[1] >= _DOMINANT

    return [
        estimate
        for estimate in estimates
        if (estimate.capacity_bps or 0) == fastest_bps or not is_of_one_peer(estimate)
    ]


_Estimator = Callable[[Direction, Direction], auto.Evidence | None]


def _during(direction: Direction, start_ns: int, end_ns: int) -> Array:
    return direction.packets[slice(*direction.time_ns.searchsorted((start_ns, end_ns + 1)))]


def _by_busy_periods(
    data: Direction, back: Direction, estimator: _Estimator, whole: auto.Evidence | None
) -> list[CapacityEstimate] | None:
    """Their estimates, if they show a change that the packets taken together hide."""
    if len(spans := periods.busy_periods(data.time_ns.take(data.large))) < 2:
        return None
    if whole and len(whole.estimates) == 1:
        estimate = whole.estimates[0]
        if 0 < estimate.support_start_ns < spans[0][1] and estimate.support_end_ns > spans[-1][0]:
            return None
    # The replies to a busy period's last packets come before the next one begins.
    stops_ns = [start_ns - 1 for start_ns, _ in spans[1:]] + [int(data.time_ns[-1]) + 10**9]
    parts = (
        estimator(*Direction.both(*(_during(way, start_ns, stop_ns) for way in (data, back))))
        for (start_ns, _), stop_ns in zip(spans, stops_ns, strict=True)
    )
    estimates = _without_slow_peers(
        [estimate for part in parts if part for estimate in part.estimates], data
    )
    tracker = CapacityTracker()
    for estimate in estimates:
        tracker.add(estimate)
    return estimates if len(tracker.levels) > 1 else None


def _at_once(data: Direction, back: Direction, estimator: _Estimator) -> auto.Evidence | None:
    key, share = _dominant(data.packets["pair"][data.large])
    whole = estimator(data, back) if share < _ALONE else None
    if whole and len(whole.estimates) > 1:
        whole.estimates = _without_slow_peers(whole.estimates, data)
    if share < _DOMINANT:
        return whole
    rest = estimator(
        *Direction.both(*(p.select(d.packets, d.packets["pair"] != key) for d in (data, back)))
    )
    return (
        rest
        if rest and _is_faster(rest.estimates[-1], whole.estimates[-1] if whole else None)
        else whole
    )


def assess(
    data: Direction, back: Direction, options: Options, is_down: bool, has_moved: bool
) -> auto.Evidence | None:
    def estimator(data: Direction, back: Direction) -> auto.Evidence | None:
        if len(data.large) < _MIN_PACKETS:
            return None
        return auto.assess_access_link(data, back, is_down, options.two_ended, options.explain)

    if len(data.large) < _MIN_PACKETS:
        return None
    # A lone peer's own path says as much as the pool, unless it has crossed another link too.
    whole = _at_once(data, back, estimator) or (estimator(data, back) if has_moved else None)
    if estimates := _by_busy_periods(data, back, estimator, whole):
        return replace(whole or auto.Evidence("ropp", []), estimates=estimates)
    return whole


class Pool:
    """Pieces of what `as_one_conversation` made, all behind one router."""

    def __init__(self, parts: list[Array], has_moved: bool = False) -> None:
        self._analyses, self._has_moved, routers = (Analysis(), Analysis()), has_moved, set[int]()
        self.halves = list[Array]()  # down and up, in turn
        for packets in parts:
            is_up = packets["flags"] & p.REVERSED != 0
            down, up = p.select(packets, ~is_up), p.select(packets, is_up)
            routers.update(
                src_mac(down, np.arange(0, len(down), 1 + len(down) // _SAMPLE_PACKETS)).tolist()
            )
            self.halves += [half for both in to_estimate(down, up, self._analyses) for half in both]
        is_whole = len(parts) == 1 and not any(analysis.duplicates for analysis in self._analyses)
        span_ns = int(parts[0]["time_ns"][:1].sum()), int(down["time_ns"][-1:].sum())
        self.pooled = Pooled(*self._analyses, is_whole, *span_ns, frozenset(routers - {0}))

    def estimate(self, down: Direction, up: Direction, options: Options) -> None:
        # Acks from peers at different distances keep no common order, so what the host sends
        # shows its link only where the capture lies beyond that link.
        is_beyond = len(up) and up.largest_bytes >= LARGE_BYTES and auto.lies_beyond(down, up)
        results = (
            assess(down, up, options, True, self._has_moved),
            is_beyond and assess(up, down, options, False, self._has_moved),
        )
        for analysis, evidence in zip(self._analyses, results, strict=True):
            if evidence:
                analysis.take(evidence, options)


def estimate_all(pools: list[Pool], options: Options) -> None:
    """Fills in each one's `pooled`. They share one table of connections, which costs less."""
    owners = [pool for pool in pools for _ in pool.halves[::2]]
    if owners:
        streams = Streams.from_paths([half for pool in pools for half in pool.halves])
        for at, pool in enumerate(owners):
            pool.estimate(Direction(streams, 2 * at), Direction(streams, 2 * at + 1), options)


def read(parts: list[Array], options: Options) -> Pooled:
    estimate_all([pool := Pool(parts)], options)
    return pool.pooled
