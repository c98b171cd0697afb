"""What is announced, given estimates that waver as they do behind Wi-Fi."""

from dataclasses import replace

import pytest
from remembered import reading

from nettimer.live.steady import Estimate, Steady
from nettimer.networks import readings
from nettimer.result import Change

STEP_NS = 50_000_000


def told_mbps(*spells):
    """The changes and the last figure. A spell is Mb/s, seconds, and a span if the rate varies."""
    steady, now_ns, busy_ns = Steady(), 10**18, {}
    for mbps, seconds, *span in spells:
        changes = [Change(now_ns, 0, 0)] * bool(busy_ns)
        for _ in range(round(seconds * 1e9 / STEP_NS)):
            now_ns += STEP_NS
            busy_ns[mbps] = busy_ns.get(mbps, 0) + STEP_NS
            low_bps, high_bps = [each * 10**6 for each in span] or (None, None)
            new = replace(
                reading(mbps),
                start_ns=now_ns,
                end_ns=now_ns,
                busy_ns=busy_ns[mbps] // (10 * STEP_NS) * 10 * STEP_NS,
                mark=1,
                varies_low_bps=low_bps,
                varies_high_bps=high_bps,
            )
            link = replace(readings.as_link(new, now_ns, None), changes=changes)
            steady.shows(Estimate(link, new, False, True, 0, 0), now_ns)
    changes = [(each.from_bps / 1e6, each.to_bps / 1e6) for each in steady.changes]
    return changes, steady.shown.capacity_bps / 1e6


@pytest.mark.parametrize("mbps", [12, 70])
def test_a_step_that_first_looks_like_a_radio_is_a_change(mbps):
    assert told_mbps((30, 5), (30, 0.3, 27, 34), (mbps, 3)) == ([(30, mbps)], mbps)


def test_a_rise_that_overshoots_is_told_once():
    assert told_mbps((30, 5), (93, 0.2), (70, 3)) == ([(30, 70)], 70)


def test_a_first_bunch_is_no_rate_to_fall_from():
    assert told_mbps((500, 0.05), (62, 0.1)) == ([], 62)


def test_a_radio_keeps_its_figure_through_a_moment_but_not_through_a_lasting_rise():
    assert told_mbps((12, 5, 7, 19), (500, 0.4)) == ([], 12)
    assert told_mbps((12, 5, 7, 19), (60, 4)) == ([(12, 60)], 60)
