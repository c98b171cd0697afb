"""What each path's TCP streams add up to."""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.diagnosis.delivery import Delivery
from nettimer.flows import groups
from nettimer.flows.classes import IDLE_NS
from nettimer.flows.connections import Connections
from nettimer.flows.ttl import HOPS
from nettimer.result import System

SYSTEMS = None, System.LINUX, System.MACOS, System.WINDOWS
_UNIX_TTL, _WINDOWS_TTL = 64, 128
_WIDEST, _MACOS_SHIFTS = 0xFFFF, (5, 6)  # macOS opens with the widest window and a small scale


def _operating_systems(connections: Connections) -> Array:
    """Of each stream's receiver, by its TTL and its SYN. 0 where it does not show."""
    syn = connections.first[connections.other]
    ttl, is_widest = syn["ttl"] + HOPS[syn["ttl"]], columns.unscaled_window(syn) == _WIDEST
    is_unix = (ttl == _UNIX_TTL) & (connections.shift >= 0) & (syn["flags"] & p.HAS_TSVAL != 0)
    is_macos = is_unix & is_widest & np.isin(connections.shift, _MACOS_SHIFTS)
    signs = is_unix & ~is_widest, is_macos, ttl == _WINDOWS_TTL
    systems: Array = (
        np.select(signs, range(1, len(SYSTEMS))) * connections.is_seen[connections.other]
    )
    return systems


def _ecn_marks(delivery: Delivery) -> Array:
    """How often each stream slowed for a mark: its peer echoed one, and it said so. RFC 3168."""
    streams, acks, data = delivery.streams, delivery.streams.acks, delivery.streams.data
    echoes = np.bincount(
        acks.stream[acks.flags & (p.ECE | p.SYN) == p.ECE], minlength=streams.count
    )
    if not echoes.any():
        return echoes
    slowed = data.stream[streams.flags[data.row] & p.CWR != 0]
    marks: Array = np.minimum(echoes, np.bincount(slowed, minlength=streams.count))
    return marks


def fill_in(totals: Array, delivery: Delivery) -> tuple[Array, Array]:
    """Returns each delivery's time on its path's clock, and its size on the wire."""
    streams, connections, progress = delivery.streams, delivery.connections, delivery.progress
    data, is_own = streams.data, delivery.is_transfer & (streams.sent_bytes > 0)
    is_wanted = is_own | (connections.is_awaited & (streams.sent_bytes > 0))  # a late reply too

    def add(name: str, by_stream: Array) -> None:
        totals[name] = totals[name] + np.bincount(streams.path, by_stream * is_own, streams.paths)

    def keep_maximum(name: str, by_stream: Array) -> None:
        totals[name] = np.nan_to_num(
            groups.maximum(by_stream * is_wanted, streams.path, streams.paths)
        )

    stream = data.stream[delivery.retransmitted]
    size_bytes = (data.end - data.start)[delivery.retransmitted]
    rtt_ns = delivery.rtt_samples.min_rtt_ns
    round_number = (
        data.clock_ns[delivery.retransmitted]
        // np.where(rtt_ns > 0, rtt_ns, IDLE_NS).astype(np.int64)[stream]
    )
    add(
        "delivered_bytes",
        groups.reduce(np.add, progress.size_bytes, progress.edges) * delivery.uncaptured_factor,
    )
    add("sent_bytes", streams.sent_bytes)
    add("retransmitted_bytes", np.bincount(stream, size_bytes, streams.count))
    add("spurious_bytes", np.bincount(stream, size_bytes * delivery.is_spurious, streams.count))
    add("reordered", np.bincount(stream, delivery.was_reordered, streams.count))
    add("losses", np.bincount(stream, groups.firsts(round_number), streams.count))
    add("ecn_marks", _ecn_marks(delivery))
    keep_maximum("segment_bytes", connections.segment_bytes)
    keep_maximum("is_rtt_idle", connections.handshake_ns >= 0)
    keep_maximum("is_awaited", connections.is_awaited)
    keep_maximum("system", _operating_systems(connections))
    totals["rtt_ns"] = groups.minimum(
        np.where(is_wanted, rtt_ns, np.nan), streams.path, streams.paths
    )
    overhead = connections.wire_bytes() / streams.sent_bytes.clip(1) * delivery.uncaptured_factor
    counts = np.diff(progress.edges) * is_own
    rows = groups.ranges(progress.edges[:-1], counts)
    clock_ns = progress.clock_ns.take(rows) + (
        streams.path - connections.all << streams.bits
    ).repeat(counts)
    return clock_ns, (progress.size_bytes.take(rows) * overhead.repeat(counts) + 0.5).astype(
        np.int64
    )
