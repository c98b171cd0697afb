"""The acks that cover new data, each matched to the packet that it acks, for a whole batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.flows import groups
from nettimer.flows.connections import Connections
from nettimer.flows.streams import Streams


class NewAcks(NamedTuple):
    """Path by path, each path's in time order. Rows are the batch's."""

    path: Array
    time_ns: Array
    row: Array  # of the packet that holds the last byte acknowledged
    share: Array  # of that packet, up to that byte
    after_loss: Array
    flow: Array
    lost_bytes: Array  # of payload: sent before that byte, and reported missing
    spurious: Array  # rows of spurious retransmissions: acked sooner than the minimum RTT
    is_acked: Array  # for each path


def highest_before(values: Array) -> Array:
    out = np.empty_like(values)
    out[:1] = -1
    np.maximum.accumulate(values[:-1], out=out[1:])
    return out


def _missing(max_acked: Array, left: Array) -> Callable[[Array], Array]:
    """A function giving the bytes below a sequence number that SACK blocks reported missing."""
    edges = np.stack((max_acked, left), axis=1).ravel()
    total_bytes = (differences(edges) * (np.arange(len(edges)) % 2)).cumsum()
    return lambda position: np.interp(position, edges, total_bytes)


def _lost_bytes(
    streams: Streams, missing: Callable[[Array], Array], at: Array, acked_to: Array
) -> Array:
    """The bytes that each path lost before `acked_to`, which lies in its data packet `at`."""
    data, new = streams.data, streams.new_bytes.nonzero()[0]
    missing_bytes = np.zeros(len(streams.packets) + 1)
    missing_bytes[data.row[new] + 1] = missing(data.end[new]) - missing(data.start[new])
    total_bytes, first = missing_bytes.cumsum(), streams.path_edges[streams.path[data.stream[at]]]
    unacked_bytes = missing(data.end[at]) - missing(acked_to)
    lost_bytes: Array = total_bytes[data.row[at] + 1] - total_bytes[first] - unacked_bytes
    return lost_bytes


def _cover_retransmissions(streams: Streams, acked_to: Array, since: Array, stream: Array) -> Array:
    """Karn's rule: an ack of retransmitted bytes cannot say which copy arrived.

    Nor is an ack of the bytes behind them timely, since it waited for the retransmission. Each ack
    covers the bytes from `since` to `acked_to`.
    """
    data = streams.data
    retransmitted = streams.out_of_sequence[data.start[streams.out_of_sequence].argsort()]
    at = data.start[retransmitted].searchsorted(acked_to) - 1
    mask: Array = (at >= 0) & (np.maximum.accumulate(data.end[retransmitted])[at] > since)
    mask &= data.stream[retransmitted][at] == stream
    return mask


def _span_capture_gaps(streams: Streams, packet: Array, clock_ns: Array) -> Array:
    """Whether the capture lacks packets between each ack and the one before, or of those acked."""
    after_gaps = streams.holes[streams.uncaptured_bytes > 0]
    mask: Array = differences(after_gaps.searchsorted(packet, "right")) > 0
    stopped_ns = streams.data.clock_ns[(after_gaps - 1).clip(0)]
    mask |= differences(stopped_ns.searchsorted(clock_ns)) > 0
    return mask


def _spurious_retransmissions(streams: Streams, min_ns: Array) -> Array:
    """Their rows in the batch, in order. `min_ns` is each path's minimum RTT."""
    stream = streams.data.stream[streams.out_of_sequence]
    row = streams.data.row[streams.out_of_sequence]
    ack, is_acked = streams.first_ack(streams.data.end[streams.out_of_sequence], stream)
    wait_ns = streams.time_ns[streams.acks.row[ack]] - streams.time_ns[row]
    return np.sort(row[is_acked & (wait_ns < min_ns[streams.path[stream]])])


def new_data(streams: Streams) -> NewAcks | None:
    """None if no data was acked."""
    data, acks = streams.data, streams.acks
    is_timed = streams.shared(Connections).has_acked_data
    if not len(ack := is_timed[acks.stream].nonzero()[0]):
        return None
    acked, stream, left, right = (
        column[ack] for column in (acks.number, acks.stream, *streams.sacked)
    )
    selective = right > np.maximum(acked, left)
    acked_to, left = np.where(selective, right, acked), left * selective
    before, packet = highest_before(acked_to), streams.last_covered(acked_to)
    low, high, time_ns = data.start[packet], data.end[packet], streams.time_ns[acks.row[ack]]
    wait_ns = time_ns - streams.time_ns[data.row[packet]]
    is_new = acked_to > before
    usable = is_new & (low < acked_to) & (acked_to <= high) & (wait_ns >= 0)
    is_ambiguous = is_new & (
        len(streams.out_of_sequence) > 0
        and _cover_retransmissions(streams, acked_to, np.maximum(before, left), stream)
    )
    keep = (usable & ~is_ambiguous).nonzero()[0]
    spans_a_gap = _span_capture_gaps(streams, packet, acks.clock_ns[ack])
    losses = groups.edges_of(is_ambiguous | (left > before) | spans_a_gap)
    since = np.maximum(stream.searchsorted(stream[keep]), np.append(0, keep[:-1] + 1))
    order = (streams.path[stream[keep]] << 32 | acks.row[ack[keep]]).argsort(kind="stable")
    after_loss, keep = (losses[keep + 1] > losses[since])[order], keep[order]
    packet, path, max_acked = packet[keep], streams.path[stream[keep]], np.maximum(before, acked)
    lost_bytes = np.zeros(len(keep))
    if len(holes := (left > max_acked).nonzero()[0]):
        missing = _missing(max_acked[holes], left[holes])
        lost_bytes = _lost_bytes(streams, missing, packet, acked_to[keep])
    return NewAcks(
        path,
        time_ns[keep],
        data.row[packet],
        (acked_to[keep] - low[keep]) / (high[keep] - low[keep]),
        after_loss,
        stream[keep],
        lost_bytes,
        _spurious_retransmissions(streams, groups.minimum(wait_ns[keep], path, streams.paths)),
        np.bincount(streams.path[stream], minlength=streams.paths) > 0,
    )
