"""Trains: short ones first, and long ones where those cannot tell."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nettimer.active.methods.base import Probing
from nettimer.active.plan import Plan
from nettimer.estimators.probe.trains import (
    HEAVY_LOSS,
    QUEUE_NS,
    TrainFeatures,
    train_features,
    usable,
)
from nettimer.models.bursts import BATCH, BurstSpec, Role
from nettimer.models.cellular import has_tti_timing
from nettimer.models.variable_rate import MIN_BUSY_NS
from nettimer.units import BIT_NS

_FIRST_PACKETS, _PACKETS, _NUMBER = 6, 20, 4
_SLOW_BPS, _FAST_BPS = 1.5e6, 1e8  # below, trains are halved; above, they cost next to no time
_LOAD, _LONG_LOAD = 0.3, 0.5  # of the path, on average
_ROUNDS = 4
_ENOUGH_PAIRS = 15
_LONG_NUMBER, _ENOUGH_LONG = 3, 5
_LONG_NS, _SLOTTED_NS, _SLOTS = 10_000_000, 40_000_000, 8  # a train spans so many slots
_MIN_LONG, _MAX_LONG, _MAX_SLOTTED = 40, 400, 1300  # packets
_GROWTH = 4  # a rate from shorter trains may be a LAN's, far above the link's
_FAST_SENDER = 1.5
_BATCHES = 14  # half a millisecond at 10 Gb/s
_FOLLOWING_NS, _FOLLOWED_NS = 350_000_000, 4_200_000_000  # a radio's queue holds the first
_FOLLOWED_BYTES, _MIN_FOLLOWING = 60_000_000, 30
_SLOW_RADIO_BPS = 4e6  # below it, the pauses between trains add up to seconds


def _is_a_slow_radio(probing: Probing) -> bool:
    """Whether the gaps are long and uneven. Such a link moves on during any pause."""
    gaps_ns = [
        np.diff(burst.received_ns) for burst in probing.bursts if burst.spec.role is Role.TRAIN
    ]
    if probing.rough_bps() > _SLOW_RADIO_BPS or len(gap_ns := np.concatenate(gaps_ns)) < 2:
        return False
    return has_tti_timing(gap_ns, _FIRST_PACKETS - 2)


def short(probing: Probing) -> Iterator[Plan]:
    mtu_bytes = probing.mtu_bytes
    yield [BurstSpec(Role.TRAIN, _FIRST_PACKETS, mtu_bytes)]
    if (rate_bps := probing.rough_bps()) < _SLOW_BPS:  # or a radio was waking up
        yield [BurstSpec(Role.TRAIN, _FIRST_PACKETS, mtu_bytes)]
        rate_bps = probing.rough_bps()
    count = _PACKETS if rate_bps > _SLOW_BPS else _PACKETS // 2
    is_radio = _is_a_slow_radio(probing)
    for _ in range(_ROUNDS):
        mean_bps = _FAST_BPS if is_radio else _LOAD * min(rate_bps, _FAST_BPS)
        yield probing.spaced(
            Role.TRAIN, [(count, mtu_bytes)] * (2 if is_radio else _NUMBER), mean_bps
        )
        if (features := train_features(probing.bursts)) and is_radio and features.is_aggregated:
            return
        rate_bps = features.rate_bps if features else rate_bps
        if sum(burst.lost for burst in probing.bursts[-_NUMBER:]) > count:
            count = max(_FIRST_PACKETS, count // 2)
        elif (
            not probing.bursts[-1].is_stamped
            and len(usable(probing.bursts[-_NUMBER:], Role.TRAIN)) < 2
        ):
            count *= _GROWTH  # they were over before their reader woke
        elif features and len(usable(probing.bursts, Role.TRAIN)) >= _NUMBER:
            is_enough = (
                features.pair_estimate.span.packets >= _ENOUGH_PAIRS
                if features.pair_estimate
                else rate_bps < _FAST_BPS
            )
            if is_enough or features.is_aggregated:
                return


def _packets(probing: Probing, rate_bps: float, duration_ns: float, least: int, most: int) -> int:
    return int(np.clip(rate_bps * duration_ns / BIT_NS / probing.mtu_bytes, least, most))


def _long_count(probing: Probing, features: TrainFeatures) -> int:
    if features.is_slotted or not probing.bursts[-1].is_stamped:
        duration_ns = min(max(_SLOTTED_NS, _SLOTS * features.wait_ns), _FOLLOWING_NS / 2)
        return _packets(probing, features.rate_bps, duration_ns, _MIN_LONG, _MAX_SLOTTED)
    return _packets(probing, features.rate_bps, _LONG_NS, _MIN_LONG, _MAX_LONG)


def long(probing: Probing) -> Iterator[Plan]:
    count, has_batched = _PACKETS, False
    for _ in range(_ROUNDS + 1):
        if (
            not (features := train_features(probing.bursts))
            or not features.is_aggregated
            or (features.is_variable and len(features.rates_bps) > _LONG_NUMBER)
        ):
            return
        if _is_a_slow_radio(probing):
            yield from following(probing)
            return
        is_fast_enough = features.sent_bps > _FAST_SENDER * features.rate_bps
        wanted = _long_count(probing, features)
        is_long_enough = features.is_batched or 2 * count > wanted
        if (
            features.is_long
            and (is_fast_enough or has_batched)
            and is_long_enough
            and len(features.rates_bps) >= _ENOUGH_LONG
        ):
            return
        batch = (
            BATCH
            if features.is_batched or not (is_fast_enough or has_batched or not features.is_long)
            else 1
        )
        count = _BATCHES * batch if batch > 1 else min(wanted, _GROWTH * count)
        plan = probing.spaced(
            Role.LONG_TRAIN,
            [(count, probing.mtu_bytes)] * _LONG_NUMBER,
            _LONG_LOAD * features.rate_bps,
        )
        has_batched |= batch > 1
        yield [replace(spec, batch=batch) for spec in plan]
        if probing.bursts[-1].lost > HEAVY_LOSS * count:
            return


def following(probing: Probing) -> Iterator[Plan]:
    """Keeps a variable-rate link busy for some seconds, with one queue's worth at a time."""
    end_ns, end_bytes = probing.elapsed_ns + _FOLLOWED_NS, probing.sent_bytes + _FOLLOWED_BYTES
    duration_ns, last = _FOLLOWING_NS, None
    while probing.elapsed_ns < end_ns and probing.sent_bytes < end_bytes:
        features = train_features(probing.bursts)
        if not features or (features.busy_ns > MIN_BUSY_NS and not features.is_variable):
            return
        rate_bps = (
            min(last.rate_bps, 2 * features.rate_bps)
            if last and last.dispersion_ns
            else features.rate_bps
        )
        count = _packets(probing, rate_bps, duration_ns, _MIN_FOLLOWING, _MAX_SLOTTED)
        yield [BurstSpec(Role.LONG_TRAIN, count, probing.mtu_bytes)]
        if (last := probing.bursts[-1]).lost > HEAVY_LOSS * count:  # its queue holds no more
            if last.dispersion_ns < QUEUE_NS:
                return
            duration_ns = min(duration_ns, last.dispersion_ns)
