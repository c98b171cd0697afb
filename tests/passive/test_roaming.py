"""A laptop that keeps its address while its line changes."""

import pytest
import synth
from pages import CARD, RATE, ROUTER, analyzed, browsing, down
from synth import START_NS, B

from nettimer.passive.access_links import periods
from nettimer.passive.batching import buffers

LATER_NS = 20 * 10**9
CAFE = bytes.fromhex("020000000003")


def behind(router, records):
    return [
        (time_ns, frame[:6] + router + frame[12:], wire)
        if frame[6:12] != CARD
        else (time_ns, frame, wire)
        for time_ns, frame, wire in records
    ]


def lone(rate_bps, start_ns, src="203.0.113.5"):
    return synth.datagrams(synth.bursts_ns(rate_bps, bursts=60, start_ns=start_ns), src=src)


def assert_changed(line, *rates_bps):
    levels_bps = [line.changes[0].from_bps, *(change.to_bps for change in line.changes)]
    assert levels_bps == pytest.approx(rates_bps, rel=0.04)
    assert line.capacity_bps == pytest.approx(rates_bps[-1], rel=0.04)


@pytest.mark.parametrize("router", [ROUTER, CAFE], ids=["one router", "another"])
@pytest.mark.parametrize("later_bps", [9e6, 41e6])
def test_the_figure_is_the_latest_and_the_change_is_reported(later_bps, router):
    later = behind(router, browsing(rate_bps=later_bps, start_ns=LATER_NS))
    line = down(analyzed(browsing(), later))[B]
    assert_changed(line, RATE, later_bps)
    assert line.changes[0].time_ns - START_NS == pytest.approx(LATER_NS, abs=10**8)


def test_there_and_back_in_a_long_capture(monkeypatch):
    monkeypatch.setattr(periods, "PIECE_PACKETS", 1024)
    stays = [
        browsing(rate_bps=rate_bps, start_ns=at * 3 * LATER_NS)
        for at, rate_bps in enumerate((9e6, 41e6, 9e6))
    ]
    assert_changed(down(analyzed(*stays))[B], 9e6, 41e6, 9e6)


def test_one_slow_server_is_the_link_only_behind_another_router():
    slow = lone(4e6, LATER_NS)
    assert_changed(down(analyzed(browsing(), behind(CAFE, slow)))[B], RATE, 4e6)
    line = down(analyzed(browsing(), behind(ROUTER, slow)))[B]
    assert (line.capacity_bps, line.changes) == (pytest.approx(RATE, rel=0.03), [])


def test_a_move_between_two_flushes(monkeypatch):
    first = browsing()
    monkeypatch.setattr(buffers, "BUFFER_PACKETS", len(first))
    monkeypatch.setattr(buffers, "_ENOUGH_PACKETS", 1)
    later = behind(CAFE, browsing(rate_bps=9e6, start_ns=LATER_NS))
    assert_changed(down(analyzed(first, later))[B], RATE, 9e6)


def test_an_old_figure_does_not_follow_the_laptop():
    stream = synth.datagrams([LATER_NS + n * 5e6 for n in range(900)], src="203.0.113.5")
    line = down(analyzed(browsing(), behind(CAFE, stream)))[B]
    assert (line.capacity_bps, line.low_bps) == (None, pytest.approx(1.92e6, rel=0.1))


def test_two_routers_that_share_the_load_are_no_move():
    records = browsing()
    shared = [behind(CAFE, [record])[0] if record[1][29] % 2 else record for record in records]
    line = down(analyzed(shared))[B]
    assert (line.capacity_bps, line.changes) == (pytest.approx(RATE, rel=0.03), [])


@pytest.mark.parametrize("router", [ROUTER, CAFE], ids=["one router", "another"])
@pytest.mark.parametrize("later_bps", [9e6, 41e6])
def test_later_traffic_rewrites_no_earlier_path(later_bps, router):
    gap_ns = 1200 * 8e9 / RATE  # it fills the line, but by itself shows only its own pace
    full = synth.datagrams([6e9 + n * gap_ns for n in range(600)], src="203.0.113.5")
    acks = synth.acks_of(full)
    earlier = browsing(), behind(ROUTER, full), acks
    later = behind(router, browsing(rate_bps=later_bps, start_ns=LATER_NS))
    before, after = (
        next(path for path in analyzed(*records).paths if path.src == "203.0.113.5")
        for records in (earlier, (*earlier, later))
    )
    assert before.transfer.cause == after.transfer.cause == "capacity"
    assert after.low_bps == pytest.approx(RATE, rel=0.1)
