"""What is known of one host's access link so far, and of those that it used before."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from nettimer.passive.access_links.periods import LEAD_NS
from nettimer.passive.access_links.pooling import Pooled
from nettimer.passive.options import Options
from nettimer.passive.path import Path
from nettimer.result import Change, Way
from nettimer.tracking.comparison import is_same_rate

_MAX_PAST = 256  # a laptop moves a few times a day

Past = list[tuple[int, int]]  # until when each capacity held; 0 for one that is not known


def levels(path: Path, end_ns: int) -> Past:
    """The path's capacities that began before `end_ns`, the last of them holding until then."""
    began = [estimate for estimate in path.tracker.levels if estimate.start_ns < end_ns]
    stops_ns = [estimate.start_ns for estimate in began[1:]] + [end_ns]
    rates_bps = [round(estimate.capacity_bps or 0) for estimate in began] or [0]
    return list(zip(stops_ns, rates_bps, strict=True))


def changes(past: Sequence[tuple[int, int]], capacity_bps: int) -> list[Change]:
    known = [period for period in past if period[1]] + [(0, capacity_bps)]
    return [
        Change(until_ns, old_bps, new_bps)
        for (until_ns, old_bps), (_, new_bps) in itertools.pairwise(known)
        if not is_same_rate(new_bps, old_bps)
    ]


@dataclass(slots=True)
class AccessLink:
    addresses: list[str] = field(default_factory=list)
    down: Path = field(default_factory=Path)  # pooled, since it last moved
    up: Path = field(default_factory=Path)
    unlisted_peers: int = 0
    served_bytes: int = 0  # in conversations that it answered, less those in the others
    routers: frozenset[int] = frozenset()
    last_down_ns: int = 0  # when a packet last came down from one of them
    moved_ns: int = 0
    before: dict[Way, Past] = field(default_factory=dict)

    def add(self, pooled: Pooled, options: Options) -> None:
        is_another = self.routers and pooled.routers and self.routers.isdisjoint(pooled.routers)
        if is_another and pooled.start_ns > self.last_down_ns + LEAD_NS:
            ways: dict[Way, Path] = {"down": self.down, "up": self.up}
            for way, path in ways.items():
                past = self.before.get(way, []) + levels(path, pooled.start_ns)
                self.before[way] = past[-_MAX_PAST:]
            self.down, self.up, self.moved_ns = Path(), Path(), pooled.start_ns
        self.routers, self.last_down_ns = pooled.routers or self.routers, pooled.end_ns
        self.down.add(pooled.down, options)
        self.up.add(pooled.up, options)
