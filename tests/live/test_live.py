"""The live pipeline, fed from memory."""

import re
import time

import pytest
import synth
from conftest import TRUTH, capture
from laptop import cooked_of, keep_time
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families
from synth import A, B

import nettimer
from nettimer.capture.files.writer import Writer
from nettimer.live import interfaces, monitor, schedule
from nettimer.live.interfaces import Interface
from nettimer.passive.incremental.interface import MAX_CONVERSATIONS
from nettimer.report import metrics
from nettimer.report.live.screen import Screen


class Host:
    """Stands in for the capture socket and the system's interfaces."""

    def __init__(self, monkeypatch, name="eth0"):
        self.now_ns = synth.START_NS
        keep_time(monkeypatch, self)
        monkeypatch.setattr(schedule.UpdateSchedule, "is_due", lambda *_: True)
        self.name, self.batch, self.drops = name, None, 0
        self.known, self.news = (
            {name: Interface(name, 2, True, False, frozenset([B]))},
            [(name, "up")],
        )
        self.monitor = monitor.Monitor(self, self, [])
        self.monitor.step()

    def listen(self, _):
        pass

    def changes(self):
        news, self.news = self.news, []
        return news

    def new_drops(self):
        drops, self.drops = self.drops, 0
        return drops

    def read(self, _):
        batch, self.batch = self.batch, None
        return batch

    def play(self, records, size=10):
        """Yields each event with the number of records played by then."""
        shift_ns = self.now_ns + 10**9 - records[0][0]
        for at in range(0, len(records), size):
            some = records[at : at + size]
            self.batch, self.now_ns = cooked_of(some, shift_ns), some[-1][0] + shift_ns
            yield from ((at + size, event) for event in self.monitor.step())


@pytest.fixture
def host(monkeypatch):
    return Host(monkeypatch)


def test_a_provisional_figure_comes_first_and_a_change_within_50_samples(host, tmp_path):
    host.monitor.writer = Writer(tmp_path / "w.pcapng")
    records, truth = synth.records_of(capture("handover")), TRUTH["handover"]
    events = [(at, event) for at, event in host.play(records) if event.path and event.path.src == A]
    (at, first), ((changed_at, changed),) = (
        events[0],
        [event for event in events if event[1].type == "change"],
    )
    assert at <= 30 and first.provisional and first.direction == "down"
    assert first.path.capacity_bps == pytest.approx(truth["from_bps"], rel=0.05)
    since_ns = nettimer.analyze(capture("handover")).paths[0].changes[0].time_ns
    assert sum(t > since_ns and wire > 1000 for t, _, wire in records[:changed_at]) <= 50
    assert changed.change.to_bps == pytest.approx(truth["capacity_bps"], rel=0.05)
    assert [event.path.capacity_bps for at, event in events if at >= changed_at] == pytest.approx(
        [truth["capacity_bps"]] * sum(at >= changed_at for at, _ in events), rel=0.05
    )
    host.now_ns += 10**9  # after a short fast period, the link waits for a bucket to show
    host.monitor.step()
    shown = host.monitor.snapshot().interfaces[0].down.path
    assert nettimer.analyze(tmp_path / "w.pcapng").paths[0].capacity_bps == pytest.approx(
        shown.capacity_bps, rel=0.002
    )


def test_no_payload_is_kept(host, tmp_path):
    host.monitor.writer = Writer(tmp_path / "w.pcapng")
    frames = [synth.ip(synth.udp(b"SECRET" * 9)), synth.ip(synth.tcp() + b"SECRET" * 9, 6)]
    list(host.play([(0, synth.ethernet(frame), 14 + len(frame)) for frame in frames]))
    assert b"SECRET" not in (tmp_path / "w.pcapng").read_bytes()
    assert nettimer.analyze(tmp_path / "w.pcapng").paths[0].bytes == sum(map(len, frames))


@pytest.mark.parametrize("cause", ["address", "suspend"])
def test_old_samples_do_not_leak_into_a_new_network(host, monkeypatch, cause):
    list(host.play(synth.datagrams(synth.bursts_ns(30e6, bursts=40))))
    if cause == "address":
        host.news = [("eth0", "address")]
    else:
        wall_ns, booted_ns = interfaces._clocks_ns()
        monkeypatch.setattr(
            interfaces, "_clocks_ns", lambda: (wall_ns + 10**12, booted_ns + 10**12)
        )
    assert host.monitor.step()[-1].state == {"address": "address", "suspend": "resumed"}[cause]
    assert host.monitor.snapshot().paths == []
    path = list(host.play(synth.datagrams(synth.bursts_ns(4e6, bursts=4))))[-1][1].path
    assert (round(path.capacity_bps, -4), path.changes) == (4e6, [])


def test_drops_are_counted_and_no_pair_spans_them(host):
    list(host.play(synth.datagrams(synth.bursts_ns(30e6))))
    host.drops = 17
    assert [(event.type, event.dropped) for event in host.monitor.step()] == [("drops", 17)]
    list(host.play(synth.datagrams(synth.bursts_ns(30e6))))
    snapshot = host.monitor.snapshot()
    assert (snapshot.dropped, snapshot.paths[0].path.samples) == (17, 2 * 239)


def test_what_counts_as_another_network():
    def eth0(*addresses, index=2, is_up=True):
        return Interface("eth0", index, is_up, False, frozenset(addresses))

    before = eth0(A, "2001:db8::1")
    after = [
        eth0(A, "2001:db8::2"),
        eth0(B, "2001:db8::1"),
        eth0(A, is_up=False),
        eth0(A, "2001:db8::1", index=9),
        None,
    ]
    assert [interfaces.difference(before, address, False) for address in after] == [
        None,
        "address",
        "down",
        "up",
        "removed",
    ]
    assert interfaces.difference(before, before, flapped=True) == "up"


def test_many_hosts_stay_bounded_on_the_screen_and_in_metrics(monkeypatch):
    name = 'w"\x1b[2J' + "x" * 9
    host = Host(monkeypatch, name)
    for number in range(MAX_CONVERSATIONS + 40):
        src = f"2001:db8:aaaa:bbbb:cccc:dddd:eeee:{number + 1:x}"
        list(
            host.play(synth.datagrams(synth.bursts_ns(123e6, bursts=4), src=src, dst=synth.B6), 48)
        )
    host.now_ns += 600 * 10**9
    snapshot = host.monitor.snapshot()
    assert len(snapshot.paths) == MAX_CONVERSATIONS
    screen = Screen().draw(snapshot, [], (80, 24), time.time_ns()).plain
    assert max(map(len, screen.splitlines())) <= 80 and len(screen.splitlines()) <= 24
    assert re.search("123 Mb/s +measured 10 min ago", screen) and "\x1b" not in screen
    registry, collector = CollectorRegistry(), metrics.Metrics()
    collector.snapshot = snapshot
    registry.register(collector)
    families = {
        f.name: f.samples
        for f in text_string_to_metric_families(generate_latest(registry).decode())
    }
    assert [sample.value for sample in families["nettimer_path_capacity_bps"]] == pytest.approx(
        [123e6] * metrics.MAX_PATHS, rel=0.01
    )


def test_a_nas_on_another_vlan_is_not_the_link(host):
    list(host.play(synth.datagrams(synth.bursts_ns(17e6))))
    list(host.play(synth.datagrams(synth.bursts_ns(9e8, bursts=60), src="10.0.20.5", ttl=63)))
    (interface,) = host.monitor.snapshot().interfaces
    assert interface.down.path.capacity_bps == pytest.approx(17e6, rel=0.02)
