"""Peers on the host's side of its access link: a NAS on another VLAN, a cache, a hypervisor.

The handshake's RTT shows them. Without one, only their address and hop count can.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.passive.batching.buffers import Buffer, Groups

UNKNOWN = -1
_WIRE_NS = 1_000_000  # no access link is crossed both ways so soon
_WIFI_NS = 6_000_000  # a peer next door answers within this over Wi-Fi; so may a provider's cache
_FAR_NS = 4_000_000  # several times what a wired neighbour takes
_MAX_HOPS = 1  # a home has one router between its networks


def handshake_rtts_ns(buffer: Buffer, groups: Groups) -> Array:
    """For both ends of each conversation: how long it took to answer in the first handshake."""
    places = np.minimum(np.stack((groups.start, groups.split)), groups.stop - 1)
    first, second = (
        p.select(buffer.packets, buffer.order[at.ravel()]).reshape(places.shape)
        for at in (places, np.minimum(places + 1, groups.stop - 1))
    )
    syn = first[::-1]
    rtt_ns = np.full(places.shape, UNKNOWN)
    for reply in (second, first):
        is_answer = (syn["flags"] & (p.TCP | p.SYN) == p.TCP | p.SYN) & (
            reply["flags"] & p.ACK != 0
        )
        is_answer &= (reply["ack"] - syn["seq"] == 1) & (reply["time_ns"] >= syn["time_ns"])
        rtt_ns = np.where(is_answer, reply["time_ns"] - syn["time_ns"], rtt_ns)
    return rtt_ns


def is_far(rtt_ns: Array, hops: Array) -> Array:
    mask: Array = np.where(rtt_ns == UNKNOWN, hops > _MAX_HOPS, rtt_ns > _FAR_NS)
    return mask


def is_local(rtt_ns: Array, hops: Array, is_private: Array, others: Array) -> Array:
    """`others` is 1 where the host has a peer that answers from afar, 2 if routers lie between.

    Behind a proxy or a hypervisor's NAT every peer seems near, and the link is still crossed.
    """
    is_wired = (rtt_ns != UNKNOWN) & (rtt_ns < _WIRE_NS)
    is_next_door = hops <= np.where(is_private, _MAX_HOPS, 0)
    mask: Array = is_wired & ((others > 0) | (is_private & is_next_door))
    mask |= is_next_door & (rtt_ns < _WIFI_NS) & (others > 1)
    return mask
