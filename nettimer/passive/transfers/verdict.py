"""A ledger and its paths' capacities, to their transfers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import ReasonCode
from nettimer.flows import groups
from nettimer.passive import consistency
from nettimer.passive.transfers import known, results, rivals
from nettimer.passive.transfers.ledger import Ledger
from nettimer.passive.transfers.pace import OWN_PACE
from nettimer.passive.transfers.scene import Scene
from nettimer.report.reasons.capture import AT_A_SERVER, BY_CAUSE
from nettimer.result import TRANSFER_BYTES, Figured, Link, PathResult, Transfer, Verdict, amend

_PATHS_AT_ONCE = 4096  # bounds the memory of the scene


class LinkPaths(NamedTuple):
    """The paths that cross one line in one direction, or no line."""

    places: list[int]
    line: Link | None = None
    is_its_own: bool = True  # or else the line is known by another address, a tunnel's outer one


class Entry(NamedTuple):
    """A result that nobody has seen yet, and its row of the ledger."""

    path: PathResult
    row: int
    line: Link | None = None  # the one that it crosses


def _add(entries: Sequence[Entry], ledger: Ledger, rivals_bps: Array) -> None:
    paths, _, lines = zip(*entries, strict=True)
    scene = Scene(ledger, known.of(paths, lines, ledger, rivals_bps))
    delays = results.delays(scene)
    for at, (path, transfer) in enumerate(zip(paths, results.transfers(scene), strict=True)):
        amend(path, transfer=transfer, delay_under_load=delays.get(at))
        consistency.reconcile_available(path)
        if path.verdict is Verdict.AT_LEAST and transfer.cause in BY_CAUSE:
            amend(path, reason=BY_CAUSE[transfer.cause])
        if told := path.explanation:
            evidence = [*told.evidence, *results.notes(transfer)]
            amend(path, explanation=replace(told, evidence=evidence))


def _hosts(paths: Sequence[PathResult], places: Array, crossers: Sequence[LinkPaths]) -> Array:
    """For each row of the ledger, a number for its line, or else for its destination.

    A server's clients are no rivals, unless they were seen to fill its line.
    """
    line = np.full(len(paths), -1)
    for number, each in enumerate(crossers):
        if each.line and each.line.is_server and not each.line.capacity_bps:
            line[each.places] = len(crossers) + np.array(each.places)
        elif each.line:
            line[each.places] = number
    numbers = dict[object, int]()
    ends = (
        number if number >= 0 else paths[at].dst
        for at, number in zip(places.tolist(), line[places].tolist(), strict=True)
    )
    return np.array([numbers.setdefault(end, len(numbers)) for end in ends], np.intp)


def _add_all(entries: Sequence[Entry], ledger: Ledger, hosts: Array) -> None:
    rivals_bps = rivals.rates_bps(ledger.moments, hosts[ledger.moments["path"]])
    edges = ledger.edges
    for start in range(0, len(entries), _PATHS_AT_ONCE):
        some = entries[start : start + _PATHS_AT_ONCE]
        rows = np.array([entry.row for entry in some])
        _add(some, ledger[rows], rivals_bps[groups.ranges(edges[rows], np.diff(edges)[rows])])


def explain(
    paths: Sequence[PathResult], ledger: Ledger, places: Array, crossers: Sequence[LinkPaths]
) -> None:
    """For results that nobody has seen yet. `places` are those of the ledger's rows in `paths`.

    The capacities give way to what was delivered first, so that no cause rests on one that fell.
    """
    rows = {place: row for row, place in enumerate(places.tolist())}
    rates_bps = results.throughputs_bps(ledger)
    slow, entries, told = set(places[ledger.is_slow].tolist()), list[Entry](), []
    for each in crossers:
        own = [at for at in each.places if paths[at].bytes >= TRANSFER_BYTES or at in slow]
        for at in own:
            amend(paths[at], transfer=Transfer(rates_bps[rows[at]] if at in rows else None))
            consistency.reconcile_path(paths[at])
        entries += [Entry(paths[at], rows[at], each.line) for at in own if at in rows]
        if each.line and each.is_its_own and own:
            told.append((each.line, [paths[at] for at in own]))
            consistency.reconcile_link(*told[-1])
    if entries:
        _add_all(entries, ledger, _hosts(paths, places, crossers))
    for line, own_paths in told:
        add_to_line(line, own_paths)
    for each in crossers:
        if each.line and each.line.is_server:
            _advise_a_server([each.line, *(paths[at] for at in each.places)])


def _advise_a_server(results: Sequence[Figured]) -> None:
    for each in results:
        if each.reason and (reason := AT_A_SERVER.get(each.reason)):
            amend(each, reason=reason)


def add_to_line(line: Link, paths: list[PathResult]) -> None:
    """Its delay is that of the path that kept it full for longest; and so for its reason."""
    if line.capacity_bps:
        delays = [
            path.delay_under_load
            for path in paths
            if path.delay_under_load
            and (path.capacity_bps or np.inf) * OWN_PACE > line.capacity_bps
        ]
        amend(line, delay_under_load=max(delays, key=lambda each: each.full_ns, default=None))
    elif line.low_bps and line.reason_code != ReasonCode.NOT_FILLED:
        for path in paths:
            is_held = path.transfer and path.transfer.cause in BY_CAUSE
            if 2 * path.bytes > line.bytes and is_held and path.verdict is Verdict.AT_LEAST:
                amend(line, reason=path.reason)
