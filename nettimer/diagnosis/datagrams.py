"""Traffic that is not TCP. It has no acks to read, so it is under way until it pauses."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.capture import packets as p
from nettimer.diagnosis.idle_periods import IDLE_NS
from nettimer.diagnosis.timeline import ACTIVE, Spans
from nettimer.flows import groups
from nettimer.flows.connections import MIN_BULK_BYTES, sample_rows
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.flows.streams import Streams

_IDLE_GAPS, _SAMPLED_GAPS = 4, 100  # a pause is also so many usual gaps long
_LONGEST_NS = 10**9  # packets further apart are messages


class Datagrams(NamedTuple):
    spans: Spans
    clock_ns: Array
    size_bytes: Array
    payload_bytes: Array
    beside: tuple[Array, Array]  # the times and sizes of those on paths that are mostly TCP


def read(streams: Streams) -> Datagrams:
    """A path's datagrams are its transfer where they are most of its large packets."""
    rows = np.flatnonzero(streams.flags & p.TCP == 0)
    if not len(rows):
        return Datagrams(Spans(rows, rows, rows), rows, rows, rows, (rows, rows))
    edges, all_bytes = rows.searchsorted(streams.path_edges), streams.packets["size_bytes"]
    path, size_bytes = np.arange(streams.paths).repeat(np.diff(edges)), all_bytes[rows]
    clock_ns = streams.on_path(rows, path)
    large = groups.reduce(np.add, all_bytes >= LARGE_BYTES, streams.path_edges)
    leads = (2 * groups.reduce(np.add, size_bytes >= LARGE_BYTES, edges) > large)[path]
    beside, own = (clock_ns[~leads], size_bytes[~leads]), leads & (size_bytes >= LARGE_BYTES)
    path, clock_ns, size_bytes = path[own], clock_ns[own], size_bytes[own]
    gap_ns = differences(clock_ns)
    some = sample_rows(groups.edges_of(np.bincount(path, minlength=streams.paths)), _SAMPLED_GAPS)
    usual_ns = groups.quantile(gap_ns[some], path[some], streams.paths)
    is_pause = gap_ns > np.fmax(IDLE_NS, _IDLE_GAPS * usual_ns).clip(max=_LONGEST_NS)[path]
    edges = np.append((is_pause | groups.firsts(path)).nonzero()[0], len(path))
    is_bulk = groups.reduce(np.add, size_bytes, edges) >= MIN_BULK_BYTES
    spans = Spans.uniform(clock_ns[edges[:-1]], clock_ns[edges[1:] - 1], ACTIVE).only(is_bulk)
    is_kept = is_bulk.repeat(np.diff(edges))
    payload_bytes = streams.payload_bytes[rows[own][is_kept]]
    return Datagrams(spans, clock_ns[is_kept], size_bytes[is_kept], payload_bytes, beside)
