"""Batches of packets in, path results out, in bounded memory."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.estimate.arbiter import MIN_SAMPLES
from nettimer.estimate.finding import Finding
from nettimer.estimate.windows import Rates
from nettimer.passive.direction import LARGE_BYTES
from nettimer.passive.options import Options
from nettimer.passive.path import Path
from nettimer.passive.pool import Groups, Pool, Shelf
from nettimer.passive.workers import Readings, Workers, read_all
from nettimer.result import PathResult

MAX_PAIRS = 100_000
MAX_SLIGHT_PAIRS = 20_000  # past this, only pairs with enough traffic to measure are listed
_SLIGHT_PACKETS, _SLIGHT_BYTES = 8, 8 * LARGE_BYTES
_TRACED_PATHS = 24

# Hears source, destination, samples, and the estimate after each.
OnSeries = Callable[[str, str, Rates, list[Finding]], None]


class Analyzer:
    def __init__(
        self,
        options: Options,
        tally: p.Tally,
        pairs: p.HostPairs,
        jobs: int = 1,
        on_series: OnSeries | None = None,
    ) -> None:
        self._options, self._tally, self._pairs, self._on_series = options, tally, pairs, on_series
        self._jobs = jobs if sys.platform == "linux" else 1  # the workers are forked
        self._pool, self._paths = Pool(), dict[int, tuple[Path, Path]]()
        self._workers: Workers | None = None
        self._pending: tuple[list[int], Callable[[], Readings]] | None = None

    def feed(self, packets: Array) -> None:
        wanted = self._options.wanted(packets, self._pairs)
        self._tally.skip("filtered", len(packets) - len(wanted))
        for _ in self._pool.fill(wanted):
            if self._jobs > 1 and not self._workers:
                self._workers = Workers(self._jobs, self._pool.shelves)
            self._release(everything=False)

    def _admit(self, groups: Groups, size_bytes: Array) -> Array:
        slight = (groups.stop - groups.start < _SLIGHT_PACKETS) & (size_bytes < _SLIGHT_BYTES)
        if len(self._paths) + len(slight) <= MAX_SLIGHT_PAIRS:
            return np.ones(len(slight), bool)
        new = ~np.isin(groups.key, np.fromiter(self._paths, np.uint64, len(self._paths)))
        admitted = ~new | (~slight & ((new & ~slight).cumsum() <= MAX_PAIRS - len(self._paths)))
        room = MAX_SLIGHT_PAIRS - len(self._paths) - np.count_nonzero(admitted & new)
        admitted |= slight & ((new & slight).cumsum() <= room)
        if not admitted.all():
            self._tally.skip("too_many_paths", (groups.stop - groups.start)[~admitted].sum())
            self._tally.warn(
                f"Too many host pairs to list: past {MAX_SLIGHT_PAIRS:,} the slightest are left "
                f"out, and past {MAX_PAIRS:,} all new ones. Narrow it with --host or --port."
            )
        result: Array = admitted
        return result

    def _count(self, shelf: Shelf, groups: Groups, bytes_before: Array) -> None:
        keys = groups.key.tolist()
        self._paths.update((key, (Path(), Path())) for key in keys if key not in self._paths)
        for side, ends in enumerate(((groups.start, groups.turn), (groups.turn, groups.stop))):
            sent = (ends[1] > ends[0]).nonzero()[0]
            start, stop = ends[0][sent], ends[1][sent]
            first, last = (p.select(shelf.packets, shelf.order[at]) for at in (start, stop - 1))
            totals = (
                sent, stop - start, bytes_before[stop] - bytes_before[start],
                first["time_ns"], last["time_ns"], last["flags"] & p.NO_TIME != 0,
            )  # fmt: skip
            for at, *total in zip(*(column.tolist() for column in totals), strict=True):
                self._paths[keys[at]][side].count(*total)

    def _release(self, everything: bool) -> None:
        shelf = self._pool.shelves[self._pool.turn]
        groups, before = self._pool.release(everything)
        groups = groups[self._admit(groups, before[groups.stop] - before[groups.start])]
        self._count(shelf, groups, before)
        sizes, size_bytes = groups.stop - groups.start, before[groups.stop] - before[groups.start]
        could_tell = (sizes >= _SLIGHT_PACKETS) | (size_bytes >= MIN_SAMPLES * LARGE_BYTES)
        busy = groups[(sizes > 1) & (could_tell | self._options.is_paper)]
        jobs = list(zip(busy.start.tolist(), busy.turn.tolist(), busy.stop.tolist(), strict=True))
        if self._workers:
            wait = self._workers.submit(self._pool.turn, jobs, self._options)
            self._collect()
            self._pending = busy.key.tolist(), wait
        else:
            self._pending = busy.key.tolist(), partial(read_all, shelf, jobs, self._options)
            self._collect()
        self._pool.swap()

    def _collect(self) -> None:
        if not self._pending:
            return
        (keys, wait), self._pending = self._pending, None
        for key, readings in zip(keys, wait(), strict=True):
            for side, (path, reading) in enumerate(zip(self._paths[key], readings, strict=True)):
                listener = None
                if self._on_series:
                    hosts = self._pairs.hosts(key)
                    listener = partial(self._on_series, hosts[side], hosts[1 - side])
                path.add(reading, self._options, listener)
                self._tally.skip("duplicate", reading.duplicates)
                if reading.clock_steps:
                    self._tally.warn("The capture's clock steps backwards. No sample spans a step.")
                if reading.merged:
                    self._tally.warn(
                        "The receiver merged packets (GRO), which hides their spacing. "
                        "For a sharper result run there: ethtool -K IF gro off lro off"
                    )
        if self._options.trace:
            traced = [path for both in self._paths.values() for path in both if path.traced]
            for path in sorted(traced, key=lambda path: -path.size_bytes)[_TRACED_PATHS:]:
                path.traced = None

    def finish(self) -> list[PathResult]:
        if self._pool.count:
            self._release(everything=True)
        self._collect()
        results = []
        for key, (forward, reverse) in self._paths.items():
            low, high = self._pairs.hosts(key)
            for path, src, dst in ((forward, low, high), (reverse, high, low)):
                if path.packets:
                    results.append(path.result(src, dst, self._options))
        return sorted(results, key=lambda path: (-path.bytes, path.src, path.dst))

    def close(self) -> None:
        if self._workers:
            self._workers.close()
