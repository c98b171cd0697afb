"""Notice which network each interface is on, recall its figures, and record the new ones."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

from nettimer.networks import routers
from nettimer.networks.routers import NetworkIdentity
from nettimer.networks.visit_log import Recalled, VisitLog
from nettimer.passive.incremental.interface import InterfaceTracker
from nettimer.passive.incremental.now import Now
from nettimer.result import WAYS, Event, Reading, Way
from nettimer.result.history import MIN_BOUND_BPS
from nettimer.result.readings import current_link
from nettimer.tracking.comparison import agree

_FIRST_POLL_NS = 250_000_000  # after a change; each wait is then twice the last
_POLL_NS = (2 if sys.platform == "linux" else 30) * 10**9  # elsewhere a poll starts three programs
_SOLICIT_NS = 10**9  # a router is asked for only in the first few polls
_NEWS_NS, _REFINED_NS, _PRESENT_NS = 10**9, 20 * 10**9, 60 * 10**9  # between writes of each kind


@dataclass
class Visit:
    place: NetworkIdentity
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
        current = self.recalled.estimates[new.direction] if self.recalled else None
        return new.low_bps >= MIN_BOUND_BPS and (not current or current.accepts(new))

    def is_news(self, new: Reading) -> bool:
        old = self._earlier(new)
        return bool(new.capacity_bps) and not (old and old.capacity_bps and agree(old, new))


def _unsaved(visit: Visit, tracker: InterfaceTracker) -> list[Reading]:
    every = (
        reading
        for debouncer in tracker.access_link.debouncers
        for reading in debouncer.unsaved.values()
    )
    return list(filter(visit.is_worth_keeping, every))


class HistoryRecorder:
    def __init__(self, visit_log: VisitLog) -> None:
        self._visit_log, self.visits = visit_log, dict[str, Visit]()
        self._polled_ns = self._wait_ns = 0

    def _write(self, visit: Visit, new_readings: list[Reading], now: Now) -> None:
        visit.recalled = (
            self._visit_log.visit(visit.place, visit.ssid, new_readings) or visit.recalled
        )
        visit.written |= {reading.direction: reading for reading in new_readings}
        visit.written_ns = now.monotonic_ns

    def poll_networks(
        self, indexes: dict[str, int], is_urgent: bool, now: Now
    ) -> dict[str, NetworkIdentity]:
        """Where each is, if it is time to poll. One whose router is silent is left out."""
        if (now_ns := now.monotonic_ns) < self._polled_ns + self._wait_ns and not is_urgent:
            return {}
        places = routers.places(indexes, may_solicit=self._wait_ns <= _SOLICIT_NS)
        self._polled_ns = now_ns
        self._wait_ns = min(max(2 * self._wait_ns, _FIRST_POLL_NS), _POLL_NS)
        return places

    def arrive(self, place: NetworkIdentity, now: Now) -> Iterator[Event]:
        """What is remembered is announced before anything new is written."""
        visit = self.visits[place.interface] = Visit(place, place.ssid())
        self._write(visit, [], now)
        for way in WAYS:
            if (recalled := visit.recalled) and (link := current_link(recalled.estimates[way])):
                yield Event(
                    "remembered", now.wall_ns, place.interface, direction=way,
                    measured_ns=link.end_ns, link=link,
                    network=recalled.known.name, network_id=place.id,
                )  # fmt: skip

    def is_due(self, name: str, tracker: InterfaceTracker, now: Now) -> bool:
        """A new capacity is written at once; its refinements, and bounds, seldom."""
        visit = self.visits.get(name)
        if not visit or (since_ns := now.monotonic_ns - visit.written_ns) < _NEWS_NS:
            return False
        new_readings = _unsaved(visit, tracker)
        return any(map(visit.is_news, new_readings)) or since_ns > (
            _REFINED_NS if new_readings else _PRESENT_NS
        )

    def save(self, name: str, tracker: InterfaceTracker, now: Now) -> None:
        if visit := self.visits.get(name):
            self._write(visit, _unsaved(visit, tracker), now)
            for debouncer in tracker.access_link.debouncers:
                debouncer.unsaved.clear()

    def leave(self, name: str, tracker: InterfaceTracker | None, now: Now) -> None:
        if tracker:
            self.save(name, tracker, now)
        self.visits.pop(name, None)
        self._wait_ns = 0
