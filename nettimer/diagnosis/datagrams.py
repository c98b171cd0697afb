"""Transfers that are not TCP. Their acks are hidden, so they are under way until they pause.

Timing alone shows a window: the same amount leaves in one flight each RTT. A sender that paces its
window out shows none.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.diagnosis.spans import ACTIVE, Waits
from nettimer.flows import groups
from nettimer.flows.classes import (
    BULK,
    FULL_DATAGRAM_BYTES,
    IDLE_NS,
    REQUESTS,
    STREAM,
    classes,
    stream_paths,
)
from nettimer.flows.connections import MIN_BULK_BYTES, Connections, sample_rows
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.flows.streams import Streams
from nettimer.result import PARTS, Cause

_IDLE_GAPS, _SAMPLED_GAPS = 4, 100  # a pause is also so many usual gaps long
_LONGEST_NS = 10**9  # packets further apart are messages
_MESSAGE_GAP_NS = 50_000_000  # after part of a packet, a sender with more to send is back sooner
_FLIGHT_GAP_RTTS = 0.25  # a shorter gap is inside a flight
_PERIOD_RTTS = 0.7, 1.5  # the handshake's RTT includes its cryptography, and a flight's its acks
_MAX_OPENING_PACKETS = 8  # a handshake's first two turns; a window is larger
_SAME_FLIGHT, _MIN_FLIGHTS = 0.15, 5  # a congestion window changes by more over so many


class Packets(NamedTuple):
    """On the paths' clocks."""

    clock_ns: Array
    size_bytes: Array
    payload_bytes: Array


class Datagrams(NamedTuple):
    waits: list[Waits]
    own: Packets
    beside: Packets  # a call's or a feed's, on a path that also carries a transfer
    is_stream: Array  # for each path, whether `own` are a call's or a feed's


def _opening_rtt_ns(streams: Streams) -> Array:
    """For each stream, from its connection's first packet to the answer to the answer."""
    connections, (_, stream, clock_ns, edges) = streams.shared(Connections), streams.datagrams
    other, first_ns = connections.other, streams.clock_of(streams.edges[:-1], connections.all)
    answered_ns = streams.on_clock_of(first_ns[other], connections.all)
    following = clock_ns.searchsorted(answered_ns).clip(max=len(stream) - 1)
    is_opener = (answered_ns > first_ns) & (stream[following] == connections.all)
    # In mid-transfer the same turns only time a link's aggregates.
    answers = clock_ns.searchsorted(streams.on_clock_of(clock_ns[following], other)) - edges[other]
    is_opener &= following - edges[:-1] + answers <= _MAX_OPENING_PACKETS
    rtt_ns = (clock_ns[following] - first_ns) * (is_opener & connections.is_seen[other])
    both_ns: Array = np.maximum(rtt_ns, rtt_ns[other])
    return both_ns


def _window_waits(stream: Array, clock_ns: Array, size_bytes: Array, rtt_ns: Array) -> Array:
    """The packets that begin a flight, where most flights are alike and an RTT apart."""
    is_gap = (differences(clock_ns) > _FLIGHT_GAP_RTTS * rtt_ns[stream]) & (rtt_ns[stream] > 0)
    starts = np.flatnonzero(is_gap | groups.firsts(stream))
    stream, flight_bytes = stream[starts], np.add.reduceat(size_bytes, starts)
    period_rtts = np.diff(clock_ns[starts], append=0) / rtt_ns[stream].clip(1)
    usual_bytes = groups.quantile(flight_bytes, stream, len(rtt_ns))[stream]
    is_window = (np.abs(flight_bytes / usual_bytes - 1) < _SAME_FLIGHT) & (
        (period_rtts > _PERIOD_RTTS[0]) & (period_rtts < _PERIOD_RTTS[1])
    )
    is_window &= np.diff(starts, append=len(clock_ns)) > _MAX_OPENING_PACKETS
    count, held_bytes, all_bytes = (
        np.bincount(stream, weights)[stream]
        for weights in (is_window, flight_bytes * is_window, flight_bytes)
    )
    is_window &= (count >= _MIN_FLIGHTS) & (2 * held_bytes > all_bytes)
    following: Array = starts[is_window.nonzero()[0] + 1]
    return following


def _waits(streams: Streams, at: Array) -> tuple[list[Waits], Array]:
    """For these large datagrams; and which of them were part of a transfer."""
    row, stream, clock_ns = (column[at] for column in streams.datagrams[:3])
    payload_bytes, gap_ns = streams.payload_bytes[row], differences(clock_ns)
    rtt_ns = _opening_rtt_ns(streams).clip(max=_LONGEST_NS)
    some = sample_rows(stream.searchsorted(np.arange(streams.count + 1)), _SAMPLED_GAPS)
    usual_ns = _IDLE_GAPS * groups.quantile(gap_ns[some], stream[some], streams.count)
    is_feed = streams.shared(classes).size_bytes[:, STREAM] > 0
    pause_ns = np.where(
        (np.roll(payload_bytes, 1) < FULL_DATAGRAM_BYTES) & ~is_feed[stream],
        (_MESSAGE_GAP_NS + rtt_ns)[stream],
        np.fmax(IDLE_NS + rtt_ns, usual_ns).clip(max=_LONGEST_NS)[stream],
    )
    is_start = (gap_ns > pause_ns) | groups.firsts(stream)
    run = is_start.cumsum() - 1
    is_kept = (np.bincount(run, payload_bytes) >= MIN_BULK_BYTES)[run]
    held = _window_waits(stream, clock_ns, payload_bytes, rtt_ns)
    held = held[is_kept[held] & ~is_start[held] & ~is_feed[stream[held]]]
    is_start[held] = True
    edges = np.append(is_start.nonzero()[0], len(at))
    first, last = edges[:-1], edges[1:] - 1
    size_bytes = groups.reduce(np.add, payload_bytes, edges)
    return [
        Waits.of(clock_ns[first], clock_ns[last], ACTIVE, stream[first], size_bytes).only(
            is_kept[first]
        ),
        Waits.of(clock_ns[held - 1], clock_ns[held], PARTS.index(Cause.ROUND_TRIPS), stream[held]),
    ], is_kept


def read(streams: Streams) -> Datagrams:
    (row, stream, _, _), (kind, class_bytes) = streams.datagrams, streams.shared(classes)

    def packets(at: Array) -> Packets:
        rows = row[at]
        clock_ns = streams.on_path(rows, streams.path[stream[at]])
        return Packets(clock_ns, streams.sizes.size_bytes[rows], streams.payload_bytes[rows])

    if not len(row):
        return Datagrams([], packets(row), packets(row), np.zeros(streams.paths, bool))
    is_udp = streams.shared(Connections).server_port > 0
    is_transfer = (kind == BULK) | ((kind == REQUESTS) & is_udp)
    is_feed = ~streams.is_tcp & ~is_transfer
    is_stream = streams.shared(stream_paths)
    is_on_stream_path = is_stream[streams.path]
    is_own = np.where(is_on_stream_path, class_bytes[:, STREAM] > 0, is_transfer)[stream]
    at = np.flatnonzero(
        is_own & (is_on_stream_path[stream] | (streams.sizes.size_bytes[row] >= LARGE_BYTES))
    )
    waits, is_kept = _waits(streams, at) if len(at) else ([], at > 0)
    beside = np.flatnonzero((is_feed & ~is_on_stream_path)[stream])
    return Datagrams(waits, packets(at[is_kept]), packets(beside), is_stream)
