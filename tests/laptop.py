"""`watch` on a made-up host, by a clock of its own."""

import time
import types

import numpy as np
from synth import START_NS, B

from nettimer.capture.devices import cooked
from nettimer.live import interfaces, monitor
from nettimer.live.history_recorder import HistoryRecorder
from nettimer.live.interfaces import Interface
from nettimer.networks import routers
from nettimer.networks.routers.tables import Route, Tables
from nettimer.networks.visit_log import VisitLog
from nettimer.report.live.journal import Journal
from nettimer.report.live.screen import Screen

BATCH_NS, SNAPSHOT_NS = 50_000_000, 500_000_000
GATE = "198.51.100.254"


def cooked_of(records, shift_ns=0):
    times, frames, wires = zip(*records, strict=True)
    data = np.frombuffer(b"".join(f[14:].ljust(200, b"\0") for f in frames) + bytes(256), np.uint8)
    index, kept = np.arange(len(frames)), np.array([len(frame) - 14 for frame in frames])
    times_ns = np.array(times) + shift_ns
    return cooked.cook(
        data, index * 200, kept, np.array(wires) - 14, times_ns, index * 0 + 2, index < 0
    )


def keep_time(monkeypatch, host):
    """Every clock follows the host's `now_ns`."""
    monkeypatch.setattr(time, "time_ns", lambda: host.now_ns)
    monkeypatch.setattr(time, "monotonic_ns", lambda: host.now_ns - START_NS + 10**12)
    monkeypatch.setattr(interfaces, "_clocks_ns", lambda: (0, 0))


class Laptop:
    """Stands in for the capture socket, the interfaces, the router and the display."""

    def __init__(self, monkeypatch, file=None):
        self.now_ns, self.card, self.batch = START_NS, b"\2home!", None
        self.known = {"wlan0": Interface("wlan0", 2, True, False, frozenset([B]))}
        self.news, self.events, self.log, self.screens = [("wlan0", "up")], [], [], []
        keep_time(monkeypatch, self)
        system = types.SimpleNamespace(tables=self._tables, ssid=lambda *_: self.card[1:5].decode())
        monkeypatch.setattr(routers, "SYSTEM", system)
        self.monitor, self.screen = monitor.Monitor(self, self, []), Screen()
        self.monitor.recorder = HistoryRecorder(VisitLog(file, self.monitor.warn)) if file else None
        self.journal = Journal(self.now_ns)
        self.wait(1)

    def _tables(self, _):
        return Tables([Route(False, False, 0, GATE, 2)], {(2, GATE): self.card})

    def listen(self, _):
        pass

    def changes(self):
        news, self.news = self.news, []
        return news

    def new_drops(self):
        return 0

    def read(self, _):
        batch, self.batch = self.batch, None
        return batch

    def _step(self):
        self.now_ns += BATCH_NS
        for event in self.monitor.step():
            self.events.append(event)
            self.log += [entry.words for entry in self.journal.event(event)]
        if self.now_ns % SNAPSHOT_NS < BATCH_NS:
            self.snapshot = self.monitor.snapshot()
            self.log += [entry.words for entry in self.journal.snapshot(self.snapshot, self.now_ns)]
            self.screens.append(self.screen.draw(self.snapshot, [], (80, 24), self.now_ns).plain)

    def wait(self, seconds):
        for _ in range(round(seconds * 1e9 / BATCH_NS)):
            self._step()

    def play(self, *parts):
        records = sorted(record for part in parts for record in part)
        times_ns, shift_ns = [record[0] for record in records], self.now_ns - records[0][0] + 1
        while self.now_ns - shift_ns <= times_ns[-1]:
            span_ns = self.now_ns - shift_ns, self.now_ns - shift_ns + BATCH_NS
            if some := records[slice(*np.searchsorted(times_ns, span_ns))]:
                self.batch = cooked_of(some, shift_ns)
                self.batch.mark_sent([B])
            self._step()

    def announced(self, kind, direction="down"):
        return [
            event for event in self.events if (event.type, event.direction) == (kind, direction)
        ]
