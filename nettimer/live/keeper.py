"""Notice which network each interface is on, recall its figures, and record the new ones."""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from nettimer.live.tracker import Tracker
from nettimer.networks import routers
from nettimer.networks.memory import Memory, Recalled
from nettimer.networks.routers import Place
from nettimer.networks.standing import agree
from nettimer.result import WAYS, Event, Reading, Way

_FIRST_LOOK_NS = 250_000_000  # after a change; each wait is then twice the last
_LOOK_NS = (2 if sys.platform == "linux" else 30) * 10**9  # elsewhere a look starts three programs
_GREETING_NS = 10**9  # a router is asked for only in the first few looks
_NEWS_NS, _REFINED_NS, _PRESENT_NS = 10**9, 20 * 10**9, 60 * 10**9  # between writes of each kind
_MIN_BOUND_BPS = 1_000_000  # acks and chatter show as much on any line


@dataclass
class Stay:
    place: Place
    ssid: str
    recalled: Recalled | None = None
    written_ns: int = 0
    written: dict[Way, Reading] = field(default_factory=dict)  # the last in each direction

    def _earlier(self, new: Reading) -> Reading | None:
        """The one that it would replace."""
        old = self.written.get(new.direction)
        return old if old and old.start_ns == new.start_ns else None

    def is_worth_keeping(self, new: Reading) -> bool:
        """A bound only where it says more than the history does."""
        if new.capacity_bps or self._earlier(new):
            return True
        standing = self.recalled.standings[new.direction] if self.recalled else None
        return new.low_bps >= _MIN_BOUND_BPS and (not standing or standing.believes(new))

    def is_news(self, new: Reading) -> bool:
        old = self._earlier(new)
        return bool(new.capacity_bps) and not (old and old.capacity_bps and agree(old, new))


def _unsaved(stay: Stay, tracker: Tracker) -> list[Reading]:
    every = (each for steady in tracker.line.steadies for each in steady.unsaved.values())
    return list(filter(stay.is_worth_keeping, every))


class Keeper:
    def __init__(self, memory: Memory) -> None:
        self._memory, self.stays = memory, dict[str, Stay]()
        self._looked_ns = self._wait_ns = 0

    def _write(self, stay: Stay, found: list[Reading]) -> None:
        stay.recalled = self._memory.visit(stay.place, stay.ssid, found) or stay.recalled
        stay.written |= {each.direction: each for each in found}
        stay.written_ns = time.monotonic_ns()

    def look(self, indexes: dict[str, int], is_urgent: bool) -> dict[str, Place]:
        """Where each is, if it is time to look. One whose router is silent is left out."""
        if (now_ns := time.monotonic_ns()) < self._looked_ns + self._wait_ns and not is_urgent:
            return {}
        places = routers.places(indexes, may_greet=self._wait_ns <= _GREETING_NS)
        self._looked_ns = now_ns
        self._wait_ns = min(max(2 * self._wait_ns, _FIRST_LOOK_NS), _LOOK_NS)
        return places

    def arrive(self, place: Place) -> Iterator[Event]:
        """What is remembered is told before anything new is written."""
        stay = self.stays[place.interface] = Stay(place, place.ssid())
        self._write(stay, [])
        for way in WAYS:
            if (recalled := stay.recalled) and (link := recalled.standings[way].link()):
                yield Event(
                    "remembered", time.time_ns(), place.interface, direction=way,
                    measured_ns=link.end_ns, link=link,
                    network=recalled.known.name, network_id=place.id,
                )  # fmt: skip

    def is_due(self, name: str, tracker: Tracker) -> bool:
        """A new capacity is written at once; its refinements, and bounds, seldom."""
        stay = self.stays.get(name)
        if not stay or (since_ns := time.monotonic_ns() - stay.written_ns) < _NEWS_NS:
            return False
        found = _unsaved(stay, tracker)
        return any(map(stay.is_news, found)) or since_ns > (_REFINED_NS if found else _PRESENT_NS)

    def save(self, name: str, tracker: Tracker) -> None:
        if stay := self.stays.get(name):
            self._write(stay, _unsaved(stay, tracker))
            for steady in tracker.line.steadies:
                steady.unsaved.clear()

    def leave(self, name: str, tracker: Tracker | None) -> None:
        if tracker:
            self.save(name, tracker)
        self.stays.pop(name, None)
        self._wait_ns = 0
