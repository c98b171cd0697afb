"""What a capture opens with, in dialogues whose every packet is known and in recorded faults."""

import json
import struct
import subprocess

import pytest
import synth
from conftest import CAPTURES, cli, conforms, need, text_of
from dialogue import ACK, CLIENT, FIN, MSS, PUSH, RST, SERVER, Dialogue, pcap
from hypothesis import given
from hypothesis import strategies as st

import nettimer
from nettimer.passive.batching import buffers
from nettimer.result import Result

RECORDED = list(map(json.loads, (CAPTURES / "findings/truth.jsonl").read_text().splitlines()))
GET, HELLO, OTHER = b"GET /", b"\x16\x03\x01\x02\x00", "192.0.2.9"


def findings_of(*parts):
    return nettimer.analyze(pcap(*parts)).findings


def brief(*parts):
    return [finding.why or finding.cause for finding in findings_of(*parts)]


def syns(talk, *waits):
    for wait in waits:
        talk.wait(wait).syn(seq=1000)
    return talk


def asked(payload=GET, **where):
    talk = Dialogue(**where).open().packet(0, 300, ACK | PUSH, payload=payload)
    return talk.wait(talk.rtt).packet(1)


def served():
    return Dialogue().open().ask().reply(3000)


def in_mid_download():
    return Dialogue().open().ask().reply(200 * MSS)


def resent(talk, size, *waits):
    seq = talk.seq[0]
    talk.packet(0, size, ACK | PUSH)
    for wait in waits:
        talk.wait(wait).packet(0, size, ACK | PUSH, seq=seq)
    return talk


def later(seconds):
    """Someone else's packet, to show that the capture went on."""
    return synth.datagrams([seconds * 1e9], 60, src="203.0.113.7")


def unreachable(talk):
    quoted = talk.records[0][1][14:]
    kind, proto, router = (1, 58, "2001:db8::99") if ":" in talk.hosts[0] else (3, 1, OTHER)
    frame = synth.ethernet(
        synth.ip(bytes([kind, 1, *bytes(6)]) + quoted, proto, router, talk.hosts[0])
    )
    return talk, [(talk.records[0][0] + 10**7, frame, len(frame))]


FAILURES = {
    "syns with no answer": (lambda: [syns(Dialogue(), 0, 1, 2, 4)], "unanswered", 7),
    "a reset for a syn": (
        lambda: [Dialogue().syn().wait(0.04).packet(1, 0, RST | ACK)],
        "refused",
        0.04,
    ),
    "a router's refusal": (lambda: unreachable(Dialogue().syn()), "refused", 0.01),
    "the same in IPv6": (
        lambda: unreachable(Dialogue(server="2001:db8::1", client="2001:db8::2").syn()),
        "refused",
        0.01,
    ),
    "a reset in mid-download": (lambda: [in_mid_download().packet(1, 0, RST)], "reset", 0.05),
    "a reset for a TLS hello": (lambda: [asked(HELLO).packet(1, 0, RST)], "reset", 0.04),
    "a client that gives up": (lambda: [asked().wait(30).packet(0, 0, FIN | ACK)], "no_reply", 30),
    "a server that hangs up": (lambda: [asked().packet(1, 0, FIN | ACK)], "no_reply", 0.04),
    "an encrypted request": (
        lambda: [served().ask(think=0.01).wait(20).packet(0, 0, FIN | ACK)],
        "no_reply",
        20,
    ),
    "a request open to the end": (lambda: [asked().wait(1).packet(1), later(25)], "no_reply", 25),
    "data that nobody acks": (lambda: [resent(served(), 400, 0.3, 0.6, 1.2, 2.4)], "no_ack", 4.5),
}

ORDINARY = {
    "a quick page": lambda: [served()],
    "a reset after the last reply": lambda: [served().wait(0.1).packet(1, 0, RST)],
    "a download that is cancelled": lambda: [in_mid_download().packet(0, 0, RST)],
    "a capture that stops after a request": lambda: [asked(), later(2)],
    "a capture that stops after a second syn": lambda: [syns(Dialogue(), 0, 1)],
    "one syn, never repeated": lambda: [Dialogue().syn(), later(20)],
    "a request that is cancelled": lambda: [asked().wait(0.3).packet(0, 0, FIN | ACK)],
    "a small last word": lambda: [served().ask(40, 0.01).wait(60).packet(0, 0, FIN | ACK)],
    "an encrypted poll left open": lambda: [served().ask(think=0.01), later(60)],
    "a scanner turned away": lambda: [
        Dialogue(client=OTHER).syn().packet(1, 0, RST | ACK),
        in_mid_download(),
    ],
    "a speed test's end": lambda: [
        in_mid_download().wait(0.01).packet(1, 0, RST),
        Dialogue(port=40001).open().wait(0.05).ask(1).reply(1),
    ],
}


@pytest.mark.parametrize("case", FAILURES)
def test_a_failure(case):
    parts, why, seconds = FAILURES[case]
    (finding,) = findings_of(*(parts := parts()))
    assert (finding.why, finding.src, finding.dst, finding.port) == (why, *parts[0].hosts, 443)
    assert finding.waited_ns / 1e9 == pytest.approx(seconds, rel=0.1)


@pytest.mark.parametrize("case", ORDINARY)
def test_nothing_is_said_of(case):
    result = nettimer.analyze(pcap(*ORDINARY[case]()))
    assert not result.findings and "Nothing was slow, and nothing failed." in text_of(result)


def test_failures_are_grouped_by_service():
    tries = [syns(Dialogue(now=10 * n, port=40000 + n), 0, 1, 2) for n in range(3)]
    (finding,) = findings_of(*tries)
    assert (finding.connections, finding.tries, finding.waited_ns) == (3, 9, 9 * 10**9)


def test_a_syn_whose_answer_is_in_a_later_batch_did_not_fail(monkeypatch):
    monkeypatch.setattr(buffers, "BUFFER_PACKETS", 64)
    talk = syns(Dialogue(), 0, 1, 2).wait(4).open().ask().reply(3000)
    noise = synth.datagrams([3.1e9 + n * 1e6 for n in range(300)], 60, src="203.0.113.7")
    assert not any(finding.why for finding in findings_of(talk, noise))


def test_a_dead_name_server():
    query = synth.ethernet(synth.ip(synth.udp(bytes(30), (5353, 53)), src=CLIENT, dst=OTHER))
    (finding,) = findings_of(
        [(synth.START_NS + n * 5 * 10**9, query, len(query)) for n in range(3)]
    )
    assert (finding.why, finding.port, finding.protocol, finding.tries) == (
        "unanswered",
        53,
        "udp",
        3,
    )


@pytest.mark.parametrize("is_accepted", [True, False])
def test_a_full_listen_queue_is_the_servers_fault(is_accepted):
    talk = resent(Dialogue().open(), 300, 0.25, 0.5).wait(0.3).syn(1, seq=9000)
    talk.wait(0.7).packet(0, 300, ACK | PUSH, seq=1001).wait(2).packet(0, 300, ACK | PUSH, seq=1001)
    for at, (time_ns, frame, wire) in enumerate(talk.records):  # it has acked only the SYN
        if frame[47] == 0x12:
            talk.records[at] = time_ns, frame[:42] + struct.pack(">I", 1001) + frame[46:], wire
    result = nettimer.analyze(pcap(talk.wait(0.04).reply(3000) if is_accepted else talk))
    (finding,) = result.findings
    assert (finding.why or finding.cause) == ("connect_wait" if is_accepted else "no_ack")
    assert "listen queue" in text_of(result) and "Wi-Fi" not in text_of(result)


def test_a_run_of_requests_is_one_wait_but_a_persons_clicks_are_none():
    run, clicks = Dialogue().open(), Dialogue().open()
    for _ in range(50):
        run.ask().reply(2000)
        clicks.wait(2).ask().reply(2000)
    (finding,) = findings_of(run)
    assert (finding.cause, finding.traffic, finding.src) == ("round_trips", "requests", SERVER)
    assert finding.waited_ns / 1e9 == pytest.approx(run.now, rel=0.02)
    assert not findings_of(clicks)


def test_a_download_that_hangs_until_the_client_gives_up():
    talk = Dialogue().open().ask()
    for _ in range(50):
        talk.wait(1e-3).packet(1, MSS).packet(0)
    (finding,) = findings_of(talk.wait(30).packet(0, 0, FIN | ACK))
    assert (finding.cause, finding.waited_ns) == ("stall", pytest.approx(30e9, rel=0.02))


def test_each_download_has_its_own_wait():
    slow = Dialogue().open().ask(think=4).reply(50_000)
    quick = Dialogue(now=10, port=40001).open().ask().reply(500_000)
    (finding,) = findings_of(slow, quick)
    assert (finding.cause, finding.delivered_bytes) == ("server_wait", 50_000)
    assert finding.filter == f"ip.addr == {SERVER} && tcp.port == 40000"


def test_a_dead_connection_is_no_stall_of_its_neighbour():
    dead = Dialogue(port=40001).open().ask().packet(1, MSS)
    for wait in (0.3, 0.6, 1.2, 2.4, 4.8):
        dead.wait(wait).packet(1, MSS, seq=9001)
    result = nettimer.analyze(pcap(dead, Dialogue(now=1).open().ask().reply(300_000)))
    assert "stall" not in result.paths[0].transfer.spent_ns
    assert [(finding.why, finding.src) for finding in result.findings] == [("no_ack", SERVER)]


def test_a_firewalls_early_ack_is_not_the_servers_rtt():
    talk = Dialogue(rtt=0.2).open()
    for _ in range(8):
        talk.packet(0, 300, ACK | PUSH).wait(0.002).packet(1).wait(0.198).reply(2000)
    result = nettimer.analyze(pcap(talk))
    assert result.paths[0].transfer.rtt_ns == pytest.approx(0.2e9, rel=0.02)
    assert result.findings[0].cause == "round_trips"


def lookup(name, address, asked_s, answered_s):
    question = bytes([len(name)]) + name + b"\0\0\1\0\1"
    answer = b"\xc0\x0c\0\1\0\1" + bytes(4) + b"\0\4" + bytes(map(int, address.split(".")))
    query = synth.udp(struct.pack(">6H", 7, 0, 1, 0, 0, 0) + question, (5000 + len(name), 53))
    reply = synth.udp(
        struct.pack(">6H", 7, 0x8000, 1, 1, 0, 0) + question + answer, (53, 5000 + len(name))
    )
    frames = synth.ip(query, src=CLIENT, dst=OTHER, ttl=64), synth.ip(reply, src=OTHER, dst=CLIENT)
    return [
        (synth.START_NS + round(seconds * 1e9), synth.ethernet(frame), len(frame) + 14)
        for seconds, frame in zip((asked_s, answered_s), frames, strict=True)
    ]


@pytest.mark.parametrize(("resolved", "waits"), [(SERVER, ["lookup"]), ("203.0.113.5", [])])
def test_a_slow_lookup_delays_only_its_own_name(resolved, waits):
    page = Dialogue(now=5.001).open().ask().reply(3000)
    found = findings_of(lookup(b"known", SERVER, 0, 0.01), lookup(b"slow", resolved, 2, 5), page)
    assert [finding.connect_wait for finding in found] == waits


def test_a_call_outranks_a_failure_in_the_background():
    call = synth.datagrams([n * 2e7 for n in range(400)], 200, src="203.0.113.5")
    kinds = [finding.kind for finding in findings_of(call, syns(Dialogue(), 0, 1, 2, 4))]
    assert kinds == ["stream", "failed"]


@pytest.mark.parametrize("case", RECORDED, ids=lambda case: case["name"])
def test_a_recorded_fault(case):
    result = nettimer.analyze(CAPTURES / f"findings/{case['name']}.rcv.pcap.gz")
    first = result.findings[0]
    assert (first.kind, first.cause) == (case["kind"], case["cause"])
    assert (first.waited_ns or first.duration_ns) / 1e9 == pytest.approx(case["seconds"], rel=0.15)
    assert not result.paths[0].changes
    assert result.paths[0].capacity_bps in (None, pytest.approx(case["capacity_bps"], rel=0.05))
    conforms(document := json.loads(json.dumps(result.to_dict())))
    assert Result.from_dict(document).findings == result.findings


@pytest.mark.parametrize("hosts", [{}, {"server": "2001:db8::1", "client": "2001:db8::2"}])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_wireshark_selects_a_findings_packets(count, hosts, save):
    tries = [syns(Dialogue(port=41000 + n, **hosts), 0, 1, 2) for n in range(count)]
    file = save(pcap(*tries, Dialogue(server=OTHER).open().ask().reply(3000)))
    command = [need("tshark"), "-r", file, "-Y", nettimer.analyze(file).findings[0].filter]
    assert len(subprocess.check_output(command).splitlines()) == 3 * count


def test_an_archive_lists_its_files_findings(save, tmp_path):
    save(pcap(served()), "good.pcap")
    save(pcap(syns(Dialogue(), 0, 1, 2)), "bad.pcap")
    text = " ".join(cli("analyze", tmp_path).stdout.split())
    assert "Findings in 1 of 2 files:" in text and f"bad.pcap: {SERVER}:443 answered none" in text


SEGMENTS = st.tuples(
    st.integers(0, 1),
    st.sampled_from([0, 0, 1, 300, MSS]),
    st.sampled_from([ACK, ACK, ACK | PUSH, 2, 2 | ACK, RST, RST | ACK, FIN | ACK]),
    st.sampled_from([0, 0.001, 0.3, 1.1, 6]),
    st.sampled_from([None, None, 1000, 9001, 50_000]),
    st.sampled_from([b"", GET, HELLO]),
)


@given(st.lists(st.lists(SEGMENTS, min_size=1, max_size=30), min_size=1, max_size=3))
def test_any_segments_give_findings_that_fit_the_capture(connections):
    talks = [Dialogue(port=40000 + at) for at in range(len(connections))]
    for talk, segments in zip(talks, connections, strict=True):
        for side, size, flags, wait, seq, payload in segments:
            talk.wait(wait).packet(side, size, flags, seq=seq, payload=payload[:size])
    result = nettimer.analyze(pcap(*talks))
    conforms(json.loads(json.dumps(result.to_dict())))
    assert text_of(result)
    for finding in result.findings:
        assert {finding.src, finding.dst} == {CLIENT, SERVER}
        # At the server, a handshake began up to an RTT before the capture shows it.
        assert 0 <= finding.waited_ns <= 2e9 * max(talk.now for talk in talks) + 1
        assert not finding.spent_ns or sum(finding.spent_ns.values()) == finding.waited_ns
