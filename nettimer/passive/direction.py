"""One direction's packets, cleaned of duplicates and sized as they were on the wire."""

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.estimate.samples import lazy, middle

# Below this, link-layer overhead and clock noise are too much of a packet's time.
LARGE_BYTES = 400
_ETHERNET_MTU, _JUMBO_MTU = 1500, 9216
_MAX_COPIES = 4  # bridge, bond, VLAN and port
_COPY_DELAY_NS = 2_000_000


def drop_duplicates(packets: Array) -> Array:
    """Keep the first sighting of packets seen on several interfaces or mirrored twice."""
    if len(packets) < 2:
        return packets
    for name in ("ident", "seq", "ack"):
        column = packets[name]
        step = (column[1:] - column[:-1]).view(f"i{column.itemsize}")
        if not np.count_nonzero(step <= 0):
            return packets
    key = p.digest(packets["seq"] ^ packets["sack_right"], packets["ack"], packets["tsval"])
    key += packets["ports"] * np.uint64(1 << 32) + packets["ident"]
    key ^= (packets["size_bytes"].astype(np.uint64) << np.uint64(16)) ^ (packets["flags"] & p.FIN)
    ranked = np.sort(key)
    if not (ranked[1:] == ranked[:-1]).any():
        return packets
    _, first, which, copies = np.unique(key, True, True, True)
    # Without an IP identifier, a retransmission or a repeated datagram looks the same.
    soon = packets["time_ns"] - packets["time_ns"][first][which] < _COPY_DELAY_NS
    is_copy = (copies[which] <= _MAX_COPIES) & (soon | (packets["ident"] != 0))
    is_copy &= (packets["ident"] != 0) | (packets["seq"] != 0)  # nothing tells these apart
    is_copy[first] = False
    return p.select(packets, ~is_copy)


class Direction:
    """Columns of the packets that one host sent to the other, in time order."""

    def __init__(self, packets: Array) -> None:
        self.packets = packets
        self.size_bytes = packets["size_bytes"].astype(np.int64)
        self.largest_bytes = int(self.size_bytes.max(initial=0))

    def __len__(self) -> int:
        return len(self.packets)

    @lazy
    def time_ns(self) -> Array:
        return self.packets["time_ns"].copy()

    @lazy
    def flags(self) -> Array:
        return self.packets["flags"].copy()

    @lazy
    def flow(self) -> Array:
        return self.packets["ports"].copy()

    @lazy
    def is_one_flow(self) -> bool:
        return not np.count_nonzero(self.flow != self.flow[0])

    @lazy
    def by_flow(self) -> tuple[Array, Array]:
        """The rows flow by flow, each flow's in time order; and where each flow starts."""
        ranked = np.sort(
            self.flow.astype(np.uint64) << np.uint64(32) | np.arange(len(self), dtype=np.uint64)
        )
        flow = ranked >> np.uint64(32)
        starts = np.append(0, (flow[1:] != flow[:-1]).nonzero()[0] + 1)
        return ranked.astype(np.uint32).astype(np.intp), starts

    @property
    def is_merged(self) -> bool:
        return self.largest_bytes > _ETHERNET_MTU and bool(self.segments.max() > 1)

    @lazy
    def is_tcp(self) -> bool:
        """Whether TCP carries most of the large packets."""
        return bool(2 * np.count_nonzero(self.flags[self.large] & p.TCP) > len(self.large))

    def _segment_bytes(self, oversize: Array) -> int:
        """The payload of one wire packet, which merged packets are multiples of."""
        payload = self.packets["payload_bytes"][oversize].astype(np.int64)
        header_bytes = int(middle(self.size_bytes[oversize] - payload))
        usual = max(_ETHERNET_MTU - header_bytes, LARGE_BYTES)
        if 4 * np.count_nonzero(payload % usual == 0) >= len(payload):
            return usual
        values, counts = np.unique(self.packets["payload_bytes"], return_counts=True)
        common = values[(counts >= max(2, counts[values > 0].max(initial=0) // 8)) & (values > 500)]
        divisor = int(np.gcd.reduce(common))
        return divisor if 500 < divisor <= _JUMBO_MTU else usual

    @lazy
    def segments(self) -> Array:
        """How many wire packets each was: more than one under TSO and GRO."""
        if self.largest_bytes <= _ETHERNET_MTU:
            return np.ones(len(self), np.int64)
        oversize = self.size_bytes > _ETHERNET_MTU
        count = -(-self.packets["payload_bytes"].astype(np.int64) // self._segment_bytes(oversize))
        # A tunnel's headers can lift a lone packet just past the MTU.
        return np.where(self.size_bytes > 1.15 * _ETHERNET_MTU, np.maximum(count, 1), 1)

    @lazy
    def wire_bytes(self) -> Array:
        """Sizes with the headers that each merged segment had of its own."""
        if self.largest_bytes <= _ETHERNET_MTU:
            return self.size_bytes
        header_bytes = self.size_bytes - self.packets["payload_bytes"]
        wire_bytes: Array = self.size_bytes + header_bytes * (self.segments - 1)
        return wire_bytes

    @lazy
    def is_large(self) -> Array:
        return self.size_bytes >= LARGE_BYTES

    @lazy
    def large(self) -> Array:
        return self.is_large.nonzero()[0]
