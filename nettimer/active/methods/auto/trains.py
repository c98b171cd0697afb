"""Back-to-back trains: their rate bounds the capacity from below, and their gaps may show it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nettimer.active.methods.base import Probing
from nettimer.active.plan import Burst, Plan, Role, samples_of
from nettimer.estimate.samples import BIT_NS, HOST_GAP_NS, Array, middle
from nettimer.estimate.stretch import bunches
from nettimer.estimate.stretch.modes import SHARP, Mode, Pairs

_PACKETS, _NUMBER = 20, 4
_LONG_NS, _MOST_PACKETS = 10_000_000, 400
_LOAD = 0.2


@dataclass(frozen=True)
class Trains:
    rate_bps: float
    error: float
    sent_bps: float
    size_bytes: int
    is_bunched: bool
    mode: Mode | None  # the capacity, if the gaps leave no doubt
    peak_bps: float | None  # of a token bucket too small to hold a train


def _tail(train: Burst, skip: int) -> Burst:
    return Burst(train.shot, train.index[skip:], train.sent_ns[skip:], train.received_ns[skip:])


def _bunch_to_bunch_bps(train: Burst) -> float:
    gap_ns = np.diff(train.received_ns)
    ends = (gap_ns > gap_ns.mean()).nonzero()[0]
    if len(ends) < 3:
        return train.rate_bps
    pace = np.polyfit(ends, train.received_ns[ends] - train.received_ns[0], 1)[0]
    return float(train.shot.size_bytes * BIT_NS / pace)


def _is_on_a_grid(gap_ns: Array) -> bool:
    """Whether a timer stamped the packets, so that every gap is a multiple of its period."""
    multiple = gap_ns / max(1, middle(gap_ns, 0.1))
    return bool((np.abs(multiple - np.rint(multiple)) < 0.03 * multiple).mean() > 0.93)


def _usable(bursts: Sequence[Burst], role: Role) -> list[Burst]:
    return [
        burst
        for burst in bursts
        if burst.shot.role is role
        and len(burst.index) > 3
        and burst.dispersion_ns > 0
        and not burst.is_spoiled
    ]


def read(bursts: Sequence[Burst]) -> Trains | None:
    if not (trains := _usable(bursts, Role.TRAIN)):
        return None
    longest = max(train.shot.count for train in trains)
    trains = [train for train in trains if train.shot.count == longest]
    # A small token bucket, or a cold cache, speeds up the start of a train.
    samples = samples_of(tails := [_tail(train, len(train.index) // 3) for train in trains])
    if np.count_nonzero(samples.even) < 4:
        return None
    rates_bps = np.array([tail.rate_bps for tail in tails])
    rate_bps, gap_ns = middle(rates_bps), samples.gap_ns[samples.even]
    top = next(iter(Pairs(samples, samples.even).modes(SHARP)), None)
    is_clear = (
        top and top.share > 0.4 and top.faster_share < 0.08 and rate_bps > 0.75 * top.rate_bps
    )
    mode = top if top and is_clear and rate_bps < 1.05 * top.rate_bps else None
    if mode and mode.share < 0.85 and _is_on_a_grid(gap_ns):
        mode = None
    mean_ns = float(gap_ns.mean())
    inside = gap_ns < min(HOST_GAP_NS, mean_ns / 3)
    is_bunched = not mode and bool(
        inside.mean() > 0.15
        or mean_ns < 2 * HOST_GAP_NS
        or _is_on_a_grid(gap_ns)
        or (top and 0.25 < top.share < 0.9 and bunches.is_aggregated(top))
    )
    if is_bunched and (long_trains := _usable(bursts, Role.LONG_TRAIN)):
        trains, rates_bps = long_trains, np.array([*map(_bunch_to_bunch_bps, long_trains)])
        rate_bps = middle(rates_bps)
    start_ns = max(
        1, middle(np.array([t.received_ns[3] - t.received_ns[1] for t in trains]), 0.3) / 2
    )
    starts_fast = mode and len(trains) > 2 and 1.5 * start_ns < mode.gap_ns
    fastest_ns = max(1, min(int(train.received_ns[2] - train.received_ns[1]) for train in trains))
    return Trains(
        rate_bps,
        1.5 * middle(np.abs(rates_bps / rate_bps - 1), 0.7) / len(rates_bps) ** 0.5
        if len(rates_bps) > 2
        else 0.2,
        middle(np.array([train.sent_bps for train in trains])),
        trains[0].shot.size_bytes,
        is_bunched,
        mode,
        trains[0].shot.size_bytes * BIT_NS / fastest_ns if starts_fast else None,
    )


def plans(probing: Probing) -> Iterator[Plan]:
    mtu_bytes = probing.mtu_bytes
    yield probing.spaced(Role.TRAIN, [(6, mtu_bytes)], 1e9)
    rate_bps = probing.rough_bps()
    count = _PACKETS if rate_bps > 1.5e6 else _PACKETS // 2
    for _ in range(4):
        yield probing.spaced(Role.TRAIN, [(count, mtu_bytes)] * _NUMBER, _LOAD * min(rate_bps, 1e8))
        seen = read(probing.bursts)
        rate_bps = seen.rate_bps if seen else rate_bps
        if sum(burst.lost for burst in probing.bursts[-_NUMBER:]) > count:
            count = max(6, count // 2)
        elif seen and len(_usable(probing.bursts, Role.TRAIN)) >= _NUMBER:
            if not seen.mode and not seen.is_bunched and seen.rate_bps < 1e8:
                return
            if seen.is_bunched or (seen.mode and seen.mode.count >= 15):
                break
    for _ in range(3):
        if not (seen := read(probing.bursts)) or not seen.is_bunched:
            return
        if len(_usable(probing.bursts, Role.LONG_TRAIN)) >= 5:
            return
        count = int(
            np.clip(seen.rate_bps * _LONG_NS / BIT_NS / mtu_bytes, 2 * _PACKETS, _MOST_PACKETS)
        )
        count = count if _usable(probing.bursts, Role.LONG_TRAIN) else min(count, 4 * _PACKETS)
        yield probing.spaced(Role.LONG_TRAIN, [(count, mtu_bytes)] * 3, _LOAD * seen.rate_bps)
