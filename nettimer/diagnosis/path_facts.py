"""What the results say of each path and its link, at each of its intervals."""

from collections.abc import Sequence

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import BucketKind, ReasonCode
from nettimer.diagnosis.features import PathFacts
from nettimer.diagnosis.stats import TransferStats
from nettimer.result import Figured, Link, PathResult


def _past(result: Figured) -> Sequence[tuple[int, int]]:
    return (
        result.past
        if isinstance(result, Link)
        else [(c.time_ns, c.from_bps) for c in result.changes]
    )


def _capacities_bps(results: Sequence[Figured | None], stats: TransferStats) -> Array:
    """Later traffic says nothing of the link as it was."""
    edges, time_ns = stats.edges, stats.intervals["stop_ns"]
    latest_bps = np.array([(result and result.capacity_bps) or np.nan for result in results], float)
    capacities_bps = latest_bps.repeat(np.diff(edges))
    for at, result in enumerate(results):
        if result and (past := _past(result)):
            stops_ns, rates_bps = zip(*past, strict=True)
            by_period_bps = np.array(
                [*(rate_bps or np.nan for rate_bps in rates_bps), latest_bps[at]]
            )
            own = slice(edges[at], edges[at + 1])
            capacities_bps[own] = by_period_bps[np.searchsorted(stops_ns, time_ns[own])]
    return capacities_bps


def _is_policed(result: Figured | None) -> bool:
    return bool(result and result.bucket and result.bucket.kind is BucketKind.POLICER)


def _facts(path: PathResult | None, link: Link | None) -> tuple[float, ...]:
    if not path:
        return 0, np.nan, False, False, False
    return (
        path.low_bps or 0,
        path.available_bps or np.nan,
        bool(path.varies or (link and link.varies)),
        _is_policed(path) or _is_policed(link),
        path.reason_code == ReasonCode.CROSS_TRAFFIC,
    )


def collect(
    paths: Sequence[PathResult | None],
    links: Sequence[Link | None],
    stats: TransferStats,
    host_traffic_bps: Array,
) -> PathFacts:
    """The stats have a row for each of the paths."""
    facts = np.array(list(map(_facts, paths, links)))[stats.intervals["path"]].T
    rates_bps = _capacities_bps(paths, stats), _capacities_bps(links, stats)
    return PathFacts(*rates_bps, facts[0], facts[1], host_traffic_bps, *facts[2:] > 0)
