"""A host's access link from its traffic with many peers, and its wording."""

import re
import struct
import subprocess
import sys

import numpy as np
import pytest
import synth
from conftest import TRUTH, capture, cli, cli_json
from pages import RATE, ROUTER, analyzed, browsing, down
from synth import B6, B

import nettimer
from nettimer.passive.access_links import membership
from nettimer.report import table
from nettimer.result import Archive, FileResult


def test_browsing_shows_the_link_and_no_path_outruns_it():
    result = cli_json("analyze", capture("browse"))
    truth_bps, line = TRUTH["browse"]["capacity_bps"], result["links"][0]
    assert (line["host"], line["direction"]) == (B, "down")
    assert line["low_bps"] <= truth_bps <= line["high_bps"]
    measured = [path["capacity_bps"] for path in result["paths"] if path["capacity_bps"]]
    assert measured == pytest.approx([truth_bps] * len(measured), rel=0.1)


def test_a_lan_peer_is_no_part_of_the_link():
    fast = synth.datagrams(synth.bursts_ns(9e8, bursts=200), src="198.51.100.7", ttl=64)
    result = analyzed(browsing(), fast)
    assert list(down(result)) == [B]
    assert (down(result)[B].capacity_bps, down(result)[B].peers) == pytest.approx(
        (RATE, 12), rel=0.03
    )


def test_addresses_of_one_mac_share_a_link_and_others_do_not():
    other = browsing("198.51.100.9", 7e6, card=bytes.fromhex("020000000009"))
    links_down = down(analyzed(browsing(), browsing(B6, start_ns=2 * 10**8), other))
    assert {host: link.addresses for host, link in links_down.items()} == {
        B: [B, B6],
        "198.51.100.9": ["198.51.100.9"],
    }
    assert [link.capacity_bps for link in links_down.values()] == pytest.approx(
        [RATE, 7e6], rel=0.05
    )


def test_a_slower_path_says_that_its_limit_lies_further_away():
    slow = synth.datagrams(synth.bursts_ns(4e6, start_ns=6e9), src="203.0.113.5")
    result = analyzed(browsing(), slow)
    path = next(path for path in result.paths if path.src == "203.0.113.5")
    assert (path.capacity_bps, path.limit) == (pytest.approx(4e6, rel=0.02), "beyond_line")
    text = " ".join(table.analysis(result, 10, 200))
    assert text.startswith(f"Access link of {B}   Down  23.0 Mb/s")
    assert "its bottleneck is at the far end" in text


def test_the_table_is_short_until_asked():
    short, long = (cli("analyze", capture("browse"), *flag).stdout for flag in ((), ["--all"]))
    assert short.count("\n") < 24 < long.count("\n") and "ropp" not in short + long
    assert (
        ".example" in long
        and ".example" not in cli("analyze", capture("browse"), "--all", "--no-names").stdout
    )


def test_names_from_packets_stay_text():
    name = b"\x1b[2J<b>$x$"
    question = bytes([len(name)]) + name + b"\7example\0\0\1\0\1"
    answer = b"\xc0\x0c\0\1\0\1\0\0\0\1\0\4" + bytes([192, 0, 2, 10])
    body = synth.udp(struct.pack(">6H", 1, 0x8180, 1, 1, 0, 0) + question + answer, (53, 4000))
    frame = synth.ethernet(synth.ip(body, src="192.0.2.53"))
    result = analyzed([(synth.START_NS, frame, len(frame))], browsing())
    assert "\x1b" not in "".join(table.analysis(result, 0, 80)) + result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_hosts_past_the_limit_get_no_link(monkeypatch):
    monkeypatch.setattr(membership, "MAX_LINKS", 1)
    result = analyzed(browsing(), browsing("198.51.100.9", card=ROUTER))
    assert len(down(result)) == 1 and "get an access link" in result.warnings[0]


@pytest.mark.parametrize("varying", [slice(26, 30), slice(30, 34)], ids=["peers", "hosts"])
def test_a_million_addresses_leave_a_bounded_result(varying):
    record = synth.pcap(synth.datagrams([0]))
    rows = np.tile(np.frombuffer(record[24:], np.uint8), (10**6, 1))
    place = slice(16 + varying.start, 16 + varying.stop)
    rows[:, place] = (np.arange(10**6) + (10 << 24)).astype(">u4")[:, None].view(np.uint8)
    result = nettimer.analyze(record[:24] + rows.tobytes())
    assert (result.input.frames, len(result.paths)) == (10**6, 20_000) and len(result.links) <= 1


def test_an_archive_fits_a_screen_and_tells_of_the_change():
    days = [
        analyzed(browsing(rate_bps=rate, start_ns=day * 86400 * 10**9))
        for day, rate in enumerate((RATE, 9e6))
    ]
    files = [FileResult(f"{n}.pcap", days[n >= 7000]) for n in range(10_000)]
    text = table.archive(Archive(files, []), 10, 80)
    assert len(text) < 24 and "typically carried 23.0 Mb/s down" in " ".join(text)
    assert re.search(r"changed from 23.0 Mb/s to (8.9|9.0)\d Mb/s at 2023-11-15", " ".join(text))


def test_bytes_files_and_scapy_packets_give_one_result(save):
    from scapy.all import rdpcap

    file = save(synth.pcap(browsing()[:700]))
    expected = nettimer.analyze(file)
    with open(file, "rb") as stream:
        for given in (file.read_bytes(), stream, rdpcap(str(file))):
            assert nettimer.analyze(given) == expected
    with open(file) as text, pytest.raises(nettimer.InputError, match='"rb"'):
        nettimer.analyze(text)


def test_results_in_a_notebook(tmp_path):
    records = synth.datagrams(synth.bursts_ns(RATE))
    result = analyzed(records, series=True)
    series, frame = result.paths[0].series, result.to_frame()
    assert (np.median(series.sample_bps), series.capacity_bps[-1]) == pytest.approx(
        (RATE, RATE), rel=0.01
    )
    assert (frame.start_ns[0], frame.judged_by[0]) == (synth.START_NS, "auto")
    assert analyzed(records, method="ropp").paths[0].judged_by == "paper"
    assert len(repr(result)) < 100 and "23.0 Mb/s" in result._repr_html_()
    (tmp_path / "a.pcap").write_bytes(synth.pcap(records))
    assert nettimer.analyze_archive(tmp_path).to_frame("links").host.tolist() == [B]
    listed = subprocess.check_output(
        [sys.executable, "-c", "import nettimer; print(dir(nettimer))"]
    )
    assert b"analyze_archive" in listed


def test_a_campus_prints_the_json_of_its_result(save):
    file = save(
        synth.pcap(
            [
                datagram
                for n in range(600)
                for datagram in synth.datagrams([n, n + 9], src=f"10.0.{n // 250}.{n % 250}")
            ]
        )
    )
    assert cli_json("analyze", file) == nettimer.analyze(file).to_dict()
