"""A batch's packets by connection, with TCP's sequence numbers, acks and retransmissions.

A stream is one direction of one connection; streams 2n and 2n + 1 ack each other. A UDP connection
is a pair of ports, and what has no ports is one more. Sequence numbers and times are offset by
stream into one sorted space each, so one `searchsorted` finds the ack of every packet of every
stream. Nothing else matches acks to packets.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.capture.packets import swapped_ports
from nettimer.flows import groups
from nettimer.flows.sizes import Sizes

FLOW_BITS = 33  # each flow's share of the sequence space: 32 bits, and a sign
MAX_SEQUENCE_JUMP_BYTES = 1 << 26  # no window is larger: a longer jump is damage
_ONE_WAY_RATIO = 50  # a stream that sent this many times less than its peer is only requests
# `clock_ns` can go this far back before a conversation's first packet.
CLOCK_HEADROOM_NS = 120 * 10**9


NEVER_NS = np.iinfo(np.int64).max
_Columns = TypeVar("_Columns")


class Data(NamedTuple):
    """TCP's packets with payload, stream by stream. `start` and `end` are in sequence space."""

    edges: Array
    stream: Array
    row: Array  # in the batch
    clock_ns: Array
    start: Array
    end: Array
    max_end: Array  # the highest `end` so far


class Acks(NamedTuple):
    """The packets that ack each stream, in that stream's sequence space and on its clock."""

    edges: Array
    stream: Array
    row: Array
    clock_ns: Array
    flags: Array
    number: Array  # the acknowledgement number
    cumulative: Array  # the highest `number` so far


class Datagrams(NamedTuple):
    """The packets that are not TCP, stream by stream."""

    row: Array
    stream: Array
    clock_ns: Array
    edges: Array


def _flows(packets: Array, flags: Array, edges: Array) -> Array:
    """The protocol and the ports. A datagram's later fragments have those of the first."""
    flow: Array = (flags & (p.TCP | p.UDP)).astype(np.int64) // p.TCP << 32 | packets["ports"]
    if not flow.all():
        is_later = (flow == 0) & (packets["sack_right"] != 0)
        is_later[edges[edges < len(flow)]] = False
        first = np.maximum.accumulate(np.arange(len(flow)) * ~is_later)[is_later]
        flow[is_later] = flow[first] * (flags[first] & p.UDP != 0)
    return flow


class Streams:
    @staticmethod
    def from_paths(halves: Sequence[Array]) -> "Streams":
        return Streams(p.join(halves), groups.edges_of(np.array(list(map(len, halves)))))

    def __init__(self, packets: Array, edges: Array) -> None:
        """`edges` bound the paths in `packets`: both of each conversation, each in time order."""
        self.packets, self.path_edges, self.paths = packets, edges, len(edges) - 1
        self.time_ns, self.flags = packets["time_ns"].copy(), packets["flags"].copy()
        self._shared = dict[object, Any]()
        self.payload_bytes = packets["payload_bytes"].astype(np.int64)
        first_ns, is_used = np.full(self.paths, NEVER_NS), edges[1:] > edges[:-1]
        first_ns[is_used] = self.time_ns[edges[:-1][is_used]]
        self.origin_ns = first_ns.reshape(-1, 2).min(axis=1).repeat(2) - CLOCK_HEADROOM_NS
        flow = _flows(packets, self.flags, edges)
        self._sort(flow, np.zeros(len(flow), np.intp))
        if len(reuse_ns := self._port_reuse_ns()):
            generation = np.zeros(len(flow), np.intp)
            generation[self.rows] = reuse_ns.searchsorted(
                self._clock(self.rows, self._streams() & ~1), "right"
            )
            self._sort(flow, generation)

    def shared(self, compute: Callable[["Streams"], _Columns]) -> _Columns:
        """Columns of another module's, computed once for the batch."""
        if compute not in self._shared:
            # They may keep the table, and a cycle would hold each batch until the next collection.
            self._shared[compute] = compute(weakref.proxy(self))
        columns: _Columns = self._shared[compute]
        return columns

    def _sort(self, flow: Array, generation: Array) -> None:
        """Whole runs of one stream's packets are sorted, and most conversations are a few runs."""
        edges, is_first = self.path_edges, groups.firsts(flow) | groups.firsts(generation)
        is_first[edges[edges < len(flow)]] = True
        starts = is_first.nonzero()[0]
        counts, path = np.diff(starts, append=len(flow)), edges.searchsorted(starts, "right") - 1
        protocol, run_ports = flow[starts] >> 32, flow[starts].astype(np.uint32)
        # On loopback both ends are one path, and only their ports tell them apart.
        is_loopback = edges[(path | 1) + 1] == edges[path | 1]
        side = np.where(is_loopback, run_ports > swapped_ports(run_ports), path & 1)
        key = path >> 1 << 34 | protocol << 32 | np.where(side, swapped_ports(run_ports), run_ports)
        order = (key << 1 | side).argsort(kind="stable")
        if generation.any():
            order = np.lexsort((side, generation[starts], key))
        is_new = groups.firsts(key[order]) | groups.firsts(generation[starts[order]])
        stream = 2 * (is_new.cumsum() - 1) + side[order]
        self.count = 2 * int(np.count_nonzero(is_new))
        self.rows = groups.ranges(starts[order], counts[order])
        self.edges = groups.edges_of(np.bincount(stream, counts[order], self.count).astype(np.intp))
        # `way` is `path`, except on loopback, where both directions are one path.
        self.way = (path[order][is_new] & ~1).repeat(2) + np.arange(self.count) % 2
        self.path = self.way & ~is_loopback[order][is_new].repeat(2).astype(np.intp)
        self.is_tcp = (protocol[order][is_new] == 1).repeat(2)
        self.syns = (self.flags & p.SYN != 0).take(self.rows).nonzero()[0]  # indices into `rows`
        self.bits = 62 - max(self.count, self.paths).bit_length()

    def _streams(self) -> Array:
        return np.arange(self.count).repeat(np.diff(self.edges))

    def _elapsed_ns(self, rows: Array, origin_ns: Array) -> Array:
        since_ns: Array = (self.time_ns.take(rows) - origin_ns).clip(0, (1 << self.bits - 1) - 1)
        return since_ns

    def _clock(self, rows: Array, stream: Array) -> Array:
        since_ns = self._elapsed_ns(rows, self.origin_ns[self.path].take(stream))
        clock_ns: Array = since_ns + (stream << self.bits)
        return clock_ns

    def _port_reuse_ns(self) -> Array:
        """When a new connection reused an earlier one's ports."""
        at = self.syns[self.flags[self.rows[self.syns]] & p.ACK == 0]
        stream, rows = self.edges.searchsorted(at, "right") - 1, self.rows[at]
        is_new = groups.firsts(stream) | groups.firsts(self.packets["seq"][rows])
        is_new &= at > self.edges[stream]
        return np.sort(self._clock(rows[is_new], stream[is_new] & ~1))

    def on_clock_of(self, clock_ns: Array, to: Array) -> Array:
        """The same times on the clocks of other streams of their conversations, or of paths."""
        on_clock_of: Array = (clock_ns & (1 << self.bits) - 1) + (to << self.bits)
        return on_clock_of

    def on_path(self, rows: Array, path: Array) -> Array:
        """The times of these packets on their paths' clocks."""
        clock_ns: Array = self._elapsed_ns(rows, self.origin_ns.take(path)) + (path << self.bits)
        return clock_ns

    def real_ns(self, clock_ns: Array, path: Array) -> Array:
        """From `clock_ns` back to the capture's timestamps."""
        time_ns: Array = (clock_ns & (1 << self.bits) - 1) + self.origin_ns[path]
        return time_ns

    @lazy
    def pairs(self) -> Array:
        """For each path, the key of its hosts."""
        return self.packets["pair"][self.path_edges[:-1:2]].repeat(2)

    def clock_of(self, at: Array, stream: Array) -> Array:
        """`clock_ns` of the packets at these indices into `rows`."""
        return self._clock(self.rows.take(at, mode="clip"), stream)

    def to_sequence_space(self, numbers: Array, stream: Array) -> Array:
        """TCP sequence numbers, unwrapped and offset by stream."""
        offsets = (numbers - self._first_seq.take(stream)).view(np.int32)
        positions: Array = (2 * stream + 1 << FLOW_BITS - 1) + offsets
        return positions

    @lazy
    def _first_seq(self) -> Array:
        return self.packets["seq"][self.rows.take(self.edges[:-1], mode="clip")]

    @lazy
    def data(self) -> Data:
        at = ((self.payload_bytes > 0) & (self.flags & p.TCP != 0)).take(self.rows).nonzero()[0]
        edges, row = at.searchsorted(self.edges), self.rows.take(at)
        stream = np.arange(self.count).repeat(np.diff(edges))
        start = self.to_sequence_space(self.packets["seq"][row], stream)
        end = start + self.payload_bytes.take(row)
        clock_ns = self._clock(row, stream)
        return Data(edges, stream, row, clock_ns, start, end, np.maximum.accumulate(end))

    @lazy
    def datagrams(self) -> Datagrams:
        counts = np.diff(self.edges) * ~self.is_tcp
        row = self.rows.take(groups.ranges(self.edges[:-1], counts))
        stream = np.arange(self.count).repeat(counts)
        return Datagrams(row, stream, self._clock(row, stream), groups.edges_of(counts))

    def flagged(self, flag: int) -> tuple[Array, Array]:
        """For each stream, how many FINs or RSTs it sent, and the capture's time of the first."""
        at = self._closings[self.flags[self.rows[self._closings]] & flag != 0]
        counts = np.diff(edges := at.searchsorted(self.edges))
        first_ns = np.append(self.time_ns[self.rows[at]], NEVER_NS)[edges[:-1]]
        return counts, np.where(counts, first_ns, NEVER_NS)

    @lazy
    def _closings(self) -> Array:
        return np.flatnonzero((self.flags & (p.FIN | p.RST) != 0).take(self.rows))

    @lazy
    def sent_bytes(self) -> Array:
        """For each stream."""
        return groups.reduce(np.add, self.data.end - self.data.start, self.data.edges)

    @lazy
    def acks(self) -> Acks:
        other = np.arange(self.count) ^ 1
        counts = np.diff(self.edges)[other] * self.is_tcp
        row = self.rows.take(groups.ranges(self.edges[other], counts))
        flags, numbers = self.flags.take(row), self.packets["ack"][row]
        # Every packet of a download acks the request again, which is no new information.
        is_repeat = (self.sent_bytes * _ONE_WAY_RATIO < self.sent_bytes[other]).repeat(counts)
        is_repeat &= (self.payload_bytes.take(row) > 0) & ~groups.firsts(numbers)
        is_repeat &= flags & p.HAS_SACK == 0
        at = np.flatnonzero((flags & (p.ACK | p.RST) == p.ACK) & ~is_repeat)
        edges, row = at.searchsorted(groups.edges_of(counts)), row.take(at)
        stream = np.arange(self.count).repeat(np.diff(edges))
        number = self.to_sequence_space(numbers.take(at), stream)
        clock_ns = self._clock(row, stream)
        cumulative = np.maximum.accumulate(number)
        return Acks(edges, stream, row, clock_ns, flags.take(at), number, cumulative)

    @lazy
    def sacked(self) -> tuple[Array, Array]:
        """The edges of each ack's first SACK block; with none, both are its acknowledgement
        number.
        """
        acks = self.acks
        if not len(at := (acks.flags & p.HAS_SACK).nonzero()[0]):
            return acks.number, acks.number
        left, right = acks.number.copy(), acks.number.copy()
        left[at], right[at] = (
            self.to_sequence_space(edge, acks.stream[at])
            for edge in columns.sack_block(self.packets, acks.row[at])
        )
        return left, right

    @lazy
    def highest_reported(self) -> Array:
        """For each ack, the highest byte acked or SACKed so far."""
        acks, right = self.acks, self.sacked[1]
        return (
            acks.cumulative
            if right is acks.number
            else np.maximum.accumulate(right.clip(acks.cumulative))
        )

    @lazy
    def new_bytes(self) -> Array:
        """How far each data packet advanced its stream's highest sequence number."""
        data, new_bytes = self.data, differences(self.data.max_end)
        jumps = (new_bytes > MAX_SEQUENCE_JUMP_BYTES).nonzero()[0]
        new_bytes[jumps] = data.end[jumps] - data.start[jumps]
        new_bytes[:1] = data.end[:1] - data.start[:1]
        return new_bytes

    @lazy
    def out_of_sequence(self) -> Array:
        """The data packets that did not advance it: retransmitted or reordered."""
        return np.flatnonzero(self.new_bytes == 0)

    @lazy
    def first_passed_by(self) -> Array:
        """For each of `out_of_sequence`, the packet that first reached its end."""
        return self.data.max_end.searchsorted(self.data.end[self.out_of_sequence])

    @lazy
    def fills_a_hole(self) -> Array:
        """For each of `out_of_sequence`, whether its last byte is new to the capture."""
        end = self.data.end[self.out_of_sequence]
        is_first = np.zeros(len(self.out_of_sequence), bool)
        is_first[np.unique(end, return_index=True)[1]] = True
        mask: Array = is_first & (self.data.start[self.first_passed_by] >= end)
        return mask

    @lazy
    def holes(self) -> Array:
        """The data packets that come after a gap in the sequence."""
        step = self.data.start - self._expected
        return np.flatnonzero((step > 1) & (step < 1 << 31))  # a FIN counts as a byte

    @lazy
    def _expected(self) -> Array:
        """For each data packet, where it would start if it came next in order."""
        data, expected = self.data, np.roll(self.data.max_end, 1)
        stream = np.diff(data.edges).nonzero()[0]
        has_syn = self.flags[self.rows[self.edges[stream]]] & p.SYN != 0
        opening = self.to_sequence_space(self._first_seq[stream], stream) + 1
        expected[data.edges[stream]] = np.where(has_syn, opening, data.start[data.edges[stream]])
        return expected

    @lazy
    def hole_filled_by(self) -> Array:
        """For each of `holes`, the first packet that brought its first byte; or -1."""
        start, late = self.data.start, self.out_of_sequence
        if not len(late):
            return np.full(len(self.holes), -1)
        late, wanted = late[start[late].argsort(kind="stable")], self._expected[self.holes]
        at = late.take(start[late].searchsorted(wanted), mode="clip")
        return np.where(start[at] == wanted, at, -1)

    @lazy
    def unfilled_bytes(self) -> Array:
        """For each of `holes`, what no later packet brought."""
        data, late = self.data, self.out_of_sequence
        low, high = self._expected[self.holes], data.start[self.holes]
        size_bytes: Array = high - low
        if len(late) and len(low):
            late = late[data.start[late].argsort(kind="stable")]
            end = np.maximum.accumulate(data.end[late])
            start = np.maximum(data.start[late], np.append(0, end[:-1]))
            edges = np.stack((start, end), axis=1).ravel()
            total_bytes = (differences(edges) * (np.arange(len(edges)) % 2)).cumsum()
            filled = np.interp(high, edges, total_bytes) - np.interp(low, edges, total_bytes)
            size_bytes -= np.rint(filled).astype(np.int64)
        return size_bytes

    @lazy
    def uncaptured_bytes(self) -> Array:
        """For each of `holes`, what the capture lacks although it was acked."""
        data, at = self.data, self.holes
        size_bytes: Array = self.unfilled_bytes * self.first_ack(data.start[at], data.stream[at])[1]
        return size_bytes

    @lazy
    def sizes(self) -> Sizes:
        return Sizes(self.packets, self.path_edges)

    def rows_of_path(self, path: int, edges: Array) -> Array:
        """Its rows of `data` or of `acks`, whichever these edges belong to."""
        first, stop = self._conversation_starts[path >> 1 : (path >> 1) + 2]
        if stop - first == 2 and self.path[first + 1] & 1:  # the usual case, told cheaply
            return np.arange(edges[at := first + (path & 1)], edges[at + 1])
        path_streams = first + np.flatnonzero(self.path[first:stop] == path)
        return groups.ranges(edges[path_streams], edges[path_streams + 1] - edges[path_streams])

    @lazy
    def _conversation_starts(self) -> list[int]:
        """The first stream of each conversation."""
        firsts: list[int] = (self.path >> 1).searchsorted(np.arange(self.paths // 2 + 1)).tolist()
        return firsts

    def last_covered(self, number: Array) -> Array:
        """The data packet that first carried the last byte that each ack number covers."""
        return self.data.max_end.searchsorted(number).clip(max=len(self.data.row) - 1)

    def last_ack(self, clock_ns: Array) -> tuple[Array, Array]:
        """The stream's last ack at or before each time; and whether there is one."""
        if not len(self.acks.row):
            return np.zeros(len(clock_ns), np.intp), np.zeros(len(clock_ns), bool)
        last = self.acks.clock_ns.searchsorted(clock_ns, "right") - 1
        return last.clip(0), (last >= 0) & (self.acks.stream[last] == clock_ns >> self.bits)

    def first_ack(self, position: Array, stream: Array) -> tuple[Array, Array]:
        """The first cumulative ack that covers each position; and whether there is one."""
        if not len(self.acks.row):
            return np.zeros(len(position), np.intp), np.zeros(len(position), bool)
        first = self.acks.cumulative.searchsorted(position).clip(max=len(self.acks.row) - 1)
        return first, (self.acks.cumulative[first] >= position) & (
            self.acks.stream[first] == stream
        )

    def first_report(self, at: Array) -> tuple[Array, Array]:
        """`first_ack` for data packets, also counting SACK blocks."""
        end, stream, acks = self.data.end[at], self.data.stream[at], self.acks
        if self.highest_reported is acks.cumulative:
            return self.first_ack(end, stream)
        ack = self.highest_reported.searchsorted(end).clip(max=len(acks.row) - 1)
        is_acked = (self.highest_reported[ack] >= end) & (acks.stream[ack] == stream)
        skipped = ((acks.cumulative[ack] < end) & (end <= self.sacked[0][ack])).nonzero()[0]
        ack[skipped], is_acked[skipped] = self.first_ack(end[skipped], stream[skipped])
        return ack, is_acked
