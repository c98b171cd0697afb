"""Each witness where it speaks, and in each way that it could be fooled."""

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
    seen,
    shared,
    then,
)

from nettimer.estimate.filling import trains
from nettimer.estimate.testimony import DECISIVE, FAIR, HINT, Claim, Silence
from nettimer.estimate.witnesses import WITNESSES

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
    return seen(sent, jitter(link(sent, RATE, bucket_bytes=depth_bytes), timer_ns))


def turns(flows):
    """Fair queueing among this many flows, a number that changes from packet to packet."""
    return np.cumsum(flows * gap_ns(RATE))


RIVALS = np.random.default_rng(2).choice([1, 2, 3, 4], 600, p=[0.15, 0.15, 0.5, 0.2])
TWO_FLOWS = np.arange(len(FLOOD)) % 2

# Pages: spells of a few flows that fill the line, between pauses.
PAGES, MIXED = bursts(150, 4e8, 12), np.random.default_rng(4).integers(0, 5, 1800)
SLOTTED_PAGES = link(held(link(PAGES, RATE), 4e6), 1e8)

SPEAKS = {
    "crest: pages behind a slotted line": ("crest", seen(PAGES, SLOTTED_PAGES, False, MIXED)),
    "pairs: bursts through a link": ("pairs", seen(BURSTS, link(BURSTS, RATE))),
    "pairs: without send times": ("pairs", seen(BURSTS, link(BURSTS, RATE), timed=False)),
    "pairs: a queue overflows": ("pairs", seen(FLOOD, link(FLOOD, RATE, 2e7), timed=False)),
    "pairs: light cross traffic": ("pairs", seen(BURSTS, shared(BURSTS, RATE, 0.4))),
    "knee: bursts": ("knee", seen(BURSTS, shared(BURSTS, RATE, 0.4))),
    "delaysum: bursts": ("delaysum", seen(BURSTS, shared(BURSTS, RATE, 0.7))),
    "drain: a flood in batches": ("drain", seen(FLOOD, host(held(link(FLOOD, RATE), 5e6)))),
    "regression: a shared queue": ("regression", seen(PROBING, shared(PROBING, RATE, 0.3))),
    "bunches: a host's batches": (
        "bunches",
        seen(long := bursts(100, 3e8, 8), host(held(link(long, RATE), 3e6)), timed=False),
    ),
    "lattice: rival flows": ("lattice", seen(FLOOD[:600], turns(RIVALS))),
    "plateau: an acked ramp": ("plateau", seen(RAMP, link(RAMP, RATE), False, replies=0.1)),
    "plateau: clocked by acks": ("plateau", seen(FLOOD, link(FLOOD, RATE), False, replies=0.5)),
    "plateau: flows in step": ("plateau", seen(FLOOD, link(FLOOD, RATE), False, TWO_FLOWS)),
    "shaper: a small bucket": ("shaper", dry_bucket(300_000)),
    "shaper: megabytes, on a timer": ("shaper", dry_bucket(2_800_000, 30_000)),
    "policer: a flood": ("policer", seen(FLOOD, link(FLOOD, RATE, 0, 100_000))),
    "policer: a shallow bucket, overflowing in pauses": (
        "policer",
        seen(
            PAUSED := then(*[paced(1.5 * RATE, 25) + 2e7 * (np.arange(25) > 22)] * 90),
            link(PAUSED, RATE, 0, 8000),
        ),
    ),
    "policer: some losses elsewhere while the bucket has tokens": (
        "policer",
        seen(
            FLOOD,
            np.where(
                np.isin(np.arange(1500), np.arange(20, 170, 35)),
                np.inf,
                link(FLOOD, RATE, 0, 100_000),
            ),
        ),
    ),
    "policer: without send times": ("policer", seen(FLOOD, link(FLOOD, RATE, 0, 100_000), False)),
}


def claims(name, window):
    said = WITNESSES[name](window)
    kinds = (Claim.CAPACITY, Claim.SUSTAINED)
    return [] if isinstance(said, Silence) else [told for told in said if told.claim in kinds]


@pytest.mark.parametrize("case", SPEAKS)
def test_it_speaks(case):
    told = max(claims(*SPEAKS[case]), key=lambda told: told.weight)
    assert told.low_bps <= RATE <= told.high_bps and told.weight >= HINT
    assert told.rate_bps == pytest.approx(RATE, rel=0.1 if told.is_rough else 0.04)


STALLED = np.where(abs(SLOW - 1e9) < 2e8, 1.2e9, SLOW)
WINDOWS = bursts(40, 5e7, 40)
TAIL_DROPS = bursts(80, 8e7, 30)
CATCHING_UP = then(paced(0.9 * RATE, 300), SLOW)
FADING = paced(1.5 * RATE, 6000)

OVERSHOOT = then(paced(4 * RATE, 130), bursts(14, 1e8, 500))
OVERSHOT = lossy(link(OVERSHOOT, RATE, 0, 90_000), 0.01)
NOT_FOOLED = {
    "crest: one flow": ("crest", seen(SLOW, SLOW, timed=False)),
    "crest: paced flows one after another": (
        "crest",
        seen(SLOW, SLOW, False, np.arange(1500) // 300),
    ),
    "crest: flows that never fill the line": (
        "crest",
        seen(
            LOOSE := np.cumsum(np.random.default_rng(5).lognormal(15, 2, 1800)),
            link(LOOSE, RATE),
            False,
            MIXED,
        ),
    ),
    "pairs: the period of a slow slotted line": (
        "pairs",
        seen(BURSTS, link(held(link(BURSTS, 8e6), 2e6), 1e9)),
    ),
    "pairs: a paced sender": ("pairs", seen(SLOW, link(SLOW, RATE))),
    "pairs: a paced sender, untimed": ("pairs", seen(SLOW, link(SLOW, RATE), timed=False)),
    "pairs: a paced sender's losses": ("pairs", seen(SLOW, lossy(link(SLOW, RATE), 0.2), False)),
    "pairs: a host's batches": ("pairs", seen(FLOOD, host(held(link(FLOOD, RATE), 5e6)))),
    "pairs: a coarse clock": ("pairs", seen(FLOOD, held(link(FLOOD, RATE), 4e6))),
    "knee: samples on the diagonal": ("knee", seen(SLOW, link(SLOW, RATE))),
    "knee: a host's batches": ("knee", seen(FLOOD, host(held(link(FLOOD, RATE), 5e6)))),
    "delaysum: nothing back to back": ("delaysum", seen(SLOW, shared(SLOW, RATE, 0.3))),
    "delaysum: no pair untouched": ("delaysum", seen(BURSTS, jitter(link(BURSTS, RATE), 6e5))),
    "drain: a share of the queue": ("drain", seen(PROBING, shared(PROBING, RATE, 0.4))),
    "drain: no queue": ("drain", seen(SLOW, link(SLOW, RATE))),
    "drain: a constant extra delay": ("drain", seen(SLOW, SLOW + 3e7 * (SLOW > 0))),
    "regression: a sender at one rate": ("regression", seen(FLOOD, shared(FLOOD, RATE, 0.3))),
    "bunches: a paced sender": ("bunches", seen(SLOW, host(held(SLOW, 8e6)))),
    "bunches: cross traffic": ("bunches", seen(FLOOD, host(held(shared(FLOOD, RATE, 0.5), 4e6)))),
    "lattice: a paced sender's losses": ("lattice", seen(SLOW, lossy(SLOW, 0.3), timed=False)),
    "lattice: a host's timer": ("lattice", seen(BURSTS, held(link(BURSTS, 70e6), 125e3))),
    "lattice: jitter": ("lattice", seen(FLOOD[:600], turns(np.tile([2] * 7 + [1, 3, 2], 60)))),
    "plateau: a stream that keeps its own time": ("plateau", seen(SLOW, SLOW, timed=False)),
    "plateau: each packet echoed": ("plateau", seen(SLOW, SLOW, timed=False, replies=1)),
    "plateau: acked by a timer": ("plateau", seen(SLOW, lossy(SLOW, 0.005), False, replies=0.1)),
    "plateau: send times show no queue": ("plateau", seen(SLOW, SLOW + 1e6, replies=0.5)),
    "plateau: a window": ("plateau", seen(WINDOWS, link(WINDOWS, RATE), False, replies=0.5)),
    "plateau: a share": ("plateau", seen(FLOOD, shared(FLOOD, RATE, 0.4))),
    "shaper: a plain link": ("shaper", seen(FLOOD, link(FLOOD, RATE))),
    "shaper: a link that slowed": ("shaper", dry_bucket(2_800_000)),
    "shaper: a sender that slowed": ("shaper", seen(CATCHING_UP, link(CATCHING_UP, RATE))),
    "shaper: rivals came": ("shaper", seen(FLOOD[:900], turns(np.repeat([1, 3], [200, 700])))),
    "policer: a queue that overflows": ("policer", seen(FLOOD, link(FLOOD, RATE, 3e7))),
    "policer: a shaper's queue": ("policer", seen(FLOOD, link(FLOOD, RATE, 5e7, 100_000))),
    "policer: that, untimed": ("policer", seen(FLOOD, link(FLOOD, RATE, 5e7, 100_000), False)),
    "policer: random loss": ("policer", seen(SLOW, lossy(SLOW))),
    "policer: random loss in bursts": ("policer", seen(WINDOWS, lossy(link(WINDOWS, RATE)))),
    "policer: an overshoot, then random loss": ("policer", seen(OVERSHOOT, OVERSHOT)),
    "policer: a full bucket each round": (
        "policer",
        seen(TAIL_DROPS, link(link(TAIL_DROPS, RATE, 0, 90_000), 1e9)),
    ),
    "radio: a wire": ("radio", seen(FADING, link(FADING, RATE))),
    "radio: a sender that varies": ("radio", seen(own := radio(FADING, RATE / 2)[0], own + 1e6)),
    "radio: one stall": ("radio", seen(SLOW, link(STALLED, RATE))),
    "radio: a share of a queue": (
        "radio",
        seen(own := radio(FADING, RATE / 2)[0], shared(own, RATE, 0.6)),
    ),
}


@pytest.mark.parametrize("case", NOT_FOOLED)
def test_it_is_not_fooled(case):
    assert claims(*NOT_FOOLED[case]) == []


def test_buckets_come_with_their_kind_depth_and_peak():
    shaped, policed = (
        claims(*SPEAKS[n])[0] for n in ("shaper: a small bucket", "policer: a flood")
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
    (told,) = claims("radio", seen(FADING, received))
    assert told.rate_bps == pytest.approx(mean_bps, rel=0.02)
    assert 0.4 * RATE < told.varies.low_bps < mean_bps < told.varies.high_bps < 1.6 * RATE


def test_pairs_are_decisive_only_when_they_explain_all_the_waiting():
    slotted = link(held(link(BURSTS, RATE), 4e6), 1e8)
    assert claims("pairs", seen(BURSTS, link(BURSTS, RATE)))[0].weight == DECISIVE
    assert all(told.weight <= FAIR for told in claims("pairs", seen(BURSTS, slotted)))


def test_few_pairs_give_a_wide_range():
    few, many = (
        claims("pairs", seen(sent, link(sent, RATE)))[0] for sent in (bursts(5, 4e7, 5), BURSTS)
    )
    assert few.high_bps / few.low_bps > 1.1 > 1.03 > many.high_bps / many.low_bps


@pytest.mark.parametrize("testify", [WITNESSES["carried"], trains.testify])
@pytest.mark.parametrize(
    ("received", "least"), [(link(FLOOD, RATE), 0.97), (shared(FLOOD, RATE, 0.5), 0.6)]
)
def test_floors_stay_below_the_capacity(testify, received, least):
    (told,) = testify(seen(FLOOD, received))
    assert told.claim is Claim.FLOOR and least * RATE < told.rate_bps <= 1.001 * RATE


def test_a_floor_allows_for_packets_that_a_stall_stored_up():
    received = host(np.where(abs(SLOW - 1.6e9) < 5e8, 2.1e9, SLOW))
    assert WITNESSES["carried"](seen(SLOW, received))[0].rate_bps < 0.5 * RATE


def test_a_floor_forgets_a_burst_that_the_path_did_not_keep_up():
    sent = paced(4 * RATE, 3000)
    (told,) = WITNESSES["carried"](seen(sent, link(sent, RATE, bucket_bytes=2_400_000)))
    assert 0.9 * RATE < told.rate_bps <= RATE


def test_acks_that_were_held_in_several_stalls_raise_no_floor():
    sent = paced(0.9 * RATE, 1500)
    acked = np.maximum(sent, 8e8 + np.arange(1500) * gap_ns(3 * RATE)) + 0.0
    acked[:400] = np.minimum(acked[:400], sent[:400] * 2.9)
    assert WITNESSES["carried"](seen(sent, acked, by_acks=True))[0].rate_bps < RATE
