"""What is worth a line in a log, and what a run leaves behind."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from nettimer.report import findings, layout, text, when
from nettimer.report.live import wording
from nettimer.result import Event, Finding, Link, LiveInterface, LiveWay, Snapshot
from nettimer.units import human_rate

_MOVED = 1.25  # a figure that is only refined, or a radio's, moves less
_RISEN = 2  # a bound or a delay creeps up all the time
_SETTLED_NS = 3 * 10**9  # a first figure or delay is shown once it is this old
_PAUSE_NS = 60 * 10**9  # between two lines of one kind about one thing
_MAX_VISITS = 20
_STATES = {"address": "changed address", "removed": "was removed", "router": "has another router"}
_CLOCK = {"resumed": "The computer woke from sleep.", "stepped": "The clock was set."}


class Entry(NamedTuple):
    time_ns: int
    words: str
    is_notice: bool = False  # the screen does not show it otherwise


@dataclass
class _Topic:
    """One figure that is shown when it has moved, and not too often."""

    logged: float = 0
    logged_ns: int = 0
    since_ns: int = 0

    def is_news(self, value: float, ratio: float, now_ns: int) -> bool:
        if not value or self.logged / ratio < value < self.logged * ratio:
            self.since_ns = 0
            return False
        self.since_ns = self.since_ns or now_ns
        if now_ns < max(self.since_ns + _SETTLED_NS, self.logged_ns + _PAUSE_NS):
            return False
        self.logged, self.logged_ns, self.since_ns = value, now_ns, 0
        return True


@dataclass
class _Topics:
    capacity: _Topic = field(default_factory=_Topic)
    bound: _Topic = field(default_factory=_Topic)
    delay: _Topic = field(default_factory=_Topic)
    slower: _Topic = field(default_factory=_Topic)


class Journal:
    def __init__(self, now_ns: int) -> None:
        self._start_ns, self._last = now_ns, Snapshot([], [], 0, 0)
        self._topics: dict[tuple[str, str], _Topics] = {}
        self._networks: dict[str, str | None] = {}  # of the interfaces that have been of note
        self._visits: dict[str, tuple[int, LiveInterface]] = {}
        self._dropped = self._dropped_ns = 0
        self._found_ns: dict[str, int] = {}
        self._has_begun = False

    def _topics_for(self, interface: str, direction: str) -> _Topics:
        return self._topics.setdefault((interface, direction), _Topics())

    def _interface_messages(self, name: str, state: str) -> Iterator[str]:
        for way in ("down", "up"):
            self._topics.pop((name, way), None)
        if name in self._networks:
            self._networks[name] = None
            yield f"{name} {_STATES.get(state, f'is {state}')}."
        if state == "removed":
            self._networks.pop(name, None)

    def _passes_rate_limit(self, finding: Finding, now_ns: int) -> bool:
        """Browsing is slow somewhere all the time, so each kind gets a line a minute."""
        if now_ns < self._found_ns.get(finding.kind, 0) + _PAUSE_NS:
            return False
        self._found_ns[finding.kind] = now_ns
        return True

    def event(self, event: Event) -> list[Entry]:
        name, messages = event.interface or "", list[str]()
        if event.type == "link_change" and event.change and event.direction:
            before, after = map(human_rate, (event.change.from_bps, event.change.to_bps))
            self._topics[name, event.direction] = _Topics(_Topic(event.change.to_bps))
            messages.append(
                f"{name}: the capacity changed from {before} to {after} {event.direction}."
            )
        elif event.type == "interface":
            messages += self._interface_messages(name, event.state or "")
        elif event.type == "clock":
            messages.append(_CLOCK.get(event.state or "", ""))
        elif event.finding and self._passes_rate_limit(event.finding, event.time_ns):
            messages.append(f"{name}: {findings.brief(event.finding, with_time=False)}")
        elif event.type == "warning":
            messages.append(event.message or "")
        return [Entry(event.time_ns, text.printable(message), True) for message in messages]

    def _direction_messages(self, name: str, way: LiveWay, now_ns: int) -> Iterator[str]:
        topics, result = self._topics_for(name, way.direction), wording.figure(way)
        if topics.slower.is_news(way.slower_bps or 0, _MOVED, now_ns):
            yield wording.slower(way)
        if not result or way.is_remembered or way.provisional:
            return
        what = "access link" if isinstance(result, Link) else "best path"
        if result.capacity_bps:
            is_news = topics.capacity.is_news(result.capacity_bps, _MOVED, now_ns)
        else:
            is_news = topics.bound.is_news(result.low_bps or 0, _RISEN, now_ns)
        direction = text.DIRECTIONS[way.direction]
        if is_news:
            kind = "".join(f" ({word})" for word in text.kind(result))
            yield f"{what}, {direction} capacity {text.capacity(result)}{kind}."
        delay = result.delay_under_load if (bloated := text.bufferbloat(result)) else None
        if topics.delay.is_news(delay.loaded_rtt_ns if delay else 0, _RISEN, now_ns):
            yield f"{direction} latency {bloated}."

    def _network_messages(self, interface: LiveInterface) -> Iterator[str]:
        if interface.network and self._networks.get(interface.name) != interface.network:
            recalled = [
                f"{text.capacity(way.figure)} {way.direction} ({when.span(way.age_ns)} ago)"
                for way in interface.ways
                if way.figure and way.is_remembered
            ]
            known = f" Remembered: {' and '.join(recalled)}." if recalled else ""
            yield f"{interface.name} is on {interface.network}.{known}"
        self._networks[interface.name] = interface.network

    def _messages(self, snapshot: Snapshot, now_ns: int) -> Iterator[str]:
        noted = [
            interface
            for interface in snapshot.interfaces
            if wording.is_notable_interface(interface)
        ]
        if not self._has_begun:
            self._has_begun = True
            names = ", ".join(
                interface.name for interface in snapshot.interfaces if interface.is_up
            )
            yield f"Watching {names}." if names else "No interface is up."
        for interface in noted or snapshot.interfaces[: len(snapshot.interfaces) == 1]:
            yield from self._network_messages(interface)
            for way in interface.ways:
                for words in self._direction_messages(interface.name, way, now_ns):
                    yield f"{interface.name}: {words[0].lower()}{words[1:]}"
            if any(map(wording.figure, interface.ways)):
                self._visits.pop(title := wording.title(interface), None)
                self._visits[title] = now_ns, interface
                if len(self._visits) > _MAX_VISITS:
                    del self._visits[next(iter(self._visits))]
        if snapshot.dropped > self._dropped and now_ns > self._dropped_ns + _PAUSE_NS:
            yield f"The kernel dropped {text.counted(snapshot.dropped - self._dropped, 'packet')}."
            self._dropped, self._dropped_ns = snapshot.dropped, now_ns

    def snapshot(self, snapshot: Snapshot, now_ns: int) -> list[Entry]:
        self._last = snapshot
        return [
            Entry(now_ns, text.printable(message)) for message in self._messages(snapshot, now_ns)
        ]

    def summary(self, now_ns: int) -> list[str]:
        packets = text.counted(self._last.packets, "packet")
        dropped = f"; the kernel dropped {self._last.dropped:,}" if self._last.dropped else ""
        lines, rows = [f"Watched {packets} in {when.span(now_ns - self._start_ns)}{dropped}."], []
        for title, (then_ns, interface) in self._visits.items():
            for way in interface.ways:
                if figure := wording.figure(way):
                    aged = replace(way, age_ns=way.age_ns + now_ns - then_ns)
                    cells = wording.rate(figure), wording.basis(aged), text.added_delay(way.delay)
                    rows.append([title, way.direction.capitalize(), *cells])
                    title = ""
        ways = (way for _, interface in self._visits.values() for way in interface.ways)
        if not any(way.figure and way.figure.capacity_bps for way in ways):
            lines.append("No link's capacity is known. `nettimer line` measures it.")
        heading = ["", "", "Capacity", "", "Under load"]
        return lines + (list(layout.columns([heading, *rows])) if rows else [])
