"""Work out where on a path a capture was taken."""

from enum import Enum

import numpy as np

from nettimer.arrays import quantile
from nettimer.capture import packets as p
from nettimer.passive.conversation import round_trips
from nettimer.passive.conversation.direction import Direction
from nettimer.passive.lines.hosts import HOPS, INITIAL_TTLS

_GLANCE_PACKETS, _ENOUGH_PACKETS = 16, 200
_BULK_PACKETS = 32  # fewer may be a request, or have been acked by something nearby
_PROMPT_NS = 150_000  # a host answers within this; a network beyond it takes longer
_HERE_NS = 1_000_000  # no access line is crossed both ways so soon


class Vantage(Enum):
    RECEIVER = "at the receiver"
    SENDER = "at the sender"
    MIDDLE = "between the two hosts"
    SENDER_SIDE = "where no router had lowered the TTL"


def has_crossed_router(data: Direction) -> bool:
    return data.packets["ttl"].item(-1) not in INITIAL_TTLS


def has_arrived(data: Direction) -> bool:
    """Whether the packets came in from a network, as their TTL or the capture itself says."""
    return has_crossed_router(data) or bool(data.flags.item(-1) & p.INCOMING)


def is_sent_from_here(data: Direction, back: Direction) -> bool:
    """Whether packets that seem one hop old began here. Some hosts start one short of the usual."""
    if not len(back) or HOPS[data.packets["ttl"][-1]] != 1 or HOPS[back.packets["ttl"][-1]] < 2:
        return False
    answer_ns = round_trips.quickest_answer_ns(back, data)
    return not data.flags[-1] & p.INCOMING and (answer_ns is None or answer_ns < _HERE_NS)


def _is_plainly_the_receiver(data: Direction, back: Direction) -> bool:
    """The usual case, told cheaply: most acks follow at once on the packet that they name."""
    acks = back.packets[len(back) // 2 :][:_GLANCE_PACKETS]
    before = p.select(data.packets, data.time_ns.searchsorted(acks["time_ns"], "right") - 1)
    names_it = acks["ack"] - before["seq"] == before["payload_bytes"]
    is_prompt = names_it & (acks["time_ns"] - before["time_ns"] < _PROMPT_NS)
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
    mirrored = (ports & 0xFFFF) << 16 | ports >> 16
    acks = ((back.packets["ports"] == mirrored) & (back.flags & p.ACK != 0)).nonzero()[0]
    rows, origin = rows[:_ENOUGH_PACKETS], data.seq[rows[0]]
    end = (data.seq[rows] - origin).view(np.int32) + data.payload_bytes[rows]
    end = np.maximum.accumulate(end)
    point = (back.packets["ack"][acks] - origin).view(np.int32)
    if (first := int((point > 0).argmax()) if len(point) else 0) + 2 * _ENOUGH_PACKETS < len(point):
        acks, point = (each[first : first + 2 * _ENOUGH_PACKETS] for each in (acks, point))
    fresh = (point > 0) & (point <= end[-1])
    fresh[1:] &= point[1:] > point[:-1]
    if not fresh.any():
        return None
    ack_ns = back.time_ns[acks[fresh]]
    acked = end.searchsorted(point[fresh])
    wait_ns = ack_ns - data.time_ns[rows[acked]]
    if quantile(wait_ns, 0.25) < _PROMPT_NS:
        return True
    behind = data.time_ns[rows].searchsorted(ack_ns) - 1 - acked
    # A lone packet is acked before the next wherever it is seen, so time must agree.
    return quantile(behind, 0.75) <= 0 and quantile(wait_ns, 0.1) < _typical_gap_ns(data) / 2


def _typical_gap_ns(data: Direction) -> float:
    return quantile(np.diff(data.time_ns[data.large]), 0.25) if len(data.large) > 1 else 0


def _is_plainly_the_sender(data: Direction, back: Direction) -> bool:
    """Also told cheaply: the capture says so, or the handshake was answered from afar."""
    if data.flags.item(-1) & p.OUTGOING and not has_crossed_router(data):
        return True
    flags = data.flags.item(0)
    answer = int(bool(flags & p.ACK))  # after the other end's SYN, if that came first
    return (
        flags & (p.TCP | p.SYN) == p.TCP | p.SYN
        and len(data.large) > _BULK_PACKETS
        and len(back) > answer
        and not has_arrived(data)
        and has_crossed_router(back)
        and back.packets["ack"].item(answer) - data.seq.item(0) == 1
        and back.time_ns.item(answer) - data.time_ns.item(0) > _HERE_NS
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


def is_before_the_acks(data: Direction, back: Direction) -> bool:
    """Whether part of the path lies ahead, so that acks show more of it than arrivals do."""
    where = locate(data, back)
    if where is Vantage.SENDER_SIDE:
        return len(data.large) > 0 and _is_acked_at_once(data, back) is False
    return where is not Vantage.RECEIVER
