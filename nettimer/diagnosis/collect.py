"""A batch of packets to its `TransferStats`. No state, and no loop over the paths."""

from enum import IntEnum, auto

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.diagnosis import (
    charts,
    datagrams,
    failures,
    feeds,
    intervals,
    log,
    runs,
    timeline,
    totals,
)
from nettimer.diagnosis.causes import connect_wait
from nettimer.diagnosis.connect_delays import ACCEPT, HANDSHAKE, Context
from nettimer.diagnosis.delivery import Delivery
from nettimer.diagnosis.idle_periods import IdlePeriods
from nettimer.diagnosis.intervals import Curve
from nettimer.diagnosis.spans import ACTIVE, Spans, Waits, merged
from nettimer.diagnosis.stats import MAX_CHARTS, TOTALS, TransferStats
from nettimer.flows import groups
from nettimer.flows.classes import IDLE_NS, STREAM, classes
from nettimer.flows.connections import MIN_BULK_BYTES, Connections
from nettimer.flows.endings import NO_ACK, endings
from nettimer.flows.rtt_samples import RttSamples
from nettimer.flows.streams import CLOCK_HEADROOM_NS, Streams
from nettimer.flows.ttl import have_arrived
from nettimer.models.thresholds import MAX_AGGREGATION_NS
from nettimer.result import PARTS, UNEXPLAINED, Cause

# Nothing was ready to move in these, so they do not lower the throughput.
_NO_DATA_READY = p.table(
    map(PARTS.index, (Cause.CONNECT_WAIT, Cause.CLIENT_WAIT, Cause.SERVER_WAIT, Cause.SLOW_START)),
    ACTIVE + 1,
)
_CONNECT_WAIT = PARTS.index(Cause.CONNECT_WAIT)


class DeliverySource(IntEnum):
    """Which packets show what a path delivered, as found while estimating its capacity."""

    UNKNOWN = auto()
    NONE = auto()  # nothing shows what reached the far end
    BY_ARRIVALS = auto()
    BY_ACKS = auto()  # the path is downstream of the capture


def _connecting(connections: Connections, delays: Array) -> tuple[Waits, Array]:
    """The waits before connections were opened; and for each stream, its `ConnectWait`."""
    streams, own = connections.streams, connections.is_awaited.nonzero()[0]
    path, began_ns = streams.path[own], connections.began_ns[own]
    kind = np.where(connections.was_accepted_late, ACCEPT, HANDSHAKE)
    keys = p.digest(streams.pairs[path], streams.real_ns(began_ns, path))
    known = p.digest(delays["pair"], delays["syn_ns"])
    _, at, which = np.intersect1d(keys, known, return_indices=True)
    waited_ns = (delays["syn_ns"] - delays["since_ns"])[which].clip(0, CLOCK_HEADROOM_NS)
    is_longer = waited_ns > (connections.opened_ns - connections.began_ns)[own[at]]
    kind[own[at][is_longer]] = delays["waited_for"][which][is_longer]
    return Waits.of(began_ns[at] - waited_ns, began_ns[at], _CONNECT_WAIT, own[at]), kind


def _slow_handshakes_without_data(connections: Connections) -> Waits:
    """The slow handshakes of connections that carried no data. Their paths have no transfer."""
    rtt_ns = connections.handshake_ns + connections.handshake_ns[connections.other]
    mask = connect_wait.is_slow(connections, rtt_ns) & connections.is_awaited
    at = np.flatnonzero(mask & (connections.streams.sent_bytes == 0) & (connections.syns > 0))
    return Waits.of(connections.began_ns[at], connections.opened_ns[at], _CONNECT_WAIT, at)


def _traffic(streams: Streams) -> Array:
    rows, size_bytes = np.zeros(streams.paths, log.TRAFFIC), streams.shared(classes).size_bytes
    rows["pair"], rows["side"] = streams.pairs, np.arange(streams.paths) % 2
    for kind, column in enumerate(size_bytes.T):
        rows["size_bytes"][:, kind] = np.bincount(streams.path, column, streams.paths)
    used: Array = rows[rows["size_bytes"].any(axis=1)]
    return used


def _tcp_bytes(delivery: Delivery) -> Array:
    sent_bytes, lacks_acks = delivery.streams.sent_bytes, delivery.connections.lacks_acks
    sums = sent_bytes.sum(), delivery.streams.uncaptured_bytes.sum(), sent_bytes @ lacks_acks
    return np.array(sums, np.int64)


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
    streams: Streams, source: Array, context: Context | None = None, trace: bool = False
) -> TransferStats:
    """`source` has a value for each path."""
    own, context = np.zeros(streams.paths, TOTALS), context or Context()
    own["pair"], own["side"], own["rtt_ns"] = streams.pairs, np.arange(streams.paths) % 2, np.nan
    connections, ended = streams.shared(Connections), endings(streams, context.refusals)
    non_tcp, delivery, is_acked = datagrams.read(streams), None, np.zeros(streams.paths, bool)
    attributed, (clock_ns, size_bytes, payload_bytes) = list(non_tcp.waits), non_tcp.own
    own["delivered_bytes"] = np.bincount(clock_ns >> streams.bits, payload_bytes, streams.paths)
    own["is_stream"], busy = non_tcp.is_stream, np.empty(0, np.intp)
    delayed, connect_waits = _connecting(connections, context.delays)
    if len(streams.data.row):
        delivery = Delivery(streams.shared(RttSamples), source == DeliverySource.BY_ACKS)
        more_waits, replies_ns, busy = timeline.attribute(
            IdlePeriods(delivery), ended.why == NO_ACK
        )
        attributed += [*more_waits, delayed]
        more = totals.fill_in(own, delivery)
        clock_ns, size_bytes = np.append(clock_ns, more[0]), np.append(size_bytes, more[1])
        is_acked[streams.path[np.diff(streams.acks.edges) > 0]] = True
    waits, curve = Waits.joined(attributed), Curve.from_sizes(clock_ns, size_bytes)
    whole = merged(waits.on_clocks(streams, streams.path))
    active, bits = whole.only(whole.part == ACTIVE), streams.bits
    cut = intervals.cut(active, curve, Curve.from_sizes(*non_tcp.beside[:2]), own["rtt_ns"], bits)
    if delivery and len(cut):
        intervals.add_rtt_samples(cut, delivery, replies_ns)
        intervals.clear_tcp_state(cut, Curve.from_sizes(*non_tcp.own[:2]))
    first_ns = np.arange(streams.paths) << bits
    own["wire_bytes"] = curve.between(first_ns, first_ns + (1 << bits) - 1)
    own["moving_ns"] = _moving_ns(whole, own, busy, bits)
    stops = whole.only(whole.part != ACTIVE)
    np.add.at(own["spent_ns"], (stops.start_ns >> bits, stops.part), stops.stop_ns - stops.start_ns)
    for name in ("start_ns", "stop_ns"):
        cut[name] = streams.real_ns(cut[name], cut["path"])
    is_hidden = _hides_deliveries(streams, source, is_acked)
    # What is acked leaves as it arrives, so it times the wait even where deliveries are hidden.
    is_awaited = streams.shared(classes).size_bytes[:, STREAM] == 0
    # But there, copies and holes in the capture pass for retransmissions.
    is_doubtful = (is_hidden[streams.path] & ~connections.lacks_acks)[waits.stream]
    waits.part[is_doubtful & (waits.part == PARTS.index(Cause.LOSS))] = PARTS.index(UNEXPLAINED)
    waits = Waits.joined(
        [waits.only(is_awaited[waits.stream]), _slow_handshakes_without_data(connections)]
    )
    logged = log.Log(
        runs.collect(waits, streams, connect_waits),
        failures.collect(ended, connections),
        feeds.collect(streams),
        _traffic(streams),
        *([_tcp_bytes(delivery)] if delivery else []),
    )
    stats = TransferStats(own, cut, log=logged)
    kept = np.flatnonzero((stats.waited_ns > 0) & ~is_hidden)
    if trace:
        keys = stats.keys()
        for path in np.sort(kept[(-stats.waited_ns[kept]).argsort()[:MAX_CHARTS]]).tolist():
            chart = charts.for_path(path, streams, whole, curve, delivery)
            stats.charts.setdefault(keys[path], []).append(chart)
    return stats[kept]
