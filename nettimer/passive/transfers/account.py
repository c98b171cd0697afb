"""A batch of conversations to its ledger. No state, and no loop over the conversations."""

from enum import IntEnum, auto

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.streams import CLOCK_HEADROOM_NS, Streams
from nettimer.models.thresholds import MAX_AGGREGATION_NS
from nettimer.passive.access_links.hosts import have_arrived
from nettimer.passive.transfers import charts, datagrams, moments, timeline, totals
from nettimer.passive.transfers.attempts import DELAY
from nettimer.passive.transfers.connections import SPELL_BYTES, Connections
from nettimer.passive.transfers.delivery import Delivery
from nettimer.passive.transfers.ledger import MAX_CHARTS, TOTALS, Ledger
from nettimer.passive.transfers.looks import Looks
from nettimer.passive.transfers.moments import Curve
from nettimer.passive.transfers.silences import IDLE_NS, Silences
from nettimer.passive.transfers.timeline import FLOWING, Spans
from nettimer.result import PARTS, Cause

# Nothing was ready to move in these, so they do not lower the throughput.
_UNMOVED = p.table(
    map(PARTS.index, (Cause.CONNECT_WAIT, Cause.SERVER_WAIT, Cause.SLOW_START)), FLOWING + 1
)


class Sight(IntEnum):
    """What a path's capacity method found out about seeing its deliveries."""

    UNKNOWN = auto()
    BLIND = auto()  # nothing shows what reached the far end
    BY_ARRIVALS = auto()
    BY_ACKS = auto()  # the path lies ahead of the capture


def _delayed(connections: Connections, delays: Array) -> Spans:
    """The waits that came before connections were opened."""
    streams, own = connections.streams, connections.is_awaited.nonzero()[0]
    path, began_ns = streams.path[own], connections.began_ns[own]
    keys = p.digest(streams.pairs[path], streams.real_ns(began_ns, path))
    known = p.digest(delays["pair"], delays["syn_ns"])
    _, at, which = np.intersect1d(keys, known, return_indices=True)
    until_ns = streams.on_clock_of(began_ns[at], path[at])
    waited_ns = (delays["syn_ns"] - delays["since_ns"])[which].clip(0, CLOCK_HEADROOM_NS)
    return Spans.of(until_ns - waited_ns, until_ns, PARTS.index(Cause.CONNECT_WAIT))


def _moving_ns(spans: Spans, own: Array, busy: Array, bits: int) -> Array:
    length_ns, path = spans.stop_ns - spans.start_ns, spans.start_ns >> bits
    is_pause = (spans.part == PARTS.index(Cause.SENDER)) & (length_ns > IDLE_NS)
    is_moving = ~(_UNMOVED[spans.part] | is_pause)
    # A spell's first packets had been on their way, and a radio or a card may have held them.
    follows = spans.start_ns == np.roll(spans.stop_ns, 1)
    is_asked = follows & np.roll(spans.part == PARTS.index(Cause.SERVER_WAIT), 1)
    is_anew = (spans.part == FLOWING) & ~(follows & np.roll(is_moving, 1))
    is_anew &= ~(groups.firsts(path) & np.isin(path, busy))
    # With no round trip to time them by, a few packets together show no rate.
    is_slight = own["wire_bytes"] < SPELL_BYTES * np.bincount(path, is_anew, len(own))
    trip_ns = np.where(
        np.isnan(own["rtt_ns"]) & is_slight, IDLE_NS, np.fmax(own["rtt_ns"], MAX_AGGREGATION_NS)
    )
    lead_ns = np.where(is_asked, MAX_AGGREGATION_NS, trip_ns[path]) * is_anew
    moving_ns: Array = np.bincount(path, length_ns * is_moving + lead_ns, len(own))
    return np.maximum(moving_ns, MAX_AGGREGATION_NS)


def _is_blind(streams: Streams, sight: Array, is_acked: Array) -> Array:
    has_arrived = have_arrived(p.select(streams.packets, streams.path_edges[1:] - 1))
    mask: Array = (sight == Sight.BLIND) | ((sight == Sight.UNKNOWN) & ~(has_arrived | is_acked))
    return mask


def read(
    streams: Streams, sight: Array, delays: Array | None = None, trace: bool = False
) -> Ledger:
    """`sight` has a value for each path. `delays` come from `attempts`."""
    own = np.zeros(streams.paths, TOTALS)
    own["pair"], own["side"], own["rtt_ns"] = streams.pairs, np.arange(streams.paths) % 2, np.nan
    loose, delivery, is_acked = datagrams.read(streams), None, np.zeros(streams.paths, bool)
    claimed, clock_ns, size_bytes = [loose.spans], loose.clock_ns, loose.size_bytes
    own["delivered_bytes"] = np.bincount(
        clock_ns >> streams.bits, loose.payload_bytes, streams.paths
    )
    busy = np.empty(0, np.intp)
    if streams.count and len(streams.data.row):
        delivery = Delivery(Looks(connections := Connections(streams)), sight == Sight.BY_ACKS)
        spans, replies_ns, busy = timeline.of_streams(Silences(delivery))
        claimed += [*spans, _delayed(connections, np.empty(0, DELAY) if delays is None else delays)]
        more = totals.fill_in(own, delivery)
        clock_ns, size_bytes = np.append(clock_ns, more[0]), np.append(size_bytes, more[1])
        is_acked[streams.path[np.diff(streams.acks.edges) > 0]] = True
    whole, curve = timeline.merged(claimed), Curve.of(clock_ns, size_bytes)
    flowing, bits = whole.only(whole.part == FLOWING), streams.bits
    cut = moments.cut(flowing, curve, Curve.of(*loose.beside), own["rtt_ns"], bits)
    if delivery and len(cut):
        moments.note_looks(cut, delivery, replies_ns)
    first_ns = np.arange(streams.paths) << bits
    own["wire_bytes"] = curve.between(first_ns, first_ns + (1 << bits) - 1)
    own["moving_ns"] = _moving_ns(whole, own, busy, bits)
    stops = whole.only(whole.part != FLOWING)
    np.add.at(own["spent_ns"], (stops.start_ns >> bits, stops.part), stops.stop_ns - stops.start_ns)
    for name in ("start_ns", "stop_ns"):
        cut[name] = streams.real_ns(cut[name], cut["path"])
    ledger = Ledger(own, cut)
    kept = np.flatnonzero((ledger.waited_ns > 0) & ~_is_blind(streams, sight, is_acked))
    if trace:
        keys = ledger.keys()
        for path in np.sort(kept[(-ledger.waited_ns[kept]).argsort()[:MAX_CHARTS]]).tolist():
            chart = charts.of(path, streams, whole, curve, delivery)
            ledger.charts.setdefault(keys[path], []).append(chart)
    return ledger[kept]
