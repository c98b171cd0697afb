"""`packetpair.estimate`, the published method on arrays."""

import subprocess
import sys

import numpy as np
import pytest
import synth
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from links import SIZE, bursts, link, paced, shared, then
from statsmodels.nonparametric.kde import KDEUnivariate

import nettimer
from nettimer import InputError, packetpair

RATE = 17e6
PAIRS = bursts(2, 2e7, 200)


def test_one_pair_gives_its_size_over_its_gap():
    """Equation 6: 1500 bytes in 1.2 ms are 10 Mb/s."""
    result = packetpair.estimate([0, 1_200_000], [1500, 1500])
    assert (result.verdict, result.capacity_bps) == ("measured", pytest.approx(10e6))
    assert (result.sample_bps.tolist(), result.time_ns.tolist()) == ([10e6], [1_200_000])
    assert result.potential_bps is None


def test_packets_of_two_sizes_are_no_pair():
    result = packetpair.estimate([0, 1000, 2000], [1500, 40, 1500])
    assert (result.verdict, result.capacity_bps) == ("unknown", None)
    assert (result.reason_code, result.density.tolist()) == ("few_samples", [])


@pytest.mark.parametrize("filter", ["mbf", "pbf"])
def test_no_packets_give_no_capacity(filter):
    result = packetpair.estimate([], [], [], filter)
    assert (result.capacity_bps, result.density_at([1e6]).tolist()) == (None, [0])


@given(st.floats(5, 9.5), st.integers(0, 999))
def test_mbf_sees_through_light_cross_traffic(exponent, seed):
    rate_bps = 10**exponent
    sent = bursts(8, 40 * SIZE * 8e9 / rate_bps, 60) - np.tile(np.arange(8) * 2000, 60)
    result = packetpair.estimate(shared(sent, rate_bps, 0.3, seed), SIZE)
    assert result.capacity_bps == pytest.approx(rate_bps, rel=0.01)


def test_pbf_sees_past_a_slow_sender_that_misleads_mbf():
    """Section V: most packets are sent at a fifth of the capacity, and a few back to back."""
    sent = then(paced(RATE / 5, 900), bursts(6, 2e7, 20) + 1e7)
    arrived = link(sent, RATE) + 10**12  # the clocks need not agree
    mbf, pbf = (packetpair.estimate(arrived, SIZE, sent, name) for name in ("mbf", "pbf"))
    assert (mbf.capacity_bps, pbf.capacity_bps) == pytest.approx((RATE / 5, RATE), rel=0.01)
    assert pbf.potential_bps[:800] == pytest.approx(RATE / 5, rel=0.001)


def test_pbf_gives_a_lower_bound_if_nothing_queued():
    sent = paced(RATE / 5, 100)
    result = packetpair.estimate(link(sent, RATE), SIZE, sent, "pbf")
    assert (result.verdict, result.capacity_bps) == ("at_least", None)
    assert (result.reason_code, result.low_bps) == ("never_queued", pytest.approx(RATE / 5, 0.001))


def test_send_times_leave_out_time_compressed_pairs():
    sent, arrived = np.arange(6) * 10**6, np.array([0, 10, 20, 30, 10**6 + 30, 2 * 10**6 + 30])
    assert packetpair.estimate(arrived, SIZE).capacity_bps == pytest.approx(1.2e12)
    result = packetpair.estimate(arrived, SIZE, sent)
    assert result.capacity_bps == pytest.approx(12e6)
    assert result.is_compressed.tolist() == [True, True, True, False, False]


def test_a_window_keeps_only_the_last_pairs():
    arrived = then(paced(RATE, 500), paced(RATE / 4, 100))
    assert packetpair.estimate(arrived, SIZE).capacity_bps == pytest.approx(RATE, rel=0.001)
    result = packetpair.estimate(arrived, SIZE, window=32)
    assert (len(result.sample_bps), result.capacity_bps) == (32, pytest.approx(RATE / 4, 0.001))


def test_the_density_is_statsmodels_and_peaks_at_the_answer():
    result = packetpair.estimate(shared(PAIRS, RATE, 0.5), SIZE)
    theirs = KDEUnivariate(np.log(result.sample_bps))
    theirs.fit(kernel="tri", bw=packetpair.kde.WIDTH, fft=False, gridsize=200)
    assert result.density_at(np.exp(theirs.support)) == pytest.approx(theirs.density, abs=1e-6)
    assert result.sample_bps[result.density.argmax()] == pytest.approx(result.capacity_bps)


def test_it_agrees_with_the_command_on_the_same_packets(save):
    arrived = np.rint(shared(PAIRS, RATE, 0.5)).astype(int)
    file = save(synth.pcap(synth.datagrams(arrived.tolist(), SIZE)))
    path = nettimer.analyze(file, method="ropp").paths[0]
    result = packetpair.estimate(arrived + synth.START_NS, SIZE)
    assert (round(result.capacity_bps), len(result.sample_bps)) == (path.capacity_bps, path.samples)


@pytest.mark.parametrize("kind", [np.uint64, np.int32, float, list])
def test_any_kind_of_numbers_will_do(kind):
    times = [5_000_000, 6_200_000, 6_100_000, 7_300_000]  # one was recorded out of order
    result = packetpair.estimate(times if kind is list else np.array(times, kind), np.uint16(1500))
    assert result.sample_bps.tolist() == [10e6, 10e6]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"size_bytes": [1500]}, "size_bytes has 1 values and arrival_ns has 2"),
        ({"sent_ns": [1, 2, 3]}, "sent_ns has 3 values"),
        ({"size_bytes": 0}, "size_bytes must be above 0"),
        ({"size_bytes": None}, "size_bytes must be a one-dimensional"),
        ({"arrival_ns": [0, np.nan]}, "arrival_ns holds NaN"),
        ({"arrival_ns": [0, 1e19]}, "past 2"),
        ({"arrival_ns": [[0, 1], [2]]}, "one-dimensional"),
        ({"arrival_ns": ["0", "1"]}, "numbers"),
        ({"filter": "pbf"}, "pbf needs send times"),
        ({"filter": "median"}, "no filter 'median'"),
        ({"window": 0}, "window is a whole number"),
        ({"window": 2.5}, "window is a whole number"),
    ],
)
def test_a_bad_argument_is_named(arguments, named):
    with pytest.raises(InputError, match=named):
        packetpair.estimate(**{"arrival_ns": [0, 1000], "size_bytes": 1500} | arguments)


def test_it_is_reached_from_the_package_and_loads_no_capture_code():
    script = (
        "import sys, nettimer; print(nettimer.packetpair.estimate([0, 8000], 1000).verdict,"
        "[name for name in sys.modules if name.startswith(('nettimer.capture', 'scapy'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) == b"measured []\n"
