"""Faults of the capture are told as such, and are not taken for the network's."""

import json
import random
import struct

import pytest
import synth
from conftest import CAPTURES, cli
from dialogue import SERVER, Dialogue, pcap

import nettimer

RATE = 8e6
SENT, RECEIVED = synth.transfer(RATE, 3000, window=100)


@pytest.mark.parametrize("records", [SENT, RECEIVED], ids=["sender", "receiver"])
@pytest.mark.parametrize("run", [1, 40, 900])
def test_packets_that_were_acked_but_not_captured(records, run):
    rng = random.Random(run)
    starts = {rng.randrange(500, len(records) - 1000) for _ in range(1 + 150 // run)}
    dropped = {start + at for start in starts for at in range(run)}
    result = nettimer.analyze(synth.pcap([r for at, r in enumerate(records) if at not in dropped]))
    assert "The capture lacks" in result.warnings[0]
    assert result.paths[0].capacity_bps == pytest.approx(RATE, rel=0.03)
    assert [finding.cause for finding in result.findings] == ["capacity"]


def test_a_whole_capture_gets_no_warning():
    assert not nettimer.analyze(CAPTURES / "causes/lossy-2.rcv.pcap.gz").warnings


@pytest.mark.parametrize("parts", [(0, 1, 2), (0, 2)])
def test_a_file_missing_from_a_set_counts_for_nothing(parts, save):
    call = synth.datagrams([n * 2e7 for n in range(900)], 200)
    files = [save(synth.pcap(call[300 * at : 300 * at + 300]), f"{at}.pcap") for at in parts]
    result = json.loads(cli("analyze", "--join", "--json", *files).stdout)
    (finding,) = result["findings"]
    assert finding["longest_gap_ns"] == 2e7
    assert finding["duration_ns"] == pytest.approx(6e9 * len(parts), rel=0.01)
    assert any("A file may be missing" in line for line in result["warnings"]) == (1 not in parts)


def test_a_firewall_that_logs_each_packet_before_and_after_renumbering():
    talk, records = Dialogue().open().ask().reply(300_000), []
    for time_ns, frame, wire in talk.records:
        if frame[26:30] == bytes(map(int, SERVER.split("."))):
            inner = struct.pack(">I", struct.unpack_from(">I", frame, 38)[0] + 10**9)
            records.append((time_ns, frame[:38] + inner + frame[42:], wire))
        records.append((time_ns, frame, wire))
    path, once = (nettimer.analyze(file).paths[0] for file in (synth.pcap(records), pcap(talk)))
    assert (path.bytes, path.transfer) == (once.bytes, once.transfer)


def test_one_direction_still_shows_the_wait():
    own = [record for record in SENT if record[2] > 1000]
    result = nettimer.analyze(synth.pcap(own))
    assert "no acks in the capture" in result.warnings[0]
    assert result.findings[0].waited_ns == pytest.approx(3000 * 12_000 / RATE * 1e9, rel=0.1)
