"""The breakdown's columns as each path's `Transfer` and `Delay`."""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis import breakdown, charts
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.stats import MIN_WAIT_NS, TransferStats
from nettimer.diagnosis.totals import SYSTEMS
from nettimer.flows.connections import MIN_BULK_BYTES
from nettimer.result import PARTS, UNEXPLAINED, Cause, Course, Delay, Transfer, amend

_MIN_FULL_NS = 300_000_000  # a queue takes several RTTs to build
_MAX_GUESSED = 1.2  # times the wait: the rest is an allowance for each burst's first packet
_CAUSES = [None if part == UNEXPLAINED else Cause(part) for part in PARTS]


def _rounded(values: Array) -> list[int | None]:
    return [round(value) if value == value else None for value in values.tolist()]


def throughputs_bps(stats: TransferStats) -> list[int | None]:
    """A few packets have no rate. Nor have many brief bursts, whose time is mostly a guess."""
    totals, waited_ns = stats.totals, stats.waited_ns
    is_timed = (waited_ns < MIN_WAIT_NS) | (totals["moving_ns"] < _MAX_GUESSED * waited_ns)
    is_enough = (totals["delivered_bytes"] >= MIN_BULK_BYTES) & (is_timed | totals["is_stream"])
    return _rounded(np.where(is_enough, stats.throughput_bps, np.nan))


def delays(features: IntervalFeatures) -> dict[int, Delay]:
    """By path, where it was seen full."""
    is_timed, rtt_ns = features.is_full & (features.rtt_ns > 0), features.stats.totals["rtt_ns"]
    full_ns = features.time_ns(is_timed)
    has_ecn_marks = (features.time_ns(features.has_ecn_marks) > 0).tolist()
    loaded_ns = np.maximum(features.median(features.rtt_ns, is_timed), rtt_ns)
    return {
        at: Delay(
            round(rtt_ns[at]), round(loaded_ns[at]), round(full_ns[at]), has_ecn_marks[at] or None
        )
        for at in np.flatnonzero((full_ns >= _MIN_FULL_NS) & (loaded_ns > 0)).tolist()
    }


def _largest_first(spent_ns: Array) -> list[dict[str, int]]:
    by_path: list[dict[str, int]] = [{} for _ in spent_ns]
    path, part = spent_ns.nonzero()
    rows = np.column_stack((path, part, spent_ns[path, part]))
    for at, place, time_ns in rows[(-rows[:, 2]).argsort(kind="stable")].tolist():
        by_path[at][PARTS[place]] = time_ns
    return by_path


def _add_figures(transfers: list[Transfer], features: IntervalFeatures, part: Array) -> None:
    stats, edges = features.stats, features.stats.edges
    for at, key in enumerate(stats.keys() if stats.charts else ()):
        if pieces := stats.charts.get(key):
            own = stats.intervals[rows := slice(edges[at], edges[at + 1])]
            time_ns = (own["start_ns"] + own["stop_ns"]) // 2
            course = Course(time_ns, own["rate_bps"], features.rtt_ns[rows])
            chart = charts.explained(charts.joined(pieces), own, part[rows])
            amend(transfers[at], course=course, chart=chart)


def transfers(features: IntervalFeatures) -> list[Transfer]:
    split, totals = breakdown.compute(features), features.stats.totals
    retransmitted = np.round(
        totals["retransmitted_bytes"] / totals["sent_bytes"].clip(1), 5
    ).astype(object)
    retransmitted[totals["sent_bytes"] == 0] = None
    window = PARTS.index(Cause.RECEIVE_WINDOW)
    window_bytes = features.median(features["window_bytes"], split.part == window)
    columns = (  # in the order of the fields
        throughputs_bps(features.stats),
        _rounded(totals["rtt_ns"]),
        _rounded(np.maximum(features.median(features.rtt_ns), totals["rtt_ns"])),
        retransmitted.tolist(),
        [_CAUSES[main] for main in split.main.tolist()],
        _rounded(np.where(split.main == window, window_bytes, np.nan)),
        [None] * len(totals),
        split.spent_ns.sum(axis=1).tolist(),
        _largest_first(split.spent_ns),
        totals["delivered_bytes"].tolist(),
        _rounded(split.savable_ns),
        [value or None for value in _rounded(split.own_traffic_ns)],
        [SYSTEMS[value] for value in totals["system"].tolist()],
    )
    transfers = [Transfer(*row) for row in zip(*columns, strict=True)]
    _add_figures(transfers, features, split.part)
    for at in totals["is_stream"].nonzero()[0].tolist():
        transfers[at] = Transfer(transfers[at].throughput_bps, course=transfers[at].course)
    return transfers
