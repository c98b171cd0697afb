"""The opening sentence and the reasons, as a person would say them."""

import links
import numpy as np
import pytest
import synth
from conftest import CAPTURES, capture, text_of
from pages import analyzed, browsing
from populations import with_roles_swapped
from synth import B

import nettimer
from nettimer.report import page, table, transfers
from nettimer.report.reasons.capture import REASONS


def test_a_direction_of_acks_is_left_out():
    assert "ownload capacity" not in text_of(nettimer.analyze(capture("clean", "snd")))
    assert "download capacity" in text_of(nettimer.analyze(with_roles_swapped("clean.rcv")))


def test_a_lan_has_an_opening_sentence():
    records = synth.datagrams(synth.bursts_ns(94e6), src="198.51.100.7", ttl=64)
    back = synth.datagrams([0], src=B, dst="198.51.100.7", ttl=64)
    assert text_of(analyzed(records, back)).startswith(
        "Path from 198.51.100.7 to 198.51.100.1: capa"
    )


def test_a_good_guess_is_stated_as_one():
    times_ns = links.wifi(links.paced(30e6, 1500), 2e8)
    acks = synth.datagrams(times_ns[::8] + 9_000, 60, src=B, dst=synth.A, ttl=64)
    assert "download capacity probably about 30.0 Mb/s." in text_of(
        analyzed(synth.datagrams(times_ns, 1500), acks)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_video_call_keeps_its_own_pace(seed):
    rng = np.random.default_rng(seed)
    frames_ns = np.repeat(np.arange(900) * 1e9 / 30, rng.integers(2, 6, 900))
    result = analyzed(synth.datagrams(links.host(links.wifi(frames_ns, 1e11, stall_ns=0), seed)))
    assert result.links[0].reason_code == "never_queued"
    assert text_of(result).count("own pace") == 1


def test_a_remedy_is_stated_once_and_works_anywhere():
    paced = synth.datagrams(np.arange(400) * 3e6, src="203.0.113.5")
    few = synth.datagrams(np.arange(12) * 7e8, 1500 * 40, src="203.0.113.6")
    assert text_of(analyzed(paced, few)).count("`nettimer line`") == 1
    assert not any("ethtool" in reason for reason in REASONS.values())


def test_a_report_leads_with_the_transfer_then_the_bytes_and_shows_commands_as_code(save):
    from nettimer.api import analysis
    from nettimer.passive.options import Options

    def rendered(records):
        return page.render(analysis.run([save(synth.pcap(records))], Options(trace=True)), "x")

    first, second = rendered(browsing()).split("<figcaption><b>")[1:3]
    assert first.startswith("The transfer over time") and second.startswith("Bytes over time")
    html = rendered(synth.datagrams(np.arange(400) * 3e6))
    assert "`" not in html and "<code>nettimer " in html


def test_down_up_and_the_delay_each_have_a_line():
    result = nettimer.analyze(with_roles_swapped("acks.rcv"))
    lines = table.analysis(result, 10, 200)
    assert ": download capacity " in lines[0] and lines[1].startswith("Upload capacity ")
    bloated = table.analysis(
        nettimer.analyze(CAPTURES / "causes/bufferbloat-1.rcv.pcap.gz"), 10, 200
    )
    assert bloated[1] == "Latency 17 ms idle, 168 ms under load (bufferbloat)."


def test_no_aqm_is_advised_where_one_marks_packets():
    records = synth.records_of(CAPTURES / "causes/bufferbloat-1.rcv.pcap.gz")
    marked = [
        (t, f[:47] + b"\x50" + f[48:] if wire < 100 and f[47] == 0x10 and at % 50 == 0 else f, wire)
        for at, (t, f, wire) in enumerate(records)
    ]
    text = " ".join(table.analysis(nettimer.analyze(synth.pcap(marked)), 0, 200))
    assert "although an AQM marks packets" in text and "cake" not in text


def test_no_download_is_advised_for_an_upload():
    text = " ".join(
        table.analysis(nettimer.analyze(with_roles_swapped("causes/request_reply-2.snd")), 10, 200)
    )
    assert (
        "upload capacity" in text and "`nettimer line`" in text and "nettimer download" not in text
    )


@pytest.mark.parametrize(
    ("ttl", "command"), [(128, "netsh "), (64, "sudo sysctl -w net.ipv4."), (255, None)]
)
def test_the_command_for_a_small_window_fits_the_receivers_system(ttl, command):
    records = synth.records_of(CAPTURES / "causes/window-2.rcv.pcap.gz")
    changed = [(t, f[:22] + bytes([ttl]) + f[23:] if f[22] == 64 else f, w) for t, f, w in records]
    (advice,) = transfers.breakdown(nettimer.analyze(synth.pcap(changed))).advice
    assert advice.command.startswith(command) if command else not advice.command
