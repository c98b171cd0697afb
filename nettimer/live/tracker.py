"""The conversations on one interface, each judged again as its packets arrive, in bounded memory.

A conversation's recent packets stay open and are read afresh each time; older ones are settled
into its paths, as a capture's are.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.passive import conversation
from nettimer.passive.options import Options
from nettimer.passive.path import Path
from nettimer.result import LivePath, PathResult

MAX_CONVERSATIONS = 256
_OPEN_PACKETS, _MOST_OPEN_PACKETS = 8192, 400_000
_PAIRS_A_BATCH = 128  # the busiest; the rest have too little traffic to measure
_SURE_SAMPLES = 50
_SPARKS = 10

Hosts = tuple[str, str]


@dataclass
class Side:
    """One direction of a conversation."""

    settled: Path = field(default_factory=Path)
    is_outgoing: bool = False
    result: PathResult | None = None
    provisional: bool = True
    sampled_ns: int = 0  # of the last sample behind the figure, on the monotonic clock
    recent_bps: deque[int] = field(default_factory=lambda: deque(maxlen=_SPARKS))
    sparked_ns: int = 0

    def show(self, result: PathResult, provisional: bool, sampled_ns: int) -> None:
        self.result, self.provisional, self.sampled_ns = result, provisional, sampled_ns
        if result.capacity_bps:
            if self.recent_bps and sampled_ns < self.sparked_ns + 10**9:
                self.recent_bps.pop()
            else:
                self.sparked_ns = sampled_ns
            self.recent_bps.append(result.capacity_bps)


@dataclass
class Conversation:
    hosts: Hosts
    sides: tuple[Side, Side] = field(default_factory=lambda: (Side(), Side()))
    open: list[Array] = field(default_factory=list)
    open_packets: int = 0
    unread_bytes: int = 0
    read_ns: int = 0
    heard_ns: int = 0

    def _read(self, packets: Array, paths: list[Path], options: Options) -> None:
        flipped = packets["flags"] & p.REVERSED != 0
        halves = p.select(packets, ~flipped), p.select(packets, flipped)
        for path, half, reading in zip(
            paths, halves, conversation.read(*halves, options), strict=True
        ):
            if len(half):
                path.count(
                    len(half), int(half["size_bytes"].sum()), *half["time_ns"][[0, -1]].tolist()
                )
                path.add(reading, options)

    def settle(self, options: Options, keep: int = 0) -> None:
        if self.open_packets > keep:
            packets, cut = p.join(self.open), self.open_packets - keep
            self._read(packets[:cut], [side.settled for side in self.sides], options)
            self.open, self.open_packets = [p.join([packets[cut:]])], keep

    def update(self, options: Options, mark: Callable[[Array], object] | None) -> None:
        self.open = [p.join(self.open)]
        if mark:
            mark(self.open[0])
        if self.open_packets > _OPEN_PACKETS:
            self.settle(options, keep=_OPEN_PACKETS // 2)
        paths = [side.settled.copy() for side in self.sides]
        self._read(self.open[0], paths, options)
        self.unread_bytes, self.read_ns = 0, time.monotonic_ns()
        for side, path, ends in zip(self.sides, paths, (self.hosts, self.hosts[::-1]), strict=True):
            if path.packets:
                found, result = path.history.latest(), path.result(*ends, options)
                if side.result and side.result.method == "probe" and not result.capacity_bps:
                    continue
                age_ns = max(
                    0, time.time_ns() - (found.end_ns if found.capacity_bps else path.end_ns)
                )
                side.show(
                    result,
                    bool(found.capacity_bps) and found.support < _SURE_SAMPLES,
                    self.read_ns - age_ns,
                )

    def worth(self) -> tuple[bool, int]:
        """Which to forget first: the unmeasured, then the longest silent."""
        return any(side.result and side.result.capacity_bps for side in self.sides), self.heard_ns


class Tracker:
    def __init__(self, name: str, options: Options) -> None:
        self.name, self._options = name, options
        self.conversations: dict[Hosts, Conversation] = {}

    def feed(self, packets: Array, pairs: p.HostPairs, addresses: frozenset[str]) -> None:
        keys, which, counts = np.unique(packets["pair"], return_inverse=True, return_counts=True)
        sizes, order = np.bincount(which, packets["size_bytes"]), which.argsort(kind="stable")
        stops, now_ns = counts.cumsum(), time.monotonic_ns()
        for at in np.argsort(-sizes)[:_PAIRS_A_BATCH].tolist():
            own, hosts = (
                p.select(packets, order[stops[at] - counts[at] : stops[at]]),
                pairs.hosts(int(keys[at])),
            )
            if (each := self.conversations.get(hosts)) is None:
                each = self.conversations[hosts] = Conversation(hosts)
                flags = int(own["flags"][0])
                first = bool(flags & p.REVERSED) == bool(
                    flags & p.OUTGOING
                )  # for forwarded traffic
                local = 0 if hosts[0] in addresses else 1 if hosts[1] in addresses else int(first)
                each.sides[local].is_outgoing = True
            each.open.append(own)
            each.open_packets += len(own)
            each.unread_bytes += int(sizes[at])
            each.heard_ns = now_ns
        self._trim()

    def _trim(self) -> None:
        talks = self.conversations
        if len(talks) > MAX_CONVERSATIONS:
            measured = sorted(
                (each for each in talks.values() if each.worth()[0]), key=Conversation.worth
            )
            rest = sorted(
                (each for each in talks.values() if not each.worth()[0]),
                key=lambda each: each.heard_ns + each.open_packets * 10**7,
            )
            surplus = max(0, len(measured) - MAX_CONVERSATIONS // 2)  # leave room for newcomers
            for each in (measured[:surplus] + rest)[: len(talks) - MAX_CONVERSATIONS]:
                del talks[each.hosts]
        while sum(each.open_packets for each in talks.values()) > _MOST_OPEN_PACKETS:
            max(talks.values(), key=lambda each: each.open_packets).settle(self._options)

    def cut(self) -> None:
        """Make sure that no sample spans this moment."""
        for each in self.conversations.values():
            each.settle(self._options)

    def update(
        self, budget_ns: float, marks: dict[str, Callable[[Array], object]]
    ) -> Iterator[Conversation]:
        """Reads conversations with new packets, those most overdue first, for about `budget_ns`."""
        start_ns = time.monotonic_ns()
        due = [each for each in self.conversations.values() if each.unread_bytes]
        due.sort(key=lambda each: -each.unread_bytes * min(start_ns - each.read_ns, 10**10))
        for each in due:
            each.update(self._options, marks.get(each.hosts[0]) or marks.get(each.hosts[1]))
            yield each
            if time.monotonic_ns() - start_ns > budget_ns:
                return

    def live(self, side: Side) -> LivePath | None:
        if side.result is None:
            return None
        direction, age_ns = (
            "up" if side.is_outgoing else "down",
            time.monotonic_ns() - side.sampled_ns,
        )
        return LivePath(
            self.name, direction, side.result, side.provisional, age_ns, tuple(side.recent_bps)
        )

    def paths(self) -> list[LivePath]:
        sides = (side for each in self.conversations.values() for side in each.sides)
        return [path for side in sides if (path := self.live(side))]
