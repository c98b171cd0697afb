"""A link behind Wi-Fi: the slope of the delivery curve, and the bound that it leaves."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import bursts, link, paced, shared, then, wifi, window_of

from nettimer.capacity import ReasonCode
from nettimer.estimators.pipeline import estimate_capacity

RATE = 23e6
PAGES = bursts(200, 7e8, 5)


def estimated(sent, received, timed=True, peer=None, **traffic):
    window = window_of(sent, received, timed, is_tcp=True, **traffic)
    return estimate_capacity(replace(window.samples, peer=peer), window.traffic)


@given(st.floats(8e6, 90e6), st.floats(2.5, 8), st.floats(1e6, 4e6), st.integers(0, 99))
def test_a_queue_behind_wifi_gives_the_link(rate_bps, air, turn_ns, seed):
    sent = paced(1.2 * rate_bps, 1200)
    estimate = estimated(sent, wifi(link(sent, rate_bps), air * rate_bps, turn_ns, seed=seed))
    assert estimate.capacity_bps == pytest.approx(rate_bps, rel=0.05)


@given(st.floats(0.2, 0.7), st.booleans(), st.integers(0, 99))
def test_one_servers_pace_is_only_a_tight_bound(share, timed, seed):
    sent = paced(share * RATE, 1500)
    estimate = estimated(sent, wifi(link(sent, RATE), 6 * RATE, seed=seed), timed)
    assert not estimate.capacity_bps and 0.8 * share * RATE < estimate.low_bps < 1.1 * RATE


def test_a_slope_that_recurs_to_other_servers_is_the_link():
    arrived = wifi(link(PAGES, RATE), 6 * RATE)
    estimate = estimated(PAGES, arrived, False, np.arange(len(PAGES)) // 200)
    assert estimate.capacity_bps == pytest.approx(RATE, rel=0.05)


def test_a_long_download_with_no_send_times_is_a_guess():
    sent = paced(1.1 * RATE, 1500)
    arrived = wifi(link(sent, RATE), 6 * RATE)
    estimate = estimated(sent, arrived, False)
    assert (estimate.capacity_bps, estimate.reason_code) == (None, ReasonCode.NEVER_QUEUED)
    assert estimate.likely_bps == pytest.approx(RATE, rel=0.05)


def test_a_share_of_a_wire_is_not_the_link():
    sent = then(*[paced(share * RATE, 150) for share in (1.1, 0.6, 0.9, 0.5) * 3])
    estimate = estimated(sent, shared(sent, RATE, 0.35))
    assert estimate.capacity_bps == pytest.approx(RATE, rel=0.1)


def test_one_busy_moment_in_a_quiet_hour_bounds_the_link():
    quiet = np.arange(900) * 2e9
    sent = then(quiet, paced(0.6 * RATE, 180), quiet)
    estimate = estimated(sent, wifi(link(sent, RATE), 6 * RATE, stall_ns=0))
    assert 0.8 * 0.6 * RATE < estimate.low_bps < RATE


@pytest.mark.parametrize("stall_ns", [5e7, 1.3e8, 4e8])
def test_what_a_stall_releases_is_no_bound(stall_ns):
    sent = paced(0.95 * RATE, 4000)
    arrived = wifi(link(sent, RATE), 5 * RATE, stall_ns=stall_ns, every_ns=1e9)
    for timed in (True, False):
        estimate = estimated(sent, arrived, timed)
        assert max(estimate.low_bps, estimate.capacity_bps or 0) < 1.1 * RATE
