"""ROPP's and RBPP's samples, from a direction's packets as they arrived."""

from nettimer.capture import packets as p
from nettimer.flows import tcp_timestamps
from nettimer.flows.direction import Direction
from nettimer.packetpair import rbpp, ropp
from nettimer.packetpair.samples import Samples


def every_packet(data: Direction, two_ended: bool) -> Samples:
    """The paper's samples. A packet that GRO merged is in no pair."""
    is_usable = data.segments == 1
    if not two_ended:
        return ropp.samples(data.time_ns, data.size_bytes, is_usable)
    is_matched = data.flags & p.HAS_SENT != 0
    is_usable[1:] &= is_matched[1:] & is_matched[:-1]
    return rbpp.samples(data.time_ns, data.size_bytes, data.packets["sent_ns"].copy(), is_usable)


def large_packets(data: Direction, two_ended: bool) -> Samples:
    """The default's samples, with send times from the sender's capture or TCP's timestamps."""
    rows = data.large
    if two_ended:
        rows = rows[data.flags[rows] & p.HAS_SENT != 0]
        sent_ns, tick_ns = data.packets["sent_ns"][rows], 0
    else:
        sent_ns, tick_ns = tcp_timestamps.send_times(data, rows)
    flow = None if data.is_one_flow else data.flow.take(rows)
    peer = None if flow is None or data.is_one_peer else data.packets["pair"].take(rows)
    samples = ropp.large_packet_samples(
        data.time_ns, data.wire_bytes, data.segments, rows, flow, peer
    )
    if len(after_gaps := data.uncaptured[0]):
        at = rows.searchsorted(after_gaps[after_gaps <= rows.max(initial=-1)])
        samples.is_contiguous[at] = samples.is_pair[at] = False
    return samples if sent_ns is None else rbpp.with_send_times(samples, sent_ns, tick_ns)
