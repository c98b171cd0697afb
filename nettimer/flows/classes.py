"""What kind of traffic each connection is, which decides whether anyone waits for it.

TCP is classed by its messages, and UDP by what sets its pace. No port number counts. A feed with
acks of its own, as SRT has, passes for a bulk transfer; so does a call inside a tunnel that carries
a download too.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import TRANSFER_BYTES, TrafficClass
from nettimer.capture import packets as p
from nettimer.flows import groups, rtp
from nettimer.flows.connections import MIN_BULK_BYTES, Connections, sample_rows
from nettimer.flows.messages import messages
from nettimer.flows.rtt_samples import RttSamples
from nettimer.flows.sizes import ETHERNET_MTU
from nettimer.flows.streams import Streams

CLASSES = tuple(TrafficClass)
BULK, REQUESTS, STREAM, INTERACTIVE = range(len(CLASSES))
IDLE_NS = 250_000_000  # beyond an RTT: TCP with data to send is never quiet for longer
FULL_DATAGRAM_BYTES = 1000  # QUIC fills at least 1,200, and a tunnel's packets are no smaller
_MAX_BARE_ACK_BYTES, _BARE_ACK_SHARE = 50, 0.2  # QUIC acks each request and reply; sound is larger
_MAX_ACK_BYTES = 200  # of payload: QUIC's acks, and TCP's inside a tunnel, are smaller
_LONG_MESSAGE_NS = 10**9  # is many round trips, however few its bytes
_MIN_FEED_MESSAGES = 5  # unasked, in a row: fewer are the parts of one reply
_SAMPLED_SIZES, _SAME_SIZE_BYTES = 200, 4  # QUIC's packet numbers differ in length by less
_FULL_SHARE = 0.7  # of the bytes: video frames end in part of a packet far more often
_MAX_PACKETS_PER_ACK = 50  # QUIC acks one in 2 to 10; RTCP's reports are seconds apart
_MIN_STREAM_RATE, _MIN_STREAM_PACKETS = 8, 16  # a second: calls and games send 10 or more
_SLOT_NS, _MIN_SLOTS = 10**9, 5  # a slot holds many frames; a page loads in fewer
_STEADY_RATIO, _STEADY_SHARE = 3, 0.75  # of the usual slot; of the slots, where there are few
_IN_TURN = 0.95  # of the packets follow one of the peer's
_PROMPT_SHARE = 0.1  # of the time between requests: a reply this soon has no pace of its own


class Classes(NamedTuple):
    kind: Array  # for each stream, that of its connection
    size_bytes: Array  # of each stream's payload, with a column for each class


def _tcp_bytes(streams: Streams) -> Array:
    sent, connections = streams.shared(messages), streams.shared(Connections)
    stream, is_small = sent.stream, sent.size_bytes < MIN_BULK_BYTES
    is_first, is_client = groups.firsts(stream), connections.is_client[stream]
    peers_ns = streams.on_clock_of(sent.stop_ns[sent.peers_last], stream)
    quiet_since_ns = np.maximum(
        peers_ns * (sent.peers_last >= 0),
        np.where(is_first, connections.opened_ns[stream], np.roll(sent.stop_ns, 1)),
    )
    rtt_ns = np.nan_to_num(streams.shared(RttSamples).min_rtt_ns)[stream]
    is_late = sent.start_ns - quiet_since_ns > IDLE_NS + rtt_ns
    is_opening = is_first & connections.has_syn[stream]
    run = (sent.is_reply | is_first | ~is_small).cumsum()
    is_feed = np.bincount(run)[run] >= _MIN_FEED_MESSAGES
    # A trickle that is all that its connection was opened and closed for has a last byte.
    is_trickle = is_feed & (connections.has_syn & connections.has_fin)[stream]
    is_trickle &= (
        2 * np.bincount(run, sent.size_bytes)[run]
        > np.bincount(stream >> 1, sent.size_bytes)[stream >> 1]
    )
    is_paced = is_feed | (is_late & (is_client | ~sent.is_reply) & ~is_opening)
    is_paced |= is_first & ~is_opening & ~sent.is_reply
    is_paced &= is_small & ~is_trickle
    is_paced |= is_small & sent.is_reply & ~is_client & is_paced[sent.peers_last]
    is_long = ~is_small & (sent.stop_ns - sent.start_ns > _LONG_MESSAGE_NS)
    is_bulk = is_trickle | is_long | (sent.size_bytes >= TRANSFER_BYTES)
    kind = np.select((is_bulk, is_paced), (BULK, INTERACTIVE), REQUESTS)
    cells = np.bincount(stream * len(CLASSES) + kind, sent.size_bytes, streams.count * len(CLASSES))
    return cells.reshape(-1, len(CLASSES))


def _is_steady(clock_ns: Array, edges: Array) -> Array:
    """Whether each sent most of its packets in seconds on end that were about equally busy."""
    first_ns, packets = groups.reduce(np.minimum, clock_ns, edges), np.diff(edges)
    span_ns = groups.reduce(np.maximum, clock_ns, edges) - first_ns + 1
    slots = (span_ns // _SLOT_NS).clip(max=packets) * (packets >= _MIN_STREAM_PACKETS)
    stream, nth = np.arange(len(slots)).repeat(slots), groups.ranges(np.zeros_like(slots), slots)
    slot_ns = span_ns[stream] // slots[stream]
    starts = clock_ns.searchsorted(first_ns[stream] + slot_ns * nth)
    counts = np.minimum(np.append(starts[1:], len(clock_ns)), edges[stream + 1]) - starts
    ratio = counts / groups.quantile(counts, stream, len(slots), weights=counts)[stream]
    is_usual = (ratio > 1 / _STEADY_RATIO) & (ratio < _STEADY_RATIO)
    is_usual &= counts * 1e9 >= _MIN_STREAM_RATE * slot_ns
    run = (groups.firsts(is_usual) | groups.firsts(stream)).cumsum()
    is_usual &= np.bincount(run)[run] >= np.minimum(_MIN_SLOTS, _STEADY_SHARE * slots[stream])
    mask: Array = 2 * np.bincount(stream, counts * is_usual, len(slots)) > packets
    return mask


def _is_in_turn(streams: Streams, stream: Array, clock_ns: Array, edges: Array) -> Array:
    """Whether each connection's packets alternate, and one side only answers."""
    peers = clock_ns.searchsorted(streams.on_clock_of(clock_ns, stream ^ 1)) - 1
    wait_ns = clock_ns - streams.on_clock_of(clock_ns[peers], stream)
    is_turn = groups.firsts(peers) & (stream[peers] == stream ^ 1)
    waited_ns = groups.quantile(np.where(is_turn, wait_ns, np.nan), stream, streams.count)
    other = np.arange(streams.count) ^ 1
    alternates = groups.reduce(np.add, is_turn, edges) + 1 >= _IN_TURN * np.diff(edges)
    is_prompt = np.fmin(waited_ns, waited_ns[other]) < _PROMPT_SHARE * (
        waited_ns + waited_ns[other]
    )
    mask: Array = alternates & alternates[other] & is_prompt
    return mask


def _is_full(payload_bytes: Array, stream: Array, edges: Array) -> Array:
    """A transfer fills each packet to one size, or merges several. A video frame is cut evenly."""
    some = sample_rows(edges, _SAMPLED_SIZES)
    large_bytes = np.where(payload_bytes[some] >= FULL_DATAGRAM_BYTES, payload_bytes[some], np.nan)
    usual_bytes = groups.quantile(large_bytes, stream[some], len(edges) - 1)[stream]
    mask: Array = (np.abs(payload_bytes - usual_bytes) <= _SAME_SIZE_BYTES) | (
        payload_bytes > ETHERNET_MTU
    )
    return mask


def _datagram_bytes(streams: Streams) -> Array:
    rows, stream, clock_ns, edges = streams.datagrams
    payload_bytes, other = streams.payload_bytes[rows], np.arange(streams.count) ^ 1
    is_full = _is_full(payload_bytes, stream, edges)
    own_bytes, full_bytes, full, acks, bare_acks, handshakes = (
        groups.reduce(np.add, column, edges)
        for column in (
            payload_bytes,
            payload_bytes * is_full,
            is_full,
            payload_bytes < _MAX_ACK_BYTES,
            payload_bytes < _MAX_BARE_ACK_BYTES,
            streams.flags[rows] & p.QUIC_HANDSHAKE != 0,
        )
    )
    is_acking = (bare_acks > _BARE_ACK_SHARE * np.diff(edges)) & (full > 0)
    is_quic = (handshakes + handshakes[other] > 0) | (is_acking & is_acking[other])
    has_acks = (full_bytes > _FULL_SHARE * own_bytes) & (_MAX_PACKETS_PER_ACK * acks[other] > full)
    is_acked = is_quic | np.where(own_bytes >= own_bytes[other], has_acks, has_acks[other])
    is_steady = _is_steady(clock_ns, edges) & ~is_acked
    is_in_turn = np.zeros(streams.count, bool)
    if (is_steady & is_steady[other]).any():
        is_in_turn = _is_in_turn(streams, stream, clock_ns, edges)
    is_large = (full_bytes >= TRANSFER_BYTES) & (full_bytes > _FULL_SHARE * own_bytes)
    is_rtp = 2 * streams.shared(rtp.reception).received > np.diff(edges)
    is_stream = is_rtp | ((is_steady | is_large) & ~is_acked & ~is_in_turn)
    # A call's shared screen may have acks. It goes to the same port as the call's sound.
    service = streams.shared(Connections).service
    is_of_a_call = np.bincount(service, is_stream | is_stream[other])[service] > 0
    signs = (
        is_stream | (is_of_a_call & is_large & ~is_quic),
        is_large & is_acked,
        is_acked | is_in_turn,
    )
    kind = np.select(signs, (STREAM, BULK, REQUESTS), INTERACTIVE)
    cells: Array = own_bytes[:, None] * (kind[:, None] == np.arange(len(CLASSES)))
    return cells


def classes(streams: Streams) -> Classes:
    size_bytes = np.zeros((streams.count, len(CLASSES)))
    if len(streams.data.row):
        size_bytes += _tcp_bytes(streams)
    if not streams.is_tcp.all():
        size_bytes += _datagram_bytes(streams)
    both_bytes = size_bytes + size_bytes[np.arange(streams.count) ^ 1]
    kind = np.where(both_bytes.any(axis=1), both_bytes.argmax(axis=1), REQUESTS)
    # Someone waits for a long message, however much chatter there is around it.
    return Classes(
        np.where((kind == INTERACTIVE) & both_bytes[:, BULK].astype(bool), BULK, kind), size_bytes
    )


def stream_paths(streams: Streams) -> Array:
    """For each path, whether it is mostly calls and feeds, with no long transfer beside them."""
    size_bytes = streams.shared(classes).size_bytes
    own_bytes, bulk_bytes, all_bytes = (
        np.bincount(streams.path, column, streams.paths)
        for column in (size_bytes[:, STREAM], size_bytes[:, BULK], size_bytes.sum(axis=1))
    )
    mask: Array = (2 * own_bytes > all_bytes) & (bulk_bytes == 0)
    return mask
