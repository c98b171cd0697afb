"""Throughput is what got through, wherever and whenever the capture was taken."""

import struct

import pytest
import synth
from synth import bursts_ns, datagrams, pcap

import nettimer

RATE = 1.5e6
SENT, RECEIVED = synth.transfer(RATE, 900, window=400)  # its queue is three seconds deep


def throughput_bps(records, **options):
    return nettimer.analyze(pcap(records), **options).paths[0].transfer.throughput_bps


@pytest.mark.parametrize("method", ["auto", "sbpp"])
@pytest.mark.parametrize("part", [slice(None), slice(700), slice(500, None), slice(300, 900)])
def test_a_deep_queue_takes_in_more_than_it_delivers(part, method):
    assert throughput_bps(SENT[part], method=method) == pytest.approx(RATE, rel=0.03)


def test_what_the_capture_dropped_still_got_through():
    kept = [record for at, record in enumerate(RECEIVED) if not 0 < at % 300 < 30]
    assert throughput_bps(kept) == pytest.approx(RATE, rel=0.03)


@pytest.mark.parametrize("jump_bytes", [10**5, 10**7, -(10**6)])
def test_a_damaged_sequence_number_delivers_nothing(jump_bytes):
    records = list(RECEIVED)
    at = next(at for at in range(600, 700) if records[at][2] > 1000)
    time_ns, frame, wire = records[at]
    seq = (struct.unpack_from(">I", frame, 38)[0] + jump_bytes) % 2**32
    records[at] = time_ns, frame[:38] + struct.pack(">I", seq) + frame[42:], wire
    assert throughput_bps(records) == pytest.approx(RATE, rel=0.03)


def test_datagrams_at_their_sender_show_no_delivery():
    assert throughput_bps(datagrams(bursts_ns(5e8, length=1, bursts=200), ttl=64)) is None
