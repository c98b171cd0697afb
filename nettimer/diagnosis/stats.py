"""What many paths' transfers show before their capacities are known: totals and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.log import Log, join_logs
from nettimer.flows import groups
from nettimer.flows.connections import MIN_BULK_BYTES
from nettimer.result import PARTS, UNEXPLAINED, Chart
from nettimer.units import BIT_NS

MIN_WAIT_NS = 10**9  # less is hardly noticed
_MAX_INTERVALS = 240  # of a path: enough for its shares; more are thinned
_MAX_TOTAL_INTERVALS, _MIN_INTERVALS = 300_000, 8  # 20 MB; with more paths, each keeps fewer
MAX_CHARTS = 24  # of the longest waits; only one is drawn
_SUMMED = (
    "spent_ns", "moving_ns", "wire_bytes", "delivered_bytes", "sent_bytes", "retransmitted_bytes",
    "spurious_bytes", "reordered", "losses", "ecn_marks",
)  # fmt: skip
TOTALS = np.dtype(
    [
        ("pair", "u8"),
        ("side", "u1"),
        ("spent_ns", "i8", len(PARTS)),  # in idle periods
        ("moving_ns", "i8"),  # the time with data to move
        ("wire_bytes", "i8"),  # delivered, at the IP layer
        ("delivered_bytes", "i8"),
        ("sent_bytes", "i8"),  # of TCP's payload
        ("retransmitted_bytes", "i8"),
        ("spurious_bytes", "i8"),
        ("reordered", "i4"),  # spurious retransmissions after a reported hole
        ("losses", "i4"),  # RTTs in which something was retransmitted
        ("ecn_marks", "i4"),  # ECN marks that the receiver echoed
        ("rtt_ns", "f8"),  # the least. NaN is not known.
        ("segment_bytes", "i4"),
        ("is_rtt_idle", "?"),  # it includes a handshake
        ("is_awaited", "?"),  # it carries replies or uploads, not only requests
        ("is_stream", "?"),  # it carries a call or a feed, for which nobody waits
        ("system", "u1"),  # the receiver's: a place in SYSTEMS
    ]
)
INTERVAL = np.dtype(
    [
        ("start_ns", "i8"),
        ("stop_ns", "i8"),
        ("weight_ns", "i8"),  # the time that it stands for
        ("path", "i4"),  # its row of the totals
        ("rate_bps", "f4"),
        ("datagram_bps", "f4"),  # non-TCP traffic on the same path
        ("idle_share", "f4"),  # of its time, in long gaps
        ("rtt_ns", "f4"),  # the least, as a sample only ever errs long
        ("ack_path_delay_ns", "f4"),  # its rise on the reverse path
        ("window_fill", "f4"),  # the most of the receive window that was in flight
        ("shrunk_window_fill", "f4"),  # the same, of windows that had been far wider
        ("window_bytes", "f4"),  # the narrowest
        ("has_retransmitted", "f4"),  # 1 once a connection of it has
        ("growth", "f4"),  # the part of the reply so far that the last RTT carried
    ]
)

Key = tuple[int, int]  # a pair of hosts, and the side that sends


def _opaque(table: Array) -> Array:
    """NumPy copies whole rows several times faster than their fields."""
    return table.view((np.void, table.itemsize))


def _taken(table: Array, rows: Array) -> Array:
    return _opaque(table).take(rows).view(table.dtype)


def _stacked(tables: list[Array]) -> Array:
    return np.concatenate(list(map(_opaque, tables))).view(tables[0].dtype)


@dataclass(frozen=True, slots=True)
class TransferStats:
    """A row of totals for each path; and their intervals, path by path in time order."""

    totals: Array = field(default_factory=lambda: np.empty(0, TOTALS))
    intervals: Array = field(default_factory=lambda: np.empty(0, INTERVAL))
    charts: dict[Key, list[Chart]] = field(default_factory=dict)  # if figures are wanted
    log: Log = field(default_factory=Log)

    def keys(self) -> list[Key]:
        return list(zip(self.totals["pair"].tolist(), self.totals["side"].tolist(), strict=True))

    @property
    def edges(self) -> Array:
        return groups.edges_of(np.bincount(self.intervals["path"], minlength=len(self.totals)))

    @property
    def waited_ns(self) -> Array:
        active_ns = groups.reduce(np.add, self.intervals["weight_ns"], self.edges)
        waited_ns: Array = self.totals["spent_ns"].sum(axis=1) + active_ns
        return waited_ns

    @property
    def throughput_bps(self) -> Array:
        rate_bps: Array = self.totals["wire_bytes"] * BIT_NS / self.totals["moving_ns"].clip(1)
        return rate_bps

    @property
    def is_slow(self) -> Array:
        """Whether each path's wait earns it a transfer, however little it carried."""
        mask: Array = (self.waited_ns >= MIN_WAIT_NS) & self.totals["is_awaited"]
        mask &= ~self.totals["is_stream"]
        return mask

    def cleared(self) -> "TransferStats":
        """With nothing counted yet, but with what is known, such as the least RTT."""
        totals = self.totals.copy()
        for name in _SUMMED:
            totals[name] = 0
        return TransferStats(totals)

    def without_small_transfers(self) -> "TransferStats":
        return self[
            np.flatnonzero(self.is_slow | (self.totals["delivered_bytes"] >= MIN_BULK_BYTES))
        ]

    def __getitem__(self, rows: Array) -> "TransferStats":
        edges = self.edges
        counts = edges[rows + 1] - edges[rows]
        intervals = _taken(self.intervals, groups.ranges(edges[rows], counts))
        intervals["path"] = np.arange(len(rows)).repeat(counts)
        return TransferStats(_taken(self.totals, rows), intervals, self.charts, self.log)

    def during(self, rows: Array, runs: Array) -> tuple["TransferStats", Array]:
        """The same for single runs, of the paths in these rows; and where its intervals came from.

        A row of -1 is a path with no intervals, so the time in which its data moved is unexplained.
        """
        totals, edges = np.zeros(len(runs), TOTALS), self.edges
        totals["rtt_ns"], totals[rows >= 0] = np.nan, self.totals[rows[rows >= 0]]
        totals["spent_ns"], totals["is_stream"] = runs["spent_ns"][:, :-1], False
        counts = np.where(rows >= 0, edges[rows + 1] - edges[rows], 0)
        at, run = groups.ranges(edges[rows], counts), np.arange(len(runs)).repeat(counts)
        start_ns, stop_ns = self.intervals["start_ns"][at], self.intervals["stop_ns"][at]
        inside_ns = np.minimum(stop_ns, runs["stop_ns"][run]) - np.maximum(
            start_ns, runs["start_ns"][run]
        )
        is_in = inside_ns > 0
        intervals, run = _taken(self.intervals, at := at[is_in]), run[is_in]
        weight_ns = intervals["weight_ns"] * (inside_ns[is_in] / (stop_ns - start_ns)[is_in])
        active_ns, whole_ns = runs["spent_ns"][:, -1], np.bincount(run, weight_ns, len(runs))
        intervals["path"] = run
        intervals["weight_ns"] = np.rint(weight_ns * active_ns[run] / whole_ns[run])
        totals["spent_ns"][:, PARTS.index(UNEXPLAINED)] += active_ns * (whole_ns == 0)
        return TransferStats(totals, intervals), at


def _thinned(intervals: Array, paths: int) -> Array:
    """Evenly in time, and standing for as much of it."""
    edges = groups.edges_of(counts := np.bincount(intervals["path"], minlength=paths))
    limit = _MAX_INTERVALS
    while limit > _MIN_INTERVALS and np.minimum(counts, limit).sum() > _MAX_TOTAL_INTERVALS:
        limit //= 2
    if not len(long := (counts > limit).nonzero()[0]):
        return intervals
    kept, is_kept = limit // 2, (counts <= limit).repeat(counts)
    total_ns = groups.edges_of(intervals["weight_ns"])
    first_ns, whole_ns = total_ns[edges[long], None], np.diff(total_ns[edges])[long, None]
    wanted_ns = first_ns + ((np.arange(kept) + 0.5) / kept * whole_ns).astype(np.int64)
    rows, times = np.unique(
        total_ns.searchsorted(wanted_ns.ravel(), "right") - 1, False, False, True
    )
    intervals["weight_ns"][rows] = (
        times * (np.diff(total_ns[edges]) // kept)[intervals["path"][rows]]
    )
    is_kept[rows] = True
    return _taken(intervals, is_kept.nonzero()[0])


def join_stats(batches: Sequence[TransferStats]) -> TransferStats:
    """With one row for each path. `batches` are in time order."""
    log = join_logs([batch.log for batch in batches])
    if not (batches := [batch for batch in batches if len(batch.totals)]):
        return TransferStats(log=log)
    parts = _stacked([batch.totals for batch in batches])
    order = np.lexsort((parts["side"], parts["pair"]))
    parts, row = _taken(parts, order), np.empty(len(order), np.intp)
    is_first = groups.firsts(parts["pair"]) | groups.firsts(parts["side"])
    row[order], firsts = is_first.cumsum() - 1, is_first.nonzero()[0]
    totals = _taken(parts, firsts)
    for name in _SUMMED:
        totals[name] = np.add.reduceat(parts[name], firsts)
    for name in ("segment_bytes", "is_rtt_idle", "is_awaited", "system"):
        totals[name] = np.maximum.reduceat(parts[name], firsts)
    stream_bytes = np.add.reduceat(parts["wire_bytes"] * parts["is_stream"], firsts)
    totals["is_stream"] = 2 * stream_bytes > totals["wire_bytes"]
    totals["rtt_ns"] = np.fmin.reduceat(parts["rtt_ns"], firsts)
    intervals = _stacked([batch.intervals for batch in batches])
    offsets = groups.edges_of(np.array([len(batch.totals) for batch in batches]))[:-1]
    intervals["path"] = row[
        intervals["path"] + offsets.repeat([len(batch.intervals) for batch in batches])
    ]
    intervals = _taken(intervals, intervals["path"].argsort(kind="stable"))
    whole = TransferStats(totals, _thinned(intervals, len(totals)), log=log)
    if any(batch.charts for batch in batches):
        keys = whole.keys()
        for key in (keys[at] for at in (-whole.waited_ns).argsort(kind="stable")[:MAX_CHARTS]):
            whole.charts[key] = [part for batch in batches for part in batch.charts.get(key, ())]
    return whole
