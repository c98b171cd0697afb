"""Packet loss, from TCP's sequence holes and retransmissions, or from gaps in IP identifiers.

Reordering still reads as loss at the receiver where neither timestamps nor identifiers give the
order of sending, and at the sender where the first copy's ack is late.
"""

import math

import numpy as np

from nettimer.arrays import Array, quantile, runs
from nettimer.capture import packets as p
from nettimer.flows.direction import Direction
from nettimer.flows.groups import ranges
from nettimer.flows.loss_events import Losses

_MAX_ID_STEP = 2000  # a longer step in the identifiers is another counter, or none
_SIGNIFICANCE, _SIGMAS = 1e-4, 3.7  # one chance, as a probability and as a normal deviate
_MIN_PACKETS, _SAMPLE_PACKETS = 8, 256
# A few long holes leave the runs between them fit to read.
_MIN_CAPTURED_SHARE, _MIN_HOLE_SHARE, _MIN_GAPS, _SAME_GAP_PACKETS = 0.85, 0.1, 4, 24
_REGULAR, _MIN_SAMPLING = 0.95, 4
_SWAPPED_BYTES = 256  # the step of a counter that its host writes in the wrong byte order


def _skipped_identifiers(data: Direction) -> Array:
    ident = data.packets["ident"]
    step = ident[1:] - ident[:-1]
    skips = (step > 1) & (step < _MAX_ID_STEP)
    starts, stops = runs(step == 1)
    if not len(starts) or not 0 < (share := np.count_nonzero(skips) / len(step)) < 1:
        return np.empty(0, np.intp)
    if np.count_nonzero(step >= _MAX_ID_STEP) > _MIN_HOLE_SHARE * len(step):
        return np.empty(0, np.intp)  # several counters are mixed, and may serve other peers too
    # Linux skips identifiers at random for a slow sender. A queue skips none until it is full, and
    # AQM ever more: the longest run, or the skips' mean place, is then beyond chance.
    rows = skips.nonzero()[0]
    has_run = (stops - starts).max() * math.log1p(-share) < math.log(_SIGNIFICANCE / len(step))
    has_trend = (rows.mean() / len(step) - 0.5) * math.sqrt(12 * len(rows)) > _SIGMAS
    return rows + 1 if has_run or has_trend else np.empty(0, np.intp)


def is_sampled(data: Direction) -> bool:
    """Whether the capture lacks packets that the path delivered: TCP never fills the holes."""
    if len(data.large) < _MIN_PACKETS:
        return False
    if not data.is_tcp:  # an overloaded link seldom passes exactly one in so many
        step = np.diff(data.packets["ident"].take(data.large[:_SAMPLE_PACKETS]))
        usual = quantile(step)
        is_regular = np.count_nonzero(step == usual) > _REGULAR * len(step)
        return bool(
            is_regular and _MIN_SAMPLING <= usual < _MAX_ID_STEP and usual != _SWAPPED_BYTES
        )
    if len(rows := np.sort(data.holes[data.unfilled_bytes > 0])) < _MIN_GAPS:
        return False
    # One gap in the capture leaves a hole in each flow.
    gaps = 1 + np.count_nonzero(np.diff(rows) > _SAME_GAP_PACKETS)
    if gaps < _MIN_GAPS and len(rows) < _MIN_HOLE_SHARE * len(data):
        return False
    captured_bytes = data.payload_bytes.sum()
    return bool(captured_bytes < _MIN_CAPTURED_SHARE * (captured_bytes + data.unfilled_bytes.sum()))


def _loss_holes(data: Direction) -> Array:
    """The sequence holes, without those that reordering or the capture made."""
    if not len(data.holes):
        return data.holes
    opened, retransmission = data.filled_holes
    after, late = p.select(data.packets, opened), p.select(data.packets, retransmission)
    earlier = after["ident"] - late["ident"]
    is_stamped = after["flags"] & late["flags"] & p.HAS_TSVAL != 0
    was_reordered = np.where(
        is_stamped & (after["tsval"] != late["tsval"]),
        (after["tsval"] - late["tsval"]).view(np.int32) > 0,
        (earlier > 0) & (earlier < _MAX_ID_STEP),
    )
    lost = np.setdiff1d(data.holes, data.uncaptured[0], assume_unique=True)
    return np.setdiff1d(lost, opened[was_reordered], assume_unique=True)


def _uncaptured_so_far(data: Direction) -> Array:
    """At each row, the bytes that got through although the capture lacks them."""
    size_bytes, (rows, missing_bytes) = np.zeros(len(data), np.int64), data.uncaptured
    size_bytes[rows] = missing_bytes
    return size_bytes.cumsum()


def on_arrival(data: Direction) -> Losses | None:
    if not len(rows := _loss_holes(data) if data.is_tcp else _skipped_identifiers(data)):
        return None
    is_lost = np.zeros(len(data), bool)
    is_lost[rows] = True
    return Losses(data.time_ns, data.wire_bytes.cumsum() + _uncaptured_so_far(data), is_lost)


def on_departure(data: Direction, spurious: Array) -> Losses | None:
    """At the sender: a retransmitted segment was lost, unless that row is among the `spurious`."""
    rows, start = data.tcp_data
    if not np.count_nonzero(start[1:] <= start[:-1]):
        return None
    counts, end = data.segments.take(rows), start + data.payload_bytes.take(rows)
    row, index = rows.repeat(counts), ranges(np.zeros_like(counts), counts)
    segment_bytes = ((end - start) // counts).repeat(counts)
    centre = start.repeat(counts) + index * segment_bytes + segment_bytes // 2
    # The latest retransmission that covers each segment's middle byte.
    latest = np.zeros(len(centre), np.intp)
    order = centre.argsort(kind="stable")
    retransmitted = (start[1:] < np.maximum.accumulate(end)[:-1]).nonzero()[0] + 1
    retransmitted = (
        retransmitted[~np.isin(rows[retransmitted], spurious)] if len(spurious) else retransmitted
    )
    if not len(retransmitted):
        return None
    low, high = (centre[order].searchsorted(edge[retransmitted]) for edge in (start, end))
    spans = np.minimum(high - low, _MAX_ID_STEP)
    np.maximum.at(latest, order[ranges(low, spans)], rows[retransmitted].repeat(spans))
    in_time = row.argsort(kind="stable")
    row, is_lost = row[in_time], (latest > row)[in_time]
    passed_bytes = (data.wire_bytes // data.segments)[row] * ~is_lost
    return Losses(data.time_ns[row], passed_bytes.cumsum() + _uncaptured_so_far(data)[row], is_lost)
