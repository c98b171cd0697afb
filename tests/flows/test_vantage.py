"""Where a capture was taken, and whose pace its packets show."""

import struct

import pytest
import synth
from dialogue import Dialogue, without_bare_acks
from synth import START_NS, A, B, ethernet, ip, tcp

import nettimer

MS = 10**6


def segment(time_ns, src, dst, ttl, size=40, **fields):
    ports = (4000, 5000) if src == A else (5000, 4000)
    frame = ethernet(ip(tcp(ports=ports, **fields), 6, src, dst, size, time_ns // 1000, ttl))
    return START_NS + time_ns, frame, size + 14


def handshake(rtt_ns, ttl=64):
    return [
        segment(0, A, B, ttl, seq=0, flags=0x02),
        segment(rtt_ns, B, A, 50, seq=0, ack=1, flags=0x12),
        segment(rtt_ns + 30_000, A, B, ttl, seq=1, ack=1),
    ]


def sent_path(records):
    return next(
        path for path in nettimer.analyze(synth.pcap(sorted(records))).paths if path.src == A
    )


def upload(ttl, ack_ns):
    """Bursts of ten at 800 Mb/s, each acked whole."""
    records = handshake(20 * MS, ttl)
    for number in range(120):
        time_ns = (21 + number // 10 * 21) * MS + number % 10 * 15_000
        records.append(segment(time_ns, A, B, ttl, 1500, seq=1 + 1460 * number))
        if number % 10 == 9:
            records.append(segment(time_ns + ack_ns, B, A, 50, seq=1, ack=1 + 1460 * (number + 1)))
    return records


@pytest.mark.parametrize("ttl", [63, 64, 127])
def test_a_hosts_own_bursts_are_not_its_upload(ttl):
    assert not sent_path(upload(ttl, 20 * MS)).capacity_bps


def test_acks_from_a_hypervisor_show_nothing_of_the_link():
    path = sent_path(upload(64, 300_000))
    assert (path.verdict, path.reason_code) == ("unknown", "proxied")


def test_full_segments_of_296_bytes_are_measured():
    times_ns = synth.bursts_ns(2e5, size=296)
    records = [segment(round(t), A, B, 55, 296, seq=1 + 256 * n) for n, t in enumerate(times_ns)]
    assert sent_path(records).capacity_bps == pytest.approx(2e5, rel=0.02)


def test_a_capture_that_lacks_packets_keeps_its_bound():
    records = [segment(n * MS, A, B, 55, 1500, seq=1 + 1460 * n) for n in range(900) if n % 4]
    path = sent_path(records)
    assert (path.reason_code, path.low_bps) == ("sampled", pytest.approx(9e6, rel=0.05))


@pytest.mark.parametrize(
    "ident", [lambda n: 0, lambda n: 7, lambda n: 1 + n // 8, lambda n: n % 50]
)
def test_udp_cut_after_its_header_is_counted_whole(ident):
    def frame(number):
        return ethernet(ip(struct.pack(">4H", 443, 4000, 1258, 0), size=1278, ident=ident(number)))

    times_ns = synth.bursts_ns(5e7)
    assert (
        sent_path([(START_NS + round(t), frame(n), 1292) for n, t in enumerate(times_ns)]).packets
        == 240
    )


def test_acks_that_only_come_with_requests_do_not_place_the_capture():
    talk = Dialogue().open()
    for _ in range(4):
        talk.ask().reply(200_000, 8e6).wait(3)
    path = nettimer.analyze(synth.pcap(without_bare_acks(talk))).paths[0]
    assert path.method == "ropp"
    assert path.transfer.waited_ns == pytest.approx(0.85e9, rel=0.2)  # and not the 12 s between
    assert "stall" not in path.transfer.spent_ns
