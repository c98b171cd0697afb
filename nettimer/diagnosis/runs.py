"""A service's waits as runs: one transfer, or requests that each follow the last reply at once.

Connections to one port share a run while they overlap, as those of a page do.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis import log
from nettimer.diagnosis.spans import ACTIVE, Waits, merged
from nettimer.diagnosis.stats import MIN_WAIT_NS
from nettimer.flows import groups
from nettimer.flows.classes import BULK, classes
from nettimer.flows.connections import Connections
from nettimer.flows.streams import Streams
from nettimer.result import PARTS, Cause

_AT_ONCE_NS = 50_000_000  # a program starts its next request or connection sooner; a person cannot
_CUT_NS = 10**9  # where a batch ends, what was in flight is missed: an RTT and a queue
_MIN_CUT_PACKETS = 4000  # a shorter conversation is seldom cut between batches


def _may_be_slow(waits: Waits, connections: Connections) -> Array:
    """For each stream. Most conversations of a large capture are over too soon."""
    streams = connections.streams
    service, packets = connections.service, np.diff(streams.path_edges[::2])[streams.path >> 1]
    waited_ns = np.bincount(service[waits.stream], waits.stop_ns - waits.start_ns, streams.count)
    is_partial = np.bincount(service, ~connections.has_syn | (packets >= _MIN_CUT_PACKETS)) > 0
    mask: Array = (waited_ns[service] >= MIN_WAIT_NS) | is_partial[service]
    return mask


def collect(waits: Waits, streams: Streams, connect_wait: Array) -> Array:
    """`connect_wait` says for each stream what a slow connection waited for."""
    connections, class_bytes = streams.shared(Connections), streams.shared(classes).size_bytes
    is_wanted = np.where(streams.is_tcp, connections.is_awaited, True) | (class_bytes[:, BULK] > 0)
    is_wanted &= _may_be_slow(waits, connections)
    waits = waits.only(is_wanted[waits.stream] & (waits.stop_ns > waits.start_ns))
    if not len(waits.part):
        return np.empty(0, log.RUN)
    waits = waits.on_clocks(streams, connections.service)
    waits = waits.only(waits.start_ns.argsort(kind="stable"))
    reach_ns = np.maximum.accumulate(waits.stop_ns)
    is_first = np.append(True, waits.start_ns[1:] > reach_ns[:-1] + _AT_ONCE_NS)
    run, firsts = is_first.cumsum() - 1, is_first.nonzero()[0]
    stream, lasts = waits.stream[firsts], np.append(firsts[1:], len(run)) - 1
    rows = log.rows_for(stream, connections, log.RUN)
    rows["start_ns"] = streams.real_ns(waits.start_ns[firsts], streams.path[stream])
    rows["stop_ns"] = streams.real_ns(reach_ns[lasts], streams.path[stream])
    rows["size_bytes"] = np.add.reduceat(waits.size_bytes, firsts)
    is_bulk = (class_bytes[waits.stream, BULK] > 0) & (waits.part == ACTIVE)
    rows["is_bulk"] = np.logical_or.reduceat(is_bulk, firsts)
    rows["connections"] = np.bincount(
        np.unique(run * streams.count + waits.stream) // streams.count
    )
    ports = connections.client_port[waits.stream]
    rows["client_ports"] = log.port_ranges(ports, ports, firsts)
    is_connecting = waits.part == PARTS.index(Cause.CONNECT_WAIT)
    rows["connect_wait"] = np.maximum.reduceat(connect_wait[waits.stream] * is_connecting, firsts)
    spans = merged(waits)
    of_span = waits.start_ns[firsts].searchsorted(spans.start_ns, "right") - 1
    np.add.at(rows["spent_ns"], (of_span, spans.part), spans.stop_ns - spans.start_ns)
    is_earliest = groups.firsts(connections.service[stream])
    rows["is_continued"] = is_earliest & ~connections.has_syn[stream]
    is_latest = np.append(is_earliest[1:], True) & rows["is_bulk"]
    kept: Array = rows[(waited_ns(rows) >= MIN_WAIT_NS) | rows["is_continued"] | is_latest]
    return kept


def waited_ns(rows: Array) -> Array:
    total_ns: Array = rows["spent_ns"].sum(axis=1)
    return total_ns


def joined(rows: Array) -> Array:
    """With those that the end of a batch had cut put together again."""
    rows, is_first = log.grouped(rows, *log.SERVICE)
    gap_ns = rows["start_ns"] - np.roll(rows["stop_ns"], 1)
    is_first |= ~rows["is_continued"] | (gap_ns > np.where(rows["is_bulk"], _CUT_NS, _AT_ONCE_NS))
    rows["connections"] -= ~is_first  # the one that was cut
    return log.combined(rows, is_first, "spent_ns", "size_bytes", "is_bulk", "connections")
