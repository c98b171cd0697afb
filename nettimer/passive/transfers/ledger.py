"""What is known of many paths' transfers before their capacities are: totals, and moments."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.passive.transfers.connections import SPELL_BYTES
from nettimer.result import PARTS, Chart
from nettimer.units import BIT_NS

MIN_WAIT_NS = 10**9  # on a path too slight for a transfer, less is hardly noticed
_MAX_MOMENTS = 240  # of a path: enough for its shares; more are thinned
_ALL_MOMENTS, _FEWEST_MOMENTS = 300_000, 8  # 20 MB; in a larger crowd, each path keeps fewer
MAX_CHARTS = 24  # of the longest waits; only one is drawn
_SUMMED = (
    "spent_ns", "moving_ns", "wire_bytes", "delivered_bytes", "sent_bytes", "resent_bytes",
    "needless_bytes", "overtaken", "losses", "marks",
)  # fmt: skip
TOTALS = np.dtype(
    [
        ("pair", "u8"),
        ("side", "u1"),
        ("spent_ns", "i8", len(PARTS)),  # in silences
        ("moving_ns", "i8"),  # the time with data to move
        ("wire_bytes", "i8"),  # delivered, at the IP layer
        ("delivered_bytes", "i8"),
        ("sent_bytes", "i8"),  # of TCP's payload
        ("resent_bytes", "i8"),
        ("needless_bytes", "i8"),
        ("overtaken", "i4"),  # packets of those that came after a hole
        ("losses", "i4"),  # round trips in which something was resent
        ("marks", "i4"),  # congestion marks that the receiver echoed
        ("rtt_ns", "f8"),  # the least. NaN is not known.
        ("segment_bytes", "i4"),
        ("is_rtt_idle", "?"),  # it includes a handshake
        ("is_awaited", "?"),  # it carries replies or uploads, not only requests
        ("system", "u1"),  # the receiver's: a place in SYSTEMS
    ]
)
MOMENT = np.dtype(
    [
        ("start_ns", "i8"),
        ("stop_ns", "i8"),
        ("weight_ns", "i8"),  # the time that it stands for
        ("path", "i4"),  # its row of the totals
        ("rate_bps", "f4"),
        ("beside_bps", "f4"),  # what else the two hosts sent this way
        ("idle_share", "f4"),  # of its time, in long gaps
        ("rtt_ns", "f4"),  # the least, as a sample only ever errs long
        ("way_back_ns", "f4"),  # the part of its rise that the acks met
        ("fill", "f4"),  # the most of the receiver's window that was in flight
        ("shrunk_fill", "f4"),  # the same, of windows that had been far wider
        ("window_bytes", "f4"),  # the narrowest
        ("has_resent", "f4"),  # 1 once a connection of it has
        ("growth", "f4"),  # the part of the reply so far that the last round trip carried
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
class Ledger:
    """A row of totals for each path; and their moments, path by path in time order."""

    totals: Array = field(default_factory=lambda: np.empty(0, TOTALS))
    moments: Array = field(default_factory=lambda: np.empty(0, MOMENT))
    charts: dict[Key, list[Chart]] = field(default_factory=dict)  # if figures are wanted

    def keys(self) -> list[Key]:
        return list(zip(self.totals["pair"].tolist(), self.totals["side"].tolist(), strict=True))

    @property
    def edges(self) -> Array:
        return groups.edges_of(np.bincount(self.moments["path"], minlength=len(self.totals)))

    @property
    def waited_ns(self) -> Array:
        flowing_ns = groups.reduce(np.add, self.moments["weight_ns"], self.edges)
        waited_ns: Array = self.totals["spent_ns"].sum(axis=1) + flowing_ns
        return waited_ns

    @property
    def throughput_bps(self) -> Array:
        rate_bps: Array = self.totals["wire_bytes"] * BIT_NS / self.totals["moving_ns"].clip(1)
        return rate_bps

    @property
    def is_slow(self) -> Array:
        """Whether each path's wait earns it a transfer, however little it carried."""
        mask: Array = (self.waited_ns >= MIN_WAIT_NS) & self.totals["is_awaited"]
        return mask

    def afresh(self) -> "Ledger":
        """With nothing counted yet, but with what is known, such as the least round trip."""
        totals = self.totals.copy()
        for name in _SUMMED:
            totals[name] = 0
        return Ledger(totals)

    def without_scraps(self) -> "Ledger":
        return self[np.flatnonzero(self.is_slow | (self.totals["delivered_bytes"] >= SPELL_BYTES))]

    def __getitem__(self, rows: Array) -> "Ledger":
        edges = self.edges
        counts = edges[rows + 1] - edges[rows]
        moments = _taken(self.moments, groups.ranges(edges[rows], counts))
        moments["path"] = np.arange(len(rows)).repeat(counts)
        return Ledger(_taken(self.totals, rows), moments, self.charts)


def _thinned(moments: Array, paths: int) -> Array:
    """Evenly in time, and standing for as much of it."""
    edges = groups.edges_of(counts := np.bincount(moments["path"], minlength=paths))
    most = _MAX_MOMENTS
    while most > _FEWEST_MOMENTS and np.minimum(counts, most).sum() > _ALL_MOMENTS:
        most //= 2
    if not len(long := (counts > most).nonzero()[0]):
        return moments
    kept, is_kept = most // 2, (counts <= most).repeat(counts)
    total_ns = groups.edges_of(moments["weight_ns"])
    first_ns, whole_ns = total_ns[edges[long], None], np.diff(total_ns[edges])[long, None]
    wanted_ns = first_ns + ((np.arange(kept) + 0.5) / kept * whole_ns).astype(np.int64)
    rows, times = np.unique(
        total_ns.searchsorted(wanted_ns.ravel(), "right") - 1, False, False, True
    )
    moments["weight_ns"][rows] = times * (np.diff(total_ns[edges]) // kept)[moments["path"][rows]]
    is_kept[rows] = True
    return _taken(moments, is_kept.nonzero()[0])


def joined(ledgers: Sequence[Ledger]) -> Ledger:
    """With one row for each path. Later packets come in later ledgers."""
    if not (ledgers := [each for each in ledgers if len(each.totals)]):
        return Ledger()
    parts = _stacked([each.totals for each in ledgers])
    order = np.lexsort((parts["side"], parts["pair"]))
    parts, row = _taken(parts, order), np.empty(len(order), np.intp)
    is_first = groups.firsts(parts["pair"]) | groups.firsts(parts["side"])
    row[order], firsts = is_first.cumsum() - 1, is_first.nonzero()[0]
    totals = _taken(parts, firsts)
    for name in _SUMMED:
        totals[name] = np.add.reduceat(parts[name], firsts)
    for name in ("segment_bytes", "is_rtt_idle", "is_awaited", "system"):
        totals[name] = np.maximum.reduceat(parts[name], firsts)
    totals["rtt_ns"] = np.fmin.reduceat(parts["rtt_ns"], firsts)
    moments = _stacked([each.moments for each in ledgers])
    offsets = groups.edges_of(np.array([len(each.totals) for each in ledgers]))[:-1]
    moments["path"] = row[moments["path"] + offsets.repeat([len(each.moments) for each in ledgers])]
    whole = Ledger(
        totals, _thinned(_taken(moments, moments["path"].argsort(kind="stable")), len(totals))
    )
    if any(each.charts for each in ledgers):
        keys = whole.keys()
        for key in (keys[at] for at in (-whole.waited_ns).argsort(kind="stable")[:MAX_CHARTS]):
            whole.charts[key] = [part for each in ledgers for part in each.charts.get(key, ())]
    return whole
