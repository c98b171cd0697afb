"""The vantage point: where on a path a capture was taken."""

import numpy as np

from nettimer.arrays import quantile
from nettimer.capture import packets as p
from nettimer.flows import rtt
from nettimer.flows.direction import Direction
from nettimer.flows.ttl import HOPS, INITIAL_TTLS
from nettimer.notes import Vantage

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
    rtt_ns = rtt.min_rtt_ns(back)
    return not data.flags[-1] & p.INCOMING and (rtt_ns is None or rtt_ns < _MAX_LOCAL_RTT_NS)


def _is_acked_at_once(data: Direction, back: Direction) -> bool | None:
    """Whether acks keep up with the data, as they do only at the receiver. None without acks."""
    if not data.is_tcp or not len(back):
        return None
    delays, path = data.streams.shared(rtt.ack_delays), data.path
    if np.isnan(quartile_ns := delays.quartile_ns[path]):
        return None
    if quartile_ns < _MAX_HOST_ACK_NS:
        return True
    # A lone packet is acked before the next wherever it is seen, so time and TTLs must agree.
    return bool(
        delays.packets_behind[path] <= 0
        and delays.tenth_ns[path] < _typical_gap_ns(data) / 2
        and (has_arrived(data) or not has_crossed_router(back))
    )


def _typical_gap_ns(data: Direction) -> float:
    return quantile(np.diff(data.time_ns[data.large]), 0.25) if len(data.large) > 1 else 0


def _is_plainly_the_sender(data: Direction, back: Direction) -> bool:
    """The capture marks the packets as outgoing, or the handshake took long."""
    if data.flags.item(-1) & p.OUTGOING and not has_crossed_router(data):
        return True
    return (
        len(data.large) > _BULK_PACKETS
        and len(back) > 0
        and not has_arrived(data)
        and has_crossed_router(back)
        and (rtt.handshake_ns(data) or 0) > _MAX_LOCAL_RTT_NS
    )


def locate(data: Direction, back: Direction) -> Vantage:
    if _is_plainly_the_sender(data, back):
        return Vantage.SENDER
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
