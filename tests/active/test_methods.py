import json
import math

import numpy as np
import pytest
import synth
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st

import nettimer
from nettimer.active import plan, recording
from nettimer.active.driver import Budget, Run
from nettimer.active.methods import METHODS, pathload, pbprobe
from nettimer.active.methods.pathload.trend import Trend
from nettimer.models.bursts import Burst, BurstSpec, Role
from tools import papers, simulator

PATHS = json.loads((ROOT / "tools/lab/paths.json").read_text())
ONE_LINK = "rate=1e9,delay=0.005/rate=20e6,load=0.3"


@pytest.mark.parametrize("method", [name for name in METHODS if name != "pathload"])
def test_every_method_finds_the_capacity(method):
    estimate, _ = simulator.probe(method, ONE_LINK)
    assert estimate.capacity.capacity_bps == pytest.approx(20e6, rel=0.05)


@pytest.mark.parametrize(
    ("method", "rel"),
    [("auto", 0.1), ("kang", 0.1), ("spruce", 0.1), ("pathload", 0.3), ("igi", 0.3)],
)
def test_available_bandwidth(method, rel):
    assert simulator.probe(method, ONE_LINK)[0].available_bps == pytest.approx(14e6, rel=rel)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", PATHS)
def test_auto_on_the_reference_paths(name, seed):
    truth, (estimate, run) = PATHS[name], simulator.probe("auto", PATHS[name]["forward"], seed)
    assert estimate.capacity.capacity_bps == pytest.approx(truth["capacity_bps"], rel=0.05)
    assert estimate.available_low_bps <= truth["available_bps"] * 1.001
    assert estimate.available_high_bps >= truth["available_bps"] * 0.999
    assert (estimate.peak_bps or 0) == pytest.approx(truth.get("peak_bps", 0), rel=0.05)
    assert run.probing.sent_bytes <= max(3e6, truth["capacity_bps"] / 8)


@pytest.mark.parametrize(
    "shaper", ["bucket=8e3,queue=0.1", "bucket=500e3,queue=0.1", "bucket=100e3,queue=1e-4"]
)
def test_small_deep_and_policing_buckets(shaper):
    estimate, _ = simulator.probe("auto", f"rate=1e9,delay=0.01/rate=20e6,{shaper}/rate=100e6")
    assert estimate.capacity.capacity_bps == pytest.approx(20e6, rel=0.05)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "pathload"])
def test_a_path_faster_than_the_sender_is_never_measured(method):
    assert (
        simulator.probe(method, "rate=1e11,delay=0.001", size_bytes=2e7)[0].capacity.capacity_bps
        is None
    )


def test_train_rate_follows_the_adr_formula():
    """Dovrolis, Ramanathan and Moore 2004, equation 11."""
    link = simulator.SimulatedLink("rate=100e6/rate=40e6,load=0.6,size=500,queue=1")
    trains = link.exchange([BurstSpec(Role.TRAIN, 40, 1500, 0, 10**8)] * 100)
    mean_ns = np.mean([train.dispersion_ns for train in trains])
    assert 39 * 12e12 / mean_ns == pytest.approx(40e6 / (1 + 0.6 * 40 / 100), rel=0.01)


@pytest.mark.parametrize(("length", "load"), [(1, 0.3), (1, 0.7), (4, 0.3)])
def test_chance_of_a_good_sample_follows_pbprobe(length, load):
    """Chen and others 2005, equation 12."""
    expected = (1 - load) * math.exp(-length * load)
    assert papers.good_sample_share(length, load, 4000) == pytest.approx(expected, rel=0.12)


def test_pbprobe_lengthens_bulks_and_keeps_to_its_share():
    _, run = simulator.probe("pbprobe", "rate=1e9/rate=200e6,delay=0.001")
    assert [burst.spec.count for burst in run.probing.bursts[2:5]] == [2, 11, 101]
    assert run.probing.sent_bytes * 8e9 / run.probing.elapsed_ns < pbprobe.UTILISATION * 200e6


def stream(delay_ns, sent_ns=None, kept=100):
    sent_ns = np.arange(100) * 100_000 if sent_ns is None else sent_ns
    return Burst(
        BurstSpec(Role.STREAM, 100, 480, 100_000),
        np.arange(kept),
        sent_ns[:kept],
        (sent_ns + delay_ns)[:kept],
    )


def test_pathload_rules():
    rising, index = stream(np.arange(100) * 5000), np.arange(100)
    assert pathload.fleet_trend([rising] * 9 + [stream(0)] * 3) is Trend.INCREASING
    assert pathload.fleet_trend([rising] * 8 + [stream(0)] * 4) is Trend.AMBIGUOUS
    assert pathload.fleet_trend([stream(0, kept=85)]) is Trend.INCREASING
    # The sender stalls twice, leaving no half of the stream whole.
    assert (
        pathload.stream_trend(stream(index * 5000, index * 100_000 + index // 34 * 2 * 10**7))
        is Trend.AMBIGUOUS
    )
    # The receiver sleeps through the last 60 packets, then reads them in a rush.
    assert (
        pathload.stream_trend(
            stream(np.where(index < 40, index * 5000, (99 - index) * 98_000 + 10**6))
        )
        is Trend.INCREASING
    )


def test_pathload_search_closes_in_on_a_grey_region():
    search = pathload.Search()
    while not search.is_done:
        rate_bps = search.next_bps
        search.update(
            rate_bps,
            Trend.FLAT
            if rate_bps < 40e6
            else Trend.INCREASING
            if rate_bps > 50e6
            else Trend.AMBIGUOUS,
        )
    assert 38.5e6 <= search.low_bps < 40e6 and 50e6 < search.high_bps <= 51.5e6


@pytest.mark.parametrize("method", METHODS)
def test_budgets_hold(method):
    slow = "rate=1e8,delay=0.02/rate=3e6,load=0.5,queue=0.3"
    _, run = simulator.probe(method, slow, size_bytes=60_000)
    assert run.stopped_by == "max_bytes" and run.probing.sent_bytes <= 60_000
    assert simulator.probe(method, slow, seconds=1)[1].probing.elapsed_ns < 1.3e9


def test_heavy_loss_slows_the_run_and_then_ends_it():
    _, run = simulator.probe("pathload", ONE_LINK + ",loss=0.5")
    assert run.stopped_by == "loss" or run.probing.sent_bytes < 100_000
    assert simulator.probe("kang", ONE_LINK + ",loss=0.5")[1].stopped_by == "loss"


def test_a_smaller_mtu_is_found_and_a_dead_path_reported():
    assert simulator.probe("auto", ONE_LINK + ",mtu=1410")[1].probing.mtu_bytes == 1400
    with pytest.raises(nettimer.NettimerError, match="no probe"):
        simulator.probe("auto", ONE_LINK + ",loss=1")


def test_a_stalled_sender_spoils_its_burst():
    sent_ns, spec = np.arange(20) * 10_000, BurstSpec(Role.TRAIN, 20, 1500)
    assert not Burst(spec, np.arange(20), sent_ns, sent_ns * 9).is_spoiled
    assert Burst(
        spec, np.arange(20), sent_ns + (np.arange(20) > 9) * 500_000, sent_ns * 9
    ).is_spoiled
    # On a slow path the same stall leaves the packets queued behind each other.
    assert not Burst(
        spec, np.arange(20), sent_ns + (np.arange(20) > 9) * 500_000, sent_ns * 90
    ).is_spoiled


@given(
    st.sampled_from(list(METHODS)),
    st.integers(0, 999),
    st.integers(3_000, 400_000),
    st.sampled_from(["", ",loss=0.15", ",batch=2e-3", ",queue=1e-3"]),
)
def test_a_run_cut_short_anywhere_still_gives_a_sane_estimate(method, seed, size_bytes, trouble):
    run = Run(simulator.SimulatedLink(ONE_LINK + trouble, seed), Budget(10**10, size_bytes), seed)
    run.drive(METHODS[method].plans)
    estimate = METHODS[method].estimate(run.probing.bursts).capacity
    assert (
        estimate.low_bps <= estimate.capacity_bps <= estimate.high_bps < math.inf
        if estimate.capacity_bps
        else estimate.reason_code
    )


SHOTS = st.builds(
    BurstSpec,
    st.just(Role.TRAIN),
    st.integers(1, 300),
    st.integers(96, 1500),
    st.integers(0, 10**5),
    st.integers(0, 10**6),
)


@given(st.lists(SHOTS, min_size=1, max_size=9), st.floats(1e6, 1e9))
def test_a_rate_limit_holds_over_every_interval(specs, rate_bps):
    slowed = plan.within_rate(specs, rate_bps, 20_000)
    sizes = np.repeat([spec.size_bytes for spec in slowed], [spec.count for spec in slowed])
    owed = sizes.cumsum() - plan.offsets_ns(slowed) * rate_bps / 8e9
    assert (owed - np.minimum.accumulate(owed)).max() <= 20_000 + 1500


@pytest.mark.parametrize(
    ("name", "ends"), [("half", (synth.A, synth.B)), ("shaped", (synth.A6, synth.B6))]
)
def test_a_recording_is_analysed_to_the_same_capacity(tmp_path, name, ends):
    estimate, run = simulator.probe("auto", PATHS[name]["forward"])
    with open(tmp_path / "p.pcap", "wb") as file:
        recording.write_header(file)
        recording.write(file, run.probing.bursts, ends, 7462, 0)
    (path,) = nettimer.analyze(tmp_path / "p.pcap").paths
    assert (path.src, path.capacity_bps) == (ends[0], round(estimate.capacity.capacity_bps))


@pytest.mark.parametrize("method", [name for name in METHODS if name != "roundtrip"])
def test_a_recording_of_any_method_keeps_its_reason_and_is_no_stream(tmp_path, method):
    estimate, run = simulator.probe(method, "rate=1e9,delay=0.02/rate=8e6,load=0.3")
    with open(tmp_path / "p.pcap", "wb") as file:
        recording.write_header(file)
        ends, number = ("192.0.2.1", "198.51.100.1"), list(METHODS).index(method)
        recording.write(file, run.probing.bursts, ends, 7462, number)
    result = nettimer.analyze(tmp_path / "p.pcap")
    assert (result.paths[0].method, result.findings) == (method, [])
    assert result.paths[0].reason_code == estimate.capacity.reason_code


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("line", "rate_bps", "kind"),
    [
        ("rate=3e8/rate=22e6,bucket=2.75e6,queue=0", 22e6, "policer"),
        ("rate=1e9/rate=4e6,bucket=3e4,queue=0", 4e6, "policer"),
        ("rate=11e6,batch=8e-3,queue=0.2/rate=1e8", 11e6, None),
        ("rate=66e6,batch=2e-3,queue=0.2/rate=1e8", 66e6, None),
        ("rate=55e6,load=0.3,batch=1e-3/rate=1e9", 55e6, None),
        ("rate=30e6,queue=2e-3", 30e6, None),
        ("rate=30e6,loss=0.12", 30e6, None),
        ("rate=7e9", 7e9, None),
    ],
)
def test_access_links(line, rate_bps, kind, seed):
    estimate = simulator.probe("auto", f"rate=1e11,delay=0.01/{line}", seed)[0].capacity
    assert estimate.capacity_bps == pytest.approx(rate_bps, rel=0.05)
    assert (estimate.bucket and estimate.bucket.kind, estimate.varies) == (kind, None)


def test_a_deep_bucket_is_ruled_out_so_far_and_then_found():
    line = "rate=1e10,delay=0.01/rate=9e7/rate=25e6,bucket=8e6,queue=0.1"
    quick = simulator.probe("auto", line)[0]
    assert (
        quick.capacity.capacity_bps == pytest.approx(9e7, rel=0.05)
        and 1e6 < quick.ruled_out_bytes < 8e6
    )
    estimate = simulator.probe("auto", line, sustained=True)[0]
    figures = (
        estimate.capacity.capacity_bps,
        estimate.peak_bps,
        estimate.capacity.bucket.depth_bytes,
    )
    assert figures == pytest.approx((25e6, 9e7, 8e6), rel=0.05)


@pytest.mark.parametrize("rate_bps", [4e6, 13e6, 31e6])
def test_a_radio_gives_its_mean(rate_bps):
    line = f"rate=1e10,delay=0.01/rate={rate_bps},fade=0.7,batch=1e-3,queue=0.5/rate=1e9"
    estimate, run = simulator.probe("auto", line)
    offered_bps = [
        simulator.parse(line)[1].rate_at(t)
        for t in np.arange(0, run.probing.elapsed_ns / 1e9, 0.01)
    ]
    assert (
        estimate.capacity.capacity_bps == pytest.approx(np.mean(offered_bps), rel=0.2)
        and estimate.capacity.varies
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_busy_links_behind_batching_are_not_taken_for_a_slower_link(seed):
    busy = "rate=4e7,load=.6/rate=2e7,load=.6/rate=3e7,load=.6,batch=1e-3"
    estimate = simulator.probe("auto", busy, seed)[0].capacity
    assert estimate.capacity_bps is None and estimate.low_bps < 2e7


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "slots",
    ["batch=1e-3/rate=1e9", "batch=5e-4/rate=1e9", "batch=2e-3/rate=1e8", "batch=4e-3/rate=1e8"],
)
def test_replies_that_return_in_slots(slots, seed):
    estimate, _ = simulator.probe(
        "roundtrip", f"rate=9e6,delay=0.01/rate=48e6,load=0.2,{slots}", seed
    )
    assert estimate.capacity.capacity_bps == pytest.approx(9e6, rel=0.05)


@pytest.mark.parametrize("slot_s", [1e-3, 2e-3])
@pytest.mark.parametrize("rate_bps", [3.3e6, 5e6, 7e6])
def test_slots_about_as_long_as_a_packet_on_a_link_that_drops_long_bulks(rate_bps, slot_s):
    path = f"rate={rate_bps},delay=0.01/rate=48e6,load=0.2,batch={slot_s}"
    estimate, _ = simulator.probe("roundtrip", path)
    assert estimate.capacity.capacity_bps == pytest.approx(rate_bps, rel=0.05)


def test_replies_that_all_fit_in_a_slot_give_a_bound():
    estimate, _ = simulator.probe("roundtrip", "rate=70e6,delay=0.01,batch=8e-3/rate=1e9")
    assert not estimate.capacity.capacity_bps and estimate.capacity.low_bps < 70e6


class StallsOnce(simulator.SimulatedLink):
    """A busy host holds up the first stream, which makes the path look nearly full."""

    def __init__(self, stall_ns, seed):
        super().__init__("rate=55e6,bucket=700e3,queue=0.1/rate=310e6,delay=0.005", seed)
        self.stall_ns = stall_ns

    def exchange(self, plan):
        bursts = super().exchange(plan)
        if plan[0].role is Role.STREAM and self.stall_ns:
            late_ns = np.linspace(0, self.stall_ns, len(bursts[0].index)).astype(int)
            bursts[0].received_ns[:] += late_ns
            self.stall_ns = 0
        return bursts


@pytest.mark.parametrize("stall_ns", [2e6, 4e6, 12e6, 30e6])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_stall_does_not_turn_a_shaper_into_other_traffic(stall_ns, seed):
    run = Run(StallsOnce(stall_ns, seed), Budget(60 * 10**9, 2 * 10**8), seed)
    run.drive(METHODS["auto"].plans)
    estimate = METHODS["auto"].estimate(run.probing.bursts).capacity
    assert 0.7 * 55e6 < (estimate.capacity_bps or estimate.low_bps) < 1.1 * 55e6


@pytest.mark.parametrize("slot_s", [1e-3, 4e-3])
def test_a_stream_on_a_refilled_bucket_is_no_bound(slot_s):
    path = f"rate=55e6,bucket=400e3,queue=0.1/rate=310e6,delay=0.005,batch={slot_s}"
    assert simulator.probe("auto", path)[0].capacity.capacity_bps == pytest.approx(55e6, rel=0.05)


class SlowRadio(simulator.SimulatedLink):
    """About 1 Mb/s, in turns of whole milliseconds. Also gives the mean that it offered."""

    def __init__(self, seed):
        super().__init__("rate=1e10,delay=0.02", seed)
        rng = np.random.default_rng(seed)
        chance = np.repeat(rng.uniform(0.03, 0.14, 200), 300)
        self.turns_ns = (rng.random(len(chance)) < chance).nonzero()[0] * 10**6
        self.start_ns = self.now_ns()

    def carry(self, sent_ns, sizes):
        index = np.arange(len(sent_ns))
        first = self.turns_ns.searchsorted(sent_ns - self.start_ns)
        left_ns = self.turns_ns[np.maximum.accumulate(first - index) + index] + self.start_ns
        return super().carry(left_ns, sizes)


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_radio_is_done_in_twelve_seconds(seed):
    link = SlowRadio(seed)
    (run := Run(link, Budget(60 * 10**9, 2 * 10**8), seed)).drive(METHODS["auto"].plans)
    offered_bps = (
        link.turns_ns.searchsorted(run.probing.elapsed_ns) * 12e12 / run.probing.elapsed_ns
    )
    assert run.probing.elapsed_ns < 11e9
    estimate = METHODS["auto"].estimate(run.probing.bursts).capacity
    assert estimate.capacity_bps == pytest.approx(offered_bps, rel=0.15)
