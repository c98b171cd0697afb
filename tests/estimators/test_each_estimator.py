"""Each estimator where it applies, and the code that it declines with where it could be fooled."""

import numpy as np
import pytest
from links import (
    bursts,
    gap_ns,
    held,
    host,
    jitter,
    link,
    paced,
    radio,
    shared,
    then,
    window_of,
)

from nettimer.estimators.base import DECISIVE, WEAK, Claim, NoEstimate
from nettimer.estimators.registry import ESTIMATORS
from nettimer.notes import Decline

RATE = 17e6
BURSTS = bursts(12, 4e7, 40)
FLOOD = paced(1.4 * RATE, 1500)
SLOW = paced(0.4 * RATE, 1500)
PROBING = then(*[paced(share * RATE, 150) for share in (1.3, 0.75, 1.1, 0.6, 1.5, 0.8) * 3])
RAMP = then(paced(RATE / 8, 6), paced(RATE / 3, 12), FLOOD)


def lossy(times, share=0.03):
    return np.where(np.random.default_rng(3).random(len(times)) < share, np.inf, times)


def dry_bucket(depth_bytes, timer_ns=0, sent=None):
    sent = then(paced(3.4 * RATE, 3000), paced(RATE, 1000)) if sent is None else sent
    return window_of(sent, jitter(link(sent, RATE, bucket_bytes=depth_bytes), timer_ns))


def round_robin(flows):
    """Fair queueing among this many flows, a number that changes from packet to packet."""
    return np.cumsum(flows * gap_ns(RATE))


RIVALS = np.random.default_rng(2).choice([1, 2, 3, 4], 600, p=[0.15, 0.15, 0.5, 0.2])
TWO_FLOWS = np.arange(len(FLOOD)) % 2

# Pages: bursts of a few flows that fill the link, between pauses.
PAGES, MIXED = bursts(150, 4e8, 12), np.random.default_rng(4).integers(0, 5, 1800)
SLOTTED_PAGES = link(held(link(PAGES, RATE), 4e6), 1e8)

APPLIES = {
    "pair_modes: bursts through a link": ("pair_modes", window_of(BURSTS, link(BURSTS, RATE))),
    "pair_modes: without send times": (
        "pair_modes",
        window_of(BURSTS, link(BURSTS, RATE), timed=False),
    ),
    "pair_modes: a queue overflows": (
        "pair_modes",
        window_of(FLOOD, link(FLOOD, RATE, 2e7), timed=False),
    ),
    "pair_modes: light cross traffic": ("pair_modes", window_of(BURSTS, shared(BURSTS, RATE, 0.4))),
    "pbf_knee: bursts": ("pbf_knee", window_of(BURSTS, shared(BURSTS, RATE, 0.4))),
    "queue_drain: a flood in batches": (
        "queue_drain",
        window_of(FLOOD, host(held(link(FLOOD, RATE), 5e6))),
    ),
    "kang_regression: a shared queue": (
        "kang_regression",
        window_of(PROBING, shared(PROBING, RATE, 0.3)),
    ),
    "aggregate_bulks: a host's batches": (
        "aggregate_bulks",
        window_of(long := bursts(100, 3e8, 8), host(held(link(long, RATE), 3e6)), timed=False),
    ),
    "gap_multiples: rival flows": ("gap_multiples", window_of(FLOOD[:600], round_robin(RIVALS))),
    "plateau: an acked ramp": ("plateau", window_of(RAMP, link(RAMP, RATE), False, replies=0.1)),
    "plateau: clocked by acks": (
        "plateau",
        window_of(FLOOD, link(FLOOD, RATE), False, replies=0.5),
    ),
    "plateau: flows in step": ("plateau", window_of(FLOOD, link(FLOOD, RATE), False, TWO_FLOWS)),
    "shaper: a small bucket": ("shaper", dry_bucket(300_000)),
    "shaper: megabytes, on a timer": ("shaper", dry_bucket(2_800_000, 30_000)),
    "policer: a flood": ("policer", window_of(FLOOD, link(FLOOD, RATE, 0, 100_000))),
    "policer: a shallow bucket, overflowing in pauses": (
        "policer",
        window_of(
            PAUSED := then(*[paced(1.5 * RATE, 25) + 2e7 * (np.arange(25) > 22)] * 90),
            link(PAUSED, RATE, 0, 8000),
        ),
    ),
    "policer: some losses elsewhere while the bucket has tokens": (
        "policer",
        window_of(
            FLOOD,
            np.where(
                np.isin(np.arange(1500), np.arange(20, 170, 35)),
                np.inf,
                link(FLOOD, RATE, 0, 100_000),
            ),
        ),
    ),
    "policer: without send times": (
        "policer",
        window_of(FLOOD, link(FLOOD, RATE, 0, 100_000), False),
    ),
}


def claims(name, window):
    outcome = ESTIMATORS[name](window)
    kinds = (Claim.CAPACITY, Claim.SUSTAINED)
    return (
        []
        if isinstance(outcome, NoEstimate)
        else [claim for claim in outcome if claim.kind in kinds]
    )


@pytest.mark.parametrize("case", APPLIES)
def test_it_finds_the_capacity(case):
    claim = max(claims(*APPLIES[case]), key=lambda claim: claim.weight)
    assert claim.low_bps <= RATE <= claim.high_bps and claim.weight >= WEAK
    assert claim.rate_bps == pytest.approx(RATE, rel=0.1 if claim.is_approximate else 0.04)


STALLED = np.where(abs(SLOW - 1e9) < 2e8, 1.2e9, SLOW)
WINDOWS = bursts(40, 5e7, 40)
TAIL_DROPS = bursts(80, 8e7, 30)
CATCHING_UP = then(paced(0.9 * RATE, 300), SLOW)
FADING = paced(1.5 * RATE, 6000)

OVERSHOOT = then(paced(4 * RATE, 130), bursts(14, 1e8, 500))
OVERSHOT = lossy(link(OVERSHOOT, RATE, 0, 90_000), 0.01)
NOT_FOOLED = {
    "aggregate_bulks: a paced sender": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, host(held(SLOW, 8e6))),
    ),
    "aggregate_bulks: cross traffic": (
        Decline.BULKS_DISAGREE,
        window_of(FLOOD, host(held(shared(FLOOD, RATE, 0.5), 4e6))),
    ),
    "gap_multiples: a paced sender's losses": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, lossy(SLOW, 0.3), timed=False),
    ),
    "gap_multiples: a host's timer": (
        Decline.NO_MULTIPLES,
        window_of(BURSTS, held(link(BURSTS, 70e6), 125e3)),
    ),
    "gap_multiples: jitter": (
        Decline.JITTER,
        window_of(FLOOD[:600], round_robin(np.tile([2] * 7 + [1, 3, 2], 60))),
    ),
    "pair_modes: the period of a slow slotted link": (
        Decline.TIMER_PERIOD,
        window_of(BURSTS, link(held(link(BURSTS, 8e6), 2e6), 1e9)),
    ),
    "pair_modes: a paced sender": (Decline.HARDLY_ANY_QUEUED, window_of(SLOW, link(SLOW, RATE))),
    "pair_modes: a paced sender, untimed": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, link(SLOW, RATE), timed=False),
    ),
    "pair_modes: a paced sender's losses": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, lossy(link(SLOW, RATE), 0.2), False),
    ),
    "pair_modes: a host's batches": (
        Decline.AGGREGATED,
        window_of(FLOOD, host(held(link(FLOOD, RATE), 5e6))),
    ),
    "pair_modes: a coarse clock": (
        Decline.AGGREGATED,
        window_of(FLOOD, held(link(FLOOD, RATE), 4e6)),
    ),
    "pbf_knee: samples on the diagonal": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, link(SLOW, RATE)),
    ),
    "pbf_knee: a host's batches": (
        Decline.NO_POTENTIAL_BANDWIDTH,
        window_of(FLOOD, host(held(link(FLOOD, RATE), 5e6))),
    ),
    "plateau: a stream that keeps its own time": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, SLOW, timed=False),
    ),
    "plateau: each packet echoed": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, SLOW, timed=False, replies=1),
    ),
    "plateau: acked by a timer": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, lossy(SLOW, 0.005), False, replies=0.1),
    ),
    "plateau: send times show no queue": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(SLOW, SLOW + 1e6, replies=0.5),
    ),
    "plateau: a window": (
        Decline.NO_STEADY_RATE,
        window_of(WINDOWS, link(WINDOWS, RATE), False, replies=0.5),
    ),
    "plateau: a share": (Decline.NO_STEADY_RATE, window_of(FLOOD, shared(FLOOD, RATE, 0.4))),
    "plateau: short bursts": (
        Decline.BURSTS_AND_PAUSES,
        window_of(short := bursts(8, 2e7, 200), link(short, RATE), False, replies=0.5),
    ),
    "plateau: two packets in three": (
        Decline.BURSTS_AND_PAUSES,
        window_of(FLOOD[:900], round_robin(np.tile([1, 1, 2], 300))),
    ),
    "policer: a queue that overflows": (
        Decline.NO_BUCKET_FITS,
        window_of(FLOOD, link(FLOOD, RATE, 3e7)),
    ),
    "policer: a shaper's queue": (
        Decline.QUEUE_BEFORE_LOSS,
        window_of(FLOOD, link(FLOOD, RATE, 5e7, 100_000)),
    ),
    "policer: that, untimed": (
        Decline.QUEUE_BEFORE_LOSS,
        window_of(FLOOD, link(FLOOD, RATE, 5e7, 100_000), False),
    ),
    "policer: random loss": (Decline.RANDOM_LOSS, window_of(SLOW, lossy(SLOW))),
    "policer: random loss in bursts": (
        Decline.RANDOM_LOSS,
        window_of(WINDOWS, lossy(link(WINDOWS, RATE))),
    ),
    "policer: an overshoot, then random loss": (
        Decline.RANDOM_LOSS,
        window_of(OVERSHOOT, OVERSHOT),
    ),
    "policer: a full bucket each round": (
        Decline.RANDOM_LOSS,
        window_of(TAIL_DROPS, link(link(TAIL_DROPS, RATE, 0, 90_000), 1e9)),
    ),
    "queue_drain: a share of the queue": (
        Decline.SHARED_QUEUE,
        window_of(PROBING, shared(PROBING, RATE, 0.4)),
    ),
    "queue_drain: no queue": (Decline.NO_STANDING_QUEUE, window_of(SLOW, link(SLOW, RATE))),
    "queue_drain: a constant extra delay": (
        Decline.UNSTEADY_RATE,
        window_of(SLOW, SLOW + 3e7 * (SLOW > 0)),
    ),
    "shaper: a plain link": (Decline.NO_BURST, window_of(FLOOD, link(FLOOD, RATE))),
    "shaper: a link that slowed": (Decline.LINK_SLOWED, dry_bucket(2_800_000)),
    "shaper: a sender that slowed": (
        Decline.NO_SIGN_OF_QUEUEING,
        window_of(CATCHING_UP, link(CATCHING_UP, RATE)),
    ),
    "shaper: rivals came": (
        Decline.COMPETING_FLOWS,
        window_of(FLOOD[:900], round_robin(np.repeat([1, 3], [200, 700]))),
    ),
    "variable_rate: a wire": (Decline.STEADY_RATE, window_of(FADING, link(FADING, RATE))),
    "variable_rate: a sender that varies": (
        Decline.NO_STANDING_QUEUE,
        window_of(own := radio(FADING, RATE / 2)[0], own + 1e6),
    ),
    "variable_rate: one stall": (Decline.NO_STANDING_QUEUE, window_of(SLOW, link(STALLED, RATE))),
    "variable_rate: a share of a queue": (
        Decline.SHARED_QUEUE,
        window_of(own := radio(FADING, RATE / 2)[0], shared(own, RATE, 0.6)),
    ),
}


@pytest.mark.parametrize("case", NOT_FOOLED)
def test_it_is_not_fooled(case):
    decline, window = NOT_FOOLED[case]
    assert ESTIMATORS[case.partition(":")[0]](window).decline is decline


def test_a_sender_at_one_rate_gives_the_regression_no_slope_and_only_a_floor():
    (claim,) = ESTIMATORS["kang_regression"](window_of(FLOOD, shared(FLOOD, RATE, 0.3)))
    assert claim.kind is Claim.FLOOR and 0.6 * RATE < claim.rate_bps < RATE


def test_buckets_come_with_their_kind_depth_and_peak():
    shaped, policed = (
        claims(*APPLIES[n])[0] for n in ("shaper: a small bucket", "policer: a flood")
    )
    assert (shaped.bucket.kind, policed.bucket.kind) == ("shaper", "policer")
    assert (
        shaped.bucket.depth_bytes,
        policed.bucket.depth_bytes,
        shaped.peak_bps,
    ) == pytest.approx((300_000, 100_000, 3.4 * RATE), rel=0.08)


@pytest.mark.parametrize("seed", range(5))
def test_a_radio_gives_its_mean_and_its_span(seed):
    received, mean_bps = radio(FADING, RATE, seed)
    (claim,) = claims("variable_rate", window_of(FADING, received))
    assert claim.rate_bps == pytest.approx(mean_bps, rel=0.02)
    assert 0.4 * RATE < claim.varies.low_bps < mean_bps < claim.varies.high_bps < 1.6 * RATE


def test_pairs_are_decisive_only_when_they_explain_all_the_queueing():
    slotted = link(held(link(BURSTS, RATE), 4e6), 1e8)
    assert claims("pair_modes", window_of(BURSTS, link(BURSTS, RATE)))[0].weight == DECISIVE
    assert ESTIMATORS["pair_modes"](window_of(BURSTS, slotted)).decline is Decline.AGGREGATED


def test_few_pairs_give_a_wide_range():
    few, many = (
        claims("pair_modes", window_of(sent, link(sent, RATE)))[0]
        for sent in (bursts(5, 4e7, 5), BURSTS)
    )
    assert few.high_bps / few.low_bps > 1.1 > 1.03 > many.high_bps / many.low_bps


@pytest.mark.parametrize(
    ("received", "least"), [(link(FLOOD, RATE), 0.97), (shared(FLOOD, RATE, 0.5), 0.6)]
)
def test_floors_stay_below_the_capacity(received, least):
    (claim,) = ESTIMATORS["sustained_bound"](window_of(FLOOD, received))
    assert claim.kind is Claim.FLOOR and least * RATE < claim.rate_bps <= 1.001 * RATE


def test_a_floor_allows_for_packets_that_a_stall_stored_up():
    received = host(np.where(abs(SLOW - 1.6e9) < 5e8, 2.1e9, SLOW))
    assert ESTIMATORS["sustained_bound"](window_of(SLOW, received))[0].rate_bps < 0.5 * RATE


def test_a_floor_forgets_a_burst_that_the_path_did_not_keep_up():
    sent = paced(4 * RATE, 3000)
    (claim,) = ESTIMATORS["sustained_bound"](
        window_of(sent, link(sent, RATE, bucket_bytes=2_400_000))
    )
    assert 0.9 * RATE < claim.rate_bps <= RATE


def test_acks_that_were_held_in_several_stalls_raise_no_floor():
    sent = paced(0.9 * RATE, 1500)
    acked = np.maximum(sent, 8e8 + np.arange(1500) * gap_ns(3 * RATE)) + 0.0
    acked[:400] = np.minimum(acked[:400], sent[:400] * 2.9)
    assert ESTIMATORS["sustained_bound"](window_of(sent, acked, by_acks=True))[0].rate_bps < RATE
