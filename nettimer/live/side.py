"""The latest result for one direction of a conversation or a line, and how it has moved."""

import time
from collections import deque
from dataclasses import dataclass, field

from nettimer.passive.path import Path
from nettimer.result import Link, LivePath, PathResult

SURE_SAMPLES = 50  # with fewer behind it, a figure is provisional
_SPARKS, _SPARK_NS = 10, 10**9


@dataclass
class Side:
    settled: Path = field(default_factory=Path)
    is_outgoing: bool = False
    result: PathResult | None = None
    link: Link | None = None
    provisional: bool = True
    sampled_ns: int = 0  # of the last sample behind the figure, on the monotonic clock
    recent_bps: deque[int] = field(default_factory=lambda: deque(maxlen=_SPARKS))
    sparked_ns: int = 0

    def show(self, result: PathResult, provisional: bool, sampled_ns: int) -> None:
        self.result, self.provisional, self.sampled_ns = result, provisional, sampled_ns
        if result.capacity_bps:
            if self.recent_bps and sampled_ns < self.sparked_ns + _SPARK_NS:
                self.recent_bps.pop()
            else:
                self.sparked_ns = sampled_ns
            self.recent_bps.append(result.capacity_bps)

    def live(self, interface: str) -> LivePath | None:
        if self.result is None:
            return None
        age_ns, recent_bps = time.monotonic_ns() - self.sampled_ns, tuple(self.recent_bps)
        direction = "up" if self.is_outgoing else "down"
        return LivePath(
            interface, direction, self.result, self.provisional, age_ns, recent_bps, self.link
        )


def monotonic_ns(wall_ns: int) -> int:
    return time.monotonic_ns() - max(0, time.time_ns() - wall_ns)
