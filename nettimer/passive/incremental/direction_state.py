"""The latest result for one direction of a conversation or a link, and how it has moved."""

from collections import deque
from dataclasses import dataclass, field

from nettimer.passive.incremental.now import Now
from nettimer.passive.path import Path
from nettimer.result import UNEXPLAINED, Cause, Link, LivePath, PathResult

SURE_SAMPLES = 50  # with fewer behind it, a figure is provisional
_RECENT_RATES, _RECENT_RATE_NS = 10, 10**9
# A time breakdown is kept this often, for about this long.
_BREAKDOWN_NS, _RECENT_NS = 10**9, 4 * 10**9


@dataclass
class DirectionState:
    settled: Path = field(default_factory=Path)
    is_outgoing: bool = False
    result: PathResult | None = None
    link: Link | None = None
    provisional: bool = True
    sampled_ns: int = 0  # of the last sample behind the figure, on the monotonic clock
    recent_bps: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT_RATES))
    rate_added_ns: int = 0
    # Each one's time, and its `spent_ns`.
    breakdowns: list[tuple[int, dict[str, int]]] = field(default_factory=list)

    def show(self, result: PathResult, provisional: bool, sampled_ns: int, now: Now) -> None:
        self.result, self.provisional, self.sampled_ns = result, provisional, sampled_ns
        if result.transfer and result.transfer.spent_ns:
            self._note(result.transfer.spent_ns, now.monotonic_ns)
        if result.capacity_bps:
            if self.recent_bps and sampled_ns < self.rate_added_ns + _RECENT_RATE_NS:
                self.recent_bps.pop()
            else:
                self.rate_added_ns = sampled_ns
            self.recent_bps.append(result.capacity_bps)

    def _note(self, spent_ns: dict[str, int], now_ns: int) -> None:
        self.breakdowns = self.breakdowns or [(now_ns - _BREAKDOWN_NS, {})]
        if now_ns >= self.breakdowns[-1][0] + _BREAKDOWN_NS:
            self.breakdowns.append((now_ns, spent_ns))
        while len(self.breakdowns) > 1 and self.breakdowns[1][0] < now_ns - _RECENT_NS:
            del self.breakdowns[0]

    def cause(self) -> Cause | None:
        """The one that took most of the last few seconds. A transfer's own is that of its life."""
        transfer = self.result.transfer if self.result else None
        if not (transfer and transfer.spent_ns and self.breakdowns):
            return None
        before_ns = self.breakdowns[0][1]
        grown_ns = {
            part: max(0, ns - before_ns.get(part, 0)) for part, ns in transfer.spent_ns.items()
        }
        part = max(grown_ns, key=grown_ns.__getitem__)
        is_clear = part != UNEXPLAINED and 2 * grown_ns[part] > sum(grown_ns.values())
        return Cause(part) if is_clear else None

    def live(self, interface: str, now: Now) -> LivePath | None:
        if self.result is None:
            return None
        age_ns, recent_bps = now.monotonic_ns - self.sampled_ns, tuple(self.recent_bps)
        direction = "up" if self.is_outgoing else "down"
        return LivePath(
            interface, direction, self.result, self.provisional, age_ns, recent_bps, self.link
        )
