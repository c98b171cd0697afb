import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from links import bursts, held, host, jitter, link, paced, shared, window_of

from nettimer.capacity import Bucket, BucketKind, ReasonCode
from nettimer.estimators.base import (
    CERTAIN,
    FAIR,
    STRONG,
    VERY_STRONG,
    WEAK,
    NoEstimate,
    as_token_bucket,
    capacity,
    floor,
    with_ceiling,
)
from nettimer.estimators.fusion.ranking import fuse
from nettimer.estimators.pipeline import estimate_capacity
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span

SUSTAINED = [floor(CERTAIN, 5e6, Note(NoteCode.SUSTAINED))]


def estimated(weight, rate_bps, error=0.02):
    return capacity(weight, rate_bps, error, Span(500), Note(NoteCode.PEAK))


def test_a_weak_estimate_needs_a_second_and_is_meanwhile_the_guess():
    alone = fuse({"sustained_bound": SUSTAINED, "a": [estimated(WEAK, 20e6)]})
    assert (alone.verdict, alone.low_bps, alone.likely_bps) == ("at_least", 5e6, 20e6)
    assert (
        fuse({"a": [estimated(WEAK, 20e6)], "b": [estimated(WEAK, 20.3e6)]}).verdict == "measured"
    )


def test_equal_rivals_leave_no_capacity():
    estimate = fuse(
        {"sustained_bound": SUSTAINED, "a": [estimated(FAIR, 20e6)], "b": [estimated(FAIR, 50e6)]}
    )
    assert (estimate.verdict, estimate.reason_code) == ("at_least", ReasonCode.SCATTERED)


def test_what_was_delivered_is_a_veto_and_the_record_says_why_each_lost():
    estimate = fuse(
        {
            "sustained_bound": SUSTAINED,
            "slow": [estimated(STRONG, 2e6)],
            "drain": with_ceiling(estimated(STRONG, 20e6)),
            "fast": [estimated(STRONG, 100e6)],
        },
        explain=True,
    )
    assert estimate.capacity_bps == 20e6
    rejections = {note.values["estimator"]: note.values["rejection"] for note in estimate.notes}
    assert rejections == {
        "sustained_bound": None,
        "slow": Note(NoteCode.VETOED),
        "drain": None,
        "fast": Note(NoteCode.OUTWEIGHED, objection="slower rival"),
    }


def test_estimators_that_agree_outweigh_one_that_would_rule_them_out():
    lone = estimated(VERY_STRONG, 40e6)
    outcomes = {name: [estimated(FAIR, 20e6)] for name in "abcd"}
    combined = fuse(
        {"sustained_bound": SUSTAINED, **outcomes, "lone": [lone, floor(VERY_STRONG, lone.low_bps)]}
    )
    assert combined.capacity_bps == 20e6


def test_a_refuted_estimator_loses_its_bounds_and_a_weak_bound_gives_way():
    assert fuse(
        {"c": SUSTAINED, "a": with_ceiling(estimated(STRONG, 2e6)), "b": [estimated(FAIR, 9e6)]}
    ).capacity_bps
    assert fuse({"a": [floor(WEAK, 50e6)], "b": [estimated(FAIR, 9e6)]}).capacity_bps == 9e6


def test_a_burst_does_not_refute_a_buckets_rate():
    bucket = Bucket(BucketKind.POLICER, 10**6)
    estimate = fuse(
        {
            "sustained_bound": SUSTAINED,
            "policer": as_token_bucket(estimated(STRONG, 2e6), bucket, None),
        }
    )
    assert (estimate.capacity_bps, estimate.bucket) == (2e6, bucket)


def test_an_approximate_estimate_backs_an_exact_rate_inside_it():
    rough = estimated(FAIR, 20e6, 0.2)._replace(is_approximate=True)
    assert fuse({"a": [rough], "b": [estimated(WEAK, 22e6)]}).capacity_bps == 22e6


def test_the_reason_is_the_first_that_an_estimator_named():
    outcomes = {
        "a": NoEstimate(Decline.TOO_SHORT),
        "b": NoEstimate(Decline.NO_SIGN_OF_QUEUEING, ReasonCode.NEVER_QUEUED),
        "c": NoEstimate(Decline.TOO_FEW_PAIRS, ReasonCode.FEW_SAMPLES),
    }
    assert fuse(outcomes).reason_code is ReasonCode.NEVER_QUEUED


def fused(window):
    return estimate_capacity(window.samples, window.traffic)


SLOW, SHORT = paced(4e6, 600), bursts(10, 3e7, 3)


@pytest.mark.parametrize(
    ("window", "reason_code"),
    [
        (window_of(SLOW, jitter(SLOW, 2e6), timed=False), ReasonCode.NEVER_QUEUED),
        (window_of(SHORT, host(held(SHORT, 1e6))), ReasonCode.BATCHED),
        (window_of(SHORT, held(host(held(SHORT, 1e6)) / 4, 1000)), ReasonCode.BATCHED),
        (window_of(SHORT, host(held(SHORT, 1e6)), by_acks=True), ReasonCode.ACK_COMPRESSION),
        (window_of(SHORT, held(link(SHORT, 1e8), 1e7)), ReasonCode.COARSE_CLOCK),
        (window_of(SHORT[:10], SHORT[:10] * 0), ReasonCode.FEW_SAMPLES),
        (window_of(SLOW, SLOW * 0), ReasonCode.NO_TIME),
    ],
)
def test_reasons_name_the_cause(window, reason_code):
    assert fused(window).reason_code is reason_code


def through_a_link(rate_bps, sender, load, batch, seed):
    """The sender is a burst's length and its mean rate's share; a batch is in packet times."""
    (length, share), each_ns = sender, 12e12 / rate_bps
    sent = bursts(length, length * each_ns / share, 1200 // length)
    received = shared(sent, rate_bps, load, seed)
    return fused(
        window_of(sent, host(held(received, batch * each_ns), seed) if batch else received)
    )


KNOWN = pytest.mark.xfail(strict=True, reason="under coalescing, a mean rate is taken for the link")


@pytest.mark.parametrize(
    ("sender", "load", "batch", "seed"),
    [pytest.param((4, 0.3), 0, 9, 0, marks=KNOWN), ((1, 1.3), 0.3, 3, 1)],
)
def test_coalescing_gives_no_wrong_figure(sender, load, batch, seed):
    estimate = through_a_link(1e6, sender, load, batch, seed)
    assert (estimate.capacity_bps or 1e6) == pytest.approx(1e6, rel=0.2)


@given(
    st.floats(6, 8.5),
    st.sampled_from([(12, 0.2), (60, 0.5), (1, 0.4), (1, 1.3), (4, 0.3)]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 3, 9]),
    st.integers(0, 999),
)
def test_a_figure_is_never_far_off_and_a_floor_never_too_high(exponent, sender, load, batch, seed):
    # The two kinds of `test_known_wrong_figures`.
    assume(not (sender == (4, 0.3) and batch and exponent < 6.75))
    assume((sender, load, batch) != ((1, 1.3), 0.3, 3))
    estimate = through_a_link(rate_bps := 10**exponent, sender, load, batch, seed)
    assert (estimate.capacity_bps or rate_bps) == pytest.approx(rate_bps, rel=0.2)
    assert estimate.capacity_bps or estimate.low_bps < 1.1 * rate_bps
    assert np.isfinite(estimate.low_bps)
    if sender[0] > 1 and not (load or batch):  # nothing disturbed the pairs
        assert estimate.capacity_bps == pytest.approx(rate_bps, rel=0.01)
