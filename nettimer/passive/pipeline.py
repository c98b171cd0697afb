"""Batches of packets in, results for paths and access links out, in bounded memory."""

import sys
from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.frames.names import Names
from nettimer.diagnosis import receiver_limit
from nettimer.diagnosis.connect_delays import ConnectAttempts, Context
from nettimer.diagnosis.stats import TransferStats, join_stats
from nettimer.flows.endings import refusals
from nettimer.packetpair.window import Series
from nettimer.passive import findings
from nettimer.passive.access_links import duplicate_links, link_capacity, servers
from nettimer.passive.access_links.membership import NO_LINK, AccessLinks
from nettimer.passive.batching import jobs
from nettimer.passive.batching.buffers import DoubleBuffer
from nettimer.passive.batching.jobs import Done, Flush
from nettimer.passive.batching.path_table import PathsByLink, PathTable
from nettimer.passive.batching.workers import Workers
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis
from nettimer.passive.transfers import Explainer, LinkPaths, add_traffic, explain
from nettimer.result import Finding, Link, PathResult, Way
from nettimer.tracking.tracker import LONG_IDLE_NS

_TRACED_PATHS = 24

# Gets source, destination, and samples with the estimate after each.
OnSeries = Callable[[str, str, Series], None]
# May replace the paths' results before the access links are estimated from them.
Review = Callable[[list[PathResult]], list[PathResult]]


class Analyzer:
    def __init__(
        self,
        options: Options,
        tally: p.Tally,
        pairs: p.HostPairs,
        jobs: int = 1,
        on_series: OnSeries | None = None,
        names: Names | None = None,
    ) -> None:
        self._options, self._tally, self._pairs, self._on_series = options, tally, pairs, on_series
        self._jobs = jobs if sys.platform == "linux" else 1  # the workers are forked
        self._buffers = DoubleBuffer()
        self._table = PathTable(tally)
        self._access_links = AccessLinks(pairs, tally)
        self._workers: Workers | None = None
        self._pending: Callable[[], list[Done]] | None = None
        self._attempts, self._stats = ConnectAttempts(pairs, names or Names()), [TransferStats()]
        self._has_many_short_flows, self._last_ns, self._woke_ns = False, 0, 0

    def feed(self, packets: Array) -> None:
        wanted = self._options.wanted(packets, self._pairs)
        self._tally.skip("filtered", len(packets) - len(wanted))
        if len(packets):
            self._note_idle_periods(packets["time_ns"])
        for _ in self._buffers.fill(wanted):
            if self._jobs > 1 and not self._workers:
                self._workers = Workers(self._jobs, self._buffers.buffers)
            self._flush(everything=False)

    def cut(self) -> None:
        """Reads all that it holds, so that nothing is measured across a gap in the capture."""
        if self._buffers.count:
            self._flush(everything=True)

    def _flush(self, everything: bool) -> None:
        buffer, groups = self._buffers.buffers[self._buffers.current], self._buffers.group()
        membership = self._access_links.classify(buffer, groups)
        context = Context(
            self._attempts.delays(self._buffers.fresh),
            refusals(buffer.packets[: self._buffers.count]),
        )
        if self._options.is_published:
            membership.link[:] = NO_LINK
        leaving = self._buffers.flush(groups, membership.link, everything)
        listed = leaving[self._table.admit(groups[leaving])]
        unlisted = np.bincount(membership.link[np.setdiff1d(leaving, listed, True)] - NO_LINK)[1:]
        for number in unlisted.nonzero()[0].tolist():
            self._access_links.all[number].unlisted_peers += int(unlisted[number])
        read = groups[listed], membership.link[listed], membership.side[listed]
        self._table.count(buffer, *read)
        self._access_links.note_roles(buffer, *read)
        self._table.mark_local(groups.key[listed[membership.is_local[listed]]].tolist())
        flush = Flush(
            groups, membership, leaving, listed, jobs.short_flows(groups, listed, self._options)
        )
        self._has_many_short_flows |= jobs.has_many_short_flows(flush) and not self._options.series
        self._table.settle(groups.key[flush.is_short_flow].tolist())
        todo = jobs.plan(buffer, flush, self._options, self._has_many_short_flows, context)
        if self._workers:
            wait = self._workers.submit(self._buffers.current, todo, self._options, context)
            self._collect()
            self._pending = wait
        else:
            self._pending = lambda: [jobs.do(buffer, todo, self._options, context)]
            self._collect()
        self._buffers.swap()

    def _add_analysis(self, key: int, side: int, analysis: Analysis) -> None:
        listener = None
        if self._on_series:
            ends = self._pairs.hosts(key)
            listener = partial(self._on_series, ends[side], ends[1 - side])
        self._table.path(key, side).add(analysis, self._options, listener)
        self._tally.skip("duplicate", analysis.duplicates)
        for warning in analysis.warnings:
            self._tally.warn(warning)

    def _keep(self, more: list[TransferStats]) -> None:
        """They are joined once the new outweigh the old, so that each row is copied seldom."""
        self._stats += more
        first, *rest = (sum(map(len, (s.intervals, s.totals, *s.log))) for s in self._stats)
        if sum(rest) > first:
            self._stats = [join_stats(self._stats)]

    def _collect(self) -> None:
        if not self._pending:
            return
        wait, self._pending = self._pending, None
        done = wait()
        self._keep([done_job.stats for done_job in done])
        for answer in (answer for done_job in done for answer in done_job.answers):
            for key, analyses in answer.conversations:
                for side, analysis in enumerate(analyses):
                    self._add_analysis(key, side, analysis)
            self._table.settle(answer.settled)
            for pooled in answer.by_router:
                self._access_links.all[answer.link].add(pooled, self._options)
        if self._options.trace:
            link_paths = [
                way
                for access_link in self._access_links.all
                for way in (access_link.down, access_link.up)
            ]
            for paths in (self._table.estimated(), link_paths):
                traced = [path for path in paths if path.traced]
                for path in sorted(traced, key=lambda path: -path.tracker.samples)[_TRACED_PATHS:]:
                    path.traced = path.curve = None

    def _links(
        self, paths: list[PathResult], paths_by_link: PathsByLink, whole: TransferStats
    ) -> tuple[list[Link], Explainer]:
        """Also bounds each path by its access link, and then explains its transfer."""
        link_results, ways, places = [], get_args(Way), self._table.places(whole.keys())
        for number, access_link in enumerate(self._access_links.all):
            way_paths = [
                [paths[row] for row in paths_by_link.get((number, is_up), ())]
                for is_up in (False, True)
            ]
            links = [
                link_capacity.link(access_link, way, crossing, self._options, self._woke_ns)
                for way, crossing in zip(ways, way_paths, strict=True)
            ]
            for is_up, link in enumerate(links):
                if link and servers.is_in_question(link):
                    rows_served = np.isin(
                        places, paths_by_link.get((number, bool(is_up)), ())
                    ).nonzero()[0]
                    served = [paths[at] for at in places[rows_served]]
                    links[is_up] = servers.link(
                        link, served, whole[rows_served], self._options.explain
                    )
            link_results.append(duplicate_links.LinkResults(links, way_paths))
        outer, link_paths = duplicate_links.merge(link_results), []
        for (number, is_up), rows in paths_by_link.items():
            link = (
                None if number == NO_LINK else link_results[outer.get(number, number)].links[is_up]
            )
            for row in rows if link and (link.capacity_bps or link.is_bunched or link.past) else ():
                paths[row] = link_capacity.bounded(paths[row], link)
            link_paths.append(LinkPaths(rows, link, number not in outer))
        explainer = explain(paths, whole, places, link_paths)
        return [
            link
            for at, result in enumerate(link_results)
            if at not in outer
            for link in result.links
            if link
        ], explainer

    def _note_idle_periods(self, time_ns: Array) -> None:
        if time_ns[-1] - (self._last_ns or time_ns[0]) > LONG_IDLE_NS:
            gap_ns = np.diff(time_ns, prepend=self._last_ns or time_ns[0])
            self._woke_ns = int(time_ns[gap_ns > LONG_IDLE_NS].max(initial=self._woke_ns))
        self._last_ns = int(time_ns[-1])

    def finish(self, review: Review = list) -> tuple[list[PathResult], list[Link], list[Finding]]:
        """The paths and links are busiest first."""
        self.cut()
        self._collect()
        whole, self._stats = join_stats(self._stats), []
        whole = whole.without_small_transfers()
        self._table.set_receiver_limits(receiver_limit.find(whole))
        paths, paths_by_link = self._table.results(self._pairs, self._options)
        paths = review(paths)
        traffic = whole.log.traffic
        add_traffic(paths, self._table.places(traffic[["pair", "side"]].tolist()), traffic)
        links, explainer = self._links(paths, paths_by_link, whole)
        found = findings.find(whole.log, self._pairs.hosts, paths, explainer.runs, self._last_ns)
        findings.warn_of_gaps(whole.log, self._tally)
        paths.sort(key=lambda path: (-path.bytes, path.src, path.dst))
        return (
            paths,
            sorted(links, key=lambda link: (-link.bytes, link.host, link.direction)),
            found,
        )

    def close(self) -> None:
        if self._workers:
            self._workers.close()
