"""Pathrate: Dovrolis, Ramanathan and Moore 2004, section V.

Picks the strongest narrow pair mode above the rate of long trains. Above about 70% load the
capacity leaves no mode, and another is taken for it. Unlike the paper, bursts are spaced by load
rather than by 500 ms, and phase II stops once the train rate is known to half a percent.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nettimer.active.methods.base import (
    PROBE_LOAD,
    Estimate,
    Probing,
    measured,
    unless_sender_limited,
)
from nettimer.active.methods.pathrate import localmodes
from nettimer.active.plan import Plan
from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.models.bursts import Burst, Role, intact
from nettimer.notes import Note, NoteCode

PAIRS, TRAINS, PRELIMINARY = 1000, 500, 60
_LENGTHS = (2, 3, 5, 8, 12, 16, 24, 32, 40, 48)
_MIN_BYTES = 550
_QUICK_VARIATION = 0.02


def _rates_bps(bursts: Sequence[Burst], role: Role) -> Array:
    return np.array([burst.rate_bps for burst in intact(bursts, role)])


def _bin_width_bps(preliminary: Array) -> float:
    low, high = np.quantile(preliminary, (0.25, 0.75))
    return float(max(0.1 * (high - low), 0.005 * high))


def _quick_bps(preliminary: Array) -> float | None:
    cut = len(preliminary) // 10
    central = np.sort(preliminary)[cut : len(preliminary) - cut]
    return float(central.mean()) if central.std() < _QUICK_VARIATION * central.mean() else None


def plans(probing: Probing) -> Iterator[Plan]:
    longest = 2
    for length in _LENGTHS:
        for _ in range(2):
            yield probing.at_low_load(Role.SIZING if length > 3 else Role.TRAIN, 1, length)
            if not probing.bursts[-1].lost:
                break
        else:
            break
        longest = length
    most, mtu_bytes = min(10, longest), probing.mtu_bytes
    shapes = [(2 + at * (most - 1) // PRELIMINARY, mtu_bytes) for at in range(PRELIMINARY)]
    yield probing.spaced(Role.TRAIN, shapes, PROBE_LOAD * probing.rough_bps())
    if len(preliminary := _rates_bps(probing.bursts, Role.TRAIN)) < 10 or _quick_bps(preliminary):
        return
    rate_bps = float(np.median(preliminary))
    sizes = [probing.rng.randint(min(_MIN_BYTES, mtu_bytes), mtu_bytes) for _ in range(PAIRS)]
    end_ns = (probing.elapsed_ns + 2 * probing.max_time_ns) / 3  # leave time for phase II
    for at in range(0, PAIRS, 25):
        if probing.elapsed_ns < end_ns:
            shapes = [(2, size) for size in sizes[at : at + 25]]
            yield probing.spaced(Role.PAIR, shapes, PROBE_LOAD * rate_bps)
    for _ in range(TRAINS // 10):
        yield probing.spaced(
            Role.LONG_TRAIN, [(longest, mtu_bytes)] * 10, 2 * PROBE_LOAD * rate_bps
        )
        trains = _rates_bps(probing.bursts, Role.LONG_TRAIN)
        if len(trains) >= 30 and trains.std() < 0.005 * trains.mean() * len(trains) ** 0.5:
            return


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if len(preliminary := _rates_bps(bursts, Role.TRAIN)) < 10:
        return Estimate()
    width_bps = _bin_width_bps(preliminary)
    if quick_bps := _quick_bps(preliminary):
        capacity = measured(quick_bps, width_bps / quick_bps, Note(NoteCode.PATHRATE_QUICK))
        return Estimate(unless_sender_limited(capacity, intact(bursts, Role.TRAIN)))
    trains = _rates_bps(bursts, Role.LONG_TRAIN)
    if len(trains) < 3:
        return Estimate()
    train_modes = localmodes.find(trains, width_bps)
    adr_bps = train_modes[0].centre if train_modes else float(np.median(trains))
    modes = localmodes.find(pairs := _rates_bps(bursts, Role.PAIR), width_bps)
    if not (above := [mode for mode in modes if mode.centre >= adr_bps - width_bps]):
        return Estimate(CapacityEstimate(low_bps=adr_bps, reason_code=ReasonCode.CROSS_TRAFFIC))
    best = max(above, key=lambda mode: mode.merit)
    note = Note(NoteCode.PATHRATE_MODE, adr_bps=adr_bps)
    capacity = measured(best.centre, width_bps / best.centre / 2, note)
    capacity.modes = [(mode.centre, len(mode.members) / len(pairs)) for mode in modes[:8]]
    return Estimate(unless_sender_limited(capacity, intact(bursts, Role.LONG_TRAIN)))
