"""The acks that report new data, each placed in what its path sent; for a whole batch at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.passive.conversation import groups
from nettimer.passive.conversation.streams import Streams


class Reports(NamedTuple):
    """Path by path, each path's in time order. Rows are the batch's."""

    path: Array
    time_ns: Array
    row: Array  # of the packet that holds the last byte acknowledged
    share: Array  # of that packet, up to that byte
    after_loss: Array
    flow: Array
    lost_bytes: Array  # of payload: sent before that byte, and reported missing
    needless: Array  # resends that were acked too soon to have been the copy that arrived
    is_acked: Array  # for each path


def highest_before(values: Array) -> Array:
    out = np.empty_like(values)
    out[:1] = -1
    np.maximum.accumulate(values[:-1], out=out[1:])
    return out


def _missing(reached: Array, left: Array) -> Callable[[Array], Array]:
    """How many bytes below a sequence number the SACK blocks skipped. Each block skipped some."""
    edges = np.stack((reached, left), axis=1).ravel()
    total_bytes = (differences(edges) * (np.arange(len(edges)) % 2)).cumsum()
    return lambda position: np.interp(position, edges, total_bytes)


def _lost_bytes(
    streams: Streams, missing: Callable[[Array], Array], at: Array, point: Array
) -> Array:
    """Before each point, which lies in the data packet `at`, in the order that its path sent."""
    data, new = streams.data, streams.new_bytes.nonzero()[0]
    each_bytes = np.zeros(len(streams.packets) + 1)
    each_bytes[data.row[new] + 1] = missing(data.end[new]) - missing(data.start[new])
    total_bytes, first = each_bytes.cumsum(), streams.path_edges[streams.path[data.stream[at]]]
    unacked_bytes = missing(data.end[at]) - missing(point)
    lost_bytes: Array = total_bytes[data.row[at] + 1] - total_bytes[first] - unacked_bytes
    return lost_bytes


def _are_repairs(streams: Streams, point: Array, since: Array, stream: Array) -> Array:
    """Karn's rule: an ack for bytes sent twice cannot say which copy arrived, and one for the
    bytes behind them waited for that repair. Each ack is for the bytes from `since` to `point`."""
    data = streams.data
    again = streams.old[data.start[streams.old].argsort()]
    at = data.start[again].searchsorted(point) - 1
    mask: Array = (at >= 0) & (np.maximum.accumulate(data.end[again])[at] > since)
    mask &= data.stream[again][at] == stream
    return mask


def _needless(streams: Streams, min_ns: Array) -> Array:
    """`min_ns` is each path's quickest ack. The rows are the batch's, in order."""
    stream, row = streams.data.stream[streams.old], streams.data.row[streams.old]
    ack, is_acked = streams.first_ack(streams.data.end[streams.old], stream)
    wait_ns = streams.time_ns[streams.acks.row[ack]] - streams.time_ns[row]
    return np.sort(row[is_acked & (wait_ns < min_ns[streams.path[stream]])])


def of(streams: Streams) -> Reports | None:
    """None if no data was acked."""
    data, acks = streams.data, streams.acks
    if not len(ack := (streams.sent_bytes > 0)[acks.stream].nonzero()[0]):
        return None
    acked, stream, left, right = (each[ack] for each in (acks.named, acks.stream, *streams.sacked))
    selective = right > np.maximum(acked, left)
    point, left = np.where(selective, right, acked), left * selective
    before, new = highest_before(point), streams.new_bytes.nonzero()[0]
    holder = new.take(data.end[new].searchsorted(point), mode="clip")
    low, high, time_ns = data.start[holder], data.end[holder], streams.time_ns[acks.row[ack]]
    wait_ns = time_ns - streams.time_ns[data.row[holder]]
    is_news = point > before
    usable = is_news & (low < point) & (point <= high) & (wait_ns >= 0)
    is_repair = is_news & (
        len(streams.old) > 0 and _are_repairs(streams, point, np.maximum(before, left), stream)
    )
    keep = (usable & ~is_repair).nonzero()[0]
    losses = groups.edges_of(is_repair | (left > before))
    since = np.maximum(stream.searchsorted(stream[keep]), np.append(0, keep[:-1] + 1))
    order = (streams.path[stream[keep]] << 32 | acks.row[ack[keep]]).argsort(kind="stable")
    after_loss, keep = (losses[keep + 1] > losses[since])[order], keep[order]
    holder, path, reached = holder[keep], streams.path[stream[keep]], np.maximum(before, acked)
    lost_bytes = np.zeros(len(keep))
    if len(holes := (left > reached).nonzero()[0]):
        missing = _missing(reached[holes], left[holes])
        lost_bytes = _lost_bytes(streams, missing, holder, point[keep])
    return Reports(
        path,
        time_ns[keep],
        data.row[holder],
        (point[keep] - low[keep]) / (high[keep] - low[keep]),
        after_loss,
        stream[keep],
        lost_bytes,
        _needless(streams, groups.least(wait_ns[keep], path, streams.paths)),
        np.bincount(streams.path[stream], minlength=streams.paths) > 0,
    )
