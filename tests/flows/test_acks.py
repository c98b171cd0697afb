"""What acks say was delivered, where packets were lost."""

import random

import pytest
import synth
from synth import START_NS, A, B, ethernet, ip, pcap, tcp

import nettimer
from nettimer.capture import packets as p
from nettimer.flows import losses
from nettimer.flows.direction import Direction
from nettimer.passive.methods import ack_samples

PAYLOAD, TRIP_NS = 1460, 90_000_000


def directions(file):
    packets = synth.read(file)[0]
    is_back = packets["flags"] & p.REVERSED != 0
    return Direction.both(p.select(packets, ~is_back), p.select(packets, is_back))


def segment(time_ns, number, ttl=64):
    frame = ethernet(ip(tcp(number * PAYLOAD), 6, size=1500, ident=time_ns // 1000, ttl=ttl))
    return START_NS + time_ns, frame, 1514


def ack(time_ns, number):
    frame = ethernet(ip(tcp(1, number * PAYLOAD, (5000, 4000)), 6, B, A, ident=number))
    return START_NS + time_ns, frame, len(frame)


def test_bytes_that_a_sack_skipped_were_not_delivered(save):
    lost = range(100, 300, 4)
    sent, _ = synth.transfer(8e6, 300, lost=lost, window=100)
    data, back = directions(save(pcap(sent)))
    acks = ack_samples.acked(data, back, large_only=True).samples
    lossy = acks[len(acks) // 2 :]  # the queue stood throughout
    rate_bps = lossy.size_bytes[1:].sum() * 8e9 / lossy.gap_ns.sum()
    assert rate_bps == pytest.approx(8e6, rel=0.02)


def test_lone_retransmissions_a_second_apart_are_no_queue(save):
    """Without SACK, a retransmission's ack also covers the next segment, sent long ago."""
    gap_ns = 6_000_000
    records = [segment(3000 * n, n) for n in range(160)]
    records += [ack(TRIP_NS + gap_ns * n, n + 1) for n in range(40)]
    for second, number in enumerate(range(40, 160, 2), 1):
        records += [segment(second * 10**9, number), ack(second * 10**9 + TRIP_NS, number + 2)]
    path = nettimer.analyze(pcap(sorted(records))).paths[0]
    assert path.capacity_bps == pytest.approx(1500 * 8e9 / gap_ns, rel=0.01)
    assert not path.changes


def test_a_retransmission_that_the_first_copy_answered_was_no_loss(save):
    records = [segment(n * 10**6, n) for n in range(60)] + [segment(TRIP_NS + 8_500_000, 10)]
    records += [segment(TRIP_NS + 30_500_000, 30), ack(2 * TRIP_NS + 31_000_000, 60)]
    records += [ack(TRIP_NS + n * 10**6, n + 1) for n in range(30)]
    data, back = directions(save(pcap(sorted(records))))
    lost = losses.on_departure(data, ack_samples.acked(data, back, large_only=True).spurious)
    assert (lost.time_ns[lost.is_lost] - START_NS).tolist() == [30 * 10**6]


def test_a_fast_link_before_the_capture_is_not_the_path_when_the_acks_queue():
    """Between the hosts, pairs pass at 60 Mb/s, and then wait at a line with turns of its own."""
    turn_ns, rng = 63_000_000, random.Random(1)
    records = [segment(n // 2 * turn_ns + n % 2 * 200_000, n, 60) for n in range(200)]
    for n in range(100):
        late_ns = 0 if n == 0 else rng.randrange(20_000_000, 60_000_000)
        records.append(ack(n * turn_ns + TRIP_NS + late_ns, 2 * n + 2))
    path = nettimer.analyze(pcap(sorted(records))).paths[0]
    assert (path.capacity_bps or path.low_bps) < 1.2 * 3000 * 8e9 / turn_ns
