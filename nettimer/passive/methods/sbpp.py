"""Sender Based Packet Pair: Lai and Baker 1999, section IV-D.

Acks stand in for arrivals. Each is placed in the stream of everything the host sent, so delayed
acks, TSO and parallel flows need no special case. Errs either way when the return path or the
receiver moves acks: high for those it bunches, low for those it delays.
"""

from dataclasses import replace

import numpy as np

from nettimer.capture.packets import Array
from nettimer.estimate.samples import Samples, middle, steps
from nettimer.passive.conversation import tsclock
from nettimer.passive.conversation.direction import Direction
from nettimer.passive.conversation.reports import Deliveries, highest_before
from nettimer.passive.conversation.streams import Streams
from nettimer.passive.methods.ropp import MAX_SMALL_PACKETS


def deliveries(data: Direction, back: Direction) -> Deliveries | None:
    if not (len(data) and len(back)):
        return None
    streams, path = data.batch or (Streams.of([data.packets, back.packets]), 0)
    return streams.reports.of_path(path) if streams.reports else None


def samples(data: Direction, acked: Deliveries, large_only: bool) -> Samples:
    row, unacked, wire_bytes = acked.row, 1 - acked.share, data.wire_bytes[acked.row]
    position = data.wire_bytes.cumsum()[row] - unacked * wire_bytes
    if acked.lost_bytes is not None:
        sent = data.tcp_data[0]
        position -= acked.lost_bytes * (
            data.wire_bytes[sent].sum() / data.payload_bytes[sent].sum()
        )
    # An ack overtaken by another flow's was held by the receiver.
    is_kept = position > highest_before(position)
    keep = (is_kept & data.is_large[row] if large_only else is_kept).nonzero()[0]
    row, linked = row[keep], np.ones(len(keep), bool)
    if np.count_nonzero(acked.after_loss):
        linked = ~acked.after_loss[keep] & (steps(acked.after_loss.cumsum()[keep]) == 0)
    linked[:1] = False
    counted = data.segments * data.is_large if large_only else data.segments
    packets = steps(np.rint(counted.cumsum()[row] - unacked[keep] * counted[row]).astype(np.int64))
    # Most transfers have small packets only before their first large one, and after their last.
    if large_only and len(row) and data.large[-1] - data.large[0] >= len(data.large):
        linked &= steps((~data.is_large).cumsum()[row]) <= MAX_SMALL_PACKETS * packets
    each_bytes = wire_bytes[keep] // data.segments[row]
    even = linked & (10 * np.abs(steps(each_bytes)) < each_bytes) & (steps(acked.flow[keep]) == 0)
    size_bytes = steps(np.rint(position[keep]).astype(np.int64))
    return Samples(
        acked.time_ns[keep], size_bytes, np.maximum(packets, 1), linked, even, data.time_ns[row]
    )


def _were_moved(gap_ns: Array, own_gap_ns: Array, tick_ns: int) -> bool:
    """Whether the way back squeezed many of the acks' gaps, or bunched most."""
    if 5 * np.count_nonzero(own_gap_ns - tick_ns > 1.2 * gap_ns) >= len(gap_ns):
        return True
    moved_ns = np.maximum(np.abs(gap_ns - own_gap_ns) - tick_ns, 0)
    return bool(
        moved_ns.sum() >= 0.15 * gap_ns.sum()
        and 2 * np.count_nonzero(4 * gap_ns < middle(gap_ns, 0.99)) >= len(gap_ns)
    )


def on_receiver_clock(acks: Samples, back: Direction) -> tuple[Samples, int] | None:
    """The samples timed by the acks' TCP timestamps, and their tick, if the way back moved more."""
    if not np.count_nonzero(acks.even):
        return None
    left_ns, tick_ns = tsclock.read(back, back.time_ns.searchsorted(acks.time_ns, "right") - 1)
    if left_ns is None:
        return None
    if not _were_moved(acks.gap_ns[acks.even], steps(left_ns)[acks.even], tick_ns):
        return None
    left_ns = np.maximum.accumulate(left_ns // tick_ns * tick_ns)
    return replace(acks, time_ns=left_ns + (acks.time_ns - left_ns).min()), tick_ns
