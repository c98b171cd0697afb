"""What a batch's connections leave for the findings: rows that later batches add to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.flows.classes import CLASSES
from nettimer.flows.connections import Connections
from nettimer.result import PARTS

_MAX_ROWS = 50_000  # of each table, 10 MB at most; the longest are kept
_ENDS = [
    ("pair", "u8"),
    ("side", "u1"),  # that sent the data, or that tried
    ("is_tcp", "?"),
    ("is_client", "?"),
    ("port", "u2"),  # the server's
    ("client_ports", "u2", 2),  # the lowest and the highest
    ("connections", "i4"),
    ("start_ns", "i8"),
    ("stop_ns", "i8"),
]
SERVICE = "pair", "side", "is_tcp", "is_client", "port"
RUN = np.dtype(  # one transfer, or one run of requests
    [
        *_ENDS,
        ("spent_ns", "i8", len(PARTS) + 1),  # the last is the time in which data moved
        ("size_bytes", "i8"),
        ("is_bulk", "?"),
        ("is_continued", "?"),  # it may have begun in an earlier batch
        ("connect_wait", "u1"),  # a place in ConnectWait, plus one
    ]
)
FAILURE = np.dtype(
    [
        *_ENDS,
        ("why", "u1"),
        ("tries", "i4"),
        ("watched_ns", "i8"),
        ("is_open", "?"),
        ("is_unaccepted", "?"),
    ]
)
STREAM = np.dtype(
    [
        *_ENDS,
        ("packets", "i8"),
        ("size_bytes", "i8"),
        ("longest_gap_ns", "i8"),
        ("rtp", "f8", 4),  # the fields of rtp.Reception
    ]
)
TRAFFIC = np.dtype([("pair", "u8"), ("side", "u1"), ("size_bytes", "i8", len(CLASSES))])


class Log(NamedTuple):
    runs: Array = np.empty(0, RUN)
    failures: Array = np.empty(0, FAILURE)
    streams: Array = np.empty(0, STREAM)
    traffic: Array = np.empty(0, TRAFFIC)
    # Of TCP's payload: all that was captured, what was acked and not, and what lacks its acks.
    tcp_bytes: Array = np.zeros(3, np.int64)


def rows_for(stream: Array, connections: Connections, kind: np.dtype[np.void]) -> Array:
    """A row for each of these streams, which says whose it is."""
    streams, rows = connections.streams, np.zeros(len(stream), kind)
    rows["pair"], rows["side"] = streams.pairs[streams.path[stream]], connections.side[stream]
    rows["is_tcp"], rows["is_client"] = streams.is_tcp[stream], connections.is_client[stream]
    rows["port"], rows["connections"] = connections.server_port[stream], 1
    rows["client_ports"] = connections.client_port[stream, None]
    return rows


def grouped(rows: Array, *names: str) -> tuple[Array, Array]:
    """Sorted by these columns and then by time; and whether each is the first of its group."""
    time = ("start_ns",) if "start_ns" in (rows.dtype.names or ()) else ()
    rows = rows[np.lexsort([rows[name] for name in (*names, *time)[::-1]])]
    return rows, np.logical_or.reduce([groups.firsts(rows[name]) for name in names])


def port_ranges(lowest: Array, highest: Array, firsts: Array) -> Array:
    """The `client_ports` of each group of rows."""
    ends = np.minimum.reduceat(lowest, firsts), np.maximum.reduceat(highest, firsts)
    return np.column_stack(ends)


def combined(rows: Array, is_first: Array, *summed: str) -> Array:
    """One row for each group of them."""
    if not len(firsts := is_first.nonzero()[0]):
        return rows
    whole: Array = rows[firsts]
    for name in summed:
        whole[name] = np.add.reduceat(rows[name], firsts)
    if "stop_ns" in (rows.dtype.names or ()):
        whole["stop_ns"] = np.maximum.reduceat(rows["stop_ns"], firsts)
        ports = rows["client_ports"]
        whole["client_ports"] = port_ranges(ports[:, 0], ports[:, 1], firsts)
    return whole


def _longest(rows: Array) -> Array:
    if len(rows) <= _MAX_ROWS:
        return rows
    kept: Array = rows[(rows["start_ns"] - rows["stop_ns"]).argsort(kind="stable")[:_MAX_ROWS]]
    return kept


def join_logs(logs: Sequence[Log]) -> Log:
    *tables, traffic, tcp_bytes = zip(Log(), *logs, strict=True)
    runs, failures, streams = (_longest(np.concatenate(parts)) for parts in tables)
    by_path = combined(*grouped(np.concatenate(traffic), "pair", "side"), "size_bytes")
    return Log(runs, failures, streams, by_path, np.sum(tcp_bytes, axis=0))
