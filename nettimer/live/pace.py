"""When to judge again: soon while things change, and seldom once they are settled."""

from dataclasses import dataclass

UPDATE_NS = 40_000_000  # faster than the eye
_SHARE, _SETTLED_SHARE = 5, 25  # however many hosts there are, judging takes one part in so many
_SETTLING_NS = 2 * 10**9  # with no news for this long, a line is settled
_LONGEST_NS = 10**9  # a settled line is still judged this often, if that is within its share
_MOVED = 0.15  # of the packet rate: a full line that changes moves it more


@dataclass
class Pace:
    soon_ns: int = 0
    late_ns: int = 0
    news_ns: int = 0
    judged_ns: int = 0
    packets: int = 0
    packets_a_ns: float = 0  # up to the last judgment

    def _rate(self, now_ns: int, packets: int) -> float:
        return (packets - self.packets) / max(1, now_ns - self.judged_ns)

    def is_due(self, now_ns: int, packets: int) -> bool:
        moved = abs(self._rate(now_ns, packets) - self.packets_a_ns)
        return now_ns >= (self.soon_ns if moved > _MOVED * self.packets_a_ns else self.late_ns)

    def note(self, start_ns: int, end_ns: int, packets: int, is_news: bool) -> None:
        """After a judgment that ran between those times."""
        took_ns, self.news_ns = end_ns - start_ns, end_ns if is_news else self.news_ns
        self.soon_ns = self.late_ns = start_ns + max(UPDATE_NS, _SHARE * took_ns)
        if end_ns > self.news_ns + _SETTLING_NS:
            self.late_ns = max(self.soon_ns, start_ns + min(_SETTLED_SHARE * took_ns, _LONGEST_NS))
        self.packets_a_ns = self._rate(start_ns, packets)
        self.judged_ns, self.packets = start_ns, packets
