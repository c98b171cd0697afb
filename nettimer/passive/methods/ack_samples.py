"""SBPP's samples, from a direction's packets and the acks that came back.

Each ack is located in the sequence of everything that the host sent to this peer, so delayed acks,
TSO and parallel flows need no special case.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.flows import acks, groups, tcp_timestamps
from nettimer.flows.acks import NewAcks
from nettimer.flows.direction import Direction
from nettimer.flows.streams import Streams
from nettimer.packetpair import sbpp
from nettimer.packetpair.samples import Samples

_FRACTION_BITS, _PATH_BITS = 4, 44  # to offset each path's byte positions into one sorted space


class Acked(NamedTuple):
    samples: Samples
    spurious: Array  # rows of spurious retransmissions


class _Batch(NamedTuple):
    """Many paths' samples, one path after another."""

    samples: Samples
    edges: list[int]
    spurious: Array
    spurious_edges: list[int]
    is_acked: list[bool]


def _sent_before(values: Array, streams: Streams, new_acks: NewAcks) -> Array:
    """For each ack, the sum of the values over what its path sent up to the last byte acked."""
    total = groups.edges_of(values)
    so_far = total[new_acks.row + 1] - total[streams.path_edges[new_acks.path]]
    before: Array = so_far - (1 - new_acks.share) * values[new_acks.row]
    return before


def _batch_samples(streams: Streams, large_only: bool) -> _Batch | None:
    if not (new_acks := acks.new_data(streams)):
        return None
    sizes, data, edges = streams.sizes, streams.data, streams.path_edges
    wire_bytes, payload_bytes = (
        np.bincount(streams.path[data.stream], column[data.row], streams.paths)[new_acks.path]
        for column in (sizes.wire_bytes, streams.payload_bytes)
    )
    position = _sent_before(sizes.wire_bytes, streams, new_acks) - new_acks.lost_bytes * (
        wire_bytes / payload_bytes
    )
    # An ack that another flow's ack overtook was delayed by the receiver.
    sort_key = (new_acks.path + 1 << _PATH_BITS) + (position * 2**_FRACTION_BITS).astype(np.int64)
    is_kept = sort_key > acks.highest_before(sort_key)
    keep = (is_kept & sizes.is_large[new_acks.row] if large_only else is_kept).nonzero()[0]
    row = new_acks.row[keep]
    counted = sizes.segments * sizes.is_large if large_only else sizes.segments
    columns = sbpp.Acks(
        time_ns=new_acks.time_ns[keep],
        sent_ns=streams.time_ns[row],
        total_bytes=position[keep],
        total_packets=_sent_before(counted, streams, new_acks)[keep],
        total_losses=new_acks.after_loss.cumsum()[keep],
        segment_bytes=sizes.wire_bytes[row] // sizes.segments[row],
        flow=new_acks.flow[keep],
        is_first=groups.firsts(new_acks.path[keep]),
        total_small=(~sizes.is_large).cumsum()[row] if large_only else None,
    )
    spurious_edges = new_acks.spurious.searchsorted(edges)
    return _Batch(
        sbpp.samples(columns),
        new_acks.path[keep].searchsorted(np.arange(len(edges))).tolist(),
        new_acks.spurious - edges[:-1].repeat(np.diff(spurious_edges)),
        spurious_edges.tolist(),
        new_acks.is_acked.tolist(),
    )


_SAMPLES = [partial(_batch_samples, large_only=large_only) for large_only in (False, True)]


def acked(data: Direction, back: Direction, large_only: bool) -> Acked | None:
    """None if nothing was acked. The first path to ask computes them for its whole batch."""
    if not (len(data) and len(back)):
        return None
    batch, path = data.streams.shared(_SAMPLES[large_only]), data.path
    if not (batch and batch.is_acked[path]):
        return None
    rows = slice(*batch.edges[path : path + 2])
    return Acked(
        batch.samples[rows],
        batch.spurious[slice(*batch.spurious_edges[path : path + 2])],
    )


def _are_compressed(gap_ns: Array, sent_gap_ns: Array, tick_ns: int) -> bool:
    """Whether the reverse path compressed many of the acks' gaps, or aggregated most acks."""
    if 5 * np.count_nonzero(sent_gap_ns - tick_ns > 1.2 * gap_ns) >= len(gap_ns):
        return True
    shift_ns = np.maximum(np.abs(gap_ns - sent_gap_ns) - tick_ns, 0)
    return bool(
        shift_ns.sum() >= 0.15 * gap_ns.sum()
        and 2 * np.count_nonzero(4 * gap_ns < quantile(gap_ns, 0.99)) >= len(gap_ns)
    )


def on_receiver_clock(acks: Samples, back: Direction) -> tuple[Samples, int] | None:
    """After ack compression: the samples timed by the acks' TCP timestamps, and that clock's
    tick.
    """
    if not np.count_nonzero(acks.is_pair):
        return None
    ack_sent_ns, tick_ns = tcp_timestamps.send_times(
        back, back.time_ns.searchsorted(acks.time_ns, "right") - 1
    )
    if ack_sent_ns is None:
        return None
    if not _are_compressed(
        acks.gap_ns[acks.is_pair], differences(ack_sent_ns)[acks.is_pair], tick_ns
    ):
        return None
    ack_sent_ns = np.maximum.accumulate(ack_sent_ns // tick_ns * tick_ns)
    return replace(acks, time_ns=ack_sent_ns + (acks.time_ns - ack_sent_ns).min()), tick_ns
