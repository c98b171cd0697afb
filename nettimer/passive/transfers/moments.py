"""Cut the time that a path spent transferring into moments, and note its state in each."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from nettimer.capture.packets import Array
from nettimer.estimate.samples import BIT_NS, HELD_NS, Samples, middle, steps
from nettimer.passive.conversation.direction import Direction
from nettimer.passive.transfers import delivery
from nettimer.passive.transfers.account import LEAST_BYTES, MOMENT, Account
from nettimer.passive.transfers.flows import Flows
from nettimer.passive.transfers.looks import least_rtt_ns, look

_LEAST_SPELL_BYTES = 8_000  # less is a greeting or a keepalive
_IDLE_NS, _IDLE_GAPS = 250_000_000, 4  # a longer pause, and so many usual gaps, is no transfer's
_PROMPT_TRIPS, _PROMPT_NS = 2, 10_000_000  # a request within this follows from the last reply
_WAIT_TRIPS = 0.7  # a pause this long around a request waited for it
_MOMENT_TRIPS, _MOMENT_NS = 1.2, 25_000_000  # holds a whole flight, and a turn of Wi-Fi
_MOMENTS = 32  # in a piece of a capture
_LOOKS = 400  # packets whose round trip and window are worked out: a dozen a moment
_LONG_GAP_NS = 8_000_000  # a full line can wait less for a turn of Wi-Fi or cable
_FULL = 0.85  # of the capacity: no other cause can then have most of the time
_CLOSED = 1 / 8  # of the usual window


class Detail(Enum):
    """How much of an account some packets are worth."""

    ANY = auto()  # all of it however few they are, since more will follow
    LARGE = auto()  # all of it, if they could make a transfer
    THROUGHPUT = auto()  # only that, at a twentieth of the cost


class _Cut(NamedTuple):
    moments: Array
    size_bytes: float
    firsts: Array  # each moment's first packet
    middles: Array


def _stops(firsts: Array, count: int) -> Array:
    return np.concatenate((firsts[1:], (count,)))


def _cut(
    time_ns: Array, size_bytes: Array, gap_ns: Array, idle: Array, rtt_ns: float
) -> _Cut | None:
    """`idle` are the packets that begin a spell, and their gaps how long each was awaited."""
    is_slight = np.add.reduceat(size_bytes, idle) < _LEAST_SPELL_BYTES
    if is_slight.any():
        is_kept = ~is_slight.repeat(_stops(idle, len(gap_ns)) - idle)
        gap_ns, size_bytes = gap_ns * is_kept, size_bytes * is_kept
    if (busy_ns := gap_ns.cumsum())[-1] <= 0:
        return None
    count = int(min(busy_ns[-1] / max(_MOMENT_TRIPS * rtt_ns, _MOMENT_NS) + 0.5, _MOMENTS)) or 1
    firsts = busy_ns.searchsorted(np.arange(count) * (busy_ns[-1] / count), "right")
    is_new = steps(firsts) > 0
    firsts[0], is_new[0] = 0, True
    firsts = firsts[is_new]
    moments = np.empty(len(firsts), MOMENT)
    moments.view(np.float32)[:] = np.nan
    moments["time_ns"] = time_ns[middles := (firsts + _stops(firsts, len(gap_ns))) // 2]
    moments["weight_ns"] = weight_ns = np.add.reduceat(gap_ns, firsts)
    moments["rate_bps"] = (each_bytes := np.add.reduceat(size_bytes, firsts)) * BIT_NS / weight_ns
    is_long = gap_ns > max(rtt_ns / 4, _LONG_GAP_NS, _IDLE_GAPS * _usual_ns(gap_ns))
    moments["idle_share"] = np.add.reduceat(gap_ns * is_long, firsts) / weight_ns
    return _Cut(moments, float(each_bytes.sum()), firsts, middles)


def _cut_by_acks(
    flows: Flows, order: Array, overhead: float, idle: Array, rtt_ns: float
) -> _Cut | None:
    """The same in the order of delivery. The packets that it names are in the order of sending."""
    acked_ns, size_bytes = (each[order] for each in delivery.by_acks(flows))
    if not len(rows := size_bytes.nonzero()[0]):
        return None
    rows = rows[acked_ns[rows].argsort(kind="stable")]
    latest, time_ns = np.maximum.accumulate(rows), acked_ns[rows]
    idle, gap_ns = np.unique(latest.searchsorted(idle[idle <= latest[-1]])), steps(time_ns)
    sent_ns = flows.time_ns[order[rows[idle]]]
    # A capture that starts late finds the path busy with earlier packets, but for its longest lull.
    earlier_ns = flows.ack_ns[(flows.ack_ns > sent_ns[0]) & (flows.ack_ns < time_ns[0])]
    gap_ns[0] = max(HELD_NS, np.diff(np.sort([sent_ns[0], *earlier_ns, time_ns[0]])).max())
    gap_ns[idle] = np.minimum(gap_ns[idle], np.maximum(time_ns[idle] - sent_ns, rtt_ns or HELD_NS))
    cut = _cut(time_ns, size_bytes[rows] * overhead, gap_ns, idle, rtt_ns)
    return cut and cut._replace(firsts=latest[cut.firsts], middles=rows[cut.middles])


def _usual_ns(gap_ns: Array) -> float:
    return middle(gap_ns[:: len(gap_ns) // _LOOKS | 1])


def _pauses(gap_ns: Array, rtt_ns: float) -> Array:
    mask: Array = gap_ns > max(_IDLE_NS + rtt_ns, _IDLE_GAPS * _usual_ns(gap_ns))
    return mask


def _of_datagrams(data: Direction) -> Account | None:
    if len(rows := data.large) < 2:
        return None
    time_ns = data.time_ns.take(rows)
    gap_ns = steps(time_ns)
    idle = np.append(0, _pauses(gap_ns, 0).nonzero()[0])
    gap_ns[idle] = max(HELD_NS, _usual_ns(gap_ns))  # the first packets may have come together
    cut = _cut(time_ns, data.wire_bytes.take(rows), gap_ns, idle, 0)
    return cut and Account(cut.moments, cut.size_bytes)


def _asked(flows: Flows, at: Array, since_ns: Array) -> Array:
    """Whether each packet's connection carried a request between that time and the packet."""
    if not (len(at) and len(flows.acks) and flows.requests[-1]):
        return np.zeros(len(at), bool)
    (before, _), (after, has) = (flows.last_ack(at, ns) for ns in (since_ns, flows.time_ns[at]))
    mask: Array = has & (flows.requests[after] > flows.requests[before] * (before >= 0))
    return mask


def _idle(flows: Flows, order: Array, gap_ns: Array, rtt_ns: float) -> Array:
    """The packets before which there was nothing to move."""
    long = (gap_ns > _PROMPT_TRIPS * rtt_ns + _PROMPT_NS).nonzero()[0]
    if not len(long):
        return np.zeros(1, np.intp)
    at, since_ns = order[long], flows.time_ns[order[long]] - gap_ns[long]
    is_idle = _pauses(gap_ns, rtt_ns)[long]
    is_idle |= flows.firsts.take(flows.firsts.searchsorted(at), mode="clip") == at
    is_idle |= _asked(flows, at, since_ns - int(rtt_ns)) & (flows.new_bytes[at] > 0)
    is_stalled = flows.new_bytes[at] == 0
    if len(flows.acks):
        last, has = flows.last_ack(at, since_ns + gap_ns[long] // 2)
        is_narrow = flows.windows[last] < _CLOSED * middle(flows.windows)
        is_stalled |= has & is_narrow & flows.has_shrunk(last)
    return np.append(0, long[is_idle & ~is_stalled])


def _note_replies(flows: Flows, moments: Array, at: Array, rtt_ns: float) -> None:
    """`at` is a packet of each moment."""
    gap_ns = steps(flows.time_ns)
    gap_ns[flows.firsts] = 0
    long = (gap_ns > _WAIT_TRIPS * rtt_ns).nonzero()[0]
    long = long[flows.new_bytes[long] > 0]
    is_asked = _asked(flows, long, flows.time_ns[long - 1] - 1)
    is_prompt = is_asked & (gap_ns[long] <= _PROMPT_TRIPS * rtt_ns + _PROMPT_NS)
    later = long[is_asked | (gap_ns[long] > _IDLE_NS + rtt_ns)]
    starts: Array = np.sort(np.concatenate((flows.firsts, later)))
    reply = starts.searchsorted(at, "right") - 1
    first, last = starts[reply], _stops(starts, len(gap_ns))[reply] - 1
    moments["reply_bytes"] = np.add.reduceat(flows.new_bytes, starts)[reply]
    moments["reply_ns"] = flows.time_ns[last] - flows.time_ns[first]
    before = (prompt := long[is_prompt]).searchsorted(flows.firsts)
    counts = _stops(before, len(prompt)) - before
    moments["exchanges"] = counts[flows.firsts.searchsorted(at, "right") - 1]


def _of_tcp(data: Direction, back: Direction, capacity_bps: float, by_acks: bool) -> Account | None:
    flows = Flows(data, back)
    count = len(flows.rows)
    order: Array = np.arange(count) if len(flows.firsts) == 1 else flows.rows.argsort(kind="stable")
    in_time = slice(None) if len(flows.firsts) == 1 else order
    time_ns = flows.time_ns[in_time]
    # An odd step, so that the looks fall on every place in a flight.
    looked = np.arange(0, count, count // _LOOKS | 1)
    looks = look(flows, order[looked])
    rtt_ns = least_ns if (least_ns := least_rtt_ns(flows, looks)) > 0 else 0
    gap_ns, sent_bytes = steps(time_ns), flows.payload_bytes
    overhead = data.wire_bytes.take(flows.rows).sum() / (total_bytes := int(sent_bytes.sum()))
    idle = _idle(flows, order, gap_ns, rtt_ns or _IDLE_NS)
    if by_acks and len(flows.acks):
        cut = _cut_by_acks(flows, order, overhead, idle, rtt_ns)
    else:
        gap_ns[idle] = rtt_ns or max(HELD_NS, _usual_ns(gap_ns))
        cut = _cut(time_ns, delivery.arrived_bytes(flows)[in_time] * overhead, gap_ns, idle, rtt_ns)
    if not cut:
        return None
    moments, edges = cut.moments, np.minimum(looked.searchsorted(cut.firsts), len(looked) - 1)
    moments["rtt_ns"] = sum(np.fmin.reduceat(each, edges) for each in looks[1:3])
    moments["fill"] = np.fmax.reduceat(looks.fill, edges)
    moments["window_bytes"] = np.fmin.reduceat(looks.window_bytes, edges)
    moments["shrunk_fill"] = np.fmax.reduceat(looks.fill * looks.has_shrunk, edges)
    if rtt_ns and cut.size_bytes * BIT_NS < _FULL * capacity_bps * moments["weight_ns"].sum():
        _note_replies(flows, moments, order[cut.middles], rtt_ns)
    resent = flows.resent(rtt_ns)
    return Account(
        moments,
        cut.size_bytes,
        least_ns,
        flows.halves_ns[0] is not None,
        total_bytes,
        int(sent_bytes[resent].sum()),
        len(set((flows.time_ns[resent] // int(rtt_ns or _IDLE_NS)).tolist())),
    )


def _in_one_moment(time_ns: Array, size_bytes: int) -> Account | None:
    gap_ns = time_ns[1:] - time_ns[:-1]
    if (busy_ns := int(time_ns[-1] - time_ns[0] - gap_ns[gap_ns >= _IDLE_NS].sum())) <= 0:
        return None
    busy_ns += HELD_NS * (1 + int(np.count_nonzero(gap_ns >= _IDLE_NS)))
    moment = time_ns[len(time_ns) // 2], busy_ns, size_bytes * BIT_NS / busy_ns
    return Account(
        np.array([moment + (np.nan,) * (len(MOMENT.names or ()) - len(moment))], MOMENT), size_bytes
    )


def account(
    data: Direction, back: Direction, detail: Detail, capacity_bps: float, acks: Samples | None
) -> Account | None:
    """None where too little was sent. A transfer near `capacity_bps` needs fewer notes.

    `acks` are the deliveries, where the packets had yet to arrive.
    """
    if data.largest_bytes < data.least_bytes:
        return None
    least_bytes = _LEAST_SPELL_BYTES if detail is Detail.ANY else LEAST_BYTES // 2
    if len(data) * data.largest_bytes < least_bytes or data.size_bytes.sum() < least_bytes:
        return None
    if detail is Detail.THROUGHPUT:
        if acks:
            return _in_one_moment(acks.time_ns, int(acks.total_bytes[-1]))
        return _in_one_moment(data.time_ns, int(data.wire_bytes.sum()))
    is_tcp = data.is_tcp and len(data.tcp_data[0])
    return _of_tcp(data, back, capacity_bps, bool(acks)) if is_tcp else _of_datagrams(data)
