"""Packet sizes as they were on the wire, undoing TSO and GRO, for many paths at once."""

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capture import packets as p
from nettimer.flows import groups

# Below this, link-layer overhead and clock noise are too much of a packet's time.
LARGE_BYTES = 400
ETHERNET_MTU, _JUMBO_MTU = 1500, 9216
_MIN_SEGMENT_BYTES = 120  # an ack with every option is smaller
_BULK_PACKETS = 50  # fewer of one size may be messages
_MAX_UNMERGED_RATIO = 1.15  # a tunnel's headers can lift a lone packet just past the MTU


def _common_divisor(payload_bytes: Array) -> int:
    """The frequent payload sizes' greatest common divisor, if it could be an MSS; or else 0."""
    values, counts = np.unique(payload_bytes, return_counts=True)
    common = values[(counts >= max(2, counts[values > 0].max(initial=0) // 8)) & (values > 500)]
    divisor = int(np.gcd.reduce(common))
    return divisor if 500 < divisor <= _JUMBO_MTU else 0


class Sizes:
    def __init__(self, packets: Array, edges: Array) -> None:
        """`edges` bound the paths in `packets`."""
        self._packets, self._edges, self._counts = packets, edges, edges[1:] - edges[:-1]
        self.size_bytes = packets["size_bytes"].astype(np.int64)
        self.largest_bytes = groups.reduce(np.maximum, self.size_bytes, edges)  # of each path

    @lazy
    def min_large_bytes(self) -> Array:
        """For each path, the size from which a packet is large: `LARGE_BYTES`, or a small MTU."""
        is_bulk = (self.largest_bytes >= _MIN_SEGMENT_BYTES) & (self.largest_bytes < LARGE_BYTES)
        if np.count_nonzero(is_bulk := is_bulk & (self._counts > _BULK_PACKETS)):
            is_full = self.size_bytes == self.largest_bytes.repeat(self._counts)
            full = groups.reduce(
                np.add, is_full & (self._packets["flags"] & p.TCP != 0), self._edges
            )
            is_bulk &= full > np.maximum(_BULK_PACKETS, self._counts // 2)
        return np.where(is_bulk, self.largest_bytes, LARGE_BYTES)

    @lazy
    def is_large(self) -> Array:
        mask: Array = self.size_bytes >= self.min_large_bytes.repeat(self._counts)
        return mask

    def _segment_bytes(self, path: Array, size_bytes: Array, payload_bytes: Array) -> Array:
        """For each oversize packet, the payload of one of the wire packets that it was."""
        paths = len(self._counts)
        header_bytes = groups.quantile(size_bytes - payload_bytes, path, paths)[path]
        usual_bytes = np.maximum(ETHERNET_MTU - header_bytes, LARGE_BYTES).astype(np.int64)
        counts = np.bincount(path, minlength=paths)
        fitting = np.bincount(path, payload_bytes % usual_bytes == 0, paths)
        divisors = np.zeros(paths, np.int64)
        for at in (4 * fitting < counts).nonzero()[0].tolist():
            path_packets = self._packets[self._edges[at] : self._edges[at + 1]]
            divisors[at] = _common_divisor(path_packets["payload_bytes"])
        return np.where(divisors[path] > 0, divisors[path], usual_bytes)

    @lazy
    def segments(self) -> Array:
        """How many wire packets each was: more than one under TSO and GRO."""
        segments = np.ones(len(self.size_bytes), np.int64)
        if len(rows := (self.size_bytes > ETHERNET_MTU).nonzero()[0]):
            size_bytes = self.size_bytes[rows]
            payload_bytes = self._packets["payload_bytes"][rows].astype(np.int64)
            path = self._edges.searchsorted(rows, "right") - 1
            counts = -(-payload_bytes // self._segment_bytes(path, size_bytes, payload_bytes))
            segments[rows] = np.where(
                size_bytes > _MAX_UNMERGED_RATIO * ETHERNET_MTU, np.maximum(counts, 1), 1
            )
        return segments

    @lazy
    def wire_bytes(self) -> Array:
        """With the headers that each merged segment had of its own."""
        if not np.count_nonzero(self.largest_bytes > ETHERNET_MTU):
            return self.size_bytes
        header_bytes = self.size_bytes - self._packets["payload_bytes"]
        wire_bytes: Array = self.size_bytes + header_bytes * (self.segments - 1)
        return wire_bytes
