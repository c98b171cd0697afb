"""Each class of traffic, from dialogues and datagrams of a known kind; and RTP against tshark."""

import struct
import subprocess

import numpy as np
import pytest
import synth
from conftest import CAPTURES, need
from dialogue import SERVER, Dialogue, pcap
from synth import A, B

import nettimer

RNG_SEED = 5


def flow(times_s, sizes, is_back=False, port=6000, payload=lambda n: struct.pack(">Q", n + 1)):
    ports, hosts = ((port, 50000), (A, B)) if not is_back else ((50000, port), (B, A))
    return [
        (
            synth.START_NS + round(seconds * 1e9),
            synth.ethernet(synth.ip(synth.udp(payload(n), ports), 17, *hosts, int(size), n + 1)),
            int(size) + 14,
        )
        for n, (seconds, size) in enumerate(np.broadcast(times_s, sizes))
    ]


def repeated(step, count):
    talk = Dialogue().open()
    for _ in range(count):
        step(talk)
    return [talk]


def video():
    rng = np.random.default_rng(RNG_SEED)
    return flow(np.arange(900) // 3 / 30 + np.arange(900) % 3 * 1e-4, rng.integers(700, 1250, 900))


TICKS = np.arange(500) * 0.02
CASES = {
    "a download": (lambda: [Dialogue().open().ask().reply(400_000)], "bulk"),
    "small segments on a slow link": (
        lambda: repeated(lambda t: t.wait(0.03).packet(1, 400).packet(0), 300),
        "bulk",
    ),
    "small replies at once": (lambda: repeated(lambda t: t.ask().reply(3000), 20), "requests"),
    "a chat's pushes": (lambda: repeated(lambda t: t.wait(0.7).reply(900), 200), "interactive"),
    "polling": (lambda: repeated(lambda t: t.wait(5).ask().reply(600), 30), "interactive"),
    "a call": (lambda: [flow(TICKS, 200), flow(TICKS + 0.008, 200, True)], "stream"),
    "video beside sound": (lambda: [video(), flow(TICKS, 120, True)], "stream"),
    "a call after a long wait": (lambda: [flow([*range(0, 90, 3), *(90 + TICKS)], 200)], "stream"),
    "datagrams with acks": (lambda: [flow(TICKS, 1280), flow(TICKS[::4] + 1e-4, 65, True)], "bulk"),
    "queries in turn": (lambda: [flow(TICKS + 1e-4, 300), flow(TICKS, 90, True)], "requests"),
    "a beacon": (lambda: [flow(np.arange(60), 150)], "interactive"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_class(case):
    parts, expected = CASES[case]
    result = nettimer.analyze(pcap(*parts()))
    assert next(path for path in result.paths if path.src == SERVER).traffic == expected
    if expected == "interactive":
        assert not result.findings


def test_a_stream_has_a_throughput_and_a_gap_but_no_wait():
    result = nettimer.analyze(pcap(flow(np.delete(TICKS, slice(200, 210)), 1000)))
    (finding,), transfer = result.findings, result.paths[0].transfer
    assert (transfer.waited_ns, transfer.cause, finding.loss_share) == (None, None, None)
    assert [transfer.throughput_bps, finding.rate_bps] == pytest.approx([4e5, 4e5], rel=0.03)
    assert finding.longest_gap_ns == pytest.approx(0.22e9)


def test_steady_feeds_add_up_to_no_capacity():
    times_s = np.arange(2000) * 0.06
    bursts_s = (np.arange(8)[:, None] * 15 + np.arange(4) * 1.2e-3).ravel() + 0.43
    path = nettimer.analyze(pcap(flow(times_s, 620), flow(bursts_s, 1500, port=6001))).paths[0]
    assert path.capacity_bps in (None, pytest.approx(1e7, rel=0.1))


def rtp_with_loss_and_jitter():
    """G.711, whose sequence number wraps."""
    rng = np.random.default_rng(RNG_SEED)
    sent = np.flatnonzero(rng.random(1500) > 0.03)

    def header(at):
        return struct.pack(">BBHII", 0x80, 0, (65000 + sent[at]) % 65536, 160 * sent[at], 77)

    return pcap(flow(sent * 0.02 + rng.random(len(sent)) * 0.012, 200, payload=header))


@pytest.mark.parametrize("name", ["made", "recorded"])
def test_rtps_loss_and_jitter_are_tsharks(name, save):
    recorded = CAPTURES / "findings/rtpstream.rcv.pcap.gz"
    file = recorded if name == "recorded" else save(rtp_with_loss_and_jitter())
    command = [need("tshark"), "-r", file, "-o", "rtp.heuristic_rtp:TRUE", "-qz", "rtp,streams"]
    row = next(
        line for line in subprocess.check_output(command, text=True).splitlines() if "%)" in line
    )
    before, after = row.split("%)")
    received, lost = map(int, before.split()[-3:-1])
    (finding,) = nettimer.analyze(file).findings
    assert finding.loss_share == pytest.approx(lost / (received + lost), abs=1e-4)
    assert finding.jitter_ns / 1e6 == pytest.approx(float(after.split()[4]), rel=0.03)
