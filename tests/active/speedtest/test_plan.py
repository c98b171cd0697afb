"""A transfer's plan and verdict, on made-up lines in virtual time."""

from dataclasses import replace

import links
import numpy as np
import pytest
from speed_tests import RTT_NS, readings, run

from nettimer.estimators.speedtest import fusion
from nettimer.estimators.speedtest.deliveries import Deliveries, DownloadFacts
from nettimer.estimators.speedtest.features import TransferFeatures

RATE = 31e6
FLOOD = links.paced(4 * RATE, 24_000)


@pytest.mark.parametrize("seed", range(4))
def test_a_full_link_behind_wifi(seed):
    estimate, deliveries = run(links.wifi(links.link(FLOOD, RATE), 6 * RATE, seed=seed), 4 * 10**7)
    assert estimate.capacity_bps == pytest.approx(RATE, rel=0.02)
    assert deliveries.now_ns < 3e9 and len(deliveries.rtts_ns) == 2


def test_the_same_rate_with_no_queue_is_only_a_guess():
    estimate, deliveries = run(links.wifi(links.paced(RATE, 20_000), 6 * RATE), 0)
    assert (estimate.capacity_bps, len(deliveries.rtts_ns)) == (None, 4)
    assert estimate.likely_bps == pytest.approx(RATE, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_share_of_a_slotted_link_is_no_capacity(seed):
    shared = links.shared(links.paced(0.75 * RATE, 12_000), RATE, 0.3, seed)
    estimate, _ = run(links.link(links.held(shared, 1e6), 1e9), 4 * 10**7)
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "unsteady")
    assert 0.6 * RATE < estimate.low_bps < RATE


def test_a_policers_bucket_is_emptied():
    estimate, _ = run(links.jitter(links.link(links.paced(4 * RATE, 60_000), RATE, 0, 3e6), 1e5), 0)
    assert (estimate.capacity_bps, estimate.bucket.kind) == (
        pytest.approx(RATE, rel=0.03),
        "policer",
    )
    assert estimate.bucket.depth_bytes == pytest.approx(3e6, rel=0.2)


def test_a_speed_test_empties_a_fast_policers_bucket():
    arrived_ns = links.link(links.paced(6e8, 200_000), 137e6, 0, 17e6)
    signals = {
        "rtt": lambda at_ns, _: RTT_NS + 2 * 10**7 * (at_ns < 3e8),
        "lost": lambda at_ns, _: (at_ns - 29 * 10**7).clip(0),
    }
    estimate, _ = run(links.jitter(arrived_ns, 1e4), 2 * 10**7, signals, is_thorough=True)
    assert (estimate.capacity_bps, estimate.bucket.kind) == (
        pytest.approx(137e6, rel=0.03),
        "policer",
    )


def test_only_a_sustained_run_empties_a_cable_links_bucket():
    arrived_ns = links.link(links.paced(3 * RATE, 30_000), RATE, bucket_bytes=12e6)
    assert run(arrived_ns, 4 * 10**7)[0].capacity_bps == pytest.approx(3 * RATE, rel=0.02)
    estimate, _ = run(arrived_ns, 4 * 10**7, sustained=True)
    assert (estimate.capacity_bps, estimate.bucket.kind) == (
        pytest.approx(RATE, rel=0.02),
        "shaper",
    )


def test_a_radio_gives_its_mean():
    arrived_ns, _ = links.radio(FLOOD[:8000], 8e6)
    estimate, deliveries = run(arrived_ns, 10**8)
    assert estimate.varies and estimate.capacity_bps == pytest.approx(
        len(deliveries) * 12e12 / deliveries.now_ns, rel=0.1
    )


def test_a_radio_that_was_asleep_at_first_is_not_shared():
    _, deliveries = run(links.radio(FLOOD[:8000], 8e6)[0], 10**8)
    woken = replace(deliveries, rtts_ns=((3 * RTT_NS,) * 3, (RTT_NS,), *deliveries.rtts_ns[1:]))
    assert fusion.estimate(TransferFeatures(woken)).varies


def test_a_burst_is_left_out_of_a_mean_that_retransmissions_keep_uneven():
    shaped_ns = links.link(links.paced(3 * RATE, 40_000), RATE, bucket_bytes=5e6)
    held_ns = np.arange(0.7e9, 2e10, 1e9)[:, None] + [0, 0.6e9]  # each waits for a lost packet
    for start_ns, end_ns in held_ns:
        shaped_ns[(shaped_ns > start_ns) & (shaped_ns < end_ns)] = end_ns
    estimate, _ = run(shaped_ns, 6 * 10**7, sustained=True)
    assert estimate.capacity_bps == pytest.approx(RATE, rel=0.08) and not estimate.varies


def test_a_reader_that_catches_up_shows_no_link():
    """Now and then it finds several reads waiting, and takes them at the pace of its own loop."""
    time_ns = links.link(links.bursts(4, 2e8, 5), 8 * RATE).astype(np.int64) * 10
    size_bytes, rtts_ns = np.full(len(time_ns), 15_000), ((RTT_NS,) * 3,)
    deliveries = Deliveries(
        time_ns, size_bytes, time_ns * 0, 1500, rtts_ns, int(time_ns[-1]) + 10**8
    )
    assert fusion.estimate(TransferFeatures(deliveries)).capacity_bps is None


@pytest.mark.parametrize("seed", range(4))
def test_a_reader_that_catches_up_between_steady_reads_shows_no_link(seed):
    """A sender writes every 20 ms, and one read in five finds the next one waiting."""
    rng = np.random.default_rng(seed)
    gaps_ns = np.where(np.arange(75) % 5 == 4, 1.7e6, 2e7) * rng.normal(1, 0.01, 75)
    time_ns = np.cumsum(gaps_ns).astype(np.int64)
    size_bytes, rtts_ns = np.full(len(time_ns), 15_000), ((RTT_NS,) * 3,)
    deliveries = Deliveries(
        time_ns, size_bytes, time_ns * 0, 1500, rtts_ns, int(time_ns[-1]) + 10**8
    )
    assert fusion.estimate(TransferFeatures(deliveries)).capacity_bps is None


FULL = links.wifi(links.link(FLOOD, RATE), 6 * RATE, stall_ns=0)
DROPS = {"lost": lambda at_ns, _: at_ns // (2 * 10**8)}


def test_fair_queueing_shows_only_in_its_drops():
    estimate, deliveries = run(FULL, 0, DROPS)
    assert (estimate.capacity_bps, len(deliveries.rtts_ns)) == (pytest.approx(RATE, rel=0.02), 4)


@pytest.mark.parametrize(
    "part",
    [lambda count: count / (count + 1), lambda count: count / 6],
    ids=["a fair share", "random loss"],
)
def test_drops_show_no_link_if_more_connections_get_more(part):
    estimate, _ = run(FULL, 0, DROPS, part)
    assert (estimate.capacity_bps, estimate.reason_code) == (
        None,
        "loss",
    ) and estimate.low_bps < RATE


@pytest.mark.parametrize("rivals", [0, 1])
def test_brief_queues_that_drain_alike(rivals):
    """TCP leaves up to a third unused, except for 0.2 s after each connection joins."""

    def overshoots(at_ns):
        return np.isin(at_ns // 1e8, [1, 2, 5, 6, 18, 19])

    used = np.random.default_rng(1).uniform(0.65, 1, 300)[(FULL // 1e8).astype(int)]
    used[overshoots(FULL)] = 1
    signals = {"rtt": lambda at_ns, _: RTT_NS + 3 * 10**7 * overshoots(at_ns), **DROPS}
    estimate, _ = run(FULL, 0, signals, lambda count: used[: len(count)] * count / (count + rivals))
    assert estimate.capacity_bps == (None if rivals else pytest.approx(RATE, rel=0.02))


def test_flights_that_take_turns_with_another_hosts_are_no_link():
    flights_ns = links.wifi(links.link(links.bursts(50, 1.13e8, 100), 9e6), 6 * RATE, stall_ns=0)
    assert run(flights_ns, 4 * 10**7)[0].capacity_bps is None


def test_one_connection_that_queued_only_at_its_start():
    overshoot = {"rtt": lambda at_ns, _: RTT_NS + 3 * 10**7 * (abs(at_ns - 2e8) < 5e7)}
    estimate, deliveries = run(FULL, 0, overshoot, can_add_connection=False)
    assert estimate.capacity_bps == pytest.approx(RATE, rel=0.02) and deliveries.now_ns < 1.5e9
    assert run(FULL, 0, can_add_connection=False)[0].capacity_bps is None


@pytest.mark.parametrize("seed", range(4))
def test_wifis_stalls_are_no_queue(seed):
    """They catch the handshakes, and lengthen the RTTs just after each."""
    paced_ns = links.wifi(links.paced(RATE, 20_000), 6 * RATE, seed=seed)
    after = {"rtt": lambda at_ns, _: RTT_NS + 5 * 10**7 * (at_ns % 4e8 < 4e7) * (at_ns > 1e8)}
    for can_add_connection in (True, False):
        estimate, _ = run(paced_ns, 3 * 10**7, after, can_add_connection=can_add_connection)
        assert (estimate.capacity_bps, estimate.reason_code) == (None, "never_queued")


def test_wifis_usual_jitter_bears_out_no_stalled_handshake():
    paced_ns = links.wifi(links.paced(RATE, 20_000), 6 * RATE)
    estimate, _ = run(paced_ns, 3 * 10**7, {"rtt": lambda *_: RTT_NS + 35 * 10**5})
    assert estimate.capacity_bps is None


def test_this_hosts_other_download_gives_way():
    rest = {"beside": lambda at_ns, own: 1500 * FULL.searchsorted(at_ns) - own}
    estimate, _ = run(FULL, 0, rest, lambda count: 0.2 * count)
    assert estimate.capacity_bps == pytest.approx(RATE, rel=0.03)


def test_other_traffic_that_does_not_give_way_may_be_local():
    local = {"beside": lambda at_ns, _: (at_ns * (5 * RATE / 8e9)).astype(np.int64)}
    estimate, _ = run(FULL, 4 * 10**7, local)
    assert (estimate.capacity_bps, estimate.reason_code) == (
        None,
        "own_traffic",
    ) and estimate.low_bps < RATE


def test_a_counter_that_lags_shows_no_other_traffic():
    lagging = {"beside": lambda at_ns, own: own[at_ns // 10**9 * 100] - own}
    assert run(FULL, 4 * 10**7, lagging)[0].capacity_bps == pytest.approx(RATE, rel=0.02)


def test_a_server_that_paces_each_connection_is_no_share_of_the_link():
    _, deliveries = run(FULL, 0, part=lambda count: count / 6)
    stalled = replace(deliveries, rtts_ns=((3 * RTT_NS,) * 3, *deliveries.rtts_ns[1:]))
    assert fusion.estimate(TransferFeatures(stalled)).reason_code == "never_queued"


def test_another_hosts_share_is_no_radio():
    wavering = np.random.default_rng(1).uniform(0.8, 1.2, 100)[(FULL // 4e8).astype(int)]
    estimate, _ = run(
        FULL, 9 * 10**6, part=lambda count: count / (count + 3) * wavering[: len(count)]
    )
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "cross_traffic")


def test_a_moving_rate_from_a_queue_that_keeps_overflowing_is_no_radio():
    estimate, _ = run(links.radio(FLOOD[:8000], 8e6)[0], 10**8, {"lost": lambda at_ns, _: at_ns})
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "unsteady")


@pytest.mark.parametrize(("first_loss_ns", "kind"), [(2.5e8, "policer"), (0, None)])
def test_a_policer_that_no_more_connections_can_try(first_loss_ns, kind):
    """Its losses begin as its burst ends, at 0.26 s."""
    arrived_ns = links.link(links.paced(4 * RATE, 60_000), RATE, 0, 3e6)
    losing = {"lost": lambda at_ns, _: (at_ns - first_loss_ns).clip(0).astype(np.int64)}
    estimate, _ = run(links.jitter(arrived_ns, 1e6), 0, losing, can_add_connection=False)
    assert (estimate.bucket and estimate.bucket.kind) == kind
    assert estimate.capacity_bps == (kind and pytest.approx(RATE, rel=0.03))


def test_a_queue_only_at_the_end_makes_no_radio_of_a_lossy_link():
    late = {"rtt": lambda at_ns, _: RTT_NS + 10**8 * (at_ns > 2.5e9), **DROPS}
    estimate, _ = run(links.radio(FLOOD[:8000], 8e6)[0], 10**8, late)
    assert (estimate.capacity_bps, estimate.reason_code) == (None, "loss")


def test_a_rise_after_many_round_trips_is_no_slow_start():
    time_ns = links.then(links.paced(RATE / 4, 2000), links.paced(RATE / 2, 26), FLOOD[:207])
    size_bytes, rtts_ns = np.full(len(time_ns), 1500), ((RTT_NS,) * 3,)
    deliveries = Deliveries(
        time_ns.astype(int), size_bytes, 0 * size_bytes, 1500, rtts_ns, time_ns[-1]
    )
    assert (
        not TransferFeatures(deliveries).is_in_slow_start
        and TransferFeatures(
            replace(deliveries, time_ns=deliveries.time_ns.clip(2.9e9))
        ).is_in_slow_start
    )


def test_a_proxys_quick_handshake_does_not_hide_a_long_slow_start():
    flights = [0.6e9 * trip + links.paced(25e6, 10 << trip) for trip in range(4)]
    time_ns = np.concatenate(flights).astype(np.int64)
    rtts_ns = ((10**5, 12 * 10**8, 6 * 10**8),)
    deliveries = Deliveries(time_ns, np.full(150, 1500), time_ns * 0, 1500, rtts_ns, 2 * 10**9)
    fused = fusion.estimate(TransferFeatures(deliveries))
    assert (deliveries.rtt_ns, fused.capacity_bps, fused.reason_code) == (
        6e8,
        None,
        "still_starting",
    )
    assert (
        fusion.estimate(
            TransferFeatures(replace(deliveries, is_upload=True, download=DownloadFacts(True)))
        ).low_bps
        is None
    )
    paced = replace(deliveries, time_ns=np.arange(150) * 10**6)
    assert paced.is_proxied and not replace(paced, rtts_ns=((10**5, 6 * 10**8),)).is_proxied


@pytest.mark.parametrize(("load", "is_shared"), [(0, False), (0.3, True)])
def test_an_upload_shows_a_shared_queue_by_its_send_times(load, is_shared):
    """The sender speeds up and slows down around its share, as TCP does, behind a full queue."""
    paces = [links.paced(gain * (1 - load) * RATE, 300) for gain in (1.8, 0.8, 1.3, 0.8, 1.3, 0.8)]
    sent_ns = links.then(*paces)
    acked_ns = links.held(links.shared(sent_ns, RATE, load), 1e6).astype(np.int64) + RTT_NS
    stats, sizes = readings(sent_ns, acked_ns[-1]), np.full(len(acked_ns), 1500)
    deliveries = Deliveries(acked_ns, sizes, sizes * 0, 1500, ((RTT_NS,),), int(acked_ns[-1]))
    features = TransferFeatures(replace(deliveries, is_upload=True, readings=stats))
    assert features.has_cross_traffic is is_shared
