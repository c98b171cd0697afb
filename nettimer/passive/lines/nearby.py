"""Peers on the host's own side of its line: a NAS on another VLAN, a router's cache, a hypervisor.

The handshake's round trip shows them. Without one, only their address and hop count can.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.passive.batching.buffers import Buffer, Groups

UNKNOWN = -1
_WIRE_NS = 1_000_000  # no access line is crossed both ways so soon
_WIFI_NS = 6_000_000  # a peer next door answers within this over Wi-Fi; so may a provider's cache
_FAR_NS = 4_000_000  # several times what a wired neighbour takes
_MAX_HOPS = 1  # a home has one router between its networks


def answers_ns(buffer: Buffer, groups: Groups) -> Array:
    """For both ends of each conversation: how long it took to answer in the first handshake."""
    places = np.minimum(np.stack((groups.start, groups.turn)), groups.stop - 1)
    first, second = (
        p.select(buffer.packets, buffer.order[at.ravel()]).reshape(places.shape)
        for at in (places, np.minimum(places + 1, groups.stop - 1))
    )
    syn = first[::-1]
    found = np.full(places.shape, UNKNOWN)
    for reply in (second, first):
        is_answer = (syn["flags"] & (p.TCP | p.SYN) == p.TCP | p.SYN) & (
            reply["flags"] & p.ACK != 0
        )
        is_answer &= (reply["ack"] - syn["seq"] == 1) & (reply["time_ns"] >= syn["time_ns"])
        found = np.where(is_answer, reply["time_ns"] - syn["time_ns"], found)
    return found


def is_far(answer_ns: Array, hops: Array) -> Array:
    mask: Array = np.where(answer_ns == UNKNOWN, hops > _MAX_HOPS, answer_ns > _FAR_NS)
    return mask


def is_local(answer_ns: Array, hops: Array, is_private: Array, others: Array) -> Array:
    """`others` is 1 where the host has a peer that answers from afar, 2 if routers lie between.

    Behind a proxy or a hypervisor's NAT every peer seems near, and the line is still crossed.
    """
    is_wired = (answer_ns != UNKNOWN) & (answer_ns < _WIRE_NS)
    is_next_door = hops <= np.where(is_private, _MAX_HOPS, 0)
    mask: Array = is_wired & ((others > 0) | (is_private & is_next_door))
    mask |= is_next_door & (answer_ns < _WIFI_NS) & (others > 1)
    return mask
