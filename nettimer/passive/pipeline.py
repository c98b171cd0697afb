"""Batches of packets in, results for paths and lines out, in bounded memory."""

import sys
from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.packetpair.window import Series
from nettimer.passive.batching import jobs
from nettimer.passive.batching.buffers import DoubleBuffer
from nettimer.passive.batching.jobs import Done, Flush
from nettimer.passive.batching.path_table import Crossing, PathTable
from nettimer.passive.batching.workers import Workers
from nettimer.passive.lines import serving, twins, verdict
from nettimer.passive.lines.crossings import NO_LINE, Lines
from nettimer.passive.options import Options
from nettimer.passive.reading import Reading
from nettimer.passive.transfers import ledger, pace
from nettimer.passive.transfers.attempts import Attempts
from nettimer.passive.transfers.ledger import Ledger
from nettimer.passive.transfers.verdict import Crossers, explain
from nettimer.result import Link, PathResult, Way
from nettimer.tracking.tracker import LONG_IDLE_NS

_TRACED_PATHS = 24

# Hears source, destination, and samples with the estimate after each.
OnSeries = Callable[[str, str, Series], None]
# May replace the paths' results before the lines are drawn from them.
Review = Callable[[list[PathResult]], list[PathResult]]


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
        self._held, self._table, self._lines = DoubleBuffer(), PathTable(tally), Lines(pairs, tally)
        self._workers: Workers | None = None
        self._pending: Callable[[], list[Done]] | None = None
        self._attempts, self._ledgers = Attempts(), [Ledger()]
        self._is_crowded, self._last_ns, self._woke_ns = False, 0, 0

    def feed(self, packets: Array) -> None:
        wanted = self._options.wanted(packets, self._pairs)
        self._tally.skip("filtered", len(packets) - len(wanted))
        if len(packets):
            self._notice_silence(packets["time_ns"])
        for _ in self._held.fill(wanted):
            if self._jobs > 1 and not self._workers:
                self._workers = Workers(self._jobs, self._held.buffers)
            self._flush(everything=False)

    def _flush(self, everything: bool) -> None:
        buffer, groups = self._held.buffers[self._held.turn], self._held.group()
        crossings = self._lines.crossed(buffer, groups)
        delays = self._attempts.delays(self._held.fresh)
        if self._options.is_paper:
            crossings.line[:] = NO_LINE
        leaving = self._held.flush(groups, crossings.line, everything)
        listed = leaving[self._table.admit(groups[leaving])]
        unlisted = np.bincount(crossings.line[np.setdiff1d(leaving, listed, True)] - NO_LINE)[1:]
        for number in unlisted.nonzero()[0].tolist():
            self._lines.all[number].unlisted_peers += int(unlisted[number])
        read = groups[listed], crossings.line[listed], crossings.side[listed]
        self._table.count(buffer, *read)
        self._lines.note_roles(buffer, *read)
        self._table.mark_local(groups.key[listed[crossings.is_local[listed]]].tolist())
        flush = Flush(
            groups, crossings, leaving, listed, jobs.scraps(groups, listed, self._options)
        )
        self._is_crowded |= jobs.is_crowded(flush) and not self._options.series
        self._table.settle(groups.key[flush.is_scrap].tolist())
        todo = jobs.plan(buffer, flush, self._options, self._is_crowded, delays)
        if self._workers:
            wait = self._workers.submit(self._held.turn, todo, self._options, delays)
            self._collect()
            self._pending = wait
        else:
            self._pending = lambda: [jobs.do(buffer, todo, self._options, delays)]
            self._collect()
        self._held.swap()

    def _hear(self, key: int, side: int, reading: Reading) -> None:
        listener = None
        if self._on_series:
            ends = self._pairs.hosts(key)
            listener = partial(self._on_series, ends[side], ends[1 - side])
        self._table.path(key, side).add(reading, self._options, listener)
        self._tally.skip("duplicate", reading.duplicates)
        for warning in reading.warnings:
            self._tally.warn(warning)

    def _keep(self, more: list[Ledger]) -> None:
        """They are joined once the new outweigh the old, so that each row is copied seldom."""
        self._ledgers += more
        first, *rest = (len(each.moments) + len(each.totals) for each in self._ledgers)
        if sum(rest) > first:
            self._ledgers = [ledger.joined(self._ledgers)]

    def _collect(self) -> None:
        if not self._pending:
            return
        wait, self._pending = self._pending, None
        done = wait()
        self._keep([each.ledger for each in done])
        for answer in (answer for each in done for answer in each.answers):
            for key, readings in answer.conversations:
                for side, reading in enumerate(readings):
                    self._hear(key, side, reading)
            self._table.settle(answer.settled)
            for stay in answer.stays:
                self._lines.all[answer.line].hear(stay, self._options)
        if self._options.trace:
            pooled = [way for line in self._lines.all for way in (line.down, line.up)]
            for paths in (self._table.judged(), pooled):
                traced = [path for path in paths if path.traced]
                for path in sorted(traced, key=lambda path: -path.history.samples)[_TRACED_PATHS:]:
                    path.traced = path.curve = None

    def _links(self, paths: list[PathResult], crossing: Crossing, whole: Ledger) -> list[Link]:
        """Also bounds each path by its line, and then explains its transfer."""
        drawn, ways, places = [], get_args(Way), self._table.places(whole.keys())
        for number, line in enumerate(self._lines.all):
            own = [
                [paths[row] for row in crossing.get((number, is_up), ())] for is_up in (False, True)
            ]
            links = [
                verdict.link(line, way, each, self._options, self._woke_ns)
                for way, each in zip(ways, own, strict=True)
            ]
            for is_up, link in enumerate(links):
                if link and serving.is_in_question(link):
                    held = np.isin(places, crossing.get((number, bool(is_up)), ())).nonzero()[0]
                    served = [paths[at] for at in places[held]]
                    links[is_up] = serving.link(link, served, whole[held], self._options.explain)
            drawn.append(twins.Drawn(links, own))
        outer, crossers = twins.twins(drawn), []
        for (number, is_up), rows in crossing.items():
            link = None if number == NO_LINE else drawn[outer.get(number, number)].links[is_up]
            for row in rows if link and (link.capacity_bps or link.is_bunched or link.past) else ():
                paths[row] = verdict.bounded(paths[row], link)
            crossers.append(Crossers(rows, link, number not in outer))
        explain(paths, whole, places, crossers)
        return [
            link for at, each in enumerate(drawn) if at not in outer for link in each.links if link
        ]

    def _notice_silence(self, time_ns: Array) -> None:
        if time_ns[-1] - (self._last_ns or time_ns[0]) > LONG_IDLE_NS:
            gap_ns = np.diff(time_ns, prepend=self._last_ns or time_ns[0])
            self._woke_ns = int(time_ns[gap_ns > LONG_IDLE_NS].max(initial=self._woke_ns))
        self._last_ns = int(time_ns[-1])

    def finish(self, review: Review = list) -> tuple[list[PathResult], list[Link]]:
        """Both busiest first."""
        if self._held.count:
            self._flush(everything=True)
        self._collect()
        whole, self._ledgers = ledger.joined(self._ledgers), []
        whole = whole.without_scraps()
        self._table.hold_to(pace.held(whole))
        paths, crossing = self._table.results(self._pairs, self._options)
        paths = review(paths)
        found = self._links(paths, crossing, whole)
        paths.sort(key=lambda path: (-path.bytes, path.src, path.dst))
        return paths, sorted(found, key=lambda link: (-link.bytes, link.host, link.direction))

    def close(self) -> None:
        if self._workers:
            self._workers.close()
