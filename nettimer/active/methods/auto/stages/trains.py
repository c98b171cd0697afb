"""Trains: short ones first, and long ones where those cannot tell."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nettimer.active.methods.auto.evidence.trains import (
    HEAVY_LOSS,
    QUEUE_NS,
    Trains,
    read,
    usable,
)
from nettimer.active.methods.base import Probing
from nettimer.active.plan import Plan
from nettimer.models.bursts import BATCH, BurstSpec, Role
from nettimer.models.cellular import has_tti_timing
from nettimer.units import BIT_NS

_FIRST_PACKETS, _PACKETS, _NUMBER = 6, 20, 4
_SLOW_BPS, _FAST_BPS = 1.5e6, 1e8  # below, trains are halved; above, they cost next to no time
_LOAD, _LONG_LOAD = 0.3, 0.5  # of the path, on average
_ROUNDS = 4
_ENOUGH_PAIRS = 15
_LONG_NUMBER, _ENOUGH_LONG = 3, 5
_LONG_NS, _SLOTTED_NS, _TURNS = 10_000_000, 40_000_000, 8  # a train outlasts so many turns
_MIN_LONG, _MAX_LONG, _MAX_SLOTTED = 40, 400, 1300  # packets
_GROWTH = 4  # a rate from shorter trains may be a LAN's, far above the line's
_RADIO_SCATTER = 0.15  # no train is cut so badly between turns: more rounds would not settle it
_WELL_OUTRUN = 1.5
_BATCHES = 14  # half a millisecond at 10 Gb/s
_FOLLOWING_NS, _FOLLOWED_NS = 350_000_000, 4_200_000_000  # a radio's queue holds the first
_FOLLOWED_BYTES, _MIN_FOLLOWING = 60_000_000, 30
_SLOW_RADIO_BPS = 4e6  # below it, the pauses between trains add up to seconds
_SLOW_FOLLOWED_NS, _LATEST_NS = 7_000_000_000, 8_500_000_000  # a fade may hold the last for 2 s
_STEADY_NS = 1_600_000_000


def _is_a_slow_radio(probing: Probing) -> bool:
    """Whether the gaps are long and uneven. Such a line moves on during any pause."""
    gaps_ns = [np.diff(each.received_ns) for each in probing.bursts if each.spec.role is Role.TRAIN]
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
        if (seen := read(probing.bursts)) and is_radio and seen.is_bunched:
            return
        rate_bps = seen.rate_bps if seen else rate_bps
        if sum(burst.lost for burst in probing.bursts[-_NUMBER:]) > count:
            count = max(_FIRST_PACKETS, count // 2)
        elif (
            not probing.bursts[-1].is_stamped
            and len(usable(probing.bursts[-_NUMBER:], Role.TRAIN)) < 2
        ):
            count *= _GROWTH  # they were over before their reader woke
        elif seen and len(usable(probing.bursts, Role.TRAIN)) >= _NUMBER:
            is_enough = (
                seen.told.span.packets >= _ENOUGH_PAIRS if seen.told else rate_bps < _FAST_BPS
            )
            if is_enough or seen.is_bunched:
                return


def _packets(probing: Probing, rate_bps: float, duration_ns: float, least: int, most: int) -> int:
    return int(np.clip(rate_bps * duration_ns / BIT_NS / probing.mtu_bytes, least, most))


def _long_count(probing: Probing, seen: Trains) -> int:
    if seen.is_slotted or not probing.bursts[-1].is_stamped:
        duration_ns = min(max(_SLOTTED_NS, _TURNS * seen.wait_ns), _FOLLOWING_NS / 2)
        return _packets(probing, seen.rate_bps, duration_ns, _MIN_LONG, _MAX_SLOTTED)
    return _packets(probing, seen.rate_bps, _LONG_NS, _MIN_LONG, _MAX_LONG)


def long(probing: Probing) -> Iterator[Plan]:
    count, has_batched = _PACKETS, False
    for _ in range(_ROUNDS + 1):
        if (
            not (seen := read(probing.bursts))
            or not seen.is_bunched
            or (seen.scatter > _RADIO_SCATTER and seen.is_wavering)
        ):
            return
        if _is_a_slow_radio(probing):
            yield from following(probing)
            return
        is_outrun = seen.sent_bps > _WELL_OUTRUN * seen.rate_bps
        wanted = _long_count(probing, seen)
        is_long_enough = seen.is_batched or 2 * count > wanted
        if (
            seen.is_long
            and (is_outrun or has_batched)
            and is_long_enough
            and len(seen.rates_bps) >= _ENOUGH_LONG
        ):
            return
        batch = (
            BATCH if seen.is_batched or not (is_outrun or has_batched or not seen.is_long) else 1
        )
        count = _BATCHES * batch if batch > 1 else min(wanted, _GROWTH * count)
        plan = probing.spaced(
            Role.LONG_TRAIN, [(count, probing.mtu_bytes)] * _LONG_NUMBER, _LONG_LOAD * seen.rate_bps
        )
        has_batched |= batch > 1
        yield [replace(spec, batch=batch) for spec in plan]
        if probing.bursts[-1].lost > HEAVY_LOSS * count:
            return


def following(probing: Probing) -> Iterator[Plan]:
    """Keeps a line whose rate moves busy for some seconds, one queueful at a time."""
    end_ns, end_bytes = probing.elapsed_ns + _FOLLOWED_NS, probing.sent_bytes + _FOLLOWED_BYTES
    if probing.rough_bps() < _SLOW_RADIO_BPS:  # it takes longer to show as many packets
        end_ns = min(max(end_ns, _SLOW_FOLLOWED_NS), _LATEST_NS)
    duration_ns, last, due_ns = _FOLLOWING_NS, None, probing.elapsed_ns + _STEADY_NS
    while probing.elapsed_ns < end_ns and probing.sent_bytes < end_bytes:
        seen, is_due = read(probing.bursts), probing.elapsed_ns > due_ns
        if not seen or (is_due and not seen.is_wavering):
            return
        rate_bps = (
            min(last.rate_bps, 2 * seen.rate_bps) if last and last.dispersion_ns else seen.rate_bps
        )
        count = _packets(probing, rate_bps, duration_ns, _MIN_FOLLOWING, _MAX_SLOTTED)
        yield [BurstSpec(Role.LONG_TRAIN, count, probing.mtu_bytes)]
        if (last := probing.bursts[-1]).lost > HEAVY_LOSS * count:  # its queue holds no more
            if last.dispersion_ns < QUEUE_NS:
                return
            duration_ns = min(duration_ns, last.dispersion_ns)
