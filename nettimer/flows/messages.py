"""TCP's data as messages: what a program wrote before it paused or heard from its peer.

A message ends in a short segment with PSH, so one that is a whole number of segments joins the
next.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.connections import Connections
from nettimer.flows.streams import Streams

_PAUSE_NS = 10_000_000  # one program's writes of one message come sooner
_MIN_OUT_OF_TURN, _OUT_OF_TURN_SHARE = 20, 0.1  # of a client's messages; a setup has fewer


class Messages(NamedTuple):
    """Stream by stream, on each stream's clock."""

    edges: Array
    stream: Array
    first: Array  # in `Streams.data`
    last: Array
    start_ns: Array
    stop_ns: Array
    size_bytes: Array
    is_reply: Array  # its peer had sent something since the message before
    peers_last: Array  # the peer's latest message as it began, or -1


def messages(streams: Streams) -> Messages:
    data, connections = streams.data, streams.shared(Connections)
    new = np.flatnonzero(streams.new_bytes)
    clock_ns, is_first = data.clock_ns.take(new), groups.firsts(data.stream.take(new))
    has_heard = groups.firsts(streams.packets["ack"][data.row.take(new)])
    at = np.flatnonzero(is_first | has_heard | (differences(clock_ns) > _PAUSE_NS))
    is_pushed = streams.flags[data.row[new[at - 1]]] & p.PSH != 0
    at = at[is_first[at] | (connections.is_short(new[at - 1]) & (is_pushed | has_heard[at]))]
    first, last = new[at], new[np.append(at, len(new))[1:] - 1]
    stream, start_ns = data.stream[first], clock_ns[at]
    peers_last = start_ns.searchsorted(streams.on_clock_of(start_ns, stream ^ 1), "right") - 1
    peers_last[stream[peers_last] != stream ^ 1] = -1
    return Messages(
        stream.searchsorted(np.arange(streams.count + 1)),
        stream,
        first,
        last,
        start_ns,
        data.clock_ns[last],
        np.add.reduceat(streams.new_bytes, first) if len(first) else first,
        (peers_last >= 0) & (is_first[at] | has_heard[at]),
        peers_last,
    )


def is_duplex(streams: Streams) -> Array:
    """For each stream, whether its client often speaks out of turn, as on a terminal or a tunnel.

    Nothing then says which of the server's small messages is a reply, or to what.
    """
    sent, connections = streams.shared(messages), streams.shared(Connections)
    unasked = np.bincount(sent.stream, ~sent.is_reply, streams.count) * connections.is_client
    is_often = unasked > np.maximum(_MIN_OUT_OF_TURN, _OUT_OF_TURN_SHARE * np.diff(sent.edges))
    mask: Array = is_often | is_often[connections.other]
    return mask
