"""Find where length-prefixed records start, without a Python step for each.

Lanes begin at guessed record starts and follow the lengths in lockstep. The chain is then
checked link by link from the one certain start, so a bad guess costs time but not correctness.
"""

import functools
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array
from nettimer.capture.files.stream import Stream

_LANES = 256
_MIN_LANE_BYTES = 4096
_STEPS = 16  # between checks for finished lanes


@dataclass(frozen=True)
class Layout:
    order: str  # "<" or ">"
    length_at: int
    extra_bytes: int  # a record is this much longer than its length field says
    min_bytes: int
    max_bytes: int


def _lanes(length_at: Callable[[Array], Array], starts: list[int], last: int) -> Array:
    at, stop, trails = np.array(starts), np.array([*starts[1:], last + 1]), []
    while np.count_nonzero(at < stop) >= 8:  # the checking pass walks any stragglers
        trail = np.empty((_STEPS + 1, len(at)), np.int64)
        trail[0] = at
        for step in range(_STEPS):
            here, after = trail[step], trail[step + 1]
            np.add(here, length_at(here), out=after)
        trails.append(trail[:-1])
        at = trail[-1]
    if not trails:
        return np.empty(0, np.int64)
    lanes = np.concatenate(trails).T  # lane by lane they are in order, so nothing needs sorting
    guessed: Array = lanes[lanes < stop[:, None]]
    return guessed


@functools.cache
def _spans(layout: Layout) -> Array:
    spans: Array = np.maximum(np.arange(1 << 16) + layout.extra_bytes, layout.min_bytes)
    return spans


def _length_reader(stream: Stream, layout: Layout) -> Callable[[Array], Array]:
    """Reads only the low bytes of a length, which is several times faster. Lanes may guess."""
    places = (0, 1) if layout.order == "<" else (3, 2)
    low, high = (stream.data[layout.length_at + place :] for place in places)
    spans = _spans(layout)
    if stream.longest_bytes - layout.extra_bytes < 256:
        return lambda at: spans.take(low.take(at, mode="clip"))
    return lambda at: spans.take(
        high.take(at, mode="clip") * np.uint16(256) + low.take(at, mode="clip")
    )


def walk(
    stream: Stream, first: int, layout: Layout, guess: Callable[[int, int], int]
) -> tuple[Array, int, bool]:
    """The starts of whole records from `first`, where they end, and whether at a bad length.

    `guess(low, high)` gives a likely record start in that range, or a negative number.
    """
    size, last = stream.size, stream.size - layout.min_bytes
    if first > last:
        return np.empty(0, np.int64), first, False
    lengths: Array = np.ndarray(
        (last + 1,), layout.order + "u4", stream.buffer, layout.length_at, (1,)
    )
    lane_bytes = max(_MIN_LANE_BYTES, (size - first) // _LANES)
    guesses = (guess(low, min(low + lane_bytes, last)) for low in range(first, last, lane_bytes))
    guessed = _lanes(
        _length_reader(stream, layout), [first, *(at for at in guesses if at > first)], last
    )
    spans = lengths[guessed].astype(np.int64) + layout.extra_bytes
    ends = guessed + spans
    whole = (spans >= layout.min_bytes) & (spans <= layout.max_bytes) & (ends <= size)
    if not whole.all():
        guessed, ends = guessed[whole], ends[whole]
    breaks = np.append(np.flatnonzero(ends[:-1] != guessed[1:]), len(guessed) - 1)

    read_length = struct.Struct(layout.order + "I").unpack_from
    pieces, at, damaged = [np.empty(0, np.int64)], first, False
    while at <= last and not damaged:
        index = int(guessed.searchsorted(at))
        known = int(guessed[index]) if index < len(guessed) else last + 1
        if known == at:
            through = int(breaks[breaks.searchsorted(index)])
            pieces.append(guessed[index : through + 1])
            at = int(ends[through])
            continue
        stepped = []
        while at < known:
            span = read_length(stream.buffer, at + layout.length_at)[0] + layout.extra_bytes
            damaged = not layout.min_bytes <= span <= layout.max_bytes
            if damaged or at + span > size:
                last = -1
                break
            stepped.append(at)
            at += span
        pieces.append(np.array(stepped, np.int64))
    starts = np.concatenate(pieces)
    stream.longest_bytes = int((starts[1:] - starts[:-1]).max(initial=0))
    return starts, at, damaged


class Damage(Exception):
    """The container cannot be read past `offset`."""

    def __init__(self, offset: int, what: str) -> None:
        super().__init__(f"is damaged at byte {offset} ({what})")
        self.offset = offset


class CutOff(Exception):
    def __init__(self, offset: int) -> None:
        super().__init__(f"is cut off in the middle of the record at byte {offset}")
        self.offset = offset
