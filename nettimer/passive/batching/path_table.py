"""The counts of every listed pair of hosts, as columns, and the estimates of some."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.capture import packets as p
from nettimer.diagnosis.receiver_limit import ReceiverLimit
from nettimer.diagnosis.stats import Key
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.flows.ttl import INITIAL_TTLS
from nettimer.models.thresholds import MAX_AGGREGATION_NS
from nettimer.passive.access_links import hosts
from nettimer.passive.access_links.membership import NO_LINK
from nettimer.passive.batching.buffers import Buffer, Groups
from nettimer.passive.batching.jobs import MIN_PACKETS
from nettimer.passive.options import Options
from nettimer.passive.path import Path, path_result
from nettimer.result import Limit, PathResult, amend
from nettimer.units import BIT_NS

MAX_PAIRS = 100_000
MAX_SMALL_PAIRS = 20_000  # past this, only pairs with enough traffic to measure are listed
_MIN_BYTES = MIN_PACKETS * LARGE_BYTES
_ROWS_AT_ONCE = 4096
_NEVER_NS = np.iinfo(np.int64).max
_SIDE = np.dtype(
    [("packets", "i8"), ("size_bytes", "i8"), ("start_ns", "i8"), ("end_ns", "i8"),
     ("timeless", "?"), ("has_arrived", "?"), ("port", "u2")]
)  # fmt: skip
_PAIR = np.dtype(
    [("sides", _SIDE, 2), ("link", "i4"), ("near", "i1"), ("settled", "?"), ("local", "?")]
)

# For a link's number and whether the way is up, the places of its paths in the results.
PathsByLink = dict[tuple[int, bool], list[int]]


def _as_rows(columns: tuple[Array, ...]) -> Iterator[tuple[Any, ...]]:
    """As Python values, a few at a time: all at once they take more memory than the results."""
    for at in range(0, len(columns[0]), _ROWS_AT_ONCE):
        yield from zip(
            *(column[at : at + _ROWS_AT_ONCE].tolist() for column in columns), strict=True
        )


class PathTable:
    def __init__(self, tally: p.Tally) -> None:
        self._tally, self._rows = tally, dict[int, int]()
        self._pairs = np.zeros(MAX_PAIRS, _PAIR)  # pages are only touched as they are used
        self._paths: dict[tuple[int, int], Path] = {}

    def admit(self, groups: Groups) -> Array:
        """Which of these pairs the results have room for."""
        count, sizes = len(self._rows), groups.stop - groups.start
        if count + len(sizes) <= MAX_SMALL_PAIRS:
            return np.ones(len(sizes), bool)
        small = (sizes < MIN_PACKETS) & (groups.size_bytes.sum(axis=0) < _MIN_BYTES)
        new = ~np.isin(groups.key, np.fromiter(self._rows, np.uint64, count))
        admitted: Array = ~new | (~small & ((new & ~small).cumsum() <= MAX_PAIRS - count))
        room = MAX_SMALL_PAIRS - count - np.count_nonzero(admitted & new)
        admitted |= small & ((new & small).cumsum() <= room)
        if not admitted.all():
            self._tally.skip("too_many_paths", sizes[~admitted].sum())
            self._tally.warn(
                f"Too many host pairs to list: past {MAX_SMALL_PAIRS:,} the smallest are left "
                f"out, and past {MAX_PAIRS:,} all new ones. Narrow it with --host or --port."
            )
        return admitted

    def count(self, buffer: Buffer, groups: Groups, link: Array, near: Array) -> None:
        known, table = self._rows, self._pairs
        before = len(known)
        rows = np.array([known.setdefault(key, len(known)) for key in groups.key.tolist()], np.intp)
        table["sides"]["start_ns"][before : len(known)] = _NEVER_NS
        table["link"][before : len(known)] = NO_LINK
        by_link = link != NO_LINK
        table["link"][rows[by_link]], table["near"][rows[by_link]] = (
            link[by_link],
            near[by_link],
        )
        for side, ends in enumerate(((groups.start, groups.split), (groups.split, groups.stop))):
            sent = (ends[1] > ends[0]).nonzero()[0]
            start, stop, own = ends[0][sent], ends[1][sent], table["sides"][rows[sent], side]
            first, middle, last = (
                p.select(buffer.packets, buffer.order[at])
                for at in (start, (start + stop) // 2, stop - 1)
            )
            is_larger = groups.size_bytes[side, sent] > own["size_bytes"]
            own["port"] = np.where(is_larger, hosts.server_port(first, middle), own["port"])
            own["packets"] += stop - start
            own["size_bytes"] += groups.size_bytes[side, sent]
            own["start_ns"] = np.minimum(own["start_ns"], first["time_ns"])
            own["end_ns"] = np.maximum(own["end_ns"], last["time_ns"])
            own["timeless"] = last["flags"] & p.NO_TIME != 0
            own["has_arrived"] = ~np.isin(last["ttl"], INITIAL_TTLS)
            table["sides"][rows[sent], side] = own

    def mark_local(self, keys: list[int]) -> None:
        for row in (self._rows[key] for key in keys):
            self._pairs["local"][row], self._pairs["link"][row] = True, NO_LINK

    def settle(self, keys: list[int]) -> None:
        """Marks pairs that were left to their link."""
        if keys:
            self._pairs["settled"][[self._rows[key] for key in keys]] = True

    def path(self, key: int, side: int) -> Path:
        if (path := self._paths.get((key, side))) is None:
            path = self._paths[key, side] = Path()
        return path

    def set_receiver_limits(self, limits: dict[Key, ReceiverLimit]) -> None:
        for key in limits.keys() & self._paths.keys():
            self._paths[key].receiver_limit = limits[key]

    def places(self, keys: list[Key]) -> Array:
        """Where each of these paths is in `results`."""
        is_listed = self._pairs[: len(self._rows)]["sides"]["packets"].ravel() > 0
        places: Array = is_listed.cumsum()[[2 * self._rows[pair] + side for pair, side in keys]] - 1
        return places

    def estimated(self) -> list[Path]:
        return list(self._paths.values())

    def results(self, pairs: p.HostPairs, options: Options) -> tuple[list[PathResult], PathsByLink]:
        table = self._pairs[: len(self._rows)]
        row, side = table["sides"]["packets"].nonzero()
        own, settled = table["sides"][row, side], table["settled"][row]
        mean_bytes = own["size_bytes"] // own["packets"]
        # Half, since a stall may have held some packets back, and nothing here looks for one.
        floor_bps = (
            own["size_bytes"]
            * (BIT_NS / 2)
            / (own["end_ns"] - own["start_ns"] + 2 * MAX_AGGREGATION_NS)
        )
        floor_bps = floor_bps.astype(np.int64) * (settled & own["has_arrived"])
        reason_codes = (
            ReasonCode.FEW_SAMPLES,
            ReasonCode.SMALL_PACKETS,
            ReasonCode.POOLED,
            ReasonCode.NO_TIME,
        )
        which = np.where(own["timeless"], 3, settled * (1 + (2 * mean_bytes >= LARGE_BYTES)))
        keys, ends = list(self._rows), list(map(pairs.hosts, self._rows))
        results, by_link, bound = list[PathResult](), defaultdict(list), CapacityEstimate()
        columns = row, side, own, floor_bps, which, table["link"][row], table["near"][row] == side
        for at, end, counts, low_bps, reason_code, link, is_up in _as_rows(columns):
            src, dst = ends[at][end], ends[at][1 - end]
            by_link[link, is_up].append(len(results))
            if (
                (path := self._paths.get((keys[at], end)))
                or options.is_published
                or options.explain
            ):
                (path := path or Path()).count(*counts[:5])
                results.append(
                    path.result(src, dst, options, reason_codes[reason_code], counts[-1])
                )
                continue
            bound.reason_code, bound.low_bps = reason_codes[reason_code], low_bps or None
            results.append(path_result((src, dst), counts, bound, options, port=counts[-1]))
        for at in table["local"][row].nonzero()[0].tolist():
            amend(results[at], limit=Limit.BEFORE)
        return results, by_link
