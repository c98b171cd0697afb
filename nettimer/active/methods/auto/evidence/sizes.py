"""Small pairs of many sizes, which get through busy links far more often than full ones do.

Each link is a line of gap against size (see `lines`). It reads high if the slowest is too faint.
"""

import functools
from collections.abc import Sequence

import numpy as np

from nettimer.active.methods.auto.evidence import lines, spare
from nettimer.active.methods.auto.evidence.lines import Line
from nettimer.active.methods.auto.evidence.trains import Trains
from nettimer.estimate.testimony import FAIR, Silence, Statement, capacity
from nettimer.models.bursts import Burst, Role, intact
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

# The width of a line on a quiet host and on a noisy one: at least so long, and this part of a gap.
_WIDTHS = (1_000, 0.01), (4_000, 0.04)
_MIN_PAIRS = 50
_SLOWEST = 0.85  # of the trains' rate, which no link is below
_ALIKE = 0.93
# Each busy link after the narrow one dims its line by up to this much, against the next one's.
_DIMMING, _VISIBLE = 10, 12
_NO_ROOM, _MAX_ROOM = 1.3, 3  # capacity over the trains' rate: five links at 80% leave about 2.5
_EXACT_PAIRS = 80  # fewer lie on a line only where the hosts are noisy, which also tilts it
_SETTLED_ERROR, _ERROR = 0.012, 0.015
_ALL_SPARE, _CLEARLY_FASTER = 0.93, 1.6


@functools.lru_cache(maxsize=2)
def _search(sizes: tuple[int, ...], gaps_ns: tuple[int, ...], min_bps: float) -> list[Line]:
    shortest_ns = min(sizes) * BIT_NS / min_bps
    for min_ns, part in _WIDTHS:
        if found := lines.find(
            np.array(sizes), np.array(gaps_ns), min_bps, max(min_ns, part * shortest_ns)
        ):
            return found
    return []


def _slowest(bursts: Sequence[Burst], seen: Trains) -> Line | None:
    """Of lines with one slope, the one without a small cross packet in its offset."""
    if len(pairs := intact(bursts, Role.PAIR)) < _MIN_PAIRS:
        return None
    sizes, gaps_ns = zip(
        *((pair.spec.size_bytes, pair.dispersion_ns) for pair in pairs), strict=True
    )
    found = _search(sizes, gaps_ns, _SLOWEST * seen.rate_bps)
    alike = [line for line in found if line.ns_per_byte > _ALIKE * found[0].ns_per_byte]
    return max(alike, key=lambda line: line.count, default=None)


def is_settled(bursts: Sequence[Burst], seen: Trains) -> bool:
    """Whether a slower link's line would have shown by now, or has no room above the trains."""
    if not (line := _slowest(bursts, seen)) or line.count < _VISIBLE:
        return False
    room = line.rate_bps(seen.size_bytes) / seen.rate_bps
    is_bright = line.count > _DIMMING * _VISIBLE * max(1, room / 2) ** 2
    is_exact = line.error < _SETTLED_ERROR and line.count > _EXACT_PAIRS
    return is_exact and (room < _NO_ROOM or (is_bright and room < _MAX_ROOM))


def testify(bursts: Sequence[Burst], seen: Trains) -> Statement:
    if seen.is_bunched or not (line := _slowest(bursts, seen)):
        return Silence("No pairs of many sizes lie on a line.")
    if (rate_bps := line.rate_bps(seen.size_bytes)) > _MAX_ROOM * seen.rate_bps:
        return Silence(
            "The only lines are far above the trains' rate, so they may be later links'."
        )
    if line.count < _VISIBLE:
        return Silence("The slowest line is too faint to tell from chance.")
    # Behind ordinary cross traffic a fast train gets more than a slow stream does.
    spare_bps = (spare.available(bursts, rate_bps) or (0,))[0]
    if (
        spare_bps > (_ALL_SPARE + 2 * seen.error) * seen.rate_bps
        and rate_bps > _CLEARLY_FASTER * seen.rate_bps
    ):
        return Silence("Trains got no more than streams did, so pairs may show a later link.")
    sentence = f"{line.count:.0f} pairs of many sizes lie on the line of a link of {{rate}}."
    told = capacity(FAIR, rate_bps, _ERROR + 2 * line.error, Span(round(line.count)), sentence)
    if is_settled(bursts, seen):
        return [told]
    sentence += " A slower link's line would be too faint to see, so the range is wide."
    return [told._replace(low_bps=min(told.low_bps, seen.rate_bps), sentence=sentence)]
