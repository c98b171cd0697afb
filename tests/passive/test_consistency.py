"""No figure of a result contradicts another: for samples, their parts, and damaged copies."""

import functools
import random
import struct

import pytest
import synth
from conftest import CAPTURES, conforms
from hypothesis import given, settings
from hypothesis import strategies as st

import nettimer
from nettimer.report import table

FILES = sorted(CAPTURES.rglob("*.pcap.gz"))
records_of = functools.cache(synth.records_of)


def assert_figures_agree(figured):
    if figured.verdict == "measured":
        assert 0 < figured.low_bps <= figured.capacity_bps <= figured.high_bps
        assert not (figured.reason or figured.likely_bps)
        assert not figured.changes or figured.changes[-1].to_bps == pytest.approx(
            figured.capacity_bps, rel=0.12
        )
        assert not figured.peak_bps or figured.peak_bps > figured.capacity_bps
    else:
        assert figured.reason and bool(figured.low_bps) == (figured.verdict == "at_least")
        assert not (figured.capacity_bps or figured.high_bps or figured.bucket or figured.varies)
        if figured.likely_bps:
            assert figured.likely_bps > figured.low_bps
            assert f"{figured.likely_bps:.3g}" != f"{figured.low_bps:.3g}"


def assert_carries(figured, throughput_bps):
    if figured.verdict != "measured":
        assert (figured.low_bps or 0) >= throughput_bps
    elif not (figured.bucket or figured.varies or figured.changes):
        assert figured.high_bps >= throughput_bps


def assert_adds_up(transfer):
    if not (spent_ns := transfer.spent_ns):
        assert not (transfer.waited_ns or transfer.cause)
        return
    assert sum(spent_ns.values()) == transfer.waited_ns and min(spent_ns.values()) > 0
    assert not transfer.cause or spent_ns[transfer.cause] == max(spent_ns.values())
    assert 0 <= (transfer.savable_ns or 0) <= transfer.waited_ns
    assert (transfer.own_traffic_ns or 0) <= spent_ns.get("other_traffic", 0)


def assert_agrees(result):
    for figured in (*result.paths, *result.links):
        assert_figures_agree(figured)
    for path in result.paths:
        if path.available_bps:
            assert path.available_low_bps <= path.available_bps <= path.available_high_bps
            assert path.available_bps <= (path.capacity_bps or path.available_bps)
        if not (transfer := path.transfer):
            continue
        assert_carries(path, transfer.throughput_bps or 0)
        assert (transfer.rtt_ns or 0) <= (transfer.loaded_rtt_ns or transfer.rtt_ns or 0)
        assert 0 <= (transfer.retransmitted_share or 0) <= 1
        assert_adds_up(transfer)
        for line in result.links:
            is_own = (path.dst if line.direction == "down" else path.src) in line.addresses
            if is_own and not (path.bucket or line.changes):
                assert_carries(line, transfer.throughput_bps or 0)


def damaged(records, seed):
    """A few sequence or ack numbers, of TCP over IPv4, moved by up to their whole range."""
    rng, records = random.Random(seed), list(records)
    for at in rng.sample(range(len(records)), min(len(records), 5)):
        time_ns, frame, wire = records[at]
        if frame[12:15] == b"\x08\x00\x45" and frame[23] == 6:
            place = rng.choice((38, 42))
            number = struct.unpack_from(">I", frame, place)[0] + rng.choice((1, -1)) * int(
                2 ** rng.uniform(8, 32)
            )
            records[at] = (
                time_ns,
                frame[:place] + struct.pack(">I", number % 2**32) + frame[place + 4 :],
                wire,
            )
    return records


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_whole_samples(file):
    assert_agrees(nettimer.analyze(file))


@settings(max_examples=300)
@given(st.sampled_from(FILES), st.integers(0, 8), st.integers(1, 10), st.integers(0, 99))
def test_parts_of_samples_and_damaged_ones(file, start, length, seed):
    records = records_of(file)
    part = records[start * len(records) // 10 : (start + length) * len(records) // 10]
    result = nettimer.analyze(synth.pcap(damaged(part, seed) if seed % 2 else part))
    assert_agrees(result)
    assert conforms(result.to_dict()) and table.analysis(result, 10, 80)
