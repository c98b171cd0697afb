import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.nonparametric.kde import KDEUnivariate

from nettimer import units
from nettimer.active.methods import capprobe
from nettimer.active.methods.pathload import trend
from nettimer.active.methods.pathrate import localmodes
from nettimer.estimators.probe import size_lines
from nettimer.packetpair import kde, pbf, window

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.floats(0.01, 2))
def test_density_agrees_with_statsmodels(seed, width):
    values = np.random.default_rng(seed).normal(17, 1, 200)
    theirs = KDEUnivariate(values).fit(kernel="tri", bw=width, fft=False, gridsize=64)
    assert kde.triangular(values, theirs.support, width) == pytest.approx(theirs.density, abs=1e-9)


@given(SEEDS, st.floats(4, 11))
def test_one_width_finds_the_mode_from_10_kbps_to_100_gbps(seed, exponent):
    rng, rate_bps = np.random.default_rng(seed), 10**exponent
    ratios = np.append(rng.normal(1, 0.01, 100), 10 ** rng.uniform(-2, 2, 300))
    assert kde.mode_bps(ratios * rate_bps) == pytest.approx(rate_bps, rel=0.02)


@given(SEEDS, st.floats(5, 10))
def test_pbf_finds_the_knee_under_slow_and_compressed_samples(seed, exponent):
    rng, knee_bps = np.random.default_rng(seed), 10**exponent
    potential = knee_bps * np.append(np.full(500, 0.03), 10 ** rng.uniform(-1, 1.5, 100))
    measured = np.minimum(potential, knee_bps) * rng.normal(1, 0.005, 600)
    measured[::15] = potential[::15] * 3
    assert pbf.knee_bps(potential, measured) == pytest.approx(knee_bps, rel=0.02)
    assert kde.mode_bps(measured) == pytest.approx(0.03 * knee_bps, rel=0.02)


@given(SEEDS)
def test_samples_that_never_leave_the_line_give_a_lower_bound(seed):
    rng = np.random.default_rng(seed)
    potential = rng.uniform(1e6, 5e6, 200)
    estimate = window.apply_filter(potential * rng.normal(1, 0.02, 200), potential, use_pbf=True)
    assert estimate.verdict == "at_least" and 1e6 <= estimate.low_bps <= 5.3e6


def test_a_window_follows_a_change_once_half_of_it_is_new():
    rates = window.BandwidthSamples(np.arange(300), np.repeat([10e6, 1.5e6], [200, 100]), None)
    windowed, unlimited = (
        [
            round(f.capacity_bps)
            for n, f in zip(*window.PacketWindow(w, False).follow(rates), strict=True)
            for _ in range(n)
        ]
        for w in (31, None)
    )
    assert windowed == [10_000_000] * 215 + [1_500_000] * 85
    assert unlimited == [10_000_000] * 300


def test_pct_and_pdt_by_their_definitions():
    medians = np.repeat([0, 10, 5, 20], 4)
    assert trend.metrics(medians) == pytest.approx((2 / 3, 20 / 30))
    assert trend.classify(np.arange(100)) is trend.Trend.INCREASING
    assert trend.classify(-np.arange(100)) is trend.Trend.FLAT


def test_local_modes_and_their_merit():
    rng = np.random.default_rng(1)
    values = np.concatenate(
        [rng.normal(20, 1.5, 600), rng.normal(40, 0.2, 300), rng.normal(60, 0.3, 100)]
    )
    modes = [mode for mode in localmodes.find(values, 1.0) if mode.strength > 80]
    assert sorted(mode.centre for mode in modes) == pytest.approx([20, 40, 60], abs=0.7)
    assert max(modes, key=lambda mode: mode.merit).centre == pytest.approx(40, abs=0.2)


@given(SEEDS, st.floats(-2e-4, 2e-4))
def test_drift_is_taken_out_of_delays(seed, drift):
    time_ns, queued_ns = np.arange(200) * 10**8, np.random.default_rng(seed).integers(0, 10**6, 200)
    queued_ns[::10] = 0
    flat_ns = capprobe.without_drift(
        time_ns, queued_ns + (drift * time_ns).astype(int) + 10**12, 2.5e-4
    )
    assert flat_ns == pytest.approx(queued_ns, abs=100)


def test_lines_show_a_faint_slow_link_behind_a_bright_fast_one():
    rng = np.random.default_rng(2)
    size = rng.integers(100, 300, 3000)
    gap_ns = rng.uniform(8e3, 150e3, 3000)
    gap_ns[:1000], gap_ns[1000:1070] = (size[:1000] + 38) * 100, (size[1000:1070] + 38) * 200
    slowest = size_lines.find(size, gap_ns + rng.normal(0, 300, 3000), 15e6, 1000)[0]
    assert slowest.rate_bps(1500) == pytest.approx(40e6 * 1500 / 1538, rel=0.02)
    assert size_lines.find(size, rng.uniform(8e3, 150e3, 3000), 15e6, 1000) == []


def test_units():
    assert [units.human_rate(r) for r in (950, 19_310_793, 999_600, 1e11)] == [
        "950 b/s",
        "19.3 Mb/s",
        "1.00 Mb/s",
        "100 Gb/s",
    ]
    texts = ("100M", "1.5 Gb/s", "64k", "1e6", "0", "-1", "nan", "5MB", "")
    assert [units.parse(text, ("b/s",)) for text in texts] == [1e8, 1.5e9, 64e3, 1e6, *[None] * 5]
