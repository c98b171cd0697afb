"""How long the two hosts took to answer each other, as seen from the place of the capture."""

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.capture import packets as p
from nettimer.estimate.samples import Samples
from nettimer.passive.conversation.direction import Direction

_HANDSHAKE_NS, _FIRST_ANSWERS = 10**10, 4  # a handshake's answer comes this soon, and first
_MAX_HOLES = 256  # the first ones tell as much as all
_MIN_QUEUE_NS = 10_000_000  # Wi-Fi can add less to a round trip
_REPAIR = 1.3  # round trips: a sender waits a quarter of one more, in case of reordering
_RESEND_TIMER_NS = 200_000_000  # the least; a repair that took this long may have waited for it
_PROXY_PART, _PROXY_NS = 0.2, 2_000_000  # of the handshake's time; no path's delay varies so much


def mirrored(ports: Array) -> Array:
    """The same flows' ports in the other direction."""
    other: Array = ports << 16 | ports >> 16
    return other


def _answers_ns(
    asked: Direction, rows: Array, answers: Direction, stop: int | None = None
) -> Array:
    """From each of the rows to the first ack of exactly its end, where there is one."""
    acks = (answers.flags[:stop] & (p.TCP | p.ACK) == p.TCP | p.ACK).nonzero()[0]
    if not len(rows) or not len(acks):
        return np.empty(0, np.int64)
    end = asked.seq[rows] + asked.payload_bytes[rows].astype(np.uint32)
    end += asked.flags[rows] & p.SYN != 0
    wanted = mirrored(asked.flow[rows]).astype(np.uint64) << np.uint64(32) | end
    keys = answers.flow[acks].astype(np.uint64) << np.uint64(32) | answers.packets["ack"][acks]
    order = keys.argsort(kind="stable")
    at = order.take(keys[order].searchsorted(wanted), mode="clip")
    wait_ns: Array = answers.time_ns[acks[at]] - asked.time_ns[rows]
    found: Array = wait_ns[(keys[at] == wanted) & (wait_ns >= 0)]
    return found


def handshake_ns(asked: Direction, answers: Direction) -> int | None:
    """The typical time from here to the host of `answers` and back, while connecting."""
    if not len(syns := asked.syns):
        return None
    stop = answers.time_ns.searchsorted(asked.time_ns[syns[-1]] + _HANDSHAKE_NS)
    if asked.is_one_flow:
        stop = min(stop, answers.time_ns.searchsorted(asked.time_ns[syns[-1]]) + _FIRST_ANSWERS)
    wait_ns = _answers_ns(asked, syns, answers, int(stop))
    return int(quantile(wait_ns, 0.25)) if len(wait_ns) else None


def quickest_answer_ns(asked: Direction, answers: Direction) -> int | None:
    is_owed = (asked.flags & p.TCP != 0) & ((asked.flags & p.SYN != 0) | (asked.payload_bytes > 0))
    wait_ns = _answers_ns(asked, is_owed.nonzero()[0], answers)
    return int(wait_ns.min()) if len(wait_ns) else None


def is_acked_by_a_proxy(acks: Samples, data: Direction, back: Direction) -> bool:
    """Whether acks come far sooner than the handshake did, as from a hypervisor's NAT."""
    if acks.delay_ns is None or (wait_ns := quantile(acks.delay_ns, 0.1)) > _PROXY_NS:
        return False
    return max(wait_ns / _PROXY_PART, _PROXY_NS) < (handshake_ns(data, back) or 0)


def repairs(data: Direction) -> tuple[Array, Array]:
    """At the receiver: when each hole opened, and how long its first byte then took to come."""
    if not len(data.holes):
        return data.holes, data.holes
    opened_ns, filled_ns = (data.time_ns[rows[:_MAX_HOLES]] for rows in data.fillers)
    return opened_ns, filled_ns - opened_ns


def slow_repairs_ns(data: Direction, back: Direction) -> tuple[int, ...]:
    """The moments of losses whose repair waited in a queue that the handshake did not meet."""
    if not data.is_tcp or not len(data.holes) or not (idle_ns := handshake_ns(back, data)):
        return ()
    opened_ns, took_ns = repairs(data)
    is_slow = (took_ns > _REPAIR * idle_ns + _MIN_QUEUE_NS) & (took_ns < idle_ns + _RESEND_TIMER_NS)
    is_usual = 2 * np.count_nonzero(is_slow) > np.count_nonzero(took_ns > idle_ns / 2)
    return tuple(opened_ns[is_slow].tolist()) if is_usual else ()
