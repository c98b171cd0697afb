"""The access link behind one interface, from its recent packets with all remote peers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate
from nettimer.capture import packets as p
from nettimer.diagnosis.stats import TransferStats, join_stats
from nettimer.estimators.base import STRONG
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.models import token_bucket
from nettimer.passive import consistency
from nettimer.passive.access_links import link_capacity, periods, pooling, servers
from nettimer.passive.access_links.access_link import AccessLink
from nettimer.passive.incremental import recent_evidence
from nettimer.passive.incremental.conversation import Conversation
from nettimer.passive.incremental.direction_state import SURE_SAMPLES, DirectionState
from nettimer.passive.incremental.now import Now
from nettimer.passive.incremental.recent_evidence import SideAndPath
from nettimer.passive.incremental.usage import Load
from nettimer.passive.options import Options
from nettimer.passive.path import Path
from nettimer.passive.transfers import add_to_link
from nettimer.result import WAYS, Link, PathResult, Reading, Way, amend, readings
from nettimer.result.paths import SHARED_FIELDS
from nettimer.tracking.comparison import is_same_rate
from nettimer.tracking.debouncer import ChangeDebouncer, Estimate

_OPEN_NS = 8 * 10**9  # a few pages' worth; older packets are settled, so that a move shows
_MAX_OPEN_PACKETS = 2 * periods.PIECE_PACKETS  # of a faster flood, the latest are enough
_READ_NS = 400_000_000
_LAST_PACKETS = 32  # show who is busiest now: fewer than it takes to show a rate
_RECHECK_NS = 2 * 10**9  # each check costs an update
_SURE_LINK_SAMPLES = 200  # a slotted link takes this many to tell from the LAN behind it


def _reached_bps(path: PathResult) -> int:
    """A small bucket's bursts do not count: a server's own shaper sends them at link rate."""
    bucket, rates_bps = path.bucket, [change.from_bps for change in path.changes]
    is_small = bucket and token_bucket.is_shallow(bucket.depth_bytes, path.capacity_bps or 0)
    return max([0 if is_small else path.peak_bps or 0, *rates_bps])


def _as_a_server(link: Link, remote: Sequence[Conversation]) -> Link:
    """The link by the same rule as a capture's, if this host mostly answers its peers."""
    if not any(conversation.is_served for conversation in remote):
        return link
    served_bytes, paths, stats = 0, list[PathResult](), list[TransferStats]()
    for conversation in remote:
        size_bytes = sum(side.result.bytes for side in conversation.sides if side.result)
        served_bytes += size_bytes if conversation.is_served else -size_bytes
        at = int(conversation.sides[1].is_outgoing == (link.direction == "up"))
        rows = (conversation.whole.totals["side"] == at).nonzero()[0][:1]
        if len(rows) and (path := conversation.sides[at].result):
            stats.append(own := conversation.whole[rows])
            own.totals["pair"] = len(paths)  # joining sorts by it
            paths.append(path)
    amend(link, is_server=served_bytes > 0 or None)
    if not servers.is_in_question(replace(link, peers=len(paths))):
        return link
    whole = join_stats([TransferStats(own.totals, own.intervals) for own in stats])
    return servers.link(
        replace(link, peers=max(link.peers, len(paths))), paths, whole, explain=False
    )


class LiveAccessLink:
    def __init__(self, name: str, options: Options) -> None:
        self._name, self.debouncers = name, (ChangeDebouncer(), ChangeDebouncer())
        self._loads, self._shared = (Load(), Load()), (0, 0.0)
        self._options, self._open, self._read_ns = options, list[Array](), 0
        self._pooled = Path(), Path()
        self.sides = DirectionState(), DirectionState(is_outgoing=True)
        self.is_unread = False

    def is_due(self, now: Now) -> bool:
        return self.is_unread or any(
            debouncer.is_overdue(now.monotonic_ns) for debouncer in self.debouncers
        )

    def feed(self, packets: Array) -> None:
        """Takes the array over."""
        is_up = packets["flags"] & p.OUTGOING != 0
        sizes_bytes = np.bincount(is_up, packets["size_bytes"], len(WAYS))
        for load, size_bytes in zip(self._loads, sizes_bytes, strict=True):
            load.add(int(size_bytes), int(packets["time_ns"][-1]))
        self._open.append(pooling.as_one_conversation(packets, is_up))
        while sum(map(len, self._open[1:])) > _MAX_OPEN_PACKETS:
            del self._open[0]
        self.is_unread = True

    def _add(self, packets: Array, paths: Sequence[Path]) -> None:
        if len(packets):
            pooled = pooling.read([packets], self._options)
            for path, reading in zip(paths, (pooled.down, pooled.up), strict=True):
                path.add(reading, self._options)

    def settle(self, keep: int = 0) -> None:
        if self._open:
            packets = p.join(self._open)[-_MAX_OPEN_PACKETS:]
            self._add(packets[: len(packets) - keep], [side.settled for side in self.sides])
            self._open = [p.join([packets[-keep:]])] if keep else []

    def _read(self, now: Now) -> None:
        self._open = [p.join(self._open)] if self._open else []
        for time_ns in (batch["time_ns"] for batch in self._open[:]):
            if len(time_ns) > periods.PIECE_PACKETS or time_ns[-1] - time_ns[0] > _OPEN_NS:
                recent = np.count_nonzero(time_ns > time_ns[-1] - _OPEN_NS // 2)
                self.settle(keep=min(int(recent), periods.PIECE_PACKETS // 2))
        self._pooled = self.sides[0].settled.copy(), self.sides[1].settled.copy()
        for packets in self._open:
            self._add(packets, self._pooled)
        self.is_unread, self._read_ns = False, now.monotonic_ns

    def _has_several_sources(self, latest: CapacityEstimate) -> bool:
        """Whether the way down shows that rate without its busiest peer too."""
        checked_ns, shared_bps = self._shared
        if not (rate_bps := latest.capacity_bps) or not self._open:
            return False
        if not is_same_rate(shared_bps, rate_bps) and latest.end_ns > checked_ns + _RECHECK_NS:
            packets, rest = self._open[0], Path()
            is_data = (packets["flags"] & p.OUTGOING == 0) & (packets["size_bytes"] >= LARGE_BYTES)
            pairs = packets["pair"][is_data & (packets["time_ns"] <= latest.end_ns)]
            keys, counts = np.unique(pairs[-_LAST_PACKETS:], return_counts=True)
            key = keys[counts.argmax()] if len(keys) else 0
            if np.count_nonzero(pairs != key) >= SURE_SAMPLES:
                self._add(p.select(packets, packets["pair"] != key), (rest, Path()))
            self._shared = latest.end_ns, (shared_bps := rest.tracker.latest().capacity_bps or 0)
        return is_same_rate(shared_bps, rate_bps)

    def _reading(
        self,
        link: Link,
        latest: CapacityEstimate,
        backers: list[SideAndPath],
        sampled_ns: int,
        now: Now,
    ) -> Reading:
        is_up, server, end_ns = link.direction == "up", None, now.to_wall_ns(sampled_ns)
        if sure := [(side, path) for side, path in backers if not side.provisional]:
            path = max(sure, key=lambda backer: backer[0].sampled_ns)[1]
            server = path.dst if is_up else path.src
        is_many = link.capacity_bps and (
            (link.is_server and link.peers > 1)
            or len(sure) > 1
            or (not is_up and self._has_several_sources(latest))
        )
        return readings.from_result(
            link,
            direction=link.direction,
            interface=self._name,
            source="watch",
            span_ns=(end_ns, end_ns),
            busy_ns=self._loads[is_up].longest_ns(link.capacity_bps or link.low_bps or 0),
            server=server if link.capacity_bps else None,
            is_of_line=bool(is_many),
        )

    def _estimate(
        self, way: Way, addresses: list[str], remote: Sequence[Conversation], now: Now
    ) -> None:
        at, sides = WAYS.index(way), (side for each in remote for side in each.sides)
        own = [(side, side.result) for side in sides if side.is_outgoing == at and side.result]
        if not own:
            return
        side, debouncer = self.sides[at], self.debouncers[at]
        changed_ns = now.to_monotonic_ns(debouncer.changes[-1].time_ns) if debouncer.changes else 0
        own, pooled = recent_evidence.evidence(own, self._pooled[at], changed_ns, now)
        paths = [path for _, path in own]
        if not (
            link := link_capacity.link(
                AccessLink(addresses, pooled, pooled), way, paths, self._options
            )
        ):
            return
        link = _as_a_server(link, remote)
        consistency.reconcile_link(link, paths)
        add_to_link(link, paths)
        latest, rate_bps = pooled.tracker.latest(), link.capacity_bps or 0
        if (latest.capacity_bps or rate_bps) and not is_same_rate(latest.capacity_bps, rate_bps):
            latest = CapacityEstimate()  # a path gave the rate
        backers = [
            (side, path)
            for side, path in own
            if is_same_rate(path.capacity_bps, rate_bps) or not rate_bps
        ]
        evidence = [(side.sampled_ns, side.provisional) for side, _ in backers]
        if latest.capacity_bps and rate_bps:
            evidence.append((now.to_monotonic_ns(latest.end_ns), latest.support < SURE_SAMPLES))
        sampled_ns = max(evidence or [(side.sampled_ns, False) for side, _ in own])[0]
        is_unsure = link.samples < _SURE_LINK_SAMPLES or all(unsure for _, unsure in evidence)
        estimate = Estimate(
            self._reading(link, latest, backers, sampled_ns, now),
            changed_ns=max((change.time_ns for change in link.changes), default=0),
            provisional=bool(rate_bps) and is_unsure,
            is_firm=latest.weight >= STRONG or not latest.capacity_bps,
            reached_bps=max((_reached_bps(path) for _, path in backers), default=0),
        )
        if debouncer.accepts(estimate, now.monotonic_ns):
            if debouncer.unannounced:
                self._loads[at].clear()
                amend(link, delay_under_load=None)

            amend(link, changes=list(debouncer.changes))
            shared = {name: getattr(link, name) for name in SHARED_FIELDS}
            busiest = max(paths, key=lambda path: path.bytes)
            side.show(replace(busiest, **shared), estimate.provisional, sampled_ns, now)
            side.link = link

    def update(
        self, addresses: list[str], remote: Sequence[Conversation], now: Now, is_last: bool
    ) -> None:
        """`remote` are the conversations that cross the link."""
        if self.is_unread and (is_last or now.monotonic_ns > self._read_ns + _READ_NS):
            self._read(now)
        for way in WAYS:
            self._estimate(way, addresses, remote, now)
