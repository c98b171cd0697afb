"""The opening sentence and the reasons, as a person would say them."""

import links
import numpy as np
import pytest
import synth
from conftest import capture
from pages import analyzed, browsing
from synth import B

import nettimer
from nettimer.passive.reasons import REASONS
from nettimer.report import page, table


def said(result):
    return " ".join(" ".join(table.analysis(result, 10, 80)).split())


def test_a_direction_of_acks_is_left_out():
    assert "Mb/s down" not in said(nettimer.analyze(capture("clean", "snd")))
    assert "Mb/s down. " in said(nettimer.analyze(capture("clean")))


def test_a_lan_has_an_opening_sentence():
    records = synth.datagrams(synth.bursts_ns(94e6), src="198.51.100.7", ttl=64)
    back = synth.datagrams([0], src=B, dst="198.51.100.7", ttl=64)
    assert said(analyzed(records, back)).startswith("The path from 198.51.100.7 to 198.51.100.1 ca")


def test_a_good_guess_is_said_as_one():
    times_ns = links.wifi(links.paced(30e6, 1500), 2e8)
    acks = synth.datagrams(times_ns[::8] + 9_000, 60, src=B, dst=synth.A, ttl=64)
    assert "carries probably about 30.0 Mb/s down." in said(
        analyzed(synth.datagrams(times_ns, 1500), acks)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_video_call_keeps_its_own_pace(seed):
    rng = np.random.default_rng(seed)
    frames_ns = np.repeat(np.arange(900) * 1e9 / 30, rng.integers(2, 6, 900))
    result = analyzed(synth.datagrams(links.host(links.wifi(frames_ns, 1e11, stall_ns=0), seed)))
    assert result.links[0].reason_code == "never_queued"
    assert said(result).count("own pace") == 1


def test_a_remedy_is_said_once_and_works_anywhere():
    paced = synth.datagrams(np.arange(400) * 3e6, src="203.0.113.5")
    few = synth.datagrams(np.arange(12) * 7e8, 1500 * 40, src="203.0.113.6")
    assert said(analyzed(paced, few)).count("`nettimer download") == 1
    assert not any("ethtool" in reason for reason in REASONS.values())


def test_a_report_leads_with_the_bytes_and_shows_commands_as_code(save):
    from nettimer import analysis
    from nettimer.passive.options import Options

    def rendered(records):
        return page.render(analysis.run([save(synth.pcap(records))], Options(trace=True)), "x")

    assert rendered(browsing()).partition("<figcaption><b>")[2].startswith("Bytes over time")
    html = rendered(synth.datagrams(np.arange(400) * 3e6))
    assert "`" not in html and "<code>nettimer " in html
