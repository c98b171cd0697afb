"""Send times from the TCP timestamp option (RFC 7323), for a capture taken at the receiver.

The clock's frequency is not in the packets. It is told from how fast the values advance, which a
growing queue biases, so the estimate only picks among the frequencies that stacks use.
"""

from typing import TypeVar

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.flows.direction import Direction

_TICKS_NS = np.array((1_000, 1_000_000, 3_333_333, 4_000_000, 10_000_000, 100_000_000))
_BETWEEN_NS = np.sqrt(_TICKS_NS[1:] * _TICKS_NS[:-1].astype(float))
_BETWEEN_NS[2] = 3_850_000  # 300 Hz behind a growing queue is likelier than 250 Hz running fast
_MIN_TICKS = 3
_FIT = 0.55, 1.25  # of the arrivals' span: a queue lengthens it by more than it shortens it
_KNOWN_SHARE = 0.5  # of the packets; the rest waited in the same queue as their neighbours

_Number = TypeVar("_Number", int, Array)


def _tick_if_plausible(tick_ns: _Number, span_ns: _Number, ticks: _Number) -> _Number:
    implied_span_ns = tick_ns * ticks
    fits = (
        (ticks >= _MIN_TICKS)
        & (implied_span_ns > _FIT[0] * span_ns)
        & (implied_span_ns < _FIT[1] * span_ns)
    )
    return tick_ns * fits


def ticks_per_flow_ns(span_ns: Array, ticks: Array) -> Array:
    """For each flow its clock's tick, or 0."""
    nearest_ns: Array = _TICKS_NS[_BETWEEN_NS.searchsorted(span_ns / np.maximum(ticks, 1))]
    return _tick_if_plausible(nearest_ns, span_ns, ticks)


def _one_flow_send_times(data: Direction, rows: Array) -> tuple[Array | None, int]:
    all_tsval, last = data.packets["tsval"], rows.item(-1)
    # The handshake lengthens a short transfer's baseline, but may itself have been held up.
    for first in (rows.item(0), 0):
        ticks = all_tsval.item(last) - all_tsval.item(first) & 0xFFFFFFFF
        span_ns = data.time_ns.item(last) - data.time_ns.item(first)
        nearest_ns = _TICKS_NS.item(_BETWEEN_NS.searchsorted(span_ns / max(ticks, 1)))
        if tick_ns := _tick_if_plausible(nearest_ns, span_ns, ticks):
            tsval = all_tsval[rows]
            return (tsval - tsval[0]).view(np.int32) * np.int64(tick_ns), tick_ns
    return None, 0


def _many_flows_send_times(data: Direction, rows: Array) -> tuple[Array | None, int]:
    """Each flow's clock has its own origin, so the flows are aligned at their minimum delays."""
    order, starts = data.by_flow
    counts = np.concatenate((starts[1:], (len(order),))) - starts
    tsval, time_ns = data.packets["tsval"][order], data.time_ns.take(order)
    ticks = (tsval - tsval[starts].repeat(counts)).view(np.int32).astype(np.int64)
    is_stamped = np.logical_and.reduceat(
        data.flags.take(order) & (p.HAS_TSVAL | p.RST) != 0, starts
    )
    is_reset = data.flags.take(order) & p.HAS_TSVAL == 0
    lasts = np.maximum(np.maximum.reduceat(np.arange(len(order)) * ~is_reset, starts), starts)
    ticks_ns = ticks_per_flow_ns(time_ns[lasts] - time_ns[starts], ticks[lasts]) * is_stamped
    delay_ns = time_ns - ticks * (packet_tick_ns := ticks_ns.repeat(counts))
    delay_ns[is_reset] = np.iinfo(np.int64).max
    queue_delay_ns = np.empty(len(order), np.int64)
    min_ns = np.minimum.reduceat(delay_ns, starts).repeat(counts)
    queue_delay_ns[order] = np.where((packet_tick_ns > 0) & ~is_reset, delay_ns - min_ns, -1)
    queue_delay_ns = queue_delay_ns.take(rows)
    if len(known := (queue_delay_ns >= 0).nonzero()[0]) < _KNOWN_SHARE * len(rows):
        return None, 0
    if len(known) < len(rows):
        queue_delay_ns = queue_delay_ns[
            known[known.searchsorted(np.arange(len(rows))).clip(max=len(known) - 1)]
        ]
    return data.time_ns.take(rows) - queue_delay_ns, int(
        ticks_ns[(counts * (ticks_ns > 0)).argmax()]
    )


def send_times(data: Direction, rows: Array) -> tuple[Array | None, int]:
    """When each of the rows was sent, and the clock's tick; None if they do not say."""
    stamped = np.count_nonzero(data.flags.take(rows) & p.HAS_TSVAL)
    if len(rows) < 2 or stamped < (1 if data.is_one_flow else _KNOWN_SHARE) * len(rows):
        return None, 0
    return (
        _one_flow_send_times(data, rows) if data.is_one_flow else _many_flows_send_times(data, rows)
    )
