"""Round-trip times from the point of capture to a host and back."""

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.capture import packets as p
from nettimer.capture.packets import swapped_ports
from nettimer.flows.direction import Direction

_HANDSHAKE_NS, _FIRST_REPLIES = 10**10, 4  # a SYN's reply comes this soon, among the first
_MAX_HOLES = 256  # the first ones tell as much as all
_MIN_QUEUE_NS = 10_000_000  # Wi-Fi can add less to a round trip
_RECOVERY_RTTS = 1.3  # RACK waits a quarter of an RTT more, in case of reordering
_MIN_RTO_NS = 200_000_000  # a recovery that took this long may have been a timeout
_PROXY_PART, _PROXY_NS = 0.2, 2_000_000  # of the handshake's time; no path's delay varies so much


def _rtt_samples_ns(
    sent: Direction, rows: Array, replies: Direction, stop: int | None = None
) -> Array:
    """From each of the rows to the first ack of exactly its end, where there is one."""
    acks = (replies.flags[:stop] & (p.TCP | p.ACK) == p.TCP | p.ACK).nonzero()[0]
    if not len(rows) or not len(acks):
        return np.empty(0, np.int64)
    end = sent.seq[rows] + sent.payload_bytes[rows].astype(np.uint32)
    end += sent.flags[rows] & p.SYN != 0
    wanted = swapped_ports(sent.flow[rows]).astype(np.uint64) << np.uint64(32) | end
    keys = replies.flow[acks].astype(np.uint64) << np.uint64(32) | replies.packets["ack"][acks]
    order = keys.argsort(kind="stable")
    at = order.take(keys[order].searchsorted(wanted), mode="clip")
    wait_ns: Array = replies.time_ns[acks[at]] - sent.time_ns[rows]
    rtt_ns: Array = wait_ns[(keys[at] == wanted) & (wait_ns >= 0)]
    return rtt_ns


def handshake_ns(sent: Direction, replies: Direction) -> int | None:
    """The typical handshake RTT from here to the host that sent `replies`."""
    if not len(syns := sent.syns):
        return None
    stop = replies.time_ns.searchsorted(sent.time_ns[syns[-1]] + _HANDSHAKE_NS)
    if sent.is_one_flow:
        stop = min(stop, replies.time_ns.searchsorted(sent.time_ns[syns[-1]]) + _FIRST_REPLIES)
    wait_ns = _rtt_samples_ns(sent, syns, replies, int(stop))
    return int(quantile(wait_ns, 0.25)) if len(wait_ns) else None


def min_rtt_ns(sent: Direction, replies: Direction) -> int | None:
    needs_ack = (sent.flags & p.TCP != 0) & ((sent.flags & p.SYN != 0) | (sent.payload_bytes > 0))
    wait_ns = _rtt_samples_ns(sent, needs_ack.nonzero()[0], replies)
    return int(wait_ns.min()) if len(wait_ns) else None


def is_acked_by_a_proxy(ack_delay_ns: Array | None, data: Direction, back: Direction) -> bool:
    """Whether acks come far sooner than the handshake did, as from a hypervisor's NAT."""
    if ack_delay_ns is None or (wait_ns := quantile(ack_delay_ns, 0.1)) > _PROXY_NS:
        return False
    return max(wait_ns / _PROXY_PART, _PROXY_NS) < (handshake_ns(data, back) or 0)


def recovery_times_ns(data: Direction) -> tuple[Array, Array]:
    """At the receiver: when each hole opened, and how long its first byte then took to come."""
    if not len(data.holes):
        return data.holes, data.holes
    opened_ns, filled_ns = (data.time_ns[rows[:_MAX_HOLES]] for rows in data.filled_holes)
    return opened_ns, filled_ns - opened_ns


def queued_recovery_times_ns(data: Direction, back: Direction) -> tuple[int, ...]:
    """The times of losses whose retransmission met a queue that the handshake did not."""
    if not data.is_tcp or not len(data.holes) or not (idle_rtt_ns := handshake_ns(back, data)):
        return ()
    opened_ns, recovery_ns = recovery_times_ns(data)
    is_slow = (recovery_ns > _RECOVERY_RTTS * idle_rtt_ns + _MIN_QUEUE_NS) & (
        recovery_ns < idle_rtt_ns + _MIN_RTO_NS
    )
    is_usual = 2 * np.count_nonzero(is_slow) > np.count_nonzero(recovery_ns > idle_rtt_ns / 2)
    return tuple(opened_ns[is_slow].tolist()) if is_usual else ()
