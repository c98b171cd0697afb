import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import bursts, held, host, jitter, link, paced, seen, shared

from nettimer.capacity import Bucket, BucketKind, ReasonCode
from nettimer.estimate.arbiter import judge, weigh
from nettimer.estimate.testimony import (
    CERTAIN,
    EXPLAINS,
    FAIR,
    HINT,
    STRONG,
    Silence,
    capacity,
    final,
    floor,
    sustained,
)
from nettimer.packetpair.samples import Span

CARRIED = [floor(CERTAIN, 5e6, "It sustained {rate}.")]


def says(weight, rate_bps, error=0.02):
    return capacity(weight, rate_bps, error, Span(500), "It saw {rate}.")


def test_a_hint_needs_a_second_witness_and_is_meanwhile_the_guess():
    alone = weigh({"carried": CARRIED, "a": [says(HINT, 20e6)]})
    assert (alone.verdict, alone.low_bps, alone.likely_bps) == ("at_least", 5e6, 20e6)
    assert weigh({"a": [says(HINT, 20e6)], "b": [says(HINT, 20.3e6)]}).verdict == "measured"


def test_equal_rivals_leave_no_capacity():
    found = weigh({"carried": CARRIED, "a": [says(FAIR, 20e6)], "b": [says(FAIR, 50e6)]})
    assert (found.verdict, found.reason_code) == ("at_least", ReasonCode.SCATTERED)


def test_what_was_delivered_is_a_veto_and_the_record_says_why_each_lost():
    found = weigh(
        {
            "carried": CARRIED,
            "slow": [says(STRONG, 2e6)],
            "drain": final(says(STRONG, 20e6)),
            "fast": [says(STRONG, 100e6)],
        },
        explain=True,
    )
    assert found.capacity_bps == 20e6
    assert "slow: It saw 2.00 Mb/s. The path carried more than that." in found.notes
    assert "fast: It saw 100 Mb/s. Outweighed: a slower rate has evidence too." in found.notes


def test_witnesses_that_agree_outweigh_one_that_would_rule_them_out():
    lone = says(EXPLAINS, 40e6)
    said = {name: [says(FAIR, 20e6)] for name in "abcd"}
    found = weigh({"carried": CARRIED, **said, "lone": [lone, floor(EXPLAINS, lone.low_bps)]})
    assert found.capacity_bps == 20e6


def test_a_refuted_witness_loses_its_bounds_and_a_weak_bound_gives_way():
    assert weigh({"c": CARRIED, "a": final(says(STRONG, 2e6)), "b": [says(FAIR, 9e6)]}).capacity_bps
    assert weigh({"a": [floor(HINT, 50e6)], "b": [says(FAIR, 9e6)]}).capacity_bps == 9e6


def test_a_burst_does_not_refute_a_buckets_rate():
    bucket = Bucket(BucketKind.POLICER, 10**6)
    found = weigh({"carried": CARRIED, "policer": sustained(says(STRONG, 2e6), bucket, None)})
    assert (found.capacity_bps, found.bucket) == (2e6, bucket)


def test_rough_testimony_backs_an_exact_rate_inside_it():
    rough = says(FAIR, 20e6, 0.2)._replace(is_rough=True)
    assert weigh({"a": [rough], "b": [says(HINT, 22e6)]}).capacity_bps == 22e6


def test_the_reason_is_the_first_that_a_witness_named():
    said = {
        "a": Silence("None."),
        "b": Silence("Paced.", ReasonCode.NEVER_QUEUED),
        "c": Silence("", ReasonCode.FEW_SAMPLES),
    }
    assert weigh(said).reason_code is ReasonCode.NEVER_QUEUED


def verdict(window):
    return judge(window.samples, window.traffic)


SLOW, SHORT = paced(4e6, 600), bursts(10, 3e7, 3)


@pytest.mark.parametrize(
    ("window", "reason_code"),
    [
        (seen(SLOW, jitter(SLOW, 2e6), timed=False), ReasonCode.NEVER_QUEUED),
        (seen(SHORT, host(held(SHORT, 1e6))), ReasonCode.BATCHED),
        (seen(SHORT, held(host(held(SHORT, 1e6)) / 4, 1000)), ReasonCode.BATCHED),
        (seen(SHORT, host(held(SHORT, 1e6)), by_acks=True), ReasonCode.ACK_COMPRESSION),
        (seen(SHORT, held(link(SHORT, 1e8), 1e7)), ReasonCode.COARSE_CLOCK),
        (seen(SHORT[:10], SHORT[:10] * 0), ReasonCode.FEW_SAMPLES),
        (seen(SLOW, SLOW * 0), ReasonCode.NO_TIME),
    ],
)
def test_reasons_name_the_cause(window, reason_code):
    assert verdict(window).reason_code is reason_code


@given(
    st.floats(6, 8.5),
    st.sampled_from([(12, 0.2), (60, 0.5), (1, 0.4), (1, 1.3), (4, 0.3)]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 3, 9]),
    st.integers(0, 999),
)
def test_a_figure_is_never_far_off_and_a_floor_never_too_high(exponent, sender, load, batch, seed):
    rate_bps, (length, share) = 10**exponent, sender
    each_ns = 12e12 / rate_bps
    sent = bursts(length, length * each_ns / share, 1200 // length)
    received = shared(sent, rate_bps, load, seed)
    found = verdict(seen(sent, host(held(received, batch * each_ns), seed) if batch else received))
    assert (found.capacity_bps or rate_bps) == pytest.approx(rate_bps, rel=0.2)
    assert found.capacity_bps or found.low_bps < 1.1 * rate_bps
    assert np.isfinite(found.low_bps)
