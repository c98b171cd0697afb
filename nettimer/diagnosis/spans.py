"""Spans of waiting, and their union: time that connections share counts once."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.causes import FOR_IDLE_PERIODS
from nettimer.flows import groups
from nettimer.flows.streams import Streams
from nettimer.result import PARTS, UNEXPLAINED

# Beside the places in PARTS: data was moving, and intervals will say why; the capture has a gap.
ACTIVE, UNSEEN = len(PARTS), len(PARTS) + 1
_FIRST_TO_LAST = (ACTIVE, *map(PARTS.index, FOR_IDLE_PERIODS), PARTS.index(UNEXPLAINED))


class Spans(NamedTuple):
    """They do not overlap. Each is on the clock of a path, or of a service."""

    start_ns: Array
    stop_ns: Array
    part: Array

    def only(self, mask: Array) -> "Spans":
        return Spans(*(column[mask] for column in self))


class Waits(NamedTuple):
    """Each is for the data of one stream, on any clock of its conversation."""

    start_ns: Array
    stop_ns: Array
    part: Array
    stream: Array
    size_bytes: Array  # of payload, delivered meanwhile

    @staticmethod
    def of(
        start_ns: Array, stop_ns: Array, part: int, stream: Array, size_bytes: Array | None = None
    ) -> "Waits":
        none = np.zeros(len(stream), np.int64)
        return Waits(
            start_ns, stop_ns, none + part, stream, none if size_bytes is None else size_bytes
        )

    @staticmethod
    def joined(parts: list["Waits"]) -> "Waits":
        empty = Waits(*np.empty((len(Waits._fields), 0), np.int64))
        return Waits(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def only(self, mask: Array) -> "Waits":
        return Waits(*(column[mask] for column in self))

    def on_clocks(self, streams: Streams, numbers: Array) -> "Waits":
        """`numbers` gives each stream's path, or its service."""
        start_ns, stop_ns = (streams.on_clock_of(end, numbers[self.stream]) for end in self[:2])
        return self._replace(start_ns=start_ns, stop_ns=stop_ns)


def merged(waits: Waits) -> Spans:
    """In order, with each instant given to the first part that covers it."""
    start_ns, stop_ns, part = waits[:3]
    is_span = (stop_ns > start_ns) & (part != UNSEEN)
    edges_ns, part = np.concatenate((start_ns[is_span], stop_ns[is_span])), part[is_span]
    order = edges_ns.argsort(kind="stable")
    edges_ns, step = edges_ns[order], np.where(order < len(part), 1, -1)
    is_used, part = np.bincount(part, minlength=ACTIVE + 1) > 0, np.tile(part, 2)[order]
    winner = np.full(len(order), -1)
    for candidate in _FIRST_TO_LAST[::-1]:
        if is_used[candidate]:
            winner[(step * (part == candidate)).cumsum() > 0] = candidate
    is_span = np.append(np.diff(edges_ns) > 0, True)[: len(order)]
    edges_ns, winner = edges_ns[is_span], winner[is_span]
    is_change = groups.firsts(winner)
    edges_ns, winner = edges_ns[is_change], winner[is_change]
    return Spans(edges_ns[:-1], edges_ns[1:], winner[:-1]).only(winner[:-1] >= 0)
