"""Receiver Only and Receiver Based Packet Pair: Lai and Baker 1999, section IV-D.

Both take gaps from arrivals at the receiver; RBPP adds the times the packets were sent. They
read low when other traffic comes between two packets, and high when a later queue closes the gap.
"""

import numpy as np

from nettimer.arrays import differences
from nettimer.capture import packets as p
from nettimer.estimate.samples import Samples
from nettimer.flows import tcp_timestamps
from nettimer.flows.direction import Direction

# Link-layer overhead, which no capture shows, would skew a sample that held more.
MAX_SMALL_PACKETS = 1


def every_packet(data: Direction, two_ended: bool) -> Samples:
    """The paper's samples: each packet with the one before it, if they are the same size."""
    even = (differences(data.size_bytes) == 0) & (data.segments == 1)
    even[:1] = False
    sent_ns = None
    if two_ended:
        matched = data.flags & p.HAS_SENT != 0
        even[1:] &= matched[1:] & matched[:-1]
        sent_ns = data.packets["sent_ns"].copy()
    return Samples(data.time_ns, data.wire_bytes, data.segments, even, even, sent_ns)


def large_packets(data: Direction, two_ended: bool) -> Samples:
    """A sample for each large packet, with send times from the other capture or TCP's clock."""
    rows = data.large
    if two_ended:
        rows = rows[data.flags[rows] & p.HAS_SENT != 0]
    linked = differences(rows) <= 1 + MAX_SMALL_PACKETS
    linked[:1] = False
    size_bytes, segments = (
        differences(data.wire_bytes.cumsum().take(rows)),
        data.segments.take(rows),
    )
    each_bytes = data.wire_bytes.take(rows)
    # A link's gap goes with the second packet's size and a shaper's with the first's.
    even = linked & (10 * np.abs(differences(each_bytes)) < each_bytes)
    sent_ns, tick_ns = (
        (data.packets["sent_ns"][rows], 0) if two_ended else tcp_timestamps.send_times(data, rows)
    )
    flow = None if data.is_one_flow else data.flow.take(rows)
    peer = None if flow is None or data.is_one_peer else data.packets["pair"].take(rows)
    columns = data.time_ns.take(rows), size_bytes, segments, linked, even
    return Samples(*columns, sent_ns, tick_ns, flow, peer)
