"""The variable rate model, on links that are kept backlogged."""

import links
import numpy as np
import pytest

from nettimer.models import variable_rate

RATE = 14e6
FLOOD = links.paced(2 * RATE, 6000)


def fitted(arrived_ns):
    window = links.window_of(FLOOD, arrived_ns)
    return variable_rate.fit(window.samples.gap_ns[1:], window.samples.size_bytes[1:], window.modes)


@pytest.mark.parametrize("seed", range(4))
def test_a_radio_gives_its_mean_and_a_spread_within_its_true_one(seed):
    arrived_ns, mean_bps = links.radio(FLOOD, RATE, seed)
    fit = fitted(arrived_ns)
    assert fit.mean_bps == pytest.approx(mean_bps, rel=0.02)
    assert 0.4 * RATE < fit.varies.low_bps < mean_bps < fit.varies.high_bps < 1.6 * RATE


def test_a_steady_link_and_a_changing_share_of_a_wire_do_not_vary():
    assert fitted(links.link(FLOOD, RATE)) is None
    others = np.random.default_rng(1).poisson(np.resize(np.repeat([0.1, 0.9], 200), len(FLOOD)))
    assert fitted(np.cumsum((1 + others) * links.gap_ns(RATE))) is None
