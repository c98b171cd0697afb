"""The vantage point: where on a path a capture was taken."""

import numpy as np

from nettimer.arrays import quantile
from nettimer.capture import packets as p
from nettimer.flows import rtt
from nettimer.flows.direction import Direction
from nettimer.flows.ttl import HOPS, INITIAL_TTLS
from nettimer.notes import Vantage

_SAMPLE_PACKETS, _ENOUGH_PACKETS = 16, 200
_BULK_PACKETS = 32  # fewer may be a request, or have been acked by something nearby
_MAX_HOST_ACK_NS = 150_000  # a host answers within this; a network beyond it takes longer
_MAX_LOCAL_RTT_NS = 1_000_000  # no access line is crossed both ways so soon


def has_crossed_router(data: Direction) -> bool:
    return data.packets["ttl"].item(-1) not in INITIAL_TTLS


def has_arrived(data: Direction) -> bool:
    """Whether the packets came in from a network, as their TTL or the capture itself says."""
    return has_crossed_router(data) or bool(data.flags.item(-1) & p.INCOMING)


def is_sent_from_here(data: Direction, back: Direction) -> bool:
    """Whether packets whose TTL shows one hop were sent by this host, as some start at 63."""
    if not len(back) or HOPS[data.packets["ttl"][-1]] != 1 or HOPS[back.packets["ttl"][-1]] < 2:
        return False
    rtt_ns = rtt.min_rtt_ns(back, data)
    return not data.flags[-1] & p.INCOMING and (rtt_ns is None or rtt_ns < _MAX_LOCAL_RTT_NS)


def _is_plainly_the_receiver(data: Direction, back: Direction) -> bool:
    """The usual case, checked cheaply: most acks follow at once on the packet that they ack."""
    acks = back.packets[len(back) // 2 :][:_SAMPLE_PACKETS]
    before = p.select(data.packets, data.time_ns.searchsorted(acks["time_ns"], "right") - 1)
    acks_it = acks["ack"] - before["seq"] == before["payload_bytes"]
    is_prompt = acks_it & (acks["time_ns"] - before["time_ns"] < _MAX_HOST_ACK_NS)
    return len(acks) > 3 and 2 * int(
        np.count_nonzero(is_prompt & (before["payload_bytes"] > 0))
    ) > len(acks)


def _is_acked_at_once(data: Direction, back: Direction) -> bool | None:
    """Whether acks keep up with the data, as they do only at the receiver. None without acks."""
    if not data.is_tcp or not len(back):
        return None
    rows, ports = data.large, int(data.packets["ports"][data.large[-1]])
    if not data.is_one_flow:
        order, starts = data.by_flow
        ports = int(
            data.flow[
                order[starts[np.add.reduceat(data.is_large[order], starts, dtype=int).argmax()]]
            ]
        )
        rows = rows[data.flow[rows] == ports]
    ack_ports = (ports & 0xFFFF) << 16 | ports >> 16
    acks = ((back.packets["ports"] == ack_ports) & (back.flags & p.ACK != 0)).nonzero()[0]
    rows, origin = rows[:_ENOUGH_PACKETS], data.seq[rows[0]]
    end = (data.seq[rows] - origin).view(np.int32) + data.payload_bytes[rows]
    end = np.maximum.accumulate(end)
    acked_to = (back.packets["ack"][acks] - origin).view(np.int32)
    if (first := int((acked_to > 0).argmax()) if len(acked_to) else 0) + 2 * _ENOUGH_PACKETS < len(
        acked_to
    ):
        acks, acked_to = (
            column[first : first + 2 * _ENOUGH_PACKETS] for column in (acks, acked_to)
        )
    is_new = (acked_to > 0) & (acked_to <= end[-1])
    is_new[1:] &= acked_to[1:] > acked_to[:-1]
    if not is_new.any():
        return None
    ack_ns = back.time_ns[acks[is_new]]
    acked = end.searchsorted(acked_to[is_new])
    wait_ns = ack_ns - data.time_ns[rows[acked]]
    if quantile(wait_ns, 0.25) < _MAX_HOST_ACK_NS:
        return True
    behind = data.time_ns[rows].searchsorted(ack_ns) - 1 - acked
    # A lone packet is acked before the next wherever it is seen, so time must agree.
    return quantile(behind, 0.75) <= 0 and quantile(wait_ns, 0.1) < _typical_gap_ns(data) / 2


def _typical_gap_ns(data: Direction) -> float:
    return quantile(np.diff(data.time_ns[data.large]), 0.25) if len(data.large) > 1 else 0


def _is_plainly_the_sender(data: Direction, back: Direction) -> bool:
    """Also cheap: the capture marks the packets as outgoing, or the handshake took long."""
    if data.flags.item(-1) & p.OUTGOING and not has_crossed_router(data):
        return True
    flags = data.flags.item(0)
    reply = int(bool(flags & p.ACK))  # after the other end's SYN, if that came first
    return (
        flags & (p.TCP | p.SYN) == p.TCP | p.SYN
        and len(data.large) > _BULK_PACKETS
        and len(back) > reply
        and not has_arrived(data)
        and has_crossed_router(back)
        and back.packets["ack"].item(reply) - data.seq.item(0) == 1
        and back.time_ns.item(reply) - data.time_ns.item(0) > _MAX_LOCAL_RTT_NS
    )


def locate(data: Direction, back: Direction) -> Vantage:
    if _is_plainly_the_sender(data, back):
        return Vantage.SENDER
    if _is_plainly_the_receiver(data, back):
        return Vantage.RECEIVER
    at_once = _is_acked_at_once(data, back) if len(data.large) else None
    if at_once:
        return Vantage.RECEIVER
    if is_sent_from_here(data, back):
        return Vantage.SENDER
    if has_arrived(data):
        return Vantage.RECEIVER if at_once is None else Vantage.MIDDLE
    if len(back) and has_arrived(back):
        return Vantage.SENDER
    return Vantage.SENDER_SIDE


def is_upstream_of_receiver(data: Direction, back: Direction) -> bool:
    """Whether part of the path lies ahead, so that acks show more of it than arrivals do."""
    where = locate(data, back)
    if where is Vantage.SENDER_SIDE:
        return len(data.large) > 0 and _is_acked_at_once(data, back) is False
    return where is not Vantage.RECEIVER
