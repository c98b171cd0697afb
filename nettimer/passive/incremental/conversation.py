"""One pair of hosts, estimated again as its packets arrive.

Its recent packets stay open and are read afresh each time; older ones are settled into its paths,
as a capture's are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.diagnosis import receiver_limit
from nettimer.diagnosis.stats import MIN_WAIT_NS, TransferStats, join_stats
from nettimer.passive.access_links.hosts import is_nearby
from nettimer.passive.batching.batches import Analyses, Batches
from nettimer.passive.incremental.direction_state import SURE_SAMPLES, DirectionState
from nettimer.passive.incremental.findings import PendingFindings
from nettimer.passive.incremental.now import Now
from nettimer.passive.incremental.usage import Hosts
from nettimer.passive.options import Options
from nettimer.passive.path import Path
from nettimer.passive.transfers import LinkPaths, add_traffic, explain
from nettimer.result import TRANSFER_BYTES

_OPEN_PACKETS = 8192
_MIN_DATAGRAMS = 24  # fewer are lookups, and no call

Halves = tuple[Array, Array]


@dataclass
class Conversation:
    hosts: Hosts
    sides: tuple[DirectionState, DirectionState] = field(
        default_factory=lambda: (DirectionState(), DirectionState())
    )
    open: list[Array] = field(default_factory=list)
    open_packets: int = 0
    stats: TransferStats = field(default_factory=TransferStats)  # of the settled packets
    unread_bytes: int = 0
    read_ns: int = 0
    last_packet_ns: int = 0
    findings: PendingFindings = field(default_factory=PendingFindings)
    is_served: bool | None = None  # this host answered it
    whole: TransferStats = field(default_factory=TransferStats)  # of all packets so far
    is_remote: bool | None = None  # the link lies between the hosts; None until a router shows

    @property
    def is_local(self) -> bool:
        """A peer that has sent nothing shows no router, so only its address can tell."""
        if self.is_remote is not None:
            return not self.is_remote
        theirs = self.sides[0].is_outgoing
        return bool(self.sides[theirs].result) or is_nearby(self.hosts[theirs])

    def _read(self, packets: Array, batches: Batches) -> tuple[Halves, Analyses]:
        flipped = packets["flags"] & p.REVERSED != 0
        halves = p.select(packets, ~flipped), p.select(packets, flipped)
        return halves, batches.add(*halves)

    @staticmethod
    def _add(paths: list[Path], halves: Halves, analyses: Analyses, options: Options) -> None:
        for path, half, analysis in zip(paths, halves, analyses, strict=True):
            if len(half):
                path.count(
                    len(half), int(half["size_bytes"].sum()), *half["time_ns"][[0, -1]].tolist()
                )
                path.add(analysis, options)

    def settle(self, options: Options, keep: int = 0) -> None:
        if self.open_packets > keep:
            packets, cut = p.join(self.open), self.open_packets - keep
            batches = Batches(options, with_stats=self._could_be_awaited(packets))
            read = self._read(packets[:cut], batches)
            self.stats = join_stats([self.stats, batches.finish()])
            self._add([side.settled for side in self.sides], *read, options)
            self.open, self.open_packets = [p.join([packets[cut:]])], keep

    def _could_be_awaited(self, packets: Array) -> bool:
        """A time breakdown costs more than a short conversation's capacity does."""
        is_long = len(packets) and np.ptp(packets["time_ns"]) >= MIN_WAIT_NS
        is_long = is_long and (packets["flags"][-1] & p.TCP or len(packets) >= _MIN_DATAGRAMS)
        is_reset = len(packets) and packets["flags"][-1] & p.RST
        is_large = packets["size_bytes"].sum() >= TRANSFER_BYTES
        return bool(is_long or is_reset or is_large or len(self.stats.totals))

    def update(self, options: Options, mark: Callable[[Array], object] | None, now: Now) -> None:
        self.open = [p.join(self.open)]
        if mark:
            mark(self.open[0])
        if self.open_packets > _OPEN_PACKETS:
            self.settle(options, keep=_OPEN_PACKETS // 2)
        paths = [side.settled.copy() for side in self.sides]
        batches = Batches(options, with_stats=self._could_be_awaited(self.open[0]))
        read = self._read(self.open[0], batches)
        whole = self.whole = join_stats([self.stats, batches.finish()])
        self._add(paths, *read, options)
        self.unread_bytes, self.read_ns = 0, now.monotonic_ns
        for (_, at), limit in receiver_limit.find(whole).items():
            paths[at].receiver_limit = limit
        results = [
            path.result(*ends, options)
            for path, ends in zip(paths, (self.hosts, self.hosts[::-1]), strict=True)
        ]
        by_link = [LinkPaths([at]) for at in range(len(self.sides))]
        add_traffic(results, whole.log.traffic["side"], whole.log.traffic)
        explainer = explain(results, whole, whole.totals["side"].astype(np.intp), by_link)
        self.findings.update(whole.log, self.hosts, results, explainer)
        for side, path, result in zip(self.sides, paths, results, strict=True):
            if path.packets:
                latest = path.tracker.latest()
                if side.result and side.result.method == "probe" and not result.capacity_bps:
                    continue
                side.show(
                    result,
                    bool(latest.capacity_bps) and latest.support < SURE_SAMPLES,
                    now.to_monotonic_ns(latest.end_ns if latest.capacity_bps else path.end_ns),
                    now,
                )

    def reset_transfers(self) -> None:
        """Its throughput, delay and causes until now were those of another link."""
        self.stats, self.whole = self.stats.cleared(), TransferStats()
        for side in self.sides:
            side.breakdowns.clear()
            if side.result:
                side.result = replace(side.result, transfer=None, delay_under_load=None)

    def keep_priority(self) -> tuple[bool, int]:
        """Which to forget first: the unmeasured, then the longest idle."""
        return any(
            side.result and side.result.capacity_bps for side in self.sides
        ), self.last_packet_ns
