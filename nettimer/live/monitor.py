"""The live pipeline: a source, a tracker for each interface, and events as things change."""

import queue
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from nettimer.capture import packets as p
from nettimer.capture.devices.cooked import Cooked, Source
from nettimer.capture.files.writer import Writer
from nettimer.capture.frames.decode import Decoder
from nettimer.live import snapshot
from nettimer.live.announcer import Announcer
from nettimer.live.history_recorder import HistoryRecorder
from nettimer.live.interfaces import Clock, Interfaces
from nettimer.live.prober import Prober
from nettimer.live.schedule import UPDATE_NS, UpdateSchedule
from nettimer.live.sharing import Peer
from nettimer.passive.incremental.conversation import Conversation
from nettimer.passive.incremental.interface import InterfaceTracker
from nettimer.passive.incremental.now import Now
from nettimer.passive.options import Options
from nettimer.result import Event, LiveInterface, LivePath, Snapshot

IDLE_S = 0.5
_UPDATE_BUDGET_NS = 15_000_000  # then the ring is read again, long before it is full
_MAX_IPV6_PAIRS = 20_000


def _now() -> Now:
    return Now(time.monotonic_ns(), time.time_ns())


class Monitor:
    def __init__(self, source: Source, interfaces: Interfaces, names: Sequence[str]) -> None:
        self._source, self._interfaces, self._names = source, interfaces, names
        self._decoder = Decoder(p.Tally(), p.HostPairs())
        self._clock = Clock()
        self._announcer = Announcer()
        self._trackers: dict[str, InterfaceTracker] = {}
        self._since_ns: dict[str, int] = {}
        self._warnings: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.warn: Callable[[str], object] = self._warnings.put
        self.writer: Writer | None = None
        self.peer: Peer | None = None
        self.prober: Prober | None = None
        self.recorder: HistoryRecorder | None = None
        self.own_port = 0  # traffic of our own probes and timings, which is left out
        self._has_started = False
        self._packets = self._dropped = 0
        self._schedule = UpdateSchedule()

    def _restart(self, name: str) -> None:
        tracker = self._trackers.pop(name, None)
        if self.recorder:
            self.recorder.leave(name, tracker, _now())
        self._announcer.forget(name)
        if (interface := self._interfaces.known.get(name)) and interface.is_up:
            self._trackers[name] = InterfaceTracker(name, Options(two_ended=bool(self.peer)))
            self._since_ns[name] = time.time_ns()  # the ring may still hold the old network's
        else:
            self._since_ns.pop(name, None)

    def _listen(self) -> dict[str, Exception]:
        """An interface that refuses costs only itself, unless the run then has none to start on."""
        known = self._interfaces.known
        refused = self._source.listen({known[name].index: name for name in self._trackers}) or {}
        for name, error in refused.items():
            del self._trackers[name], self._since_ns[name]
            self.warn(f"Left out: {error}")
        # Loopback alone is nothing to watch, unless it was asked for.
        working = [name for name in self._trackers if self._names or not known[name].is_loopback]
        if refused and not (working or self._has_started):
            raise next(iter(refused.values()))
        self._has_started = True
        return refused

    def roam(self) -> list[Event]:
        changes = [
            (name, what)
            for name, what in self._interfaces.changes()
            if name in self._names
            or (not self._names and (what != "down" or name in self._trackers))
        ]
        events = []
        for name, what in changes:
            events += self._last_estimates(name)
            self._restart(name)
            events.append(Event("interface", time.time_ns(), name, state=what))
        if changes and (refused := self._listen()):
            events = [event for event in events if event.interface not in refused]
        if jump := self._clock.jump():
            for name, tracker in list(self._trackers.items()):
                self._restart(name) if jump == "resumed" else tracker.cut()
                self._since_ns[name] = time.time_ns()
            self._source.read(0)  # stamped by the old clock
            events.append(Event("clock", time.time_ns(), None, state=jump))
        return events

    def _remember(self, recorder: HistoryRecorder) -> Iterator[Event]:
        known = self._interfaces.known
        indexes = {
            name: known[name].index for name in self._trackers if not known[name].is_loopback
        }
        now = _now()
        due = [
            name for name, tracker in self._trackers.items() if recorder.is_due(name, tracker, now)
        ]
        for name, place in recorder.poll_networks(indexes, bool(due), now).items():
            if (visit := recorder.visits.get(name)) and visit.place.id != place.id:
                del recorder.visits[name]  # what is unsaved may be of either network
                self._restart(name)
                yield Event("interface", time.time_ns(), name, state="router")
            if name not in recorder.visits:
                yield from recorder.arrive(place, now)
        for name in due:
            recorder.save(name, self._trackers[name], now)

    def _take(self, cooked: Cooked) -> None:
        if len(self._decoder.pairs) > _MAX_IPV6_PAIRS:
            self._decoder.pairs = p.HostPairs()
        for name, tracker in self._trackers.items():
            interface = self._interfaces.known[name]
            if not (own := cooked.on(interface.index)):
                continue
            self._packets += len(own)
            if not own.has_direction:
                own.mark_sent(interface.addresses)
            if self.writer:
                self.writer.packets(name, own)
            packets = self._decoder.decode(own.frames())
            keep = packets["time_ns"] >= self._since_ns[name]
            if self.own_port:
                keep &= ~p.uses_port(packets, [self.own_port])
            if keep.any():
                tracker.feed(
                    packets if keep.all() else p.select(packets, keep),
                    self._decoder.pairs,
                    interface.addresses,
                    _now(),
                )

    def _after_drops(self) -> Iterator[Event]:
        """Where the gap lies in the ring is not known, so all it still holds is passed over."""
        if not (dropped := self._source.new_drops()):
            return
        self._dropped += dropped
        if self.writer:
            self.writer.drops(self._dropped)
        yield Event("drops", time.time_ns(), None, dropped=dropped)
        for name, tracker in self._trackers.items():
            tracker.cut()
            self._since_ns[name] = time.time_ns()

    def _announce(
        self, tracker: InterfaceTracker, conversation: Conversation, is_last: bool = False
    ) -> Iterator[Event]:
        for live in tracker.live(conversation, now := _now()):
            yield from self._announcer.events(live, now, is_last)

    def _update(
        self, tracker: InterfaceTracker, budget_ns: float, is_last: bool = False
    ) -> Iterator[Event]:
        marks = {self.peer.address: self.peer.mark} if self.peer else {}
        updated, start = list[Conversation](), _now()
        for conversation in tracker.due(start):
            mark = marks.get(conversation.hosts[0]) or marks.get(conversation.hosts[1])
            conversation.update(tracker.options, mark, _now())
            updated.append(conversation)
            if time.monotonic_ns() - start.monotonic_ns > budget_ns:
                break
        now = _now()
        if updated or tracker.access_link.is_due(now):
            for live in tracker.update_link(now, is_last):
                debouncer = tracker.access_link.debouncers[live.direction == "up"]
                yield from self._announcer.link_changes(live, debouncer.unannounced)
                yield from self._announcer.link_events(live, now)
        for conversation in updated:
            yield from self._announce(tracker, conversation)
        for conversation in tracker.conversations.values():
            for finding in conversation.findings.due(now.wall_ns, is_last):
                yield Event("finding", now.wall_ns, tracker.name, finding=finding)

    def _last_estimates(self, name: str) -> list[Event]:
        if not (tracker := self._trackers.get(name)):
            return []
        events = list(self._update(tracker, 1e9, is_last=True))
        return events + [
            e
            for conversation in tracker.conversations.values()
            for e in self._announce(tracker, conversation, True)
        ]

    def _probe(self, prober: Prober) -> Iterator[Event]:
        now = _now()
        paths = [path for tracker in self._trackers.values() for path in tracker.paths(now)]
        prober.consider(paths, time.monotonic())
        for result in prober.results():
            for tracker in self._trackers.values():
                for flipped, hosts in enumerate(
                    ((result.src, result.dst), (result.dst, result.src))
                ):
                    if result.capacity_bps and (conversation := tracker.conversations.get(hosts)):
                        conversation.sides[flipped].show(
                            replace(result, trace=None), False, now.monotonic_ns, now
                        )
                        tracker.access_link.is_unread = True
                        yield from self._announce(tracker, conversation)

    def step(self, timeout_s: float = IDLE_S) -> list[Event]:
        unread = any(
            tracker.access_link.is_unread
            or any(conversation.unread_bytes for conversation in tracker.conversations.values())
            for tracker in self._trackers.values()
        )
        cooked = self._source.read(min(timeout_s, UPDATE_NS / 1e9) if unread else timeout_s)
        events = self.roam()
        if cooked:
            self._take(cooked)
        events += self._after_drops()
        if self._schedule.is_due(start_ns := time.monotonic_ns(), self._packets):
            for tracker in self._trackers.values():
                events += self._update(tracker, _UPDATE_BUDGET_NS)
            events += self._probe(self.prober) if self.prober else ()
            is_news = any(event.type in ("link", "change", "link_change") for event in events)
            self._schedule.note(start_ns, time.monotonic_ns(), self._packets, is_news)
        events += self._remember(self.recorder) if self.recorder else ()
        while not self._warnings.empty():
            events.append(Event("warning", time.time_ns(), None, message=self._warnings.get()))
        return events

    def finish(self) -> list[Event]:
        time.sleep(0.11)  # the kernel hands over its last block
        events = self.step(0)
        return events + [event for name in self._trackers for event in self._last_estimates(name)]

    def close(self) -> None:
        """Records what is not yet recorded."""
        if self.recorder:
            for name, tracker in self._trackers.items():
                self.recorder.leave(name, tracker, _now())

    def snapshot(self) -> Snapshot:
        rows, paths = list[LiveInterface](), list[LivePath]()
        for name in self._names or list(self._trackers):
            row = LiveInterface(name, False, None, None, False)
            if tracker := self._trackers.get(name):
                visit = self.recorder.visits.get(name) if self.recorder else None
                is_loopback = self._interfaces.known[name].is_loopback
                row, own = snapshot.interface(
                    name, tracker, visit.recalled if visit else None, is_loopback, _now()
                )
                paths += own
            rows.append(row)
        paths.sort(key=lambda live: (*snapshot.rank_key(live)[:2], live.path.bytes), reverse=True)
        return Snapshot(snapshot.ranked(rows), paths, self._packets, self._dropped)
