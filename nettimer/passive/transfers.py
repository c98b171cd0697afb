"""Give each path its `Transfer`: the time breakdown, once the capacities are known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import ReasonCode
from nettimer.diagnosis import host_traffic, path_facts, results
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.receiver_limit import MIN_HEADROOM
from nettimer.diagnosis.stats import MIN_WAIT_NS, TransferStats
from nettimer.flows import groups
from nettimer.flows.classes import CLASSES
from nettimer.passive import consistency
from nettimer.report.evidence import breakdown_sentences
from nettimer.report.reasons.capture import BY_CAUSE, GENERAL_REMEDY, LINE_REMEDY
from nettimer.result import (
    TRANSFER_BYTES,
    Cause,
    Link,
    PathResult,
    TrafficClass,
    Transfer,
    Verdict,
    amend,
)

_MIN_CLASS_BYTES = 1000  # of payload: less is a request, or a handshake
_PATHS_AT_ONCE = 4096  # bounds the memory of the features


class LinkPaths(NamedTuple):
    """The paths that cross one access link in one direction, or none."""

    places: list[int]
    link: Link | None = None
    is_own_address: bool = True  # False inside a tunnel: the link has the outer address


class Entry(NamedTuple):
    """A result that has not been returned yet, and its row of the stats."""

    path: PathResult
    row: int
    link: Link | None = None  # the one that it crosses


class Explainer(NamedTuple):
    """Gives single runs the breakdown that their paths got as a whole."""

    stats: TransferStats
    entries: Sequence[Entry]
    host_traffic_bps: Array  # at each interval

    def runs(self, runs: Array) -> list[Transfer]:
        keys = self.stats.keys()
        by_key = {keys[entry.row]: entry for entry in self.entries}
        entries = [by_key.get(key) for key in runs[["pair", "side"]].tolist()]
        stats, at = self.stats.during(np.array([e.row if e else -1 for e in entries]), runs)
        paths, links = [e and e.path for e in entries], [e and e.link for e in entries]
        facts = path_facts.collect(paths, links, stats, self.host_traffic_bps[at])
        return results.transfers(IntervalFeatures(stats, facts))


def add_traffic(paths: Sequence[PathResult], places: Array, traffic: Array) -> None:
    """`places` maps the rows of the log's `traffic` to `paths`."""
    is_enough = traffic["size_bytes"].sum(axis=1) >= _MIN_CLASS_BYTES
    kinds = traffic["size_bytes"][is_enough].argmax(axis=1)
    for at, kind in zip(places[is_enough].tolist(), kinds.tolist(), strict=True):
        amend(paths[at], traffic=CLASSES[kind])


def _add(entries: Sequence[Entry], stats: TransferStats, host_traffic_bps: Array) -> None:
    paths, _, links = zip(*entries, strict=True)
    features = IntervalFeatures(stats, path_facts.collect(paths, links, stats, host_traffic_bps))
    delays = results.delays(features)
    for at, (path, transfer) in enumerate(zip(paths, results.transfers(features), strict=True)):
        amend(path, transfer=transfer, delay_under_load=delays.get(at))
        consistency.reconcile_available(path)
        # A few requests around a quick transfer are not why it shows no capacity.
        is_minor = transfer.cause is Cause.ROUND_TRIPS and path.traffic is TrafficClass.BULK
        is_minor = is_minor and (transfer.waited_ns or 0) < MIN_WAIT_NS
        if path.verdict is Verdict.AT_LEAST and transfer.cause in BY_CAUSE and not is_minor:
            amend(path, reason=BY_CAUSE[transfer.cause])
        if explanation := path.explanation:
            evidence = [*explanation.evidence, *breakdown_sentences(transfer)]
            amend(path, explanation=replace(explanation, evidence=evidence))


def _hosts(paths: Sequence[PathResult], places: Array, by_link: Sequence[LinkPaths]) -> Array:
    """For each row of the stats, a number for its access link, or else for its destination.

    A server's clients do not compete, unless they were seen to saturate its link.
    """
    link = np.full(len(paths), -1)
    for number, group in enumerate(by_link):
        if group.link and group.link.is_server and not group.link.capacity_bps:
            link[group.places] = len(by_link) + np.array(group.places)
        elif group.link:
            link[group.places] = number
    numbers = dict[object, int]()
    ends = (
        number if number >= 0 else paths[at].dst
        for at, number in zip(places.tolist(), link[places].tolist(), strict=True)
    )
    return np.array([numbers.setdefault(end, len(numbers)) for end in ends], np.intp)


def _add_all(entries: Sequence[Entry], stats: TransferStats, host_traffic_bps: Array) -> None:
    edges = stats.edges
    for start in range(0, len(entries), _PATHS_AT_ONCE):
        some = entries[start : start + _PATHS_AT_ONCE]
        rows = np.array([entry.row for entry in some])
        _add(some, stats[rows], host_traffic_bps[groups.ranges(edges[rows], np.diff(edges)[rows])])


def explain(
    paths: Sequence[PathResult], stats: TransferStats, places: Array, by_link: Sequence[LinkPaths]
) -> Explainer:
    """Amends the results in place. `places` maps the rows of `stats` to `paths`.

    Capacities are first checked against throughput, so that no cause rests on a rejected one.
    """
    rows = {place: row for row, place in enumerate(places.tolist())}
    rates_bps = results.throughputs_bps(stats)
    slow, entries, busy_links = set(places[stats.is_slow].tolist()), list[Entry](), []
    for group in by_link:
        own = [at for at in group.places if paths[at].bytes >= TRANSFER_BYTES or at in slow]
        for at in own:
            amend(paths[at], transfer=Transfer(rates_bps[rows[at]] if at in rows else None))
            consistency.reconcile_path(paths[at])
        entries += [Entry(paths[at], rows[at], group.link) for at in own if at in rows]
        if group.link and group.is_own_address and own:
            busy_links.append((group.link, [paths[at] for at in own]))
            consistency.reconcile_link(*busy_links[-1])
    host_traffic_bps = np.empty(0)
    if entries:
        hosts = _hosts(paths, places, by_link)[stats.intervals["path"]]
        _add_all(entries, stats, host_traffic_bps := host_traffic.rates_bps(stats.intervals, hosts))
    for link, link_paths in busy_links:
        add_to_link(link, link_paths)
    for group in by_link:
        if group.link and group.link.reason and not group.link.is_server:
            amend(group.link, reason=group.link.reason.replace(GENERAL_REMEDY, LINE_REMEDY))
    return Explainer(stats, entries, host_traffic_bps)


def add_to_link(link: Link, paths: list[PathResult]) -> None:
    """Give a link the latency under load, or the reason, of the path that used it most."""
    if link.capacity_bps:
        delays = [
            path.delay_under_load
            for path in paths
            if path.delay_under_load
            and (path.capacity_bps or np.inf) * MIN_HEADROOM > link.capacity_bps
        ]
        amend(link, delay_under_load=max(delays, key=lambda delay: delay.full_ns, default=None))
    elif link.low_bps and link.reason_code != ReasonCode.NOT_FILLED:
        for path in paths:
            is_held = path.transfer and path.transfer.cause in BY_CAUSE
            if 2 * path.bytes > link.bytes and is_held and path.verdict is Verdict.AT_LEAST:
                amend(link, reason=path.reason)
