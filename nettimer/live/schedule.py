"""When to estimate again: soon while things change, and seldom once they are settled."""

from dataclasses import dataclass

UPDATE_NS = 40_000_000  # faster than the eye
_SHARE, _SETTLED_SHARE = 5, 25  # however many hosts there are, estimating takes one part in so many
_SETTLING_NS = 2 * 10**9  # with no change for this long, a link is settled
_LONGEST_NS = 10**9  # a settled link is still estimated this often, if that is within its share
_MOVED = 0.15  # of the packet rate: a full link that changes moves it more
_HANDOVER_NS = 60_000_000  # the kernel hands packets over this late, so the count lags


@dataclass
class UpdateSchedule:
    soon_ns: int = 0
    late_ns: int = 0
    news_ns: int = 0
    updated_ns: int = 0
    packets: int = 0
    packets_per_ns: float = 0  # up to the last update

    def is_due(self, now_ns: int, packets: int) -> bool:
        since_ns = now_ns - self.updated_ns
        off = abs(packets - self.packets - self.packets_per_ns * since_ns)
        has_moved = off > self.packets_per_ns * (_MOVED * since_ns + _HANDOVER_NS)
        return now_ns >= (self.soon_ns if has_moved else self.late_ns)

    def note(self, start_ns: int, end_ns: int, packets: int, is_news: bool) -> None:
        """After an update that ran between those times."""
        took_ns, self.news_ns = end_ns - start_ns, end_ns if is_news else self.news_ns
        self.soon_ns = self.late_ns = start_ns + max(UPDATE_NS, _SHARE * took_ns)
        if end_ns > self.news_ns + _SETTLING_NS:
            self.late_ns = max(self.soon_ns, start_ns + min(_SETTLED_SHARE * took_ns, _LONGEST_NS))
        self.packets_per_ns = (packets - self.packets) / max(1, start_ns - self.updated_ns)
        self.updated_ns, self.packets = start_ns, packets
