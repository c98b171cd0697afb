"""The opening sentence and the reasons, as a person would say them."""

import links
import numpy as np
import pytest
import synth
from conftest import CAPTURES, capture, text_of
from pages import analyzed
from populations import with_roles_swapped
from synth import B

import nettimer
from nettimer.report import findings, page, table
from nettimer.report.reasons.capture import REASONS


def test_a_direction_of_acks_is_left_out():
    assert "Down " not in text_of(nettimer.analyze(capture("clean", "snd")))
    assert "Down " in text_of(nettimer.analyze(with_roles_swapped("clean.rcv")))


def test_a_lan_has_an_opening_sentence():
    records = synth.datagrams(synth.bursts_ns(94e6), src="198.51.100.7", ttl=64)
    back = synth.datagrams([0], src=B, dst="198.51.100.7", ttl=64)
    assert text_of(analyzed(records, back)).startswith(
        "Path from 198.51.100.7 to 198.51.100.1: capa"
    )


def test_a_good_guess_is_stated_as_one():
    times_ns = links.wifi(links.paced(30e6, 1500), 2e8)
    data = synth.datagrams(times_ns, 1500)
    assert "probably about 30.0 Mb/s" in text_of(analyzed(data, synth.acks_of(data[::2])))


@pytest.mark.parametrize("seed", range(3))
def test_a_video_call_keeps_its_own_pace(seed):
    rng = np.random.default_rng(seed)
    frames_ns = np.repeat(np.arange(900) * 1e9 / 30, rng.integers(2, 6, 900))
    result = analyzed(synth.datagrams(links.host(links.wifi(frames_ns, 1e11, stall_ns=0), seed)))
    assert result.links[0].reason_code == "never_queued"
    assert text_of(result).startswith("Stream") and "at least" not in text_of(result)


@pytest.mark.parametrize(("ttl", "count", "times"), [(55, 900, 1), (55, 200, 0), (64, 900, 0)])
def test_line_is_advised_only_for_a_busy_access_link(ttl, count, times):
    paced = synth.datagrams(np.arange(count) * 1e6, src="203.0.113.5", ttl=ttl)
    assert text_of(analyzed(paced, synth.acks_of(paced))).count("`nettimer line`") == times
    assert not any(word in reason for reason in REASONS.values() for word in ("ethtool", "Wi-Fi"))


def test_a_bound_from_chatter_is_no_headline():
    assert "at least" not in text_of(analyzed(synth.datagrams(np.arange(90) * 1e9, 600)))


def test_a_report_leads_with_the_transfer_then_the_bytes_and_shows_commands_as_code(save):
    from nettimer.api import analysis
    from nettimer.passive.options import Options

    def rendered(records):
        return page.render(analysis.run([save(synth.pcap(records))], Options(trace=True)), "x")

    first, *rest = rendered(synth.records_of(CAPTURES / "causes/window-2.rcv.pcap.gz")).split(
        "<figcaption><b>"
    )[1:]
    assert first.startswith("The transfer over time") and any(
        one.startswith("Bytes over time") for one in rest
    )
    html = rendered(
        sorted([*(paced := synth.datagrams(np.arange(900) * 1e6)), *synth.acks_of(paced)])
    )
    assert "`" not in html and "<code>nettimer " in html


def test_down_up_and_the_delay_each_have_a_line():
    result = nettimer.analyze(with_roles_swapped("acks.rcv"))
    lines = table.analysis(result, 10, 200)
    assert [line.split()[0] for line in lines[:4] if line[2] != " "][:3] == ["Access", "Down", "Up"]
    bloated = table.analysis(
        nettimer.analyze(CAPTURES / "causes/bufferbloat-1.rcv.pcap.gz"), 10, 200
    )
    assert bloated[2].endswith("Latency 17 ms idle, 168 ms under load (bufferbloat).")


def test_no_aqm_is_advised_where_one_marks_packets():
    records = synth.records_of(CAPTURES / "causes/bufferbloat-1.rcv.pcap.gz")
    marked = [  # ECE on acks, and CWR on data
        (
            t,
            f[:47] + bytes([f[47] | (0x40 if wire < 100 else 0x80) * (at % 50 == 9)]) + f[48:],
            wire,
        )
        for at, (t, f, wire) in enumerate(records)
    ]
    text = " ".join(table.analysis(nettimer.analyze(synth.pcap(marked)), 0, 200))
    assert "although an AQM marks packets" in text and "cake" not in text


@pytest.mark.parametrize("end", ["rcv", "snd"])
def test_a_download_or_an_upload_is_named_by_who_asked(end):
    assert "The download by 192.0.2.1" in text_of(
        nettimer.analyze(CAPTURES / f"causes/window-2.{end}.pcap.gz")
    )
    assert "The upload by 198.51.100.1" in text_of(
        nettimer.analyze(with_roles_swapped(f"causes/window-2.{end}"))
    )


@pytest.mark.parametrize(
    ("ttl", "command"), [(128, "netsh "), (64, "sudo sysctl -w net.ipv4."), (255, None)]
)
def test_the_command_for_a_small_window_fits_the_receivers_system(ttl, command):
    records = synth.records_of(CAPTURES / "causes/window-2.rcv.pcap.gz")
    changed = [(t, f[:22] + bytes([ttl]) + f[23:] if f[22] == 64 else f, w) for t, f, w in records]
    (advice,) = findings.items(nettimer.analyze(synth.pcap(changed)))[0].advice
    assert advice.command.startswith(command) if command else not advice.command
