"""What `watch` tells of a line as a laptop lives with it. The lines' rates are the truth."""

import itertools
import re
import socket

import numpy as np
import pages
import pytest
import synth
from conftest import TRUTH, capture, conforms
from laptop import Laptop
from synth import A, B

import nettimer

OTHER, THIRD = "203.0.113.7", "203.0.113.8"


def download(*periods, src=A):
    """One TCP connection that fills a link, at each period's rate in Mb/s for its seconds."""
    records, packets, shift_ns = [], 0, 0
    for mbps, seconds in periods:
        count = int(seconds * mbps / 0.012)
        _, delivered = synth.transfer(
            mbps * 1e6, count, packets * 1460, window=5 * mbps, stamps=False
        )
        records += [(time_ns + shift_ns, *rest) for time_ns, *rest in delivered]
        packets, shift_ns = packets + count, records[-1][0] - synth.START_NS
    old, new = map(socket.inet_aton, (A, src))
    return [(time_ns, frame.replace(old, new, 1), wire) for time_ns, frame, wire in records]


def loosely(records):
    """The data keeps time as a shaper's does."""
    rng = np.random.default_rng(1)
    return [(t + int(rng.integers(40_000)) * (wire > 99), f, wire) for t, f, wire in records]


@pytest.fixture
def laptop(monkeypatch, tmp_path):
    return Laptop(monkeypatch, tmp_path / "history.db")


@pytest.fixture
def kept(tmp_path):
    def figures_mbps():
        networks = nettimer.history(file=tmp_path / "history.db").networks
        return {
            network.name: [round(link.capacity_bps / 1e6) for link in network.links]
            for network in networks
        }

    return figures_mbps


def down_row(screen):
    return " ".join(next(line for line in screen.splitlines() if line.startswith("Down")).split())


def test_a_change_is_announced_once_and_nothing_flickers(laptop, kept):
    laptop.play(download((20, 3), (7, 8)))
    (event,) = laptop.announced("link_change")
    assert (event.change.from_bps, event.change.to_bps) == pytest.approx((20e6, 7e6), rel=0.02)
    assert event.time_ns - synth.START_NS == pytest.approx(4e9, abs=5e8) and conforms(
        event.to_dict()
    )
    assert [line for line in laptop.log if "changed" in line] == [
        "wlan0: the capacity changed from 20.0 Mb/s to 7.00 Mb/s down."
    ]
    assert all(
        event.link.capacity_bps and not event.link.bucket for event in laptop.announced("link")
    )
    assert re.match(
        r"Down 7.00 Mb/s measured now (6.9|7.0)\d Mb/s █{10}$", down_row(laptop.screens[-1])
    )
    assert "20.0" not in laptop.screens[-1] and "it fills the link" in laptop.screens[-1]
    laptop.monitor.close()
    assert kept() == {"home": [7]}


def test_nothing_from_before_a_change_comes_back(laptop, tmp_path):
    """Its server is one of those that are then browsed."""
    laptop.play(download((50, 3), (pages.RATE / 1e6, 3), src="192.0.2.10"))
    laptop.wait(1)
    laptop.play(pages.browsing())
    laptop.monitor.close()
    assert not any("at least" in screen for screen in laptop.screens)
    (home,) = nettimer.history("home", file=tmp_path / "history.db").networks
    assert [reading.capacity_bps for reading in home.readings] == pytest.approx(
        [50e6, pages.RATE], rel=0.03
    )


@pytest.mark.parametrize("pause_s", [0, 3, 400])
def test_a_slow_server_is_no_change_until_a_second_agrees(laptop, kept, pause_s):
    laptop.play(download((20, 3)))
    laptop.wait(pause_s)
    laptop.play(download((7, 15), src=OTHER))
    assert laptop.announced("link_change") == [] and kept() == {"home": [20]}
    assert laptop.announced("link")[-1].link.capacity_bps == pytest.approx(20e6, rel=0.02)
    assert re.match(r"Down 20.0 Mb/s measured \d+ (s|min) ago", down_row(laptop.screens[-1]))
    assert "One server gave only 7.00 Mb/s down" in laptop.screens[-1]
    laptop.play(download((7, 4), src=THIRD))
    assert len(laptop.announced("link_change")) == 1 and kept() == {"home": [7]}


def test_a_servers_own_shaper_does_not_slow_the_link(laptop, kept):
    """Its bucket's burst comes at the line's rate, as the start of a line that falls would."""
    laptop.play(download((20, 4)))
    laptop.wait(1)
    laptop.play(loosely(download((20, 0.15), (7, 6), src=OTHER)))
    assert laptop.announced("estimate")[-1].path.bucket
    assert laptop.announced("link_change") == [] and kept() == {"home": [20]}


def test_browsing_alone_moves_the_link_down(laptop, kept):
    laptop.play(download((50, 2)))
    for _ in range(4):
        laptop.wait(1)
        laptop.play(pages.browsing())
    assert [event.change.to_bps for event in laptop.announced("link_change")] == [
        pytest.approx(pages.RATE, rel=0.05)
    ]
    assert kept() == {"home": [23]} and laptop.announced("link")[-1].link.capacity_bps
    assert not any("at least" in screen for screen in laptop.screens)


def test_lone_downloads_move_a_link_that_browsing_showed(laptop, kept):
    laptop.play(pages.browsing())
    for server in (OTHER, THIRD):
        assert kept() == {"home": [23]}
        laptop.wait(20)
        laptop.play(download((7, 4), src=server))
    assert len(laptop.announced("link_change")) == 1 and kept() == {"home": [7]}


def test_a_faster_server_after_a_slow_one_is_no_change(laptop, kept):
    laptop.play(download((7, 4), src=OTHER))
    laptop.wait(5)
    laptop.play(download((20, 3)))
    assert laptop.announced("link_change") == [] and kept() == {"home": [20]}


def test_a_remembered_figure_is_marked_until_new_evidence_replaces_it(laptop, kept):
    laptop.play(download((20, 2)))
    laptop.wait(60)
    laptop.news = [("wlan0", "up")]  # the link dropped for a moment
    laptop.play(synth.datagrams(np.arange(2000) * 2e6, 1200, ttl=55))
    (event,) = laptop.announced("remembered")
    assert (event.network, round(event.link.capacity_bps, -5)) == ("home", 20e6)
    assert event.time_ns - event.measured_ns == pytest.approx(60e9, rel=0.02)
    assert conforms(event.to_dict()) and "Remembered: 20.0 Mb/s down (60 s ago)" in laptop.log[-1]
    assert re.match(
        r"Down 20.0 Mb/s remembered, 6\d s ago 4.[78]\d Mb/s ██·", down_row(laptop.screens[-1])
    )
    assert all(
        not link_event.link.capacity_bps
        for link_event in laptop.announced("link")
        if link_event.time_ns >= event.time_ns
    )
    laptop.wait(1)
    laptop.play(download((10, 3)))
    assert down_row(laptop.screens[-1]).startswith("Down 10.0 Mb/s measured now")
    assert kept() == {"home": [10]}


def test_another_router_is_another_network_though_the_link_never_dropped(laptop, kept):
    laptop.play(download((20, 2)))
    laptop.card = b"\2cafe!"
    laptop.wait(3)
    assert "wlan0 on cafe" in laptop.screens[-1] and "20.0" not in laptop.screens[-1]
    laptop.play(download((4, 3)))
    assert kept() == {"cafe": [4], "home": [20]} and laptop.announced("link_change") == []
    summary = " ".join(" ".join(laptop.journal.summary(laptop.now_ns)).split())
    assert re.search(r"on home Down 20.0 Mb/s measured \d s ago .*on cafe Down 4.00 Mb/s", summary)


def test_chatter_and_multicast_make_no_rows_and_no_links(laptop):
    chatter = synth.datagrams(np.arange(60) * 1e9, 60, ttl=55)
    stream = synth.datagrams(
        np.arange(6000) * 1e7, 1300, src="198.51.100.9", dst="239.1.1.1", ttl=1
    )
    laptop.play(chatter, stream)
    assert laptop.log == ["Watching wlan0.", "wlan0 is on home."]
    assert not re.search("at least|fastest|239|Transfers", "".join(laptop.screens))
    assert down_row(laptop.screens[-1]) == "Down not known idle"
    assert "Another 1.04 Mb/s stays on the local network." in laptop.screens[-1]


def test_a_wavering_reason_is_not_announced_and_the_log_stays_short(laptop):
    rng = np.random.default_rng(1)
    for turn in range(30):
        sent = np.arange(300) * 6e6 if turn % 2 else np.sort(rng.uniform(0, 2e9, 300))
        laptop.play(synth.datagrams(sent, 1200, ttl=55))
    notes = [
        re.search("Its capacity.*", screen)[0]
        for screen in laptop.screens
        if "Its capacity" in screen
    ]
    assert len(notes) > 100 and sum(a != b for a, b in itertools.pairwise(notes)) <= 2
    assert len(laptop.log) <= 4


def test_a_fall_after_seconds_is_a_change_and_a_short_burst_a_bucket(monkeypatch):
    """Both keep time as loosely as a shaper does."""
    announced = []
    for seconds in (0.3, 4):
        laptop = Laptop(monkeypatch)
        laptop.play(loosely(download((23, seconds), (7, 6))))
        link = laptop.snapshot.interfaces[0].down.link
        announced.append(
            (
                round(link.capacity_bps / 1e6),
                bool(link.bucket),
                len(laptop.announced("link_change")),
            )
        )
    assert announced == [(7, True, 0), (7, False, 1)]


def test_a_radio_that_fades_is_not_announced_again_and_again(monkeypatch):
    laptop, truth = Laptop(monkeypatch), TRUTH["cellular"]
    laptop.play(synth.records_of(capture("cellular")))
    link = laptop.snapshot.interfaces[0].down.link
    assert link.varies and link.capacity_bps == pytest.approx(truth["capacity_bps"], rel=0.2)
    assert laptop.announced("link_change") == []


def test_the_history_names_no_peer(laptop, tmp_path):
    laptop.play(download((20, 2)))
    laptop.monitor.close()
    kept_bytes = b"".join(entry.read_bytes() for entry in tmp_path.iterdir())
    for secret in (
        A.encode(),
        B.encode(),
        bytes([192, 0, 2, 1]),
        laptop.card,
        laptop.card.hex().encode(),
    ):
        assert secret not in kept_bytes
    assert b"watch" in kept_bytes


def test_a_shaper_added_to_a_busy_link_is_one_change_here_and_in_a_capture(laptop, kept):
    laptop.play(records := loosely(download((20, 4), (5, 4))))
    (path, *_), (event,) = (
        nettimer.analyze(synth.pcap(sorted(records))).paths,
        laptop.announced("link_change"),
    )
    for change in (event.change, *path.changes):
        assert (change.from_bps, change.to_bps) == pytest.approx((20e6, 5e6), rel=0.02)
    assert len(path.changes) == 1 and not (path.bucket or event.link.bucket)
    assert kept() == {"home": [5]}
