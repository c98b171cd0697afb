"""What the results say of each path and its line, at each of its moments."""

from collections.abc import Sequence

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import BucketKind, ReasonCode
from nettimer.passive.transfers.ledger import Ledger
from nettimer.passive.transfers.scene import Known
from nettimer.result import Figured, Link, PathResult


def _past(each: Figured) -> Sequence[tuple[int, int]]:
    return each.past if isinstance(each, Link) else [(c.time_ns, c.from_bps) for c in each.changes]


def _capacities_bps(results: Sequence[Figured | None], ledger: Ledger) -> Array:
    """Later traffic says nothing of the line as it was."""
    edges, time_ns = ledger.edges, ledger.moments["stop_ns"]
    latest_bps = np.array([(each and each.capacity_bps) or np.nan for each in results], float)
    found = latest_bps.repeat(np.diff(edges))
    for at, each in enumerate(results):
        if each and (past := _past(each)):
            stops_ns, rates_bps = zip(*past, strict=True)
            known_bps = np.array([*(rate_bps or np.nan for rate_bps in rates_bps), latest_bps[at]])
            own = slice(edges[at], edges[at + 1])
            found[own] = known_bps[np.searchsorted(stops_ns, time_ns[own])]
    return found


def _is_policed(each: Figured | None) -> bool:
    return bool(each and each.bucket and each.bucket.kind is BucketKind.POLICER)


def _facts(path: PathResult, line: Link | None) -> tuple[float, ...]:
    return (
        path.low_bps or 0,
        path.available_bps or np.nan,
        bool(path.varies or (line and line.varies)),
        _is_policed(path) or _is_policed(line),
        path.reason_code == ReasonCode.CROSS_TRAFFIC,
    )


def of(
    paths: Sequence[PathResult], lines: Sequence[Link | None], ledger: Ledger, rivals_bps: Array
) -> Known:
    """The ledger has a row for each of the paths."""
    facts = np.array(list(map(_facts, paths, lines)))[ledger.moments["path"]].T
    rates_bps = _capacities_bps(paths, ledger), _capacities_bps(lines, ledger)
    return Known(*rates_bps, facts[0], facts[1], rivals_bps, *facts[2:] > 0)
