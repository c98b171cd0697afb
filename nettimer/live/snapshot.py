"""What each interface's tracker and the history know, as it is shown."""

import time
from collections.abc import Sequence
from dataclasses import replace

from nettimer.live.side import Side
from nettimer.live.steady import Steady
from nettimer.live.tracker import Tracker
from nettimer.networks.memory import Recalled
from nettimer.networks.standing import Standing, agree, is_slower
from nettimer.result import OLD_NS, WAYS, LiveInterface, LivePath, LiveWay, Reading, Way


def telling(path: LivePath) -> tuple[bool, bool, bool, int]:
    """No path is faster than its interface, so of sound figures the highest tells most."""
    result = path.path
    return (
        bool(result.capacity_bps),
        not path.is_old,
        not path.provisional,
        result.capacity_bps or result.low_bps or 0,
    )


def _figure(way: Way, line: LivePath | None, paths: list[LivePath]) -> LivePath | None:
    """The line's, unless next to nothing crossed a router: then the LAN is all there is to show."""
    if line and line.path.samples:
        return line
    bounded = (
        each
        for each in paths
        if each.direction == way and each.path.low_bps and not each.is_multicast
    )
    return max(bounded, key=telling, default=line)


def _recent_bps(slower: Reading | None) -> int | None:
    return slower.capacity_bps if slower and time.time_ns() < slower.end_ns + OLD_NS else None


def _recalled(way: LiveWay, side: Side, steady: Steady, standing: Standing) -> LiveWay:
    """The history's figure, unless this stay has shown better."""
    if not (link := standing.link()) or not (old := standing.figure):
        return way
    shown = side.link and not side.provisional and steady.shown
    is_the_same_bound = shown and not old.capacity_bps and agree(shown, old)
    if shown and (is_the_same_bound or standing.believes(shown)):
        return way
    is_doubted = shown and shown.capacity_bps and is_slower(shown, old)
    age_ns = time.time_ns() - (link.end_ns or 0)
    slower_bps = _recent_bps(shown) if shown and is_doubted else way.slower_bps
    return LiveWay(way.direction, link, True, False, age_ns, link.delay_under_load, slower_bps)


def _measured(direction: Way, live: LivePath | None, steady: Steady) -> LiveWay:
    if not live:
        return LiveWay(direction)
    delay = steady.delay if live.link and live.link.capacity_bps else None
    figure, slower_bps = live.link or live.path, _recent_bps(steady.doubted)
    return LiveWay(direction, figure, False, live.provisional, live.age_ns, delay, slower_bps)


def interface(
    name: str, tracker: Tracker, recalled: Recalled | None, is_loopback: bool
) -> tuple[LiveInterface, list[LivePath]]:
    changes_ns = (each.changes[-1].time_ns for each in tracker.line.steadies if each.changes)
    rates_bps = tracker.meter.rates_bps(time.time_ns(), max(changes_ns, default=0))
    paths, best, ways = tracker.paths(rates_bps), list[LivePath | None](), list[LiveWay]()
    talks, local_bps = tracker.conversations, 0.0
    nearby = [
        rates for hosts, rates in rates_bps.items() if hosts in talks and talks[hosts].is_local
    ]
    for at, direction in enumerate(WAYS):
        side, steady = tracker.line.sides[at], tracker.line.steadies[at]
        best.append(_figure(direction, line := side.live(name), paths))
        way = _measured(direction, line if tracker.has_line else best[-1], steady)
        way = _recalled(way, side, steady, recalled.standings[direction]) if recalled else way
        # Where the figure is a local path's, local traffic is what uses it.
        own_bps = sum(rates[at] for rates in nearby) * (tracker.has_line or way.is_remembered)
        local_bps += own_bps
        ways.append(replace(way, used_bps=round(sum(r[at] for r in rates_bps.values()) - own_bps)))
    network = recalled.known.name if recalled else None
    facts = network, tuple(ways), round(local_bps), is_loopback
    return LiveInterface(name, True, best[1], best[0], False, *facts), paths


def ranked(rows: Sequence[LiveInterface]) -> list[LiveInterface]:
    """With the fastest marked."""
    speeds = [
        (telling(way), each.name)
        for each in rows
        for way in (each.up, each.down)
        if way and way.path.capacity_bps and not each.is_loopback
    ]
    return [replace(each, is_fastest=bool(speeds) and each.name == max(speeds)[1]) for each in rows]
