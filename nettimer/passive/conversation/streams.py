"""TCP's offsets, acks and repairs, worked out once as columns for a batch of conversations.

A stream is one direction of one connection; streams 2n and 2n + 1 answer each other. Each has its
own stretch of one line of sequence numbers, and of one clock. So a single search finds, for every
packet of every stream, its ack or whatever else its own stream did before it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.capture import packets as p
from nettimer.passive.conversation import groups
from nettimer.passive.conversation.direction import FLOW_BITS
from nettimer.passive.conversation.round_trips import mirrored
from nettimer.passive.conversation.sizes import Sizes

FARTHEST_BYTES = 1 << 26  # no window is larger: a longer jump is damage
_LOPSIDED = 50  # times the bytes that went the other way
EARLIEST_NS = 120 * 10**9  # the clock has this much room before a conversation's first packet


class Data(NamedTuple):
    """The packets that carry bytes, stream by stream."""

    edges: Array
    stream: Array
    row: Array  # in the batch
    clock_ns: Array
    start: Array
    end: Array
    reached: Array  # the highest end so far


class Acks(NamedTuple):
    """The packets that acknowledge each stream, on its line and its clock."""

    edges: Array
    stream: Array
    row: Array
    clock_ns: Array
    flags: Array
    named: Array  # what each one acks
    point: Array  # the highest so far


class Streams:
    @staticmethod
    def of(halves: Sequence[Array]) -> "Streams":
        return Streams(p.join(halves), groups.edges_of(np.array(list(map(len, halves)))))

    def __init__(self, packets: Array, edges: Array) -> None:
        """`edges` bound the paths in `packets`: both of each conversation, each in time order."""
        self.packets, self.path_edges, self.paths = packets, edges, len(edges) - 1
        self.time_ns, self.flags = packets["time_ns"].copy(), packets["flags"].copy()
        self.views = dict[object, Any]()  # that others work out for the whole batch, by name
        self.payload_bytes = packets["payload_bytes"].astype(np.int64)
        first_ns = self.time_ns.take(edges[:-1], mode="clip")
        first_ns[edges[1:] == edges[:-1]] = np.iinfo(np.int64).max
        self.origin_ns = first_ns.reshape(-1, 2).min(axis=1).repeat(2) - EARLIEST_NS
        ports = packets["ports"] * (self.flags & p.TCP != 0)
        self._sort(ports, np.zeros(len(ports), np.intp))
        if len(again := self._reopenings()):
            turn = np.zeros(len(ports), np.intp)
            turn[self.rows] = again.searchsorted(
                self._clock(self.rows, self._streams() & ~1), "right"
            )
            self._sort(ports, turn)

    def _sort(self, ports: Array, turn: Array) -> None:
        """Whole runs of one stream's packets are sorted, and most conversations are a few runs."""
        edges, is_first = self.path_edges, groups.firsts(ports) | groups.firsts(turn)
        is_first[edges[edges < len(ports)]] = True
        starts = is_first.nonzero()[0]
        counts, is_tcp = np.diff(starts, append=len(ports)), ports[starts] != 0
        starts, counts = starts[is_tcp], counts[is_tcp]
        path, own = edges.searchsorted(starts, "right") - 1, ports[starts]
        # On loopback both ends are one path, and only their ports tell them apart.
        is_alone = edges[(path | 1) + 1] == edges[path | 1]
        side = np.where(is_alone, own > mirrored(own), path & 1)
        key = path >> 1 << 32 | np.where(side, mirrored(own), own)
        order = np.lexsort((side, turn[starts], key))
        is_new = groups.firsts(key[order]) | groups.firsts(turn[starts[order]])
        stream = 2 * (is_new.cumsum() - 1) + side[order]
        self.count = 2 * int(np.count_nonzero(is_new))
        self.rows = groups.ranges(starts[order], counts[order])
        self.edges = groups.edges_of(np.bincount(stream, counts[order], self.count).astype(np.intp))
        # A stream's way is its path, but for loopback, which has two ways on one path.
        self.way = (path[order][is_new] & ~1).repeat(2) + np.arange(self.count) % 2
        self.path = self.way & ~is_alone[order][is_new].repeat(2).astype(np.intp)
        self.syns = (self.flags & p.SYN != 0).take(self.rows).nonzero()[0]  # places in `rows`
        self.bits = 62 - max(self.count, self.paths).bit_length()

    def _streams(self) -> Array:
        return np.arange(self.count).repeat(np.diff(self.edges))

    def _since(self, rows: Array, origin_ns: Array) -> Array:
        since_ns: Array = (self.time_ns.take(rows) - origin_ns).clip(0, (1 << self.bits - 1) - 1)
        return since_ns

    def _clock(self, rows: Array, stream: Array) -> Array:
        since_ns = self._since(rows, self.origin_ns[self.path].take(stream))
        clock_ns: Array = since_ns + (stream << self.bits)
        return clock_ns

    def _reopenings(self) -> Array:
        """When a new connection took an old one's ports."""
        at = self.syns[self.flags[self.rows[self.syns]] & p.ACK == 0]
        stream, rows = self.edges.searchsorted(at, "right") - 1, self.rows[at]
        is_new = groups.firsts(stream) | groups.firsts(self.packets["seq"][rows])
        is_new &= at > self.edges[stream]
        return np.sort(self._clock(rows[is_new], stream[is_new] & ~1))

    def moved(self, clock_ns: Array, to: Array) -> Array:
        """The same moments on the clocks of other streams of their conversations, or of paths."""
        moved: Array = (clock_ns & (1 << self.bits) - 1) + (to << self.bits)
        return moved

    def on_path(self, rows: Array, path: Array) -> Array:
        """The times of these packets on their paths' clocks."""
        clock_ns: Array = self._since(rows, self.origin_ns.take(path)) + (path << self.bits)
        return clock_ns

    def real_ns(self, clock_ns: Array, path: Array) -> Array:
        """Back to the capture's own time."""
        time_ns: Array = (clock_ns & (1 << self.bits) - 1) + self.origin_ns[path]
        return time_ns

    @lazy
    def pairs(self) -> Array:
        """For each path, the key of its hosts."""
        return self.packets["pair"][self.path_edges[:-1:2]].repeat(2)

    def clock_of(self, at: Array, stream: Array) -> Array:
        """Of the packets at these places in `rows`."""
        return self._clock(self.rows.take(at, mode="clip"), stream)

    def place(self, numbers: Array, stream: Array) -> Array:
        """Sequence numbers on the line, where their wrap does not show."""
        offsets = (numbers - self._first_seq.take(stream)).view(np.int32)
        places: Array = (2 * stream + 1 << FLOW_BITS - 1) + offsets
        return places

    @lazy
    def _first_seq(self) -> Array:
        return self.packets["seq"][self.rows.take(self.edges[:-1], mode="clip")]

    @lazy
    def data(self) -> Data:
        at = (self.payload_bytes > 0).take(self.rows).nonzero()[0]
        edges, row = at.searchsorted(self.edges), self.rows.take(at)
        stream = np.arange(self.count).repeat(np.diff(edges))
        start = self.place(self.packets["seq"][row], stream)
        end = start + self.payload_bytes.take(row)
        clock_ns = self._clock(row, stream)
        return Data(edges, stream, row, clock_ns, start, end, np.maximum.accumulate(end))

    @lazy
    def sent_bytes(self) -> Array:
        """For each stream."""
        return groups.folded(np.add, self.data.end - self.data.start, self.data.edges)

    @lazy
    def acks(self) -> Acks:
        other = np.arange(self.count) ^ 1
        counts = np.diff(self.edges)[other]
        row = self.rows.take(groups.ranges(self.edges[other], counts))
        flags, numbers = self.flags.take(row), self.packets["ack"][row]
        # A download's every packet acks its request again, which tells nothing.
        is_echo = (self.sent_bytes * _LOPSIDED < self.sent_bytes[other]).repeat(counts)
        is_echo &= (self.payload_bytes.take(row) > 0) & ~groups.firsts(numbers)
        is_echo &= flags & p.HAS_SACK == 0
        at = np.flatnonzero((flags & (p.ACK | p.RST) == p.ACK) & ~is_echo)
        edges, row = at.searchsorted(groups.edges_of(counts)), row.take(at)
        stream = np.arange(self.count).repeat(np.diff(edges))
        named, clock_ns = self.place(numbers.take(at), stream), self._clock(row, stream)
        point = np.maximum.accumulate(named)
        return Acks(edges, stream, row, clock_ns, flags.take(at), named, point)

    @lazy
    def sacked(self) -> tuple[Array, Array]:
        """Where each ack's first SACK block begins and ends; with none, both are what it acks."""
        acks = self.acks
        if not len(at := (acks.flags & p.HAS_SACK).nonzero()[0]):
            return acks.named, acks.named
        left, right = acks.named.copy(), acks.named.copy()
        left[at] = self.place(self.packets["sack_left"][acks.row[at]], acks.stream[at])
        right[at] = self.place(self.packets["sack_right"][acks.row[at]], acks.stream[at])
        return left, right

    @lazy
    def highest(self) -> Array:
        """For each ack, the highest byte reported so far."""
        acks, right = self.acks, self.sacked[1]
        return acks.point if right is acks.named else np.maximum.accumulate(right.clip(acks.point))

    @lazy
    def new_bytes(self) -> Array:
        """How far each data packet moved its stream on."""
        data, new_bytes = self.data, differences(self.data.reached)
        odd = (new_bytes > FARTHEST_BYTES).nonzero()[0]
        new_bytes[odd] = data.end[odd] - data.start[odd]
        new_bytes[:1] = data.end[:1] - data.start[:1]
        return new_bytes

    @lazy
    def old(self) -> Array:
        """The data packets that went back: to repeat bytes, or to fill a hole."""
        return np.flatnonzero(self.new_bytes == 0)

    @lazy
    def passed_by(self) -> Array:
        """For each of `old`, the packet that first went as far."""
        return self.data.reached.searchsorted(self.data.end[self.old])

    @lazy
    def is_filler(self) -> Array:
        """For each of `old`, whether the capture had not seen its last byte before."""
        end, is_first = self.data.end[self.old], np.zeros(len(self.old), bool)
        is_first[np.unique(end, return_index=True)[1]] = True
        mask: Array = is_first & (self.data.start[self.passed_by] >= end)
        return mask

    @lazy
    def sizes(self) -> Sizes:
        return Sizes(self.packets, self.path_edges)

    def of_path(self, path: int, edges: Array) -> Array:
        """Its rows of `data` or of `acks`, whichever these edges belong to."""
        first, stop = self._conversations[path >> 1 : (path >> 1) + 2]
        if stop - first == 2 and self.path[first + 1] & 1:  # the usual case, told cheaply
            return np.arange(edges[at := first + (path & 1)], edges[at + 1])
        own = first + np.flatnonzero(self.path[first:stop] == path)
        return groups.ranges(edges[own], edges[own + 1] - edges[own])

    @lazy
    def _conversations(self) -> list[int]:
        """Where each one's streams begin."""
        firsts: list[int] = (self.path >> 1).searchsorted(np.arange(self.paths // 2 + 1)).tolist()
        return firsts

    def last_ack(self, clock_ns: Array) -> tuple[Array, Array]:
        """Each moment's last ack of its own stream; and whether there is one."""
        if not len(self.acks.row):
            return np.zeros(len(clock_ns), np.intp), np.zeros(len(clock_ns), bool)
        last = self.acks.clock_ns.searchsorted(clock_ns, "right") - 1
        return last.clip(0), (last >= 0) & (self.acks.stream[last] == clock_ns >> self.bits)

    def first_ack(self, place: Array, stream: Array) -> tuple[Array, Array]:
        """The first ack that covers each place; and whether there is one."""
        if not len(self.acks.row):
            return np.zeros(len(place), np.intp), np.zeros(len(place), bool)
        first = self.acks.point.searchsorted(place).clip(max=len(self.acks.row) - 1)
        return first, (self.acks.point[first] >= place) & (self.acks.stream[first] == stream)

    def first_report(self, at: Array) -> tuple[Array, Array]:
        """The same for data packets, with the acks that report them in a SACK block."""
        end, stream, acks = self.data.end[at], self.data.stream[at], self.acks
        if self.highest is acks.point:
            return self.first_ack(end, stream)
        ack = self.highest.searchsorted(end).clip(max=len(acks.row) - 1)
        is_acked = (self.highest[ack] >= end) & (acks.stream[ack] == stream)
        skipped = ((acks.point[ack] < end) & (end <= self.sacked[0][ack])).nonzero()[0]
        ack[skipped], is_acked[skipped] = self.first_ack(end[skipped], stream[skipped])
        return ack, is_acked
