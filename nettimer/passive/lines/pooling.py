"""A host's packets with all its remote peers, read as the traffic of one line. No state."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate
from nettimer.capture import packets as p
from nettimer.estimators.base import VERY_STRONG
from nettimer.flows.direction import Direction
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.passive.lines import periods
from nettimer.passive.methods import auto
from nettimer.passive.options import Options
from nettimer.passive.reading import Reading, directions
from nettimer.tracking.tracker import CapacityTracker

PEERS_OF_SCRAPS = 32  # so many peers are pooled however little each sends
_MIN_PACKETS = 8
_GLANCE_PACKETS = 64  # show the routers in use
_DOMINANT = 0.6  # of the large packets: the pool then mostly shows that one peer's path
_ALONE = 0.9  # and here the path's own result says as much
_FASTER = 1.1


class Pooled(NamedTuple):
    down: Reading
    up: Reading
    is_whole: bool  # every packet was read, and none was a copy
    start_ns: int = 0
    end_ns: int = 0  # of what came down
    routers: frozenset[int] = frozenset()  # the cards that the packets came down from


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
    """Whether the other peers prove a faster line than the busiest one's path shows."""
    if not (whole and whole.capacity_bps):
        return not whole or bool(
            rest.capacity_bps and (rest.is_aggregated or not whole.is_aggregated)
        )
    is_proven = rest.weight >= VERY_STRONG and not (whole.bucket or whole.varies)
    return (
        rest.capacity_bps or 0 if is_proven else rest.sustained_bps
    ) > _FASTER * whole.capacity_bps


def _without_slow_peers(
    findings: list[CapacityEstimate], data: Direction
) -> list[CapacityEstimate]:
    """A slower spell with mostly one peer shows that peer's path, and no change of the line."""
    fastest_bps = max((found.capacity_bps or 0 for found in findings), default=0)
    time_ns, keys = data.time_ns.take(data.large), data.packets["pair"][data.large]

    def is_one_peers(found: CapacityEstimate) -> bool:
        own = keys[slice(*time_ns.searchsorted((found.start_ns, found.end_ns)))]
        return len(own) > 0 and _dominant(own)[1] >= _DOMINANT

    return [
        each
        for each in findings
        if (each.capacity_bps or 0) == fastest_bps or not is_one_peers(each)
    ]


_Judged = Callable[[Direction, Direction], auto.Evidence | None]


def _during(each: Direction, start_ns: int, end_ns: int) -> Direction:
    return Direction(each.packets[slice(*each.time_ns.searchsorted((start_ns, end_ns + 1)))])


def _by_episodes(
    data: Direction, back: Direction, judged: _Judged, whole: auto.Evidence | None
) -> list[CapacityEstimate] | None:
    """Their findings, if they show a change that the packets taken together hide."""
    if len(spans := periods.episodes(data.time_ns.take(data.large))) < 2:
        return None
    if whole and len(whole.findings) == 1:
        found = whole.findings[0]
        if 0 < found.support_start_ns < spans[0][1] and found.support_end_ns > spans[-1][0]:
            return None
    # The replies to an episode's last packets come before the next one begins.
    stops_ns = [start_ns - 1 for start_ns, _ in spans[1:]] + [int(data.time_ns[-1]) + 10**9]
    parts = (
        judged(_during(data, start_ns, stop_ns), _during(back, start_ns, stop_ns))
        for (start_ns, _), stop_ns in zip(spans, stops_ns, strict=True)
    )
    findings = _without_slow_peers([each for part in parts if part for each in part.findings], data)
    history = CapacityTracker()
    for each in findings:
        history.add(each)
    return findings if len(history.levels) > 1 else None


def _at_once(data: Direction, back: Direction, judged: _Judged) -> auto.Evidence | None:
    key, share = _dominant(data.packets["pair"][data.large])
    whole = judged(data, back) if share < _ALONE else None
    if whole and len(whole.findings) > 1:
        whole.findings = _without_slow_peers(whole.findings, data)
    if share < _DOMINANT:
        return whole
    rest = judged(*(Direction(p.select(d.packets, d.packets["pair"] != key)) for d in (data, back)))
    return (
        rest
        if rest and _is_faster(rest.findings[-1], whole.findings[-1] if whole else None)
        else whole
    )


def _assess(
    data: Direction, back: Direction, options: Options, is_down: bool, has_moved: bool
) -> auto.Evidence | None:
    def judged(data: Direction, back: Direction) -> auto.Evidence | None:
        if len(data.large) < _MIN_PACKETS:
            return None
        return auto.assess_line(data, back, is_down, options.two_ended, options.explain)

    if len(data.large) < _MIN_PACKETS:
        return None
    # A lone peer's own path says as much as the pool, unless it has crossed another line too.
    whole = _at_once(data, back, judged) or (judged(data, back) if has_moved else None)
    if findings := _by_episodes(data, back, judged, whole):
        return replace(whole or auto.Evidence("ropp", []), findings=findings)
    return whole


def read(parts: list[Array], options: Options, has_moved: bool = False) -> Pooled:
    """From pieces of what `as_one_conversation` made, all behind one router."""
    readings, routers = (Reading(), Reading()), set[int]()
    for packets in parts:
        is_up = packets["flags"] & p.REVERSED != 0
        halves = p.select(packets, ~is_up), p.select(packets, is_up)
        glance = np.arange(0, len(halves[0]), 1 + len(halves[0]) // _GLANCE_PACKETS)
        routers.update(periods.routers(halves[0], glance).tolist())
        for down, up in directions(*halves, readings):
            # Acks from peers at different distances keep no common order, so what the host sends
            # shows its line only where the capture lies beyond that line.
            is_beyond = len(up) and up.largest_bytes >= LARGE_BYTES and auto.lies_beyond(down, up)
            found = (
                _assess(down, up, options, True, has_moved),
                is_beyond and _assess(up, down, options, False, has_moved),
            )
            for reading, evidence in zip(readings, found, strict=True):
                if evidence:
                    reading.take(evidence, options)
    is_whole = len(parts) == 1 and not any(each.duplicates for each in readings)
    span_ns = int(parts[0]["time_ns"][:1].sum()), int(halves[0]["time_ns"][-1:].sum())
    return Pooled(*readings, is_whole, *span_ns, frozenset(routers - {0}))
