"""Small pairs of many sizes, which get through busy links far more often than full ones do."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from nettimer.active.methods.auto import lines
from nettimer.active.methods.auto.lines import Line
from nettimer.active.methods.auto.trains import Trains
from nettimer.active.methods.base import Probing, measured
from nettimer.active.plan import MIN_BYTES, Burst, Plan, Role, whole
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.samples import BIT_NS

_SHORTEST_GAP_NS = 45_000  # at the train rate; the links may be twice as fast
_NOISE_NS = 1_000
_LOAD = 0.12
_MOST_BYTES, _MOST_NS = 1_700_000, 14_000_000_000
# Each busy link after the narrow one dims its line by up to this much, against the next one's.
_DIMMING, _VISIBLE = 10, 12
_MOST_ROOM = 3  # between the trains' rate and the capacity: five links at 80% leave about 2.5


@functools.lru_cache(maxsize=2)
def _search(sizes: tuple[int, ...], gaps_ns: tuple[int, ...], least_bps: float) -> list[Line]:
    shortest_ns = min(sizes) * BIT_NS / least_bps
    for width_ns in (max(_NOISE_NS, shortest_ns / 100), max(4 * _NOISE_NS, shortest_ns / 25)):
        if found := lines.find(np.array(sizes), np.array(gaps_ns), least_bps, width_ns):
            return found
    return []


def _lines(bursts: Sequence[Burst], seen: Trains) -> tuple[list[Line], int]:
    if len(pairs := whole(bursts, Role.PAIR)) < 50:
        return [], len(pairs)
    sizes, gaps_ns = zip(
        *((pair.shot.size_bytes, pair.dispersion_ns) for pair in pairs), strict=True
    )
    return _search(sizes, gaps_ns, 0.85 * seen.rate_bps), len(pairs)


def _slowest(found: list[Line]) -> Line:
    """Of lines with one slope, the one without a small cross packet in its offset."""
    alike = [line for line in found if line.ns_per_byte > 0.93 * found[0].ns_per_byte]
    return max(alike, key=lambda line: line.count)


def _is_settled(line: Line, seen: Trains) -> bool:
    """Whether a slower link's line would have shown by now, or has no room above the trains."""
    room = line.rate_bps(seen.size_bytes) / seen.rate_bps
    is_bright = line.count > _DIMMING * _VISIBLE * max(1, room / 2) ** 2
    return line.error < 0.012 and (room < 1.3 or (is_bright and room < _MOST_ROOM))


def capacity(bursts: Sequence[Burst], seen: Trains) -> Finding:
    found, count = _lines(bursts, seen)
    if not found:
        return Finding(low_bps=0.9 * seen.rate_bps, doubt=Doubt.CROSS_TRAFFIC)
    line = _slowest(found)
    note = f"{line.count:.0f} of {count} pairs of many sizes lie on the slowest link's line."
    rate_bps = line.rate_bps(seen.size_bytes)
    finding = measured(rate_bps, 0.015 + 2 * line.error, note)
    if not _is_settled(line, seen):
        if rate_bps > _MOST_ROOM * seen.rate_bps:
            note = "The only lines are far above the trains' rate, so they may be later links'."
            return Finding(low_bps=0.9 * seen.rate_bps, doubt=Doubt.CROSS_TRAFFIC, notes=[note])
        finding.low_bps = min(finding.low_bps or 0, seen.rate_bps)
        finding.notes.append(
            "A slower link's line would be too faint to see, so the range is wide."
        )
    finding.modes = [(each.rate_bps(seen.size_bytes), each.count / count) for each in found]
    return finding


def plans(probing: Probing, seen: Trains) -> Iterator[Plan]:
    least = int(
        np.clip(seen.rate_bps * _SHORTEST_GAP_NS / BIT_NS, MIN_BYTES, probing.mtu_bytes / 2)
    )
    most = min(3 * least, probing.mtu_bytes)
    most_bytes = min(max(_MOST_BYTES, seen.rate_bps / 25), probing.max_bytes / 2)
    end_ns = min(probing.elapsed_ns + _MOST_NS, probing.max_time_ns / 2)
    number = 300
    while probing.sent_bytes < most_bytes and probing.elapsed_ns < end_ns:
        room_bytes = min(
            most_bytes - probing.sent_bytes,
            (end_ns - probing.elapsed_ns) * _LOAD * seen.rate_bps / BIT_NS,
        )
        shapes = [
            (2, probing.rng.randint(least, most))
            for _ in range(min(number, 20 + int(room_bytes / (least + most))))
        ]
        yield probing.spaced(Role.PAIR, shapes, _LOAD * seen.rate_bps)
        found, _ = _lines(probing.bursts, seen)
        if found and _is_settled(_slowest(found), seen):
            return
        number = min(number * 3 // 2, 1000)
