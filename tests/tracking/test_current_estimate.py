"""Which reading stands for a line."""

from dataclasses import replace

import pytest
from remembered import reading

from nettimer.result.readings import current_link
from nettimer.tracking.current_estimate import DAY_NS, CurrentEstimate

HOUR_NS = DAY_NS // 24
SHAPED = {"bucket_kind": "shaper", "bucket_depth_bytes": 8_000_000}


def bound(mbps, **more):
    return replace(reading(mbps, **more), capacity_bps=None, low_bps=mbps * 10**6, high_bps=None)


CASES = {
    "a slow server": ([reading(50), reading(8, mark=2)], 50),
    "the same one again and again": ([reading(50), *[reading(8, mark=2)] * 20], 50),
    "one that came first": ([reading(8, mark=2), reading(50), reading(8, mark=2)], 50),
    "two slow ones that differ": ([reading(50), reading(8, mark=2), reading(20, mark=3)], 50),
    "two, with a fast one between": (
        [reading(50), reading(8, mark=2), reading(50), reading(8, mark=3)],
        50,
    ),
    "one that is not always known": ([reading(50), reading(8, mark=None), reading(8, mark=2)], 50),
    "two that agree": ([reading(50), reading(8, mark=2), reading(8, mark=3)], 8),
    "the one that gave the old rate": ([reading(50), reading(8)], 8),
    "many at once": ([reading(50), reading(8, mark=None, is_of_line=True)], 8),
    "a faster one": ([reading(8), reading(50, mark=2)], 50),
    "a bound below": ([reading(50), bound(23, is_of_line=True)], 50),
    "a bound above": ([reading(50), bound(90, busy_ns=10**9)], 90),
    "one that no traffic kept up": ([reading(50), bound(90)], 50),
    "the highest bound": ([bound(23), bound(5)], 23),
    "a slow server under a bound": ([bound(23), reading(8, mark=2)], 23),
    "a burst": ([reading(20, **SHAPED), reading(120, busy_ns=10**8)], 20),
    "more than a burst": ([reading(20, **SHAPED), reading(120, busy_ns=5 * 10**9)], 120),
    "a radio": (
        [reading(30, varies_low_bps=9 * 10**6, varies_high_bps=5 * 10**7), reading(12, mark=2)],
        12,
    ),
    "one server's share of a steady line": (
        [reading(41), reading(33, mark=2, varies_low_bps=26 * 10**6, varies_high_bps=39 * 10**6)],
        41,
    ),
    "a vaguer figure that agrees": ([reading(50), reading(47, spread=0.15)], 50),
}


@pytest.mark.parametrize(("stored_readings", "mbps"), CASES.values(), ids=CASES)
def test_what_stands_after(stored_readings, mbps):
    link = current_link(
        CurrentEstimate(
            replace(stored, end_ns=at * HOUR_NS) for at, stored in enumerate(stored_readings)
        )
    )
    assert (link.capacity_bps or link.low_bps) == mbps * 10**6


def test_a_figure_that_nothing_bore_out_for_a_month_gives_way():
    readings = [reading(8, mark=2, end_ns=days * DAY_NS) for days in (29, 31)]
    current = CurrentEstimate([reading(50), readings[0]])
    assert (current_link(current).capacity_bps, current_link(current).end_ns) == (50e6, 0)
    assert current.doubted == readings[0]
    assert current.take(readings[1]) and current.doubted is None


def test_the_delay_lasts_as_long_as_its_rate():
    current = CurrentEstimate([reading(50, rtt_ns=20, loaded_rtt_ns=72), reading(51, end_ns=5)])
    assert (current_link(current).delay_under_load.loaded_rtt_ns, current_link(current).end_ns) == (
        72,
        5,
    )
    current.take(reading(8))
    assert current_link(current).delay_under_load is None


@pytest.mark.parametrize(
    ("source", "loaded_ns", "full_s", "kept_ns"),
    [("watch", 25, 30, 300), ("probe", 25, 3, 300), ("watch", 400, 3, 400), ("line", 25, 1, 25)],
)
def test_a_light_transfer_keeps_a_speed_tests_latency(source, loaded_ns, full_s, kept_ns):
    test = reading(50, rtt_ns=20, loaded_rtt_ns=300, full_ns=2 * 10**9)
    later = replace(test, source=source, loaded_rtt_ns=loaded_ns, full_ns=full_s * 10**9)
    assert current_link(CurrentEstimate([test, later])).delay_under_load.loaded_rtt_ns == kept_ns
