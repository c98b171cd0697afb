"""A batch of packets to its `TransferStats`. No state, and no loop over the paths."""

from enum import IntEnum, auto

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.diagnosis import charts, datagrams, intervals, timeline, totals
from nettimer.diagnosis.connect_delays import DELAY
from nettimer.diagnosis.delivery import Delivery
from nettimer.diagnosis.idle_periods import IDLE_NS, IdlePeriods
from nettimer.diagnosis.intervals import Curve
from nettimer.diagnosis.stats import MAX_CHARTS, TOTALS, TransferStats
from nettimer.diagnosis.timeline import ACTIVE, Spans
from nettimer.flows import groups
from nettimer.flows.connections import MIN_BULK_BYTES, Connections
from nettimer.flows.rtt_samples import RttSamples
from nettimer.flows.streams import CLOCK_HEADROOM_NS, Streams
from nettimer.flows.ttl import have_arrived
from nettimer.models.thresholds import MAX_AGGREGATION_NS
from nettimer.result import PARTS, Cause

# Nothing was ready to move in these, so they do not lower the throughput.
_NO_DATA_READY = p.table(
    map(PARTS.index, (Cause.CONNECT_WAIT, Cause.SERVER_WAIT, Cause.SLOW_START)), ACTIVE + 1
)


class DeliverySource(IntEnum):
    """Which packets show what a path delivered, as found while estimating its capacity."""

    UNKNOWN = auto()
    NONE = auto()  # nothing shows what reached the far end
    BY_ARRIVALS = auto()
    BY_ACKS = auto()  # the path is downstream of the capture


def _delayed(connections: Connections, delays: Array) -> Spans:
    """The waits that came before connections were opened."""
    streams, own = connections.streams, connections.is_awaited.nonzero()[0]
    path, began_ns = streams.path[own], connections.began_ns[own]
    keys = p.digest(streams.pairs[path], streams.real_ns(began_ns, path))
    known = p.digest(delays["pair"], delays["syn_ns"])
    _, at, which = np.intersect1d(keys, known, return_indices=True)
    until_ns = streams.on_clock_of(began_ns[at], path[at])
    waited_ns = (delays["syn_ns"] - delays["since_ns"])[which].clip(0, CLOCK_HEADROOM_NS)
    return Spans.uniform(until_ns - waited_ns, until_ns, PARTS.index(Cause.CONNECT_WAIT))


def _moving_ns(spans: Spans, own: Array, busy: Array, bits: int) -> Array:
    length_ns, path = spans.stop_ns - spans.start_ns, spans.start_ns >> bits
    is_pause = (spans.part == PARTS.index(Cause.SENDER)) & (length_ns > IDLE_NS)
    is_moving = ~(_NO_DATA_READY[spans.part] | is_pause)
    # The first packets after a pause were in flight, and a radio or a NIC may have held them.
    follows = spans.start_ns == np.roll(spans.stop_ns, 1)
    follows_request = follows & np.roll(spans.part == PARTS.index(Cause.SERVER_WAIT), 1)
    is_restart = (spans.part == ACTIVE) & ~(follows & np.roll(is_moving, 1))
    is_restart &= ~(groups.firsts(path) & np.isin(path, busy))
    # With no RTT to time them by, a few packets together show no rate.
    is_small = own["wire_bytes"] < MIN_BULK_BYTES * np.bincount(path, is_restart, len(own))
    in_flight_ns = np.where(
        np.isnan(own["rtt_ns"]) & is_small, IDLE_NS, np.fmax(own["rtt_ns"], MAX_AGGREGATION_NS)
    )
    lead_ns = np.where(follows_request, MAX_AGGREGATION_NS, in_flight_ns[path]) * is_restart
    moving_ns: Array = np.bincount(path, length_ns * is_moving + lead_ns, len(own))
    return np.maximum(moving_ns, MAX_AGGREGATION_NS)


def _hides_deliveries(streams: Streams, source: Array, is_acked: Array) -> Array:
    has_arrived = have_arrived(p.select(streams.packets, streams.path_edges[1:] - 1))
    mask: Array = (source == DeliverySource.NONE) | (
        (source == DeliverySource.UNKNOWN) & ~(has_arrived | is_acked)
    )
    return mask


def transfer_stats(
    streams: Streams, source: Array, delays: Array | None = None, trace: bool = False
) -> TransferStats:
    """`source` has a value for each path. `delays` come from `connect_delays`."""
    own = np.zeros(streams.paths, TOTALS)
    own["pair"], own["side"], own["rtt_ns"] = streams.pairs, np.arange(streams.paths) % 2, np.nan
    non_tcp, delivery, is_acked = datagrams.read(streams), None, np.zeros(streams.paths, bool)
    attributed, clock_ns, size_bytes = [non_tcp.spans], non_tcp.clock_ns, non_tcp.size_bytes
    own["delivered_bytes"] = np.bincount(
        clock_ns >> streams.bits, non_tcp.payload_bytes, streams.paths
    )
    busy = np.empty(0, np.intp)
    if streams.count and len(streams.data.row):
        delivery = Delivery(
            RttSamples(connections := streams.shared(Connections)), source == DeliverySource.BY_ACKS
        )
        spans, replies_ns, busy = timeline.attribute(IdlePeriods(delivery))
        attributed += [
            *spans,
            _delayed(connections, np.empty(0, DELAY) if delays is None else delays),
        ]
        more = totals.fill_in(own, delivery)
        clock_ns, size_bytes = np.append(clock_ns, more[0]), np.append(size_bytes, more[1])
        is_acked[streams.path[np.diff(streams.acks.edges) > 0]] = True
    whole, curve = timeline.merged(attributed), Curve.from_sizes(clock_ns, size_bytes)
    active, bits = whole.only(whole.part == ACTIVE), streams.bits
    cut = intervals.cut(active, curve, Curve.from_sizes(*non_tcp.beside), own["rtt_ns"], bits)
    if delivery and len(cut):
        intervals.add_rtt_samples(cut, delivery, replies_ns)
    first_ns = np.arange(streams.paths) << bits
    own["wire_bytes"] = curve.between(first_ns, first_ns + (1 << bits) - 1)
    own["moving_ns"] = _moving_ns(whole, own, busy, bits)
    stops = whole.only(whole.part != ACTIVE)
    np.add.at(own["spent_ns"], (stops.start_ns >> bits, stops.part), stops.stop_ns - stops.start_ns)
    for name in ("start_ns", "stop_ns"):
        cut[name] = streams.real_ns(cut[name], cut["path"])
    stats = TransferStats(own, cut)
    kept = np.flatnonzero((stats.waited_ns > 0) & ~_hides_deliveries(streams, source, is_acked))
    if trace:
        keys = stats.keys()
        for path in np.sort(kept[(-stats.waited_ns[kept]).argsort()[:MAX_CHARTS]]).tolist():
            chart = charts.for_path(path, streams, whole, curve, delivery)
            stats.charts.setdefault(keys[path], []).append(chart)
    return stats[kept]
