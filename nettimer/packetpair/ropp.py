"""Receiver Only Packet Pair (ROPP): Lai and Baker 1999, sections IV-B and IV-D.

Two packets of one size that queue together at the bottleneck leave it size / capacity apart, and
keep that gap to the receiver. A sample reads low when cross traffic comes between the two, or the
sender left a gap, and high when a later queue closes it. Without send times, neither shows.
"""

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.packetpair.samples import Samples

# In one sample. With more, link-layer overhead, which no capture shows, would skew it.
MAX_SMALL_PACKETS = 1


def samples(arrival_ns: Array, size_bytes: Array, is_usable: Array | bool = True) -> Samples:
    """The paper's samples: each packet with the one before it, if they are the same size."""
    is_pair = (differences(size_bytes) == 0) & is_usable
    is_pair[:1] = False
    return Samples(arrival_ns, size_bytes, np.ones(len(is_pair), np.int64), is_pair, is_pair)


def is_similar_size(size_bytes: Array) -> Array:
    """Whether each is within a tenth of the one before.

    A link's gap follows the second packet's size and a shaper's the first's, so they must agree.
    """
    mask: Array = 10 * np.abs(differences(size_bytes)) < size_bytes
    return mask


def large_packet_samples(
    arrival_ns: Array,
    wire_bytes: Array,
    segments: Array,
    rows: Array,
    flow: Array | None = None,
    peer: Array | None = None,
) -> Samples:
    """The default's samples: one for each of the large packets at `rows`.

    Unlike the paper's, each counts all bytes since the last, so that samples add up to trains.
    `segments` is how many packets each was on the wire. `flow` and `peer` are those of `rows`.
    """
    is_contiguous = differences(rows) <= 1 + MAX_SMALL_PACKETS
    is_contiguous[:1] = False
    return Samples(
        arrival_ns.take(rows),
        differences(wire_bytes.cumsum().take(rows)),
        segments.take(rows),
        is_contiguous,
        is_contiguous & is_similar_size(wire_bytes.take(rows)),
        flow=flow,
        peer=peer,
    )
