"""What each interface's tracker and the history know, as it is shown."""

from collections.abc import Sequence
from dataclasses import replace

from nettimer.networks.visit_log import Recalled
from nettimer.passive.incremental.direction_state import DirectionState
from nettimer.passive.incremental.interface import InterfaceTracker
from nettimer.passive.incremental.now import Now
from nettimer.result import OLD_NS, WAYS, LiveInterface, LivePath, LiveWay, Reading, Way
from nettimer.result.readings import current_link, delay
from nettimer.tracking.comparison import agree, is_slower
from nettimer.tracking.current_estimate import CurrentEstimate
from nettimer.tracking.debouncer import ChangeDebouncer


def rank_key(path: LivePath) -> tuple[bool, bool, bool, int]:
    """No path is faster than its interface, so of sound figures the highest tells most."""
    result = path.path
    return (
        bool(result.capacity_bps),
        not path.is_old,
        not path.provisional,
        result.capacity_bps or result.low_bps or 0,
    )


def _figure(way: Way, access_link: LivePath | None, paths: list[LivePath]) -> LivePath | None:
    """The link's, unless next to nothing crossed a router: then the LAN is all there is to show."""
    if access_link and access_link.path.samples:
        return access_link
    bounded = (
        live
        for live in paths
        if live.direction == way and live.path.low_bps and not live.is_multicast
    )
    return max(bounded, key=rank_key, default=access_link)


def _recent_bps(slower: Reading | None, now: Now) -> int | None:
    return slower.capacity_bps if slower and now.wall_ns < slower.end_ns + OLD_NS else None


def _recalled(
    way: LiveWay,
    side: DirectionState,
    debouncer: ChangeDebouncer,
    current: CurrentEstimate,
    now: Now,
) -> LiveWay:
    """The history's figure, unless this stay has shown better."""
    if not (link := current_link(current)) or not (old := current.figure):
        return way
    shown = side.link and not side.provisional and debouncer.shown
    is_the_same_bound = shown and not old.capacity_bps and agree(shown, old)
    if shown and (is_the_same_bound or current.accepts(shown)):
        return way
    is_unconfirmed = shown and shown.capacity_bps and is_slower(shown, old)
    age_ns = now.wall_ns - (link.end_ns or 0)
    slower_bps = _recent_bps(shown, now) if shown and is_unconfirmed else way.slower_bps
    return LiveWay(way.direction, link, True, False, age_ns, link.delay_under_load, slower_bps)


def _measured(
    direction: Way, live: LivePath | None, debouncer: ChangeDebouncer, now: Now
) -> LiveWay:
    if not live:
        return LiveWay(direction)
    loaded = delay(debouncer.delayed) if live.link and live.link.capacity_bps else None
    figure, slower_bps = live.link or live.path, _recent_bps(debouncer.doubted, now)
    return LiveWay(direction, figure, False, live.provisional, live.age_ns, loaded, slower_bps)


def interface(
    name: str, tracker: InterfaceTracker, recalled: Recalled | None, is_loopback: bool, now: Now
) -> tuple[LiveInterface, list[LivePath]]:
    changes_ns = (
        debouncer.changes[-1].time_ns
        for debouncer in tracker.access_link.debouncers
        if debouncer.changes
    )
    rates_bps = tracker.meter.rates_bps(now.wall_ns, max(changes_ns, default=0))
    paths, best, ways = tracker.paths(now, rates_bps), list[LivePath | None](), list[LiveWay]()
    conversations, local_bps = tracker.conversations, 0.0
    nearby = [
        rates
        for hosts, rates in rates_bps.items()
        if hosts in conversations and conversations[hosts].is_local
    ]
    for at, direction in enumerate(WAYS):
        side, debouncer = tracker.access_link.sides[at], tracker.access_link.debouncers[at]
        best.append(_figure(direction, access_link := side.live(name, now), paths))
        way = _measured(direction, access_link if tracker.has_link else best[-1], debouncer, now)
        way = (
            _recalled(way, side, debouncer, recalled.estimates[direction], now) if recalled else way
        )
        # Where the figure is a local path's, local traffic is what uses it.
        own_bps = sum(rates[at] for rates in nearby) * (tracker.has_link or way.is_remembered)
        local_bps += own_bps
        ways.append(replace(way, used_bps=round(sum(r[at] for r in rates_bps.values()) - own_bps)))
    network = recalled.known.name if recalled else None
    facts = network, tuple(ways), round(local_bps), is_loopback
    return LiveInterface(name, True, best[1], best[0], False, *facts), paths


def ranked(rows: Sequence[LiveInterface]) -> list[LiveInterface]:
    """With the fastest marked."""
    speeds = [
        (rank_key(way), interface.name)
        for interface in rows
        for way in (interface.up, interface.down)
        if way and way.path.capacity_bps and not interface.is_loopback
    ]
    return [
        replace(interface, is_fastest=bool(speeds) and interface.name == max(speeds)[1])
        for interface in rows
    ]
