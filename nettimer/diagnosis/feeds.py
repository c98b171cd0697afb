"""Calls, games and live feeds: UDP at a pace of its own. Nobody waits for them."""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis import log
from nettimer.flows import groups, rtp
from nettimer.flows.classes import STREAM, classes
from nettimer.flows.connections import Connections
from nettimer.flows.streams import Streams

_MIN_DURATION_NS = 3 * 10**9  # less is a burst, or a test of the microphone
_MIN_RATE = 4  # packets a second, with silences


def _busy_period(clock_ns: Array, edges: Array) -> tuple[Array, Array]:
    """Each stream's first and last packet, without the keepalives before and after it played."""
    busy = np.flatnonzero(clock_ns[_MIN_RATE:] - clock_ns[:-_MIN_RATE] < 10**9)
    starts, stops = busy.searchsorted(edges[:-1]), busy.searchsorted(edges[1:])
    busy = np.append(busy, 0)
    first = np.where(stops > starts, busy[starts], edges[:-1])
    return first, np.where(stops > starts, busy[stops - 1] + _MIN_RATE, first)


def collect(streams: Streams) -> Array:
    connections = streams.shared(Connections)
    is_feed = (streams.shared(classes).size_bytes[:, STREAM] > 0) & (connections.server_port > 0)
    if not len(stream := is_feed.nonzero()[0]):
        return np.empty(0, log.STREAM)
    row, _, clock_ns, edges = streams.datagrams
    first, last = (ends[stream] for ends in _busy_period(clock_ns, edges))
    rows = log.rows_for(stream, connections, log.STREAM)
    rows["start_ns"], rows["stop_ns"] = streams.time_ns[row[first]], streams.time_ns[row[last]]
    rows["packets"] = np.diff(edges)[stream]
    total_bytes = streams.sizes.size_bytes[row].cumsum()
    rows["size_bytes"] = total_bytes[last] - total_bytes[first]  # the first only starts the clock
    gaps_ns = np.append(np.diff(clock_ns), 0)
    longest_ns = np.maximum.reduceat(gaps_ns, np.column_stack((first, last)).ravel())[::2]
    rows["longest_gap_ns"] = longest_ns * (last > first)
    rows["rtp"] = np.column_stack(streams.shared(rtp.reception))[stream]
    return rows


def joined(rows: Array) -> tuple[Array, Array]:
    """A row for each that lasted; and its duration, without the time between batches."""
    rows = rows[rows["start_ns"].argsort(kind="stable")]
    flow = rows["client_ports"][:, 0]
    order = np.lexsort((flow, *(rows[name] for name in log.SERVICE)))
    rows, flow = rows[order], flow[order]
    is_first = np.logical_or.reduce(
        [groups.firsts(c) for c in (flow, *(rows[n] for n in log.SERVICE))]
    )
    edges = np.append(is_first.nonzero()[0], len(rows))
    whole = log.combined(rows, is_first, "packets", "size_bytes", "rtp")
    whole["longest_gap_ns"] = groups.reduce(np.maximum, rows["longest_gap_ns"], edges)
    duration_ns = groups.reduce(np.add, rows["stop_ns"] - rows["start_ns"], edges)
    lasted = (duration_ns >= _MIN_DURATION_NS) & (whole["packets"] * 1e9 >= _MIN_RATE * duration_ns)
    return whole[lasted], duration_ns[lasted]
