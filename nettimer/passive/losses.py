"""When the path lost packets: from TCP's holes and resends, or from gaps in IP identifiers.

Reordering reads as loss at the receiver, and a needless resend does at the sender.
"""

import math

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.estimate.samples import Losses, runs
from nettimer.passive.direction import Direction

_LONGEST_HOLE = 2000  # identifiers; a longer step is another counter, or none
_BY_CHANCE = 1e-4


def _on_one_line(data: Direction, wanted: Array) -> tuple[Array, Array]:
    """The rows flow by flow, and their sequence numbers on a line on which flows do not meet."""
    if data.is_one_flow:
        seq = data.packets["seq"].take(rows := wanted.nonzero()[0])
        return rows, (seq - seq[:1]).view(np.int32).astype(np.int64)
    order, starts = data.by_flow
    seq, counts = data.packets["seq"].take(order), np.diff(starts, append=len(order))
    offsets = (seq - seq[starts].repeat(counts)).view(np.int32)
    keep = wanted.take(order)
    return order[keep], ((np.arange(len(starts)) << 33).repeat(counts) + offsets)[keep]


def _holes(data: Direction) -> Array:
    rows, start = _on_one_line(data, data.flags & p.TCP != 0)
    reached = np.maximum.accumulate(start + data.packets["payload_bytes"].take(rows))
    step = start[1:] - reached[:-1]
    holes: Array = rows[1:][(step > 1) & (step < 1 << 31)]  # SYN and FIN count as a byte
    return holes


def _skipped_identifiers(data: Direction) -> Array:
    ident = data.packets["ident"]
    step = ident[1:] - ident[:-1]
    skips = (step > 1) & (step < _LONGEST_HOLE)
    starts, stops = runs(step == 1)
    if not len(starts) or not 0 < (share := np.count_nonzero(skips) / len(step)) < 1:
        return np.empty(0, np.intp)
    # Linux skips identifiers at random for a slow sender. A queue that has yet to fill skips none.
    is_counted = (stops - starts).max() * math.log1p(-share) < math.log(_BY_CHANCE / len(step))
    return skips.nonzero()[0] + 1 if is_counted else np.empty(0, np.intp)


def on_arrival(data: Direction) -> Losses | None:
    if not len(rows := _holes(data) if data.is_tcp else _skipped_identifiers(data)):
        return None
    is_lost = np.zeros(len(data), bool)
    is_lost[rows] = True
    return Losses(data.time_ns, data.wire_bytes.cumsum(), is_lost)


def on_departure(data: Direction) -> Losses | None:
    """A segment that is sent again was lost."""
    payload_bytes = data.packets["payload_bytes"]
    rows, start = _on_one_line(data, (data.flags & p.TCP != 0) & (payload_bytes > 0))
    if not np.count_nonzero(start[1:] <= start[:-1]):
        return None
    counts, end = data.segments.take(rows), start + payload_bytes.take(rows)
    row, index = (
        rows.repeat(counts),
        np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts),
    )
    each_bytes = ((end - start) // counts).repeat(counts)
    centre = start.repeat(counts) + index * each_bytes + each_bytes // 2
    # The latest resend that covers each segment's middle byte.
    latest = np.zeros(len(centre), np.intp)
    order = centre.argsort(kind="stable")
    again = (start[1:] < np.maximum.accumulate(end)[:-1]).nonzero()[0] + 1
    low, high = (centre[order].searchsorted(edge[again]) for edge in (start, end))
    spans = np.minimum(high - low, _LONGEST_HOLE)
    covered = np.arange(spans.sum()) + (low - (spans.cumsum() - spans)).repeat(spans)
    np.maximum.at(latest, order[covered], rows[again].repeat(spans))
    in_time = row.argsort(kind="stable")
    row, is_lost = row[in_time], (latest > row)[in_time]
    passed_bytes = (data.wire_bytes // data.segments)[row] * ~is_lost
    return Losses(data.time_ns[row], passed_bytes.cumsum(), is_lost)
