"""The connections that failed, and which of them still count once the capture has ended."""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis import log
from nettimer.flows import groups
from nettimer.flows.connections import Connections
from nettimer.flows.endings import NO_REPLY, NOT_FAILED, RETRY_NS, UNANSWERED, Endings

_MIN_WATCHED_NS = 2 * 10**9  # a capture that stops sooner may have missed the answer to a retry
_MIN_OPEN_REQUEST_NS = 10 * 10**9  # and here, a reply that was only slow
_MIN_ATTEMPTS = 3  # that were never repeated: fewer were cancelled, or are a scan
_BACKOFF = 3  # times the wait so far: a client that has been quiet for longer has given up


def collect(endings: Endings, connections: Connections) -> Array:
    stream, streams = np.flatnonzero(endings.why != NOT_FAILED), connections.streams
    if not len(stream):
        return np.empty(0, log.FAILURE)
    rows = log.rows_for(stream, connections, log.FAILURE)
    for name, column in zip(
        ("why", "start_ns", "stop_ns", "tries", "is_open"), endings, strict=True
    ):
        rows[name] = column[stream]
    rows["is_unaccepted"] = connections.is_unaccepted[stream]
    last_ns = groups.reduce(np.maximum, streams.time_ns, streams.path_edges[::2])
    rows["watched_ns"] = last_ns[streams.path[stream] >> 1]
    return rows


def _union_ns(rows: Array, is_first: Array) -> Array:
    """For each group, the time in which any of its connections was waiting."""
    waited_ns = []
    for group in np.split(rows, is_first.nonzero()[0][1:]):
        reach_ns = np.maximum.accumulate(group["stop_ns"])
        since_ns = np.maximum(group["start_ns"], np.append(0, reach_ns[:-1]))
        waited_ns.append((reach_ns - since_ns).clip(0).sum())
    return np.array(waited_ns, np.int64)


def settled(
    rows: Array, peers_last_ns: Array, has_received: Array, end_ns: int, most: int
) -> tuple[Array, Array]:
    """A row for each service and way of failing, for the `most` longest; and the time waited.

    `peers_last_ns` is when each row's peer last sent anything to it, or 0. `has_received` is
    whether the capture holds any packet for the side that tried.
    """
    is_open, is_request = rows["is_open"], rows["why"] == NO_REPLY
    quiet_ns, tried_ns = rows["watched_ns"] - rows["stop_ns"], rows["stop_ns"] - rows["start_ns"]
    has_given_up = ~is_request & (quiet_ns > _BACKOFF * tried_ns + _MIN_WATCHED_NS)
    # A later batch may hold the answer.
    is_final = has_given_up | (peers_last_ns <= rows["watched_ns"])
    is_final &= end_ns - rows["start_ns"] >= np.where(
        is_request, _MIN_OPEN_REQUEST_NS, _MIN_WATCHED_NS
    )
    # A name server that answers other queries works, and a capture of one direction cannot tell.
    is_final &= rows["is_tcp"] | ((peers_last_ns == 0) & (has_received | (rows["tries"] > 1)))
    rows = rows[is_final | ~is_open]
    rows["stop_ns"][rows["is_open"] & (rows["why"] == NO_REPLY)] = end_ns
    rows, is_first = log.grouped(rows, *log.SERVICE, "why")
    whole = log.combined(rows, is_first, "tries", "connections")
    is_sure = (whole["tries"] > whole["connections"]) | (whole["connections"] >= _MIN_ATTEMPTS)
    is_sure &= (span_ns := whole["stop_ns"] - whole["start_ns"]) > RETRY_NS
    kept = np.flatnonzero(is_sure | (whole["why"] != UNANSWERED))
    kept = np.sort(kept[(-span_ns[kept]).argsort(kind="stable")[:most]])
    is_kept = np.isin(is_first.cumsum() - 1, kept)
    return whole[kept], _union_ns(rows[is_kept], is_first[is_kept])[: len(kept)]
