"""`analyze`, `watch`, `probe` and `line` over one simulated link give its rate and its kind."""

import links
import numpy as np
import pytest
import speed_tests
import synth
from laptop import Laptop

import nettimer
from tools import simulator

RATE = 11e6
LINKS = {  # what comes after 10 ms of delay; and the kind
    "wire": ("rate=11e6,queue=20", None),
    "grants": ("rate=11e6,batch=4e-3,queue=20/rate=1e9", None),
    "shaper": ("rate=47e6/rate=11e6,bucket=4e5,queue=0.1", "shaper"),
    "policer": ("rate=1e8/rate=11e6,bucket=4e5,queue=0", "policer"),
    "radio": ("rate=11e6,fade=0.6,queue=20,batch=1e-3/rate=1e9", "varies"),
}
SENT_NS = links.paced(2.7 * RATE, 15_000).astype(np.int64)  # a whole ratio looks like rival flows


def is_policed(spec):
    return spec.endswith("queue=0")


def arrivals_ns(spec):
    """Of a flood's first 6 s, with infinity for the rest and for what was lost."""
    received_ns = simulator.SimulatedLink(spec).carry(SENT_NS, np.full(len(SENT_NS), 1500))
    since_ns = received_ns - simulator.CLOCK_OFFSET_NS
    if is_policed(spec):  # the simulator's holds a packet for up to its own time, a real one not
        since_ns = SENT_NS + 10**7
    return np.where((received_ns > 0) & (since_ns < 6e9), since_ns, np.inf)


def records(spec):
    """TCP with timestamps; or where packets are lost for good, UDP."""
    arrived_ns, frames = arrivals_ns(spec), []
    for at in np.isfinite(arrived_ns).nonzero()[0].tolist():
        segment = synth.tcp(1448 * at, options=synth.stamp(int(SENT_NS[at]) // 10**6))
        body, protocol = (synth.udp(), 17) if "bucket" in spec else (segment, 6)
        frame = synth.ethernet(synth.ip(body, protocol, size=1500, ident=at))
        frames.append((synth.START_NS + int(arrived_ns[at]), frame, 1514))
    return frames


def analyze(spec, _):
    return nettimer.analyze(synth.pcap(records(spec))).paths[0]


def watch(spec, monkeypatch):
    (laptop := Laptop(monkeypatch)).play(records(spec))
    assert not laptop.announced("link_change")
    return laptop.monitor.snapshot().interfaces[0].down.link


def probe(spec, _):
    return simulator.probe("auto", spec)[0].capacity


def line(spec, _):
    return speed_tests.run(arrivals_ns(spec), 0 if is_policed(spec) else 10**8)[0]


@pytest.mark.parametrize("command", [analyze, watch, probe, line])
@pytest.mark.parametrize("name", LINKS)
def test_one_rate_and_one_kind(name, command, monkeypatch):
    spec, kind = LINKS[name]
    figure = command(f"rate=1e10,delay=0.01/{spec}", monkeypatch)
    assert figure.capacity_bps == pytest.approx(RATE, rel=0.12 if kind == "varies" else 0.02)
    assert ("varies" if figure.varies else figure.bucket and figure.bucket.kind) == kind
    if figure.bucket:
        assert figure.bucket.depth_bytes == pytest.approx(4e5, rel=0.2)
