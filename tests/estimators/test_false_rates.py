"""Rates that a timer, a radio or a sender leaves in the gaps, and that are no link's."""

from dataclasses import replace

import numpy as np
import pytest
from links import SIZE, gap_ns, held, link, paced, wifi, window_of

from nettimer.estimators.pipeline import estimate_capacity
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples


def estimated(*times, **traffic):
    window = window_of(*times, **traffic)
    return estimate_capacity(window.samples, window.traffic)


@pytest.mark.parametrize("packets_a_tick", [0.66, 0.8, 1.3, 1.5])
def test_a_steady_drain_outranks_the_ticks_of_its_shaper(packets_a_tick):
    rate_bps = 300e3
    sent = paced(1.5 * rate_bps, 300)
    arrived = link(held(link(sent, rate_bps), packets_a_tick * SIZE * 8e9 / rate_bps), 2e6)
    assert estimated(sent, arrived).capacity_bps == pytest.approx(rate_bps, rel=0.05)


def test_acks_one_tick_of_tcps_clock_apart_show_no_rate():
    rng, tick_ns = np.random.default_rng(1), 10**6
    gap_ns = np.where(rng.random(300) < 0.4, 1, rng.integers(8, 17, 300)) * tick_ns
    size, is_contiguous = np.full(300, 2 * SIZE), np.arange(300) > 0
    sent_ns = (np.arange(300) // 10 * gap_ns.mean() * 10).astype(np.int64)
    acks = Samples(gap_ns.cumsum(), size, size // SIZE, is_contiguous, is_contiguous, sent_ns)
    estimate = estimate_capacity(acks, Traffic(True, by_acks=True, tick_ns=tick_ns))
    assert estimate.capacity_bps == pytest.approx(2 * SIZE * 8e9 / gap_ns.mean(), rel=0.3)


@pytest.mark.parametrize("turn_ns", [1.5e6, 5e6, 9e6])
@pytest.mark.parametrize("air_bps", [120e6, 326e6])
def test_the_rate_inside_wifis_aggregates(turn_ns, air_bps):
    sent = paced(30e6, 2000)
    estimate = estimated(sent, wifi(sent, air_bps, turn_ns, stall_ns=0), timed=False)
    assert not estimate.capacity_bps and estimate.low_bps == pytest.approx(30e6, rel=0.1)


def test_two_steady_streams_of_one_sender():
    sent = np.append(paced(16e6, 1800), paced(1.7e6, 190) + 1e5)
    flow = (sent.argsort() >= 1800).astype(int)
    sent = np.sort(sent)
    estimate = estimated(sent, link(sent, 1e9), timed=False, flow=flow)
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "never_queued")
    assert estimate.low_bps == pytest.approx(17.7e6, rel=0.05)


def test_two_pairs_among_scattered_packets():
    sent = np.random.default_rng(2).lognormal(16, 1.5, 12).cumsum()
    sent = np.sort(np.append(sent, sent[[3, 8]] + 1.6e5))
    estimate = estimated(sent, sent, timed=False, is_tcp=True)
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "scattered")


def test_the_range_holds_the_truth_when_sizes_alternate():
    """As a sender's own link spaces them: each gap is the time of the packet before."""
    rate_bps, size = 5e5, np.tile([588, 556], 400)
    time_ns = (np.arange(800) // 2 * 3.3e7 + np.arange(800) % 2 * 588 * 8e9 / rate_bps).astype(int)
    window = window_of(time_ns, time_ns, False, is_tcp=True)
    estimate = estimate_capacity(replace(window.samples, size_bytes=size), window.traffic)
    assert estimate.low_bps <= rate_bps <= estimate.high_bps


def test_a_few_pairs_at_twice_the_rate_do_not_overrule_the_rest():
    rate_bps, gaps = 1e6, np.tile([1, 1, 1, 2, 1, 1, 1, 0.5], 9)
    acked = gaps.cumsum() * gap_ns(rate_bps)
    estimate = estimated(acked * 2 / 3, acked, by_acks=True)
    assert estimate.capacity_bps == pytest.approx(rate_bps, rel=0.07)


def test_a_slow_link_with_even_grants_does_not_vary():
    """A step of time holds three of its grants or four, which is no change of rate."""
    turn_ns, count = 7.1e7, 3000
    rate_bps = 5 * SIZE * 8e9 / turn_ns
    acked = (np.arange(count) // 5 + 3) * turn_ns + np.arange(count) % 5 * 2e3
    estimate = estimated(paced(1.02 * rate_bps, count), acked, by_acks=True)
    assert not estimate.varies
    assert (estimate.capacity_bps or estimate.low_bps) == pytest.approx(rate_bps, rel=0.03)


def test_a_full_radio_that_delivers_at_a_lans_rate():
    rng = np.random.default_rng(1)
    sizes = rng.integers(4, 17, 200)
    starts = rng.uniform(0.8, 1.2, 200).cumsum() * 10 * gap_ns(30e6)
    arrived = np.concatenate(
        [at + np.arange(n) * 36e3 for at, n in zip(starts, sizes, strict=True)]
    )
    estimate = estimated(arrived, arrived, timed=False)
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "never_queued")
    assert 27e6 < estimate.low_bps < 36e6
