"""Sender Based Packet Pair (SBPP): Lai and Baker 1999, section IV-D.

The gap between two acks stands in for the gap between their packets' arrivals. The paper assumes
an ack for each packet; here a sample is all the bytes that an ack newly covers, which allows for
delayed acks. It reads high under ack compression, and low when the receiver delays an ack.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.packetpair.ropp import MAX_SMALL_PACKETS, is_similar_size
from nettimer.packetpair.samples import Samples


class Acks(NamedTuple):
    """The acks of new data on one or more paths, path by path and each path's in time order.

    A total runs over what the path sent, up to the last byte that the ack covers.
    """

    time_ns: Array
    sent_ns: Array  # of the packet that holds that byte
    total_bytes: Array
    total_packets: Array
    total_losses: Array
    segment_bytes: Array  # of that packet, on the wire
    flow: Array
    is_first: Array  # of its path
    total_small: Array | None = None  # small packets, where `total_packets` leaves them out


def samples(acks: Acks) -> Samples:
    """A sample for each ack. None spans a loss, and no pair spans two flows."""
    is_later = ~acks.is_first
    size_bytes, packets = (
        differences(np.rint(total).astype(np.int64)) * is_later
        for total in (acks.total_bytes, acks.total_packets)
    )
    is_contiguous = is_later & (differences(acks.total_losses) == 0)
    if acks.total_small is not None:
        is_contiguous &= differences(acks.total_small) <= MAX_SMALL_PACKETS * packets
    is_pair = is_contiguous & is_similar_size(acks.segment_bytes) & (differences(acks.flow) == 0)
    return Samples(
        acks.time_ns, size_bytes, np.maximum(packets, 1), is_contiguous, is_pair, acks.sent_ns
    )
