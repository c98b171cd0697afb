"""The table of a batch's connections: roles, handshakes, segment sizes, and what the capture lacks.

`rtt_samples`, `classes` and `endings` add their columns to it, through `Streams.shared`.
"""

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.streams import Streams
from nettimer.flows.ttl import have_arrived

MIN_BULK_BYTES = 8_000  # less is a TLS handshake, a request or a keepalive
_MTU_BYTES, _JUMBO_BYTES, MIN_SEGMENT_BYTES = 1500, 9216, 500
_TIMESTAMP_BYTES = 12  # the option takes this much of the MSS
_SYN_ACK_RETRY_NS = 500_000_000  # a sooner SYN-ACK crossed the ack, or is a copy
_PACKETS_PER_ACK = 2  # RFC 9293: at least every second full segment is acked
_SIZED_PACKETS = 48  # of a stream: enough to show its usual packet


def sample_rows(edges: Array, wanted: Array | int) -> Array:
    """About so many rows of each range. An odd step falls on every place in a flight."""
    counts = np.diff(edges)
    step = (counts // wanted).astype(np.intp) | 1
    taken = -(-counts // step)
    nth = groups.ranges(np.zeros_like(taken), taken)
    rows: Array = edges[:-1].repeat(taken) + nth * step.repeat(taken)
    return rows


class Connections:
    """Each column has a value for each stream."""

    def __init__(self, streams: Streams) -> None:
        self.streams, self.all = streams, np.arange(streams.count)
        self.other, self.is_seen = self.all ^ 1, np.diff(streams.edges) > 0
        self.first = p.select(streams.packets, streams.rows.take(streams.edges[:-1], mode="clip"))
        self.has_syn = self.is_seen & (self.first["flags"] & p.SYN != 0)
        self.syns = np.diff(streams.syns.searchsorted(streams.edges))

    def _fold_directions(self, fold: np.ufunc, at: Array) -> Array:
        own = self.streams.clock_of(at, self.all)
        other = self.streams.on_clock_of(own[self.other], self.all)
        both: Array = fold(
            np.where(self.is_seen, own, other), np.where(self.is_seen[self.other], other, own)
        )
        return both

    @lazy
    def began_ns(self) -> Array:
        return self._fold_directions(np.minimum, self.streams.edges[:-1])

    @lazy
    def ended_ns(self) -> Array:
        return self._fold_directions(np.maximum, self.streams.edges[1:] - 1)

    @lazy
    def is_client(self) -> Array:
        """Without a handshake, the end with the higher port, as clients' ports are."""
        is_bare = self.first["flags"] & p.ACK == 0
        src_port, dst_port = columns.src_port(self.first), columns.dst_port(self.first)
        is_first = self.first["time_ns"] <= self.first["time_ns"][self.other]
        is_first &= ~(is_first[self.other] & (self.all & 1 > 0))
        is_higher = np.where(
            src_port == dst_port, is_first | ~self.is_seen[self.other], src_port > dst_port
        )
        guess = np.where(self.has_syn, is_bare, is_higher)
        is_surer = self.is_seen & (self.has_syn | ~self.has_syn[self.other])
        is_surer &= ~(self.has_syn & self.has_syn[self.other] & (self.all & 1 > 0))
        mask: Array = np.where(is_surer, guess, ~guess[self.other])
        return mask

    @lazy
    def server_port(self) -> Array:
        own = np.where(self.is_client, columns.dst_port(self.first), columns.src_port(self.first))
        return np.where(self.is_seen, own, own[self.other])

    @lazy
    def client_port(self) -> Array:
        own = np.where(self.is_client, columns.src_port(self.first), columns.dst_port(self.first))
        return np.where(self.is_seen, own, own[self.other])

    @lazy
    def side(self) -> Array:
        """Which of its two hosts sends it, even if the capture holds none of its packets."""
        own = self.streams.path & 1
        side: Array = np.where(self.is_seen, own, 1 - own[self.other])
        return side

    @lazy
    def service(self) -> Array:
        """A number that the streams between two hosts share, for one port and one direction."""
        streams = self.streams
        key = (streams.path >> 1 << 1 | self.side) << 18 | streams.is_tcp << 17
        key |= self.is_client << 16 | self.server_port
        service: Array = np.unique(key, return_inverse=True)[1]
        return service

    @lazy
    def has_fin(self) -> Array:
        """Whether either end closed it."""
        fins = self.streams.flagged(p.FIN)[0]
        mask: Array = fins + fins[self.other] > 0
        return mask

    @lazy
    def answered_ns(self) -> Array:
        """When its SYN was acked, or 0."""
        streams = self.streams
        ack, is_acked = streams.first_ack(
            streams.to_sequence_space(self.first["seq"], self.all) + 1, self.all
        )
        if not is_acked.any():
            return np.zeros(streams.count, np.int64)
        answered_ns: Array = streams.acks.clock_ns[ack] * (is_acked & self.has_syn)
        return answered_ns

    @lazy
    def handshake_ns(self) -> Array:
        """From the capture to its receiver and back. NaN after a second SYN (Karn's rule)."""
        took_ns = self.answered_ns - self.streams.clock_of(self.streams.edges[:-1], self.all)
        return np.where((self.syns == 1) & (took_ns >= 0), took_ns, np.nan)

    @lazy
    def opened_ns(self) -> Array:
        """When the handshake was over; or `began_ns`, if it was not captured."""
        own = self.streams.on_clock_of(self.answered_ns, self.all)
        other = self.streams.on_clock_of(self.answered_ns[self.other], self.all)
        opened_ns = np.maximum(self.began_ns, np.maximum(own, other))
        accepted_ns = np.maximum(self._accepted_ns, self._accepted_ns[self.other])
        opened_ns = np.maximum(opened_ns, self._syn_ack_ns)
        return np.where(accepted_ns, self.streams.on_clock_of(accepted_ns, self.all), opened_ns)

    @lazy
    def _syn_ack_ns(self) -> Array:
        """The server's first. An old connection's socket may have answered earlier SYNs."""
        streams, server = self.streams, np.where(self.is_client, self.other, self.all)
        first = np.append(streams.syns, 0)[streams.syns.searchsorted(streams.edges[server])]
        return np.where(self.syns[server] > 0, streams.clock_of(first, self.all), 0)

    @lazy
    def _accepted_ns(self) -> Array:
        """For a server that repeated its SYN-ACK after the ack: when it went on. Otherwise 0."""
        streams, accepted_ns = self.streams, np.zeros(self.streams.count, np.int64)
        stream = np.flatnonzero((self.syns > 1) & ~self.is_client & (self.answered_ns > 0))
        last = streams.syns[streams.syns.searchsorted(streams.edges[stream + 1]) - 1]
        is_late = streams.clock_of(last, stream) > self.answered_ns[stream] + _SYN_ACK_RETRY_NS
        # With nothing to ignore, it is only waiting for a request (TCP_DEFER_ACCEPT).
        asked_ns = np.append(streams.data.clock_ns, 0)[streams.data.edges[stream ^ 1]]
        is_late &= (streams.sent_bytes[stream ^ 1] > 0) & (
            asked_ns < streams.clock_of(last, stream ^ 1)
        )
        following = np.minimum(last + 1, streams.edges[stream + 1] - 1)
        accepted_ns[stream] = streams.clock_of(following, stream) * is_late
        return accepted_ns

    @lazy
    def was_accepted_late(self) -> Array:
        """Its server ignored the handshake's ack for a while, as with a full listen queue."""
        mask: Array = self._accepted_ns + self._accepted_ns[self.other] > 0
        return mask

    @lazy
    def is_unaccepted(self) -> Array:
        """Its peer repeated its SYN-ACK, and sent nothing else but resets."""
        is_stuck = self.syns + self.streams.flagged(p.RST)[0] == np.diff(self.streams.edges)
        mask: Array = (is_stuck & (self.syns > 1))[self.other]
        return mask

    @lazy
    def unseen_acked_bytes(self) -> Array:
        """What its peer acked beyond the last of its data that the capture holds."""
        streams, data, acks = self.streams, self.streams.data, self.streams.acks
        start = streams.to_sequence_space(self.first["seq"], self.all) + self.has_syn
        sent = np.maximum(groups.reduce(np.maximum, data.end, data.edges), start)
        beyond: Array = groups.reduce(np.maximum, acks.cumulative, acks.edges) - sent
        return np.where(self.is_seen, beyond.clip(0), 0)

    @lazy
    def _syn_options(self) -> columns.SynOptions:
        return columns.syn_options(self.first)

    @lazy
    def shift(self) -> Array:
        """The scale of its receive window; -1 without both SYNs."""
        is_known, scale = self._syn_options.is_known & self.is_seen, self._syn_options.window_scale
        return np.where(
            is_known & is_known[self.other], scale[self.other].clip(0) * (scale >= 0), -1
        )

    @lazy
    def agreed_bytes(self) -> Array:
        """The payload of a full packet, by the handshake; or 0."""
        mss = self._syn_options.mss_bytes * self.is_seen
        is_stamped = self.first["flags"] & self.first["flags"][self.other] & p.HAS_TSVAL != 0
        agreed: Array = (np.minimum(mss, mss[self.other]) - _TIMESTAMP_BYTES * is_stamped).clip(0)
        return agreed

    @lazy
    def _sizes(self) -> tuple[Array, Array]:
        streams, data = self.streams, self.streams.data
        at = sample_rows(data.edges, _SIZED_PACKETS)
        rows, stream = data.row[at], data.stream[at]
        payload = streams.payload_bytes[rows]
        header = streams.packets["size_bytes"][rows] - payload
        header = np.nan_to_num(groups.minimum(header, stream, streams.count)).astype(np.int64)
        usual = np.where(self.agreed_bytes, self.agreed_bytes, _MTU_BYTES - header)
        # A packet that no write ended is full, or several full ones that a host merged.
        is_inner = (streams.flags[rows] & p.PSH == 0) & (payload > MIN_SEGMENT_BYTES)
        inner = groups.quantile(np.where(is_inner, payload, np.nan), stream, streams.count)
        usual = usual.clip(MIN_SEGMENT_BYTES // 4)
        is_own = (inner % usual > 0) & (inner < np.where(self.agreed_bytes, usual, _JUMBO_BYTES))
        return np.where(is_own, inner, usual).astype(np.int64), header

    @property
    def segment_bytes(self) -> Array:
        """The payload of its full packets."""
        return self._sizes[0]

    @lazy
    def full_bytes(self) -> Array:
        """The same, or what the handshake allowed if that is more."""
        return np.maximum(self.agreed_bytes, self.segment_bytes)

    def wire_bytes(self) -> Array:
        """All that it sent, with the headers that each merged segment had of its own."""
        data, (segment, header) = self.streams.data, self._sizes
        size = self.streams.packets["size_bytes"][data.row]
        merged = (size > _MTU_BYTES).nonzero()[0]
        stream = data.stream[merged]
        more = (data.end[merged] - data.start[merged] - 1) // segment[stream]
        total: Array = groups.reduce(np.add, size, data.edges)
        return total + header * np.bincount(stream, more, self.streams.count)

    def is_short(self, at: Array) -> Array:
        """Whether these data packets end in a part of a segment: the sender had no more."""
        data = self.streams.data
        mask: Array = (data.end[at] - data.start[at]) % self.segment_bytes[data.stream[at]] > 0
        return mask

    @lazy
    def lacks_acks(self) -> Array:
        """Whether the capture left its acks out: it holds one direction, or no bare acks."""
        streams, acks = self.streams, self.streams.acks
        is_bare = (streams.payload_bytes[acks.row] == 0) & (acks.flags & (p.SYN | p.FIN) == 0)
        bare, new = (
            groups.reduce(np.add, mask, acks.edges)
            for mask in (is_bare, groups.firsts(acks.cumulative))
        )
        is_underacked = np.diff(streams.data.edges) > _PACKETS_PER_ACK * (new + 1)
        conversation = streams.path >> 1
        is_filtered = (np.bincount(conversation, bare) == 0) & (
            np.bincount(conversation, is_underacked) > 0
        )
        mask: Array = is_filtered[conversation] | ~self.is_seen[self.other]
        return mask

    @lazy
    def has_acked_data(self) -> Array:
        """Whether it sent data, and the capture holds the acks to time that by."""
        mask: Array = (self.streams.sent_bytes > 0) & ~self.lacks_acks
        return mask

    @lazy
    def has_arrived(self) -> Array:
        """Whether its packets came in from a network."""
        return have_arrived(self.first)

    @lazy
    def is_awaited(self) -> Array:
        """One stream of each connection: the replies, unless it mainly uploads."""
        own, other = self.streams.sent_bytes, self.streams.sent_bytes[self.other]
        uploads = self.is_client & (own > np.where(other, np.maximum(other, MIN_BULK_BYTES), 0))
        mask: Array = np.where(self.is_client, uploads, ~uploads[self.other])
        return mask
