"""One direction's packets, sized as they were on the wire."""

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.sizes import ETHERNET_MTU
from nettimer.flows.streams import Streams


class Direction:
    """One path of a batch: the packets that one host sent to the other, in time order."""

    def __init__(self, streams: Streams, path: int) -> None:
        self.streams, self.path, self._sizes = streams, path, streams.sizes
        self._rows = rows = slice(*streams.path_edges[path : path + 2].tolist())
        self.packets, self.size_bytes = streams.packets[rows], self._sizes.size_bytes[rows]
        self.time_ns, self.flags = streams.time_ns[rows], streams.flags[rows]
        self.payload_bytes = streams.payload_bytes[rows]
        self.largest_bytes: int = self._sizes.largest_bytes.item(path)

    @staticmethod
    def both(one: Array, other: Array) -> tuple["Direction", "Direction"]:
        """Of a conversation that is in no batch."""
        streams = Streams.from_paths([one, other])
        return Direction(streams, 0), Direction(streams, 1)

    def __len__(self) -> int:
        return len(self.packets)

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
        return groups.by_flow(self.flow)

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
        return int(self._sizes.min_large_bytes.item(self.path))

    @lazy
    def is_large(self) -> Array:
        return self._sizes.is_large[self._rows]

    @lazy
    def large(self) -> Array:
        return self.is_large.nonzero()[0]

    def _own_rows(self, at: Array) -> Array:
        rows: Array = self.streams.data.row.take(at) - self._rows.start
        return rows

    @lazy
    def tcp_data(self) -> tuple[Array, Array]:
        """The rows with TCP's data, flow by flow, and their places in sequence space."""
        at = self.streams.rows_of_path(self.path, self.streams.data.edges)
        return self._own_rows(at), self.streams.data.start.take(at)

    @lazy
    def _holes(self) -> Array:
        """Its places in `Streams.holes`."""
        if not len(self.streams.holes):
            return self.streams.holes
        return self.streams.rows_of_path(self.path, self.streams.shared(_hole_edges))

    @lazy
    def holes(self) -> Array:
        """The rows that come after a gap in TCP's sequence."""
        return self._own_rows(self.streams.holes[self._holes]) if len(self._holes) else self._holes

    @property
    def unfilled_bytes(self) -> Array:
        """For each of `holes`."""
        return self.streams.unfilled_bytes[self._holes] if len(self._holes) else self._holes

    @lazy
    def uncaptured(self) -> tuple[Array, Array]:
        """The rows before which the capture lacks data that got through; and how many bytes."""
        if not len(self._holes):
            return self._holes, self._holes
        size_bytes = self.streams.uncaptured_bytes[self._holes]
        return self.holes[size_bytes > 0], size_bytes[size_bytes > 0]

    @lazy
    def filled_holes(self) -> tuple[Array, Array]:
        """For each hole that was filled: the row after the hole, and the row that filled it."""
        filled_by = self.streams.hole_filled_by[self._holes]
        return self.holes[filled_by >= 0], self._own_rows(filled_by[filled_by >= 0])


def _hole_edges(streams: Streams) -> Array:
    return streams.holes.searchsorted(streams.data.edges)
