"""Receiver Based Packet Pair (RBPP): Lai and Baker 1999, section IV-D.

ROPP's samples, with the time at which each packet was sent. The two clocks need not agree, since
only gaps are compared. Send times show which pairs a later queue compressed, and give each pair's
potential bandwidth for PBF. Samples still read low when cross traffic comes between two packets.
"""

from nettimer.arrays import Array
from nettimer.packetpair import ropp
from nettimer.packetpair.samples import Samples


def samples(
    arrival_ns: Array, size_bytes: Array, sent_ns: Array, is_usable: Array | bool = True
) -> Samples:
    """The paper's samples: each packet with the one before it, if they are the same size."""
    return with_send_times(ropp.samples(arrival_ns, size_bytes, is_usable), sent_ns)


def with_send_times(arrivals: Samples, sent_ns: Array, tick_ns: int = 0) -> Samples:
    """`tick_ns` is the resolution of the send times, where they are TCP's timestamps."""
    columns = arrivals.time_ns, arrivals.size_bytes, arrivals.packets
    masks = arrivals.is_contiguous, arrivals.is_pair
    return Samples(*columns, *masks, sent_ns, tick_ns, arrivals.flow, arrivals.peer)
