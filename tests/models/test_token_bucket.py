"""The token bucket model, on buckets of known rate and depth."""

import links
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nettimer.models import token_bucket

RATE = 20e6
LAST = slice(-200, None)


def fitted(arrived_ns, rate_bps=RATE, **options):
    time_ns = arrived_ns[np.isfinite(arrived_ns)].astype(np.int64)
    total_bytes = np.arange(len(time_ns)) * links.SIZE
    return token_bucket.fit(time_ns, total_bytes, rate_bps, LAST, links.SIZE, **options)


@given(st.integers(200_000, 2_000_000), st.floats(2, 10), st.booleans())
def test_it_finds_the_depth_the_peak_and_the_kind(depth_bytes, peak, is_policed):
    sent = links.paced(peak * RATE, 6000)
    fit = fitted(links.link(sent, RATE, 0 if is_policed else np.inf, depth_bytes))
    assert fit.stayed_empty and fit.peak_bps == pytest.approx(peak * RATE, rel=0.01)
    assert fit.depth_bytes == pytest.approx(depth_bytes, abs=50_000)
    kind = fit.bucket(0 if is_policed else 1e8, has_loss=is_policed).kind
    assert kind == ("policer" if is_policed else "shaper")


def test_a_plain_link_has_none():
    assert fitted(links.link(links.paced(3 * RATE, 3000), RATE)) is None


def test_what_a_socket_held_back_is_no_burst():
    arrived_ns = links.link(links.paced(3 * RATE, 3000), RATE)
    arrived_ns[100:600] = arrived_ns[600]
    assert fitted(arrived_ns) and fitted(arrived_ns, held_ns=1e8) is None


def test_a_burst_of_seconds_is_a_change():
    for seconds, is_a_change in (1, False), (5, True):
        depth_bytes = seconds * RATE / 8
        fit = fitted(links.link(links.paced(2 * RATE, 20_000), RATE, bucket_bytes=depth_bytes))
        assert fit.burst_ns == pytest.approx(seconds * 1e9, rel=0.1)
        assert token_bucket.is_a_change(fit.depth_bytes, fit.burst_ns) == is_a_change
