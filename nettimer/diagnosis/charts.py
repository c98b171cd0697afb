"""One path's transfers over time, thinned for a figure, with a few RTTs in full."""

from dataclasses import replace

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.delivery import Delivery
from nettimer.diagnosis.intervals import Curve
from nettimer.diagnosis.spans import ACTIVE, Spans
from nettimer.flows import groups
from nettimer.flows.streams import Streams
from nettimer.result import Chart

_MAX_POINTS, _MAX_SPANS = 1500, 4000  # more than a figure has pixels across
_MAIN_SHARE = 0.8  # of the bytes: beside several busy connections, no one window has an edge
_CLOSE_UP_RTTS, _CLOSE_UP_PACKETS = 5, (12, 600)  # show a pattern, and its packets one by one
_OF_BYTES = "sent", "resent", "acked", "edge"

Points = dict[str, Array]


def _thinned(points: Array) -> Array:
    """Evenly in number, and those on both sides of the longest gaps."""
    if len(points) <= _MAX_POINTS:
        return points
    gaps = np.diff(points[:, 0]).argsort()[-_MAX_POINTS // 8 :]
    even = np.linspace(0, len(points) - 1, _MAX_POINTS // 2).astype(int)
    kept: Array = points[np.unique(np.concatenate((even, gaps, gaps + 1)))]
    return kept


def _points(time_ns: Array, values: Array) -> Array:
    is_known = values == values
    points = np.column_stack((time_ns[is_known], values[is_known].astype(np.int64)))
    ordered: Array = points[points[:, 0].argsort(kind="stable")]
    return ordered


def _summed(time_ns: Array, size_bytes: Array) -> Array:
    """The total so far at each, in the order given."""
    total_bytes, order = np.empty(len(time_ns), np.int64), time_ns.argsort(kind="stable")
    total_bytes[order] = size_bytes[order].cumsum()
    return total_bytes


def _ack_points(is_own: Array, delivery: Delivery) -> Points:
    """Timed as the sender received them, so that a full window touches the packets it let out."""
    streams, acks = delivery.streams, delivery.streams.acks
    ack = is_own[acks.stream].nonzero()[0]
    stream = acks.stream[ack]
    upstream_rtt_ns = np.nan_to_num(delivery.rtt_samples.min_upstream_rtt_ns)
    time_ns = streams.time_ns[acks.row[ack]] + upstream_rtt_ns.astype(np.int64)[stream]
    first = streams.data.start.take(streams.data.edges[stream], mode="clip")
    point = (acks.cumulative[ack] - first).clip(
        0, (streams.sent_bytes * delivery.uncaptured_factor)[stream]
    )
    new_bytes = np.where(groups.firsts(stream), point, np.diff(point, prepend=0))
    total_bytes, own_bytes = _summed(time_ns, new_bytes), streams.sent_bytes * is_own
    is_main = own_bytes[stream] > _MAIN_SHARE * own_bytes.sum()
    edge_bytes = np.where(
        is_main, total_bytes + delivery.rtt_samples.windows.size_bytes(ack), np.nan
    )
    return {"acked": _points(time_ns, total_bytes), "edge": _points(time_ns, edge_bytes)}


def _tcp_points(is_own: Array, delivery: Delivery) -> Points:
    streams, rtt_samples, data = delivery.streams, delivery.rtt_samples, delivery.streams.data
    at, sampled = is_own[data.stream].nonzero()[0], is_own[rtt_samples.stream]
    time_ns, is_retransmitted = streams.time_ns[data.row[at]], np.isin(at, delivery.retransmitted)
    total_bytes = _summed(time_ns, streams.new_bytes[at]) - (data.max_end - data.end)[at]
    sampled_ns = streams.time_ns[data.row[rtt_samples.at[sampled]]]
    return _ack_points(is_own, delivery) | {
        "sent": _points(time_ns[~is_retransmitted], total_bytes[~is_retransmitted]),
        "resent": _points(time_ns[is_retransmitted], total_bytes[is_retransmitted]),
        "trips": _points(
            sampled_ns, (rtt_samples.downstream_rtt_ns + rtt_samples.upstream_rtt_ns)[sampled]
        ),
    }


def _close_up(spans: Array, points: Points) -> Chart | None:
    """From the middle packet on."""
    sent_ns = points["sent"][len(points["sent"]) // 2 :, 0]
    if len(sent_ns) <= _CLOSE_UP_PACKETS[0] or not len(points["trips"]):
        return None
    wanted_ns = sent_ns[0] + _CLOSE_UP_RTTS * int(np.median(points["trips"][:, 1]))
    first_ns = sent_ns[0]
    last_ns = np.clip(wanted_ns, *sent_ns.take(_CLOSE_UP_PACKETS, mode="clip"))
    own = spans[(spans[:, 1] > first_ns) & (spans[:, 0] < last_ns)]
    own[:, :2] = own[:, :2].clip(first_ns, last_ns)
    near = {
        name: _thinned(rows[(rows[:, 0] >= first_ns) & (rows[:, 0] <= last_ns)])
        for name, rows in points.items()
    }
    return Chart(own, **near, close=None) if len(own) else None


def for_path(
    path: int, streams: Streams, spans: Spans, curve: Curve, delivery: Delivery | None
) -> Chart:
    own, paths = spans.only(spans.start_ns >> streams.bits == path), np.array(path)
    rows = np.column_stack((*(streams.real_ns(column, paths) for column in own[:2]), own.part))
    is_own = (streams.path == path) & (delivery.is_transfer if delivery else False)
    is_carried = curve.clock_ns >> streams.bits == path
    total_bytes = np.diff(curve.total_bytes)[is_carried].cumsum()
    if not delivery or 2 * (streams.sent_bytes @ is_own) <= total_bytes.max(initial=0):
        return Chart(
            rows, _thinned(_points(streams.real_ns(curve.clock_ns[is_carried], paths), total_bytes))
        )
    points = _tcp_points(is_own, delivery)
    thinned = {name: _thinned(column) for name, column in points.items()}
    return Chart(rows, **thinned, close=_close_up(rows, points))


def _shifted(chart: Chart, by_bytes: int) -> Chart:
    return replace(
        chart, **{name: getattr(chart, name) + np.array([0, by_bytes]) for name in _OF_BYTES}
    )


def joined(parts: list[Chart]) -> Chart:
    """Pieces of one path's packets, one after another."""
    before_bytes = groups.edges_of(np.array([part.sent[:, 1].max(initial=0) for part in parts]))
    parts, middle = list(map(_shifted, parts, before_bytes)), len(parts) // 2
    spans = np.concatenate([part.spans for part in parts])
    spans = spans[(spans[:, 0] - spans[:, 1]).argsort(kind="stable")[:_MAX_SPANS]]
    points = {
        name: _thinned(np.concatenate([getattr(part, name) for part in parts]))
        for name in (*_OF_BYTES, "trips")
    }
    close = parts[middle].close
    return Chart(
        spans[spans[:, 0].argsort()],
        **points,
        close=close and _shifted(close, before_bytes[middle]),
    )


def explained(chart: Chart, intervals: Array, parts: Array) -> Chart:
    """With each span in which data moved cut at its intervals, and given their causes."""
    spans, close = chart.spans, chart.close and explained(chart.close, intervals, parts)
    if not len(intervals):
        return replace(chart, spans=spans[spans[:, 2] != ACTIVE], close=None)
    edges_ns = np.unique(np.concatenate((spans[:, 0], spans[:, 1], intervals["stop_ns"])))
    start_ns, stop_ns = edges_ns[:-1], edges_ns[1:]
    span = spans[(spans[:, 0].searchsorted(start_ns, "right") - 1).clip(0)]
    interval = intervals["stop_ns"].searchsorted(stop_ns).clip(max=len(intervals) - 1)
    part = np.where(span[:, 2] == ACTIVE, parts[interval], span[:, 2])
    is_waited = (start_ns >= span[:, 0]) & (stop_ns <= span[:, 1])
    return replace(chart, spans=np.column_stack((start_ns, stop_ns, part))[is_waited], close=close)
