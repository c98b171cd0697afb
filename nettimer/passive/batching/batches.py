"""Read many conversations at a time, so that their time breakdowns cost by the packet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.diagnosis import collect
from nettimer.diagnosis.collect import DeliverySource
from nettimer.diagnosis.connect_delays import Context
from nettimer.diagnosis.stats import TransferStats, join_stats
from nettimer.flows import groups
from nettimer.flows.streams import Streams
from nettimer.passive import reading
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis

_BATCH_PACKETS = 80_000  # a batch costs a few milliseconds however small; its columns take 25 MB

Analyses = tuple[Analysis, Analysis]


class _Piece(NamedTuple):
    halves: tuple[Array, Array]
    analyses: Analyses
    is_estimated: bool


class Batches:
    """A conversation's analyses are filled in by `finish` at the latest."""

    def __init__(
        self, options: Options, context: Context | None = None, with_stats: bool = True
    ) -> None:
        """Without `with_stats`, only capacities are read."""
        self._options, self._context, self._with_stats = options, context, with_stats
        self._pieces, self._count, self._stats = list[_Piece](), 0, list[TransferStats]()

    def add(self, one: Array, other: Array, is_estimated: bool = True) -> Analyses:
        """Each direction's packets, in the order captured."""
        analyses = Analysis(), Analysis()
        for halves in reading.pieces(one, other, analyses):
            if count := len(halves[0]) + len(halves[1]):
                self._pieces.append(_Piece(halves, analyses, is_estimated))
                self._count += count
            if self._count >= _BATCH_PACKETS:
                self._read()
        return analyses

    def _read(self) -> None:
        pieces, self._pieces, self._count = self._pieces, [], 0
        streams = Streams.from_paths([half for piece in pieces for half in piece.halves])
        sources = list[DeliverySource]()
        for piece in pieces:
            if piece.is_estimated:
                sources += reading.estimate_piece(
                    piece.halves, piece.analyses, self._options, streams, len(sources)
                )
            else:
                sources += [
                    DeliverySource.UNKNOWN if not analysis.is_mixed else DeliverySource.NONE
                    for analysis in piece.analyses
                ]
        if self._with_stats:
            self._collect_stats(streams, np.array(sources))

    def _collect_stats(self, streams: Streams, sources: Array) -> None:
        self._stats.append(
            collect.transfer_stats(streams, sources, self._context, self._options.trace)
        )

    def add_unestimated(self, packets: Array, order: Array, places: Array) -> None:
        """They get only a time breakdown. A row of `places` is a start, a split and a stop."""
        for some in _in_batches(places):
            counts = np.diff(some).ravel()
            own = p.select(packets, order[groups.ranges(some[:, :2].ravel(), counts)])
            edges = groups.edges_of(counts)
            # TCP's own numbers undo any copies. The rest must be cleaned one by one.
            is_odd = own["flags"] & (p.TCP | p.NO_TIME) != p.TCP
            is_early = np.append(False, np.diff(own["time_ns"]) < 0)
            is_early[edges[edges < len(own)]] = False
            is_odd = groups.reduce(np.add, is_odd | is_early, edges[::2]) > 0
            for at in 2 * is_odd.nonzero()[0]:
                self.add(own[edges[at] : edges[at + 1]], own[edges[at + 1] : edges[at + 2]], False)
            if is_odd.any():
                own = p.select(own, ~is_odd.repeat(2).repeat(counts))
                counts = counts[~is_odd.repeat(2)]
            if len(own):
                self._collect_stats(
                    Streams(own, groups.edges_of(counts)),
                    np.full(len(counts), DeliverySource.UNKNOWN),
                )

    def finish(self) -> TransferStats:
        if self._pieces:
            self._read()
        return join_stats(self._stats)


def _in_batches(places: Array) -> Iterator[Array]:
    batch = (places[:, 2] - places[:, 0]).cumsum() // _BATCH_PACKETS
    yield from np.split(places, np.diff(batch).nonzero()[0] + 1) if len(places) else ()
