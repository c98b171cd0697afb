"""Sender Based Packet Pair: Lai and Baker 1999, section IV-D.

Acks stand in for arrivals. Each is placed in the stream of everything the host sent, so delayed
acks, TSO and parallel flows need no special case. Errs either way when the return path or the
receiver moves acks: high for those it bunches, low for those it delays.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.estimate.samples import Samples
from nettimer.flows import acks, groups, tcp_timestamps
from nettimer.flows.acks import NewAcks
from nettimer.flows.direction import Direction
from nettimer.flows.streams import Streams
from nettimer.passive.methods.ropp import MAX_SMALL_PACKETS

_FRACTION_BITS, _PATH_BITS = 4, 44  # places in many paths' streams, as integers on one line


class Acked(NamedTuple):
    samples: Samples
    spurious: Array  # rows of resends that were acked too soon to have been the copy that arrived


class _Batch(NamedTuple):
    """Many paths' samples as columns, and where each path's begin."""

    columns: tuple[Any, ...]
    edges: list[int]
    spurious: Array
    spurious_edges: list[int]
    is_acked: list[bool]


def _before(values: Array, streams: Streams, told: NewAcks) -> Array:
    """For each ack, how much of the values its path had sent up to the last byte acked."""
    total = groups.edges_of(values)
    so_far = total[told.row + 1] - total[streams.path_edges[told.path]]
    before: Array = so_far - (1 - told.share) * values[told.row]
    return before


def _of_a_batch(streams: Streams, large_only: bool) -> _Batch | None:
    if not (told := acks.new_data(streams)):
        return None
    sizes, data, edges = streams.sizes, streams.data, streams.path_edges
    wire_bytes, payload_bytes = (
        np.bincount(streams.path[data.stream], each[data.row], streams.paths)[told.path]
        for each in (sizes.wire_bytes, streams.payload_bytes)
    )
    position = _before(sizes.wire_bytes, streams, told) - told.lost_bytes * (
        wire_bytes / payload_bytes
    )
    # An ack overtaken by another flow's was held by the receiver.
    place = (told.path + 1 << _PATH_BITS) + (position * 2**_FRACTION_BITS).astype(np.int64)
    is_kept = place > acks.highest_before(place)
    keep = (is_kept & sizes.is_large[told.row] if large_only else is_kept).nonzero()[0]
    row, is_later = told.row[keep], ~groups.firsts(told.path[keep])
    counted = _before(
        sizes.segments * sizes.is_large if large_only else sizes.segments, streams, told
    )
    size_bytes, packets = (
        differences(np.rint(each[keep]).astype(np.int64)) * is_later for each in (position, counted)
    )
    linked = is_later & (differences(told.after_loss.cumsum()[keep]) == 0)
    if large_only:
        linked &= differences((~sizes.is_large).cumsum()[row]) <= MAX_SMALL_PACKETS * packets
    each_bytes = sizes.wire_bytes[row] // sizes.segments[row]
    even = (
        linked
        & (10 * np.abs(differences(each_bytes)) < each_bytes)
        & (differences(told.flow[keep]) == 0)
    )
    spurious_edges = told.spurious.searchsorted(edges)
    return _Batch(
        (
            told.time_ns[keep],
            size_bytes,
            np.maximum(packets, 1),
            linked,
            even,
            streams.time_ns[row],
        ),
        told.path[keep].searchsorted(np.arange(len(edges))).tolist(),
        told.spurious - edges[:-1].repeat(np.diff(spurious_edges)),
        spurious_edges.tolist(),
        told.is_acked.tolist(),
    )


def acked(data: Direction, back: Direction, large_only: bool) -> Acked | None:
    """None if nothing was acked. The first path to ask has them worked out for its whole batch."""
    if not (len(data) and len(back)):
        return None
    streams, path = data.batch or (Streams.from_paths([data.packets, back.packets]), 0)
    if (name := (__name__, large_only)) not in streams.cache:
        streams.cache[name] = _of_a_batch(streams, large_only)
    batch: _Batch | None = streams.cache[name]
    if not (batch and batch.is_acked[path]):
        return None
    own = slice(*batch.edges[path : path + 2])
    return Acked(
        Samples(*[column[own] for column in batch.columns]),
        batch.spurious[slice(*batch.spurious_edges[path : path + 2])],
    )


def _were_moved(gap_ns: Array, own_gap_ns: Array, tick_ns: int) -> bool:
    """Whether the way back squeezed many of the acks' gaps, or bunched most."""
    if 5 * np.count_nonzero(own_gap_ns - tick_ns > 1.2 * gap_ns) >= len(gap_ns):
        return True
    moved_ns = np.maximum(np.abs(gap_ns - own_gap_ns) - tick_ns, 0)
    return bool(
        moved_ns.sum() >= 0.15 * gap_ns.sum()
        and 2 * np.count_nonzero(4 * gap_ns < quantile(gap_ns, 0.99)) >= len(gap_ns)
    )


def on_receiver_clock(acks: Samples, back: Direction) -> tuple[Samples, int] | None:
    """The samples timed by the acks' TCP timestamps, and their tick, if the way back moved more."""
    if not np.count_nonzero(acks.even):
        return None
    left_ns, tick_ns = tcp_timestamps.send_times(
        back, back.time_ns.searchsorted(acks.time_ns, "right") - 1
    )
    if left_ns is None:
        return None
    if not _were_moved(acks.gap_ns[acks.even], differences(left_ns)[acks.even], tick_ns):
        return None
    left_ns = np.maximum.accumulate(left_ns // tick_ns * tick_ns)
    return replace(acks, time_ns=left_ns + (acks.time_ns - left_ns).min()), tick_ns
