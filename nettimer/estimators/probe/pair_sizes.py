"""Small pairs of many sizes, which get through busy links far more often than full ones do.

Each link is a line of gap against size (see `size_lines`). It reads high if the slowest is too
faint.
"""

import functools
from collections.abc import Sequence

import numpy as np

from nettimer.estimators.base import FAIR, NoEstimate, Outcome, capacity
from nettimer.estimators.probe import size_lines
from nettimer.estimators.probe.size_lines import Line
from nettimer.estimators.probe.trains import TrainFeatures
from nettimer.models.bursts import Burst, Role, intact
from nettimer.notes import Decline, Note, NoteCode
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
_ERROR = 0.015  # the link layer's overhead is read from the line too


@functools.lru_cache(maxsize=2)
def _search(sizes: tuple[int, ...], gaps_ns: tuple[int, ...], min_bps: float) -> list[Line]:
    shortest_ns = min(sizes) * BIT_NS / min_bps
    for min_ns, part in _WIDTHS:
        if lines := size_lines.find(
            np.array(sizes), np.array(gaps_ns), min_bps, max(min_ns, part * shortest_ns)
        ):
            return lines
    return []


def _slowest(bursts: Sequence[Burst], features: TrainFeatures) -> Line | None:
    """Of lines with one slope, the one without a small cross packet in its offset."""
    if len(pairs := intact(bursts, Role.PAIR)) < _MIN_PAIRS:
        return None
    sizes, gaps_ns = zip(
        *((pair.spec.size_bytes, pair.dispersion_ns) for pair in pairs), strict=True
    )
    lines = _search(sizes, gaps_ns, _SLOWEST * features.rate_bps)
    alike = [line for line in lines if line.ns_per_byte > _ALIKE * lines[0].ns_per_byte]
    return max(alike, key=lambda line: line.count, default=None)


def is_settled(bursts: Sequence[Burst], features: TrainFeatures) -> bool:
    """Whether a slower link's line would have shown by now, or has no room above the trains."""
    if not (line := _slowest(bursts, features)) or line.count < _VISIBLE:
        return False
    room = line.rate_bps(features.size_bytes) / features.rate_bps
    is_bright = line.count > _DIMMING * _VISIBLE * max(1, room / 2) ** 2
    is_exact = line.error < _ERROR and line.count > _EXACT_PAIRS
    return is_exact and (room < _NO_ROOM or (is_bright and room < _MAX_ROOM))


def estimate(bursts: Sequence[Burst], features: TrainFeatures) -> Outcome:
    if features.is_aggregated or not (line := _slowest(bursts, features)):
        return NoEstimate(Decline.NO_SIZE_LINE)
    if (rate_bps := line.rate_bps(features.size_bytes)) > _MAX_ROOM * features.rate_bps:
        return NoEstimate(Decline.LATER_LINK)
    if line.count < _VISIBLE:
        return NoEstimate(Decline.TOO_FEW_PAIRS)
    note = Note(NoteCode.SIZE_LINE, pairs=round(line.count))
    claim = capacity(FAIR, rate_bps, _ERROR + 2 * line.error, Span(round(line.count)), note)
    if is_settled(bursts, features):
        return [claim]
    note = Note(NoteCode.UNSETTLED_SIZE_LINE, pairs=round(line.count))
    return [claim._replace(low_bps=min(claim.low_bps, features.rate_bps), note=note)]
