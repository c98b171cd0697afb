"""What is announced, given estimates that waver as they do behind Wi-Fi."""

from dataclasses import replace

import pytest
from remembered import reading

from nettimer.tracking.debouncer import ChangeDebouncer, Estimate

STEP_NS = 50_000_000


def varying(low_mbps, high_mbps):
    return {"varies_low_bps": low_mbps * 10**6, "varies_high_bps": high_mbps * 10**6}


def announced_mbps(*periods):
    """The changes and the last figure. A period is Mb/s, seconds, and any other fields."""
    debouncer, now_ns, busy_ns = ChangeDebouncer(), 10**18, {}
    for mbps, seconds, *fields in periods:
        changed_ns = now_ns if busy_ns else 0
        for _ in range(round(seconds * 1e9 / STEP_NS)):
            now_ns += STEP_NS
            busy_ns[mbps] = busy_ns.get(mbps, 0) + STEP_NS
            carried_ns = sum(ns for item, ns in busy_ns.items() if item > 0.7 * mbps)
            new = replace(
                reading(mbps),
                start_ns=now_ns,
                end_ns=now_ns,
                busy_ns=carried_ns // (10 * STEP_NS) * 10 * STEP_NS,
                mark=1,
                **dict(*fields),
            )
            debouncer.accepts(Estimate(new, changed_ns, False, True, 0), now_ns)
    changes = [(change.from_bps / 1e6, change.to_bps / 1e6) for change in debouncer.changes]
    return changes, debouncer.shown.capacity_bps / 1e6


@pytest.mark.parametrize("mbps", [12, 70])
def test_a_step_that_first_looks_like_a_radio_is_a_change(mbps):
    assert announced_mbps((30, 5), (30, 0.3, varying(27, 34)), (mbps, 3)) == ([(30, mbps)], mbps)


def test_a_rise_that_overshoots_is_announced_once():
    assert announced_mbps((30, 5), (93, 0.2), (70, 3)) == ([(30, 70)], 70)


def test_a_rise_that_starts_by_creeping_is_announced_once():
    assert announced_mbps((17, 5), (18.5, 0.3), (20, 0.2), (88, 2)) == ([(18.5, 88)], 88)


def test_a_rise_waits_also_when_the_sharpest_figure_is_an_early_one():
    vaguer = {"low_bps": 9_500_000, "high_bps": 10_500_000}
    assert announced_mbps((10, 1), (10, 4, vaguer), (13, 0.2), (24, 2)) == ([(10, 24)], 24)


def test_a_blip_before_a_fall_is_not_announced():
    assert announced_mbps((21, 5), (28, 0.3), (8, 1)) == ([(21, 8)], 8)


def test_a_rate_that_was_only_a_buckets_burst_is_no_rate_to_fall_from():
    bucket = {"bucket_kind": "policer", "bucket_depth_bytes": 8_000_000}
    assert announced_mbps((500, 0.4), (66, 1, bucket)) == ([], 66)


def test_a_first_aggregate_is_no_rate_to_fall_from():
    assert announced_mbps((500, 0.05), (62, 0.1)) == ([], 62)


def test_a_radio_keeps_its_figure_through_a_moment_but_not_through_a_lasting_rise():
    assert announced_mbps((12, 5, varying(7, 19)), (500, 0.4)) == ([], 12)
    assert announced_mbps((12, 5, varying(7, 19)), (60, 4)) == ([(12, 60)], 60)
