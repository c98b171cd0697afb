"""Hosts' figures to counts, percentiles, and the rates at which many cluster."""

import numpy as np

from nettimer.arrays import Array
from nettimer.packetpair.kde import WIDTH, Density
from nettimer.population import members
from nettimer.result import WAYS, Cluster, Spread
from nettimer.result.summary import MIN_POPULATION_HOSTS, PERCENTILES

_MIN_HOSTS, _MIN_SHARE = 5, 0.03  # a smaller cluster is chance, or of no interest
_MIN_EXCESS = 0.45  # of a cluster's hosts; a bump on a smooth spread has fewer above its sides


def _percentile(ranked: Array, percent: int) -> int:
    """By nearest rank, so that it is a rate that some host has."""
    return int(ranked[-(-percent * len(ranked) // 100) - 1])


def _clusters(ranked_bps: Array, scale: int) -> list[Cluster]:
    if len(ranked_bps) < MIN_POPULATION_HOSTS:
        return []
    logs, clusters = np.log(ranked_bps), []
    for centre, excess in Density(logs).peaks(WIDTH):
        own = ranked_bps[slice(*logs.searchsorted((centre - WIDTH, centre + WIDTH)))]
        if max(_MIN_HOSTS, _MIN_SHARE * len(logs)) <= len(own) < excess / _MIN_EXCESS:
            clusters.append(Cluster(_percentile(own, 50), len(own) * scale))
    return sorted(clusters, key=lambda cluster: (-cluster.hosts, cluster.rate_bps))


def summarize(figures: Array, is_up: bool, scale: int) -> Spread:
    """Each of the figures stands for `scale` hosts."""
    own = figures[figures["is_up"] == is_up]

    def count(column: Array) -> int:
        return int(np.count_nonzero(column)) * scale

    rates_bps, bounds_bps = (
        np.sort(own["rate_bps"][own["verdict"] == verdict])
        for verdict in (members.MEASURED, members.AT_LEAST)
    )
    percents = PERCENTILES if len(rates_bps) else ()
    return Spread(
        direction=WAYS[is_up],
        hosts=len(own) * scale,
        with_data=count(own["has_data"]),
        measured=len(rates_bps) * scale,
        at_least=len(bounds_bps) * scale,
        unknown=count(own["verdict"] == members.UNKNOWN),
        percentiles_bps={f"p{percent}": _percentile(rates_bps, percent) for percent in percents},
        median_bound_bps=_percentile(bounds_bps, 50) if len(bounds_bps) else None,
        clusters=_clusters(rates_bps, scale),
        shaped=count(own["kind"] & members.SHAPED),
        policed=count(own["kind"] & members.POLICED),
        varying=count(own["kind"] & members.VARYING),
        seen_full=count(own["delay"]),
        bloated=count(own["delay"] == members.BUFFERBLOAT),
        rates_bps=rates_bps,
        bounds_bps=bounds_bps,
    )
