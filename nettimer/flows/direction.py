"""One direction's packets, sized as they were on the wire."""

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capture import packets as p
from nettimer.flows.sizes import ETHERNET_MTU, Sizes
from nettimer.flows.streams import FLOW_BITS, Streams


class Direction:
    """Columns of the packets that one host sent to the other, in time order."""

    def __init__(self, packets: Array, batch: tuple[Streams, int] | None = None) -> None:
        """`batch` is a table that already has these packets' columns, and their path's number in
        it.
        """
        self.packets, self.batch = packets, batch
        if batch:
            streams, self._path = batch
            self._sizes, start = streams.sizes, streams.path_edges.item(self._path)
            rows = slice(start, start + len(packets))
            self.time_ns, self.flags = streams.time_ns[rows], streams.flags[rows]
        else:
            self._path, rows = 0, slice(None)
            self._sizes = Sizes(packets, np.array((0, len(packets))))
        self._rows, self.size_bytes = rows, self._sizes.size_bytes[rows]
        self.largest_bytes: int = self._sizes.largest_bytes.item(self._path)

    def __len__(self) -> int:
        return len(self.packets)

    @lazy
    def time_ns(self) -> Array:
        return self.packets["time_ns"].copy()

    @lazy
    def flags(self) -> Array:
        return self.packets["flags"].copy()

    @lazy
    def seq(self) -> Array:
        return self.packets["seq"].copy()

    @lazy
    def payload_bytes(self) -> Array:
        return self.packets["payload_bytes"].copy()

    @lazy
    def flow(self) -> Array:
        """The ports; for a later fragment, which has none, those of the packet before."""
        ports: Array = self.packets["ports"].copy()
        if np.count_nonzero(ports) in (0, len(ports)):
            return ports
        with_ports = ports.nonzero()[0]
        before = (with_ports.searchsorted(np.arange(len(ports)), "right") - 1).clip(0)
        ports[:] = ports[with_ports[before]]
        return ports

    @lazy
    def is_one_flow(self) -> bool:
        ports = self.packets["ports"]
        return not (
            np.count_nonzero(ports != ports[0]) and np.count_nonzero(self.flow != self.flow[0])
        )

    @lazy
    def is_one_peer(self) -> bool:
        return not np.count_nonzero(self.packets["pair"] != self.packets["pair"][0])

    @lazy
    def by_flow(self) -> tuple[Array, Array]:
        return p.by_flow(self.flow)

    @property
    def is_merged(self) -> bool:
        return self.largest_bytes > ETHERNET_MTU and bool(self.segments.max() > 1)

    @lazy
    def is_tcp(self) -> bool:
        """Whether TCP carries most of the large packets."""
        return bool(2 * np.count_nonzero(self.flags[self.large] & p.TCP) > len(self.large))

    @lazy
    def segments(self) -> Array:
        return self._sizes.segments[self._rows]

    @lazy
    def wire_bytes(self) -> Array:
        return self._sizes.wire_bytes[self._rows]

    @property
    def min_large_bytes(self) -> int:
        """The size from which a packet counts as large."""
        return int(self._sizes.min_large_bytes.item(self._path))

    @lazy
    def is_large(self) -> Array:
        return self._sizes.is_large[self._rows]

    @lazy
    def large(self) -> Array:
        return self.is_large.nonzero()[0]

    def in_sequence_space(self, wanted: Array) -> tuple[Array, Array]:
        """The wanted rows flow by flow, and their unwrapped sequence numbers, offset by flow."""
        if self.is_one_flow:
            seq = self.seq.take(rows := wanted.nonzero()[0])
            return rows, (seq - seq[:1]).view(np.int32).astype(np.int64)
        order, position = self.by_flow[0], self._positions
        keep = wanted.take(order)
        return (order, position) if keep.all() else (order[keep], position[keep])

    @lazy
    def _positions(self) -> Array:
        order, starts = self.by_flow
        seq, counts = self.seq.take(order), np.concatenate((starts[1:], (len(order),))) - starts
        offsets = (seq - seq[starts].repeat(counts)).view(np.int32)
        positions: Array = (np.arange(len(starts)) << FLOW_BITS).repeat(counts) + offsets
        return positions

    @lazy
    def syns(self) -> Array:
        return np.flatnonzero(self.flags & (p.TCP | p.SYN) == p.TCP | p.SYN)

    @lazy
    def tcp_data(self) -> tuple[Array, Array]:
        """`in_sequence_space` for TCP's packets that carry data."""
        if self.batch:
            streams, path = self.batch
            at = streams.rows_of_path(path, streams.data.edges)
            return streams.data.row.take(at) - streams.path_edges[path], streams.data.start.take(at)
        return self.in_sequence_space((self.flags & p.TCP != 0) & (self.payload_bytes > 0))

    @lazy
    def holes(self) -> Array:
        """The rows that come after a gap in TCP's sequence."""
        rows, start = self.in_sequence_space(self.flags & p.TCP != 0)
        max_end = np.maximum.accumulate(start + self.payload_bytes.take(rows))
        step = start[1:] - max_end[:-1]
        holes: Array = rows[1:][(step > 1) & (step < 1 << 31)]  # SYN and FIN count as a byte
        return holes

    @lazy
    def filled_holes(self) -> tuple[Array, Array]:
        """For each hole that was filled: the row after the hole, and the row that filled it."""
        rows, start = self.tcp_data
        max_end = np.maximum.accumulate(start + self.payload_bytes.take(rows))
        before = (start[1:] > max_end[:-1]).nonzero()[0]
        order = start.argsort(kind="stable")
        retransmission = order.take(start[order].searchsorted(max_end[before]), mode="clip")
        is_filled = start[retransmission] == max_end[before]
        return rows[before[is_filled] + 1], rows[retransmission[is_filled]]
