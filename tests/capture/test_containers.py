import bz2
import gzip
import lzma
import random
import struct
import subprocess

import lz4.frame
import pytest
import synth
import zstandard
from conftest import capture, cli, cli_json, need
from hypothesis import given
from hypothesis import strategies as st
from synth import START_NS, read

import nettimer
from nettimer.capture.files import stream

RECORDS = synth.datagrams([0, 1_000, 2_000_000, 3_000_000_000])
TIMES = [record[0] for record in RECORDS]
WRITERS = [synth.pcap, synth.pcapng]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "form",
    [{}, {"magic": 0xA1B2C3D4}, {"magic": 0xA1B2CD34}, {"magic": 0xA1B2C3D4, "version": (2, 2)}],
)
def test_every_form_of_pcap(save, order, form):
    packets, _ = read(save(synth.pcap(RECORDS, order=order, **form)))
    assert packets["time_ns"].tolist() == TIMES
    assert packets["size_bytes"].tolist() == [1200] * 4


@pytest.mark.parametrize("write", WRITERS)
def test_single_nanoseconds_survive(save, write):
    packets, _ = read(save(write(synth.datagrams([1, 2, 3]))))
    assert packets["time_ns"].tolist() == [START_NS + 1, START_NS + 2, START_NS + 3]


def test_pcapng_sections_interfaces_and_clocks(save):
    frame = RECORDS[0][1]
    first = (
        synth.section()
        + synth.interface(1, 6)
        + synth.interface(101, 0x80 | 10, offset_s=100)
        + synth.enhanced(5, frame, 1214)
        + synth.block(0xBAD, b"unknown")
        + synth.enhanced(1024 + 512, frame[14:], 1200, number=1)
        + synth.block(5, bytes(12) + synth.option(5, struct.pack("<Q", 7)))
    )
    second = (
        synth.section(">")
        + synth.interface(1, 12, order=">")
        + synth.enhanced(9_000, frame, 1214, order=">")
    )
    packets, decoder = read(save(first + second))
    assert packets["time_ns"].tolist() == [5_000, 101_500_000_000, 9]
    assert (decoder.tally.dropped, decoder.tally.warnings) == (7, [])


def test_simple_packet_blocks_have_no_times(save):
    blocks = [synth.block(3, struct.pack("<I", len(frame)) + frame) for _, frame, _ in RECORDS * 5]
    result = nettimer.analyze(save(synth.section() + synth.interface() + b"".join(blocks)))
    assert (result.input.frames, result.paths[0].reason_code) == (20, "no_time")
    assert "no times" in result.warnings[0]


@pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress, lz4.frame.compress, zstandard.compress]
)
def test_compression_is_recognised_by_content(save, compress):
    whole = synth.pcap(RECORDS)
    assert (
        read(save(compress(whole[:50]) + compress(whole[50:]), "a.txt"))[0]["time_ns"].tolist()
        == TIMES
    )


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress, lz4.frame.compress])
def test_cut_compressed_file_keeps_what_came_before(save, compress):
    packed = compress(synth.pcap(synth.records_of(capture("handover"))))
    result = nettimer.analyze(save(packed[: len(packed) * 3 // 4]))
    assert result.input.frames > 2000
    assert "broke off" in result.warnings[0]


@pytest.mark.parametrize("write", WRITERS)
def test_pipes(write):
    piped = gzip.compress(write(synth.datagrams(synth.bursts_ns(7e6))))
    path = cli_json("analyze", "-", input=piped, text=False)["paths"][0]
    assert path["capacity_bps"] == pytest.approx(7e6, rel=0.001)


@pytest.mark.parametrize("write", WRITERS)
def test_cut_at_every_offset(save, write):
    whole, ends = write(RECORDS), [len(write(RECORDS[:count])) for count in range(5)]
    for size in range(ends[0], len(whole) + 1):
        packets, decoder = read(save(whole[:size]))
        count = sum(end <= size for end in ends[1:])
        assert packets["time_ns"].tolist() == TIMES[:count]
        assert [f"byte {ends[count]}" in warning for warning in decoder.tally.warnings] == (
            [True] if size not in ends else []
        )


@pytest.mark.parametrize("write", WRITERS)
def test_corrupt_at_every_offset(save, write):
    records = synth.transfer(5e6, count=8)[1]
    whole, ends = write(records), [len(write(records[:count])) for count in range(len(records) + 1)]
    for at in range(len(whole)):
        for flip in (0xFF, 0x04):
            try:
                result = nettimer.analyze(
                    save(whole[:at] + bytes([whole[at] ^ flip]) + whole[at + 1 :])
                )
            except nettimer.InputError:
                assert at < ends[0]
            else:
                assert result.input.frames >= sum(end <= at for end in ends[1:])


@given(
    seed=st.integers(0, 10**6),
    write=st.sampled_from(WRITERS),
    order=st.sampled_from("<>"),
    window=st.sampled_from([4096, 100_000, 1 << 22]),
)
def test_records_are_found_among_payloads_that_imitate_them(
    tmp_path, monkeypatch, seed, write, order, window
):
    monkeypatch.setattr(stream, "WINDOW_BYTES", window)
    rng, decoy = random.Random(seed), write(RECORDS * 300, order=order)[24:]
    sizes = rng.choices([0, 10, 200, 1400, 20_000], [20, 20, 5, 5, rng.random() / 4], k=1500)
    records = [
        (t, frame + decoy[rng.randrange(50) :][:size], wire)
        for (t, frame, wire), size in zip(synth.datagrams(range(1500)), sizes, strict=True)
    ]
    (tmp_path / "a").write_bytes(write(records, order=order))
    assert read(tmp_path / "a")[0]["time_ns"].tolist() == [record[0] for record in records]


@pytest.mark.parametrize("tail", [struct.pack("<4I", 1, 1, 2**31, 60) + bytes(99), bytes(5000)])
def test_damage_is_reported_with_its_offset(save, tail):
    good = synth.pcap(RECORDS)
    result = nettimer.analyze(save(good + tail))
    assert result.input.frames == 4
    assert f"damaged at byte {len(good)}" in result.warnings[0]


@pytest.mark.parametrize(("form", "name"), [("snoop", "snoop"), ("netmon2", "Network Monitor")])
def test_other_formats_are_named(tmp_path, form, name):
    subprocess.run([need("editcap"), "-F", form, capture("short"), tmp_path / "x"], check=True)
    done = cli("analyze", tmp_path / "x")
    assert done.returncode == 2
    assert name in done.stderr and "editcap -F pcapng" in done.stderr


def test_erf_is_shown_without_a_magic_number(save):
    record = (
        struct.pack("<Q", 1_700_000_000 << 32) + struct.pack(">BBHHH", 2, 0, 80, 0, 64) + bytes(64)
    )
    assert "Endace ERF" in cli("analyze", save(record * 3)).stderr


def test_times_and_sizes_match_tshark():
    fields = ["-T", "fields", "-e", "frame.time_epoch", "-e", "ip.len", "-e", "tcp.seq_raw"]
    output = subprocess.check_output(
        [need("tshark"), "-r", capture("lossy", "snd"), *fields], text=True
    )
    expected = [
        tuple(int(cell.replace(".", "")) for cell in line.split()) for line in output.splitlines()
    ]
    assert read(capture("lossy", "snd"))[0][["time_ns", "size_bytes", "seq"]].tolist() == expected
