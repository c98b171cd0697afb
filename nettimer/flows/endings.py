"""How each connection failed, if it did. After Zeek's `conn_state`.

Headers do not say which messages need a reply, or whether a client that broke off had wanted more.
So a client's own reset is no failure, and an encrypted request counts as unanswered only if an end
gave up on it. It errs by silence; but a long poll that is cut off can pass for a request.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capacity import Why
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.classes import BULK, INTERACTIVE, STREAM, classes
from nettimer.flows.connections import MIN_BULK_BYTES, Connections
from nettimer.flows.messages import messages
from nettimer.flows.streams import NEVER_NS, Streams

WHYS = tuple(Why)
UNANSWERED, REFUSED, RESET, NO_REPLY, NO_ACK = range(len(WHYS))
NOT_FAILED = -1
RETRY_NS = 500_000_000  # a SYN or a query is repeated no sooner; a copy in the capture is
_MIN_REQUEST_BYTES = 200  # TLS's Finished, and HTTP/2's acks, need no reply and are smaller
_GAVE_UP_NS = 900_000_000  # a client that waits less has cancelled; a timeout is a second or more
_GAVE_UP_ENCRYPTED_NS = 5 * 10**9  # an idle connection may be closed sooner
_MAX_ICMP_DELAY_NS = 5 * 10**9  # a router reports a host unreachable once its ARP has timed out
_MIN_RETRANSMISSIONS, _DEAD_NS = 2, 2 * 10**9  # loss alone is repaired sooner
_MAX_RETRANSMISSIONS = 100  # a timer backs off: more are crafted packets with one number
_SAME_MOMENT_NS = 10**9  # a reset later than this after the last data closes an idle connection

REFUSAL = np.dtype([("ports", "u4"), ("time_ns", "i8")])


class Endings(NamedTuple):
    """For each stream, as the side that tried. The times are the capture's."""

    why: Array
    since_ns: Array
    until_ns: Array  # when it ended, or was last tried
    tries: Array
    is_open: Array  # an answer could still have come


def refusals(packets: Array) -> Array:
    """The ICMP errors among the packets. They may come from any router."""
    rows = np.flatnonzero(packets["flags"] & p.UNREACHABLE)
    table = np.empty(len(rows), REFUSAL)
    table["ports"], table["time_ns"] = columns.quoted_ports(packets, rows), packets["time_ns"][rows]
    return table


class _Message(NamedTuple):
    last: Array
    start_ns: Array
    stop_ns: Array
    size_bytes: Array


class _Reader:
    def __init__(self, streams: Streams) -> None:
        self.streams, self.connections = streams, streams.shared(Connections)
        self.other, self.is_client = self.connections.other, self.connections.is_client
        self.first_ns = self.connections.first["time_ns"]
        self.last_row = streams.rows.take(streams.edges[1:] - 1, mode="clip")
        self.last_ns = streams.time_ns[self.last_row] * self.connections.is_seen
        self.packets = np.diff(streams.edges)
        self.resets, self.reset_ns = streams.flagged(p.RST)
        self.fin_ns = streams.flagged(p.FIN)[1]

    def real_ns(self, at: Array) -> Array:
        time_ns: Array = self.streams.time_ns[self.streams.data.row[at]]
        return time_ns

    def _icmp_ns(self, icmp: Array) -> Array:
        icmp_ns = np.full(self.streams.count, NEVER_NS)
        if len(icmp):
            icmp, ports = icmp[icmp["ports"].argsort()], self.connections.first["ports"]
            near = icmp.take(icmp["ports"].searchsorted(ports), mode="clip")
            is_own = (near["ports"] == ports) & (near["time_ns"] >= self.first_ns)
            is_own &= near["time_ns"] < self.last_ns + _MAX_ICMP_DELAY_NS
            icmp_ns[is_own] = near["time_ns"][is_own]
        return icmp_ns

    def attempts(self, icmp: Array) -> Endings:
        """Handshakes that never ended, and UDP requests to a host that never spoke."""
        connections, other, first = self.connections, self.other, self.connections.first
        is_repeated = self.last_ns - self.first_ns > RETRY_NS
        is_only_syns = connections.syns + self.resets == self.packets
        is_syn = connections.has_syn & (first["flags"] & p.ACK == 0) & is_only_syns
        is_half_open = connections.has_syn[other]
        is_syn &= np.where(
            is_half_open,
            (self.last_ns > self.first_ns[other] + RETRY_NS) & (self.resets == 0),
            self.streams.sent_bytes[other] == 0,
        )
        refused_ns = np.minimum(self.reset_ns[other], icmp_ns := self._icmp_ns(icmp))
        # Much UDP needs no answer. DNS does, and so does whatever is sent again when refused.
        is_query = (first["flags"] & p.UDP != 0) & ~connections.is_seen[other] & connections.is_seen
        is_query &= (columns.dst_port(first) == p.DNS_PORT) | (is_repeated & (icmp_ns < NEVER_NS))
        is_query &= self.streams.shared(classes).kind != STREAM
        is_refused = refused_ns < NEVER_NS
        tries = np.where(is_syn, connections.syns, self.packets)
        return Endings(
            np.where(is_syn | is_query, np.where(is_refused, REFUSED, UNANSWERED), NOT_FAILED),
            self.first_ns,
            np.maximum(self.last_ns, refused_ns * is_refused),
            np.where(is_repeated, tries, 1),
            ~is_refused,
        )

    def unacked(self) -> Endings:
        """Its last data was retransmitted again and again, to a peer that had fallen silent."""
        streams, data, late = self.streams, self.streams.data, self.streams.out_of_sequence
        last = self._last_message.last
        before_resets = streams.rows.take(streams.edges[1:] - 1 - self.resets, mode="clip")
        heard_ns = (streams.time_ns[before_resets] * (self.packets > self.resets))[self.other]
        heard_ns *= ~self.connections.is_unaccepted
        since_ns, stream = np.maximum(self.real_ns(last), heard_ns), data.stream[late]
        is_retry = (self.real_ns(late) > since_ns[stream]) & (data.end[late] - data.start[late] > 1)
        edges = groups.edges_of(tries := np.bincount(stream[is_retry], minlength=streams.count))
        until_ns = groups.reduce(np.maximum, self.real_ns(late[is_retry]), edges)
        is_dead = (tries >= _MIN_RETRANSMISSIONS) & (until_ns - since_ns > _DEAD_NS)
        is_dead &= tries <= _MAX_RETRANSMISSIONS
        is_dead &= ~streams.first_ack(data.max_end[last], self.connections.all)[1]
        # An unacked close_notify is no failure.
        is_close_notify = self._last_message.size_bytes < _MIN_REQUEST_BYTES
        is_dead &= ~(is_close_notify & (self.fin_ns < since_ns + _SAME_MOMENT_NS))
        why = np.where(is_dead, NO_ACK, NOT_FAILED)
        is_open = self.resets + self.resets[self.other] == 0
        return Endings(why, since_ns, until_ns, tries + 1, is_open)

    def _message(self, at: Array, is_known: Array) -> _Message:
        sent = self.streams.shared(messages)
        start_ns, stop_ns = (self.real_ns(end[at]) * is_known for end in (sent.first, sent.last))
        return _Message(sent.last[at], start_ns, stop_ns, sent.size_bytes[at] * is_known)

    @lazy
    def _last_message(self) -> _Message:
        edges = self.streams.shared(messages).edges
        return self._message(edges[1:] - 1, np.diff(edges) > 0)

    @lazy
    def _is_polled(self) -> Array:
        """Whether its peer has spoken after a long silence before, as on a long poll."""
        sent = self.streams.shared(messages)
        peers_ns = self.streams.on_clock_of(sent.stop_ns[sent.peers_last], sent.stream)
        is_late = (sent.peers_last >= 0) & (sent.start_ns - peers_ns > _GAVE_UP_ENCRYPTED_NS)
        mask: Array = np.bincount(sent.stream ^ 1, is_late, self.streams.count) > 0
        return mask

    @lazy
    def _request(self) -> tuple[_Message, Array]:
        """A client's last request, if no data followed it; and whether it surely needs a reply."""
        streams, sent = self.streams, self.streams.shared(messages)
        flags, is_first = streams.flags[streams.data.row[sent.first]], groups.firsts(sent.stream)
        is_hello = flags & p.TLS_HANDSHAKE != 0
        is_sure = (flags & p.HTTP_REQUEST != 0) | (is_hello & is_first)
        # A peer that has answered nothing so far may be one that never does.
        is_likely = (sent.size_bytes >= _MIN_REQUEST_BYTES) & sent.is_reply & ~is_hello
        is_likely &= ((streams.shared(classes).kind != INTERACTIVE) & ~self._is_polled)[sent.stream]
        is_open = self.real_ns(sent.first) > self._last_message.stop_ns[sent.stream ^ 1]
        at = np.flatnonzero((is_sure | is_likely) & is_open & self.is_client[sent.stream])
        request = np.full(streams.count, -1)
        request[sent.stream[at]] = at
        return self._message(request, request >= 0), is_sure[request] & (request >= 0)

    def unanswered_requests(self) -> Endings:
        streams, other, (request, is_sure) = self.streams, self.other, self._request
        closed_ns = np.minimum(self.fin_ns, self.reset_ns)
        until_ns = np.minimum(closed_ns, closed_ns[other])
        is_open, waited_ns = until_ns == NEVER_NS, until_ns - request.stop_ns
        is_closed_by_server = is_sure & (closed_ns[other] < closed_ns) & (waited_ns > 0)
        is_failed = np.where(
            is_open,
            is_sure & self.connections.has_syn & ~self._is_polled,
            is_closed_by_server
            | (waited_ns > np.where(is_sure, _GAVE_UP_NS, _GAVE_UP_ENCRYPTED_NS)),
        )
        is_failed &= (request.size_bytes > 0) & ~self.connections.lacks_acks
        is_failed &= streams.first_ack(streams.data.end[request.last], self.connections.all)[1]
        # A reply that the capture lacks still moves the client's acks on.
        is_failed &= self.connections.unseen_acked_bytes[other] <= 1
        until_ns = np.where(is_open, request.stop_ns, until_ns)
        why = np.where(is_failed, NO_REPLY, NOT_FAILED)
        return Endings(why, request.stop_ns, until_ns, np.ones_like(why), is_open)

    def _has_control_message_near(self, reset_ns: Array) -> Array:
        """A speed test's control connection sends a message as its data connections are reset."""
        streams, kind = self.streams, self.streams.shared(classes).kind
        sent = streams.shared(messages)
        is_control = (kind != BULK) & (self.reset_ns[self.other] == NEVER_NS) & self.is_client
        service = self.connections.service
        at = np.flatnonzero(is_control[sent.stream])
        spoke_ns = np.sort(streams.on_clock_of(sent.start_ns[at], service[sent.stream[at]]))
        now_ns = reset_ns - streams.origin_ns[streams.path] + (service << streams.bits)
        since, until = (spoke_ns.searchsorted(now_ns + side * _SAME_MOMENT_NS) for side in (-1, 1))
        mask: Array = (until > since) & (kind == BULK)
        return mask

    def resets_under_way(self) -> Endings:
        """The server reset it in mid-message, or before any reply to a request."""
        streams, other, own = self.streams, self.other, self._last_message
        reset_ns = self.reset_ns[other]
        last_flags = streams.flags[self.last_row]
        # A reset in the client's name was a firewall's, if the client carried on after it.
        has_aborted = (self.reset_ns <= reset_ns) & (last_flags & p.RST != 0)
        is_reset = self.is_client & (reset_ns < np.minimum(self.fin_ns, self.fin_ns[other]))
        is_cut = (own.size_bytes >= MIN_BULK_BYTES) & ~self.connections.is_short(own.last)
        is_cut &= own.stop_ns > np.minimum(reset_ns, self.reset_ns) - _SAME_MOMENT_NS
        is_unacked = ~streams.first_ack(streams.data.max_end[own.last], self.connections.all)[1]
        is_upload = (
            is_unacked & (own.size_bytes >= _MIN_REQUEST_BYTES) & ~self.connections.lacks_acks
        )
        request, is_sure = self._request
        is_asked = is_sure | (request.stop_ns > reset_ns - _SAME_MOMENT_NS)
        # A server that has finished resets a client that then sends its close_notify.
        has_client_sent_last = (own.start_ns > own.start_ns[other]) & (
            own.stop_ns > reset_ns - _SAME_MOMENT_NS
        )
        is_download = is_cut[other] & ~has_client_sent_last
        is_reset &= ~has_aborted & (is_cut | is_download | is_upload | is_asked)
        if is_reset.any():
            is_reset &= ~self._has_control_message_near(reset_ns * is_reset)
        since_ns = np.minimum(np.where(is_cut[other], own.start_ns[other], own.start_ns), reset_ns)
        why = np.where(is_reset, RESET, NOT_FAILED)
        return Endings(why, since_ns, reset_ns, np.ones_like(why), np.zeros_like(is_reset))


def endings(streams: Streams, icmp: Array) -> Endings:
    """`icmp` comes from `refusals`."""
    reader = _Reader(streams)
    signs = [reader.attempts(icmp)]
    if len(streams.data.row):
        signs += [reader.unacked(), reader.resets_under_way(), reader.unanswered_requests()]
    has_failed = [sign.why != NOT_FAILED for sign in signs]
    why, *rest = zip(*signs, strict=True)
    return Endings(
        np.select(has_failed, why, NOT_FAILED),
        *(np.select(has_failed, column, column[0].dtype.type(0)) for column in rest),
    )
