"""Live packets in one form, whatever captured them: a Linux SLL2 header, then headers only."""

import ipaddress
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.frames import headers, link
from nettimer.capture.packets import Frames

SNAP_BYTES = 128
_SLL2 = np.dtype(
    [("protocol", ">u2"), ("reserved", "u2"), ("index", ">u4"), ("hardware", ">u2"),
     ("direction", "u1"), ("address", "V9"), ("packet", "u1", SNAP_BYTES)]
)  # fmt: skip
_HEADER_BYTES = _SLL2.itemsize - SNAP_BYTES
_SOL_PACKET, _STATISTICS = 263, 6
_NO_HARDWARE = 0xFFFE


@dataclass(frozen=True)
class Cooked:
    rows: Array
    kept_bytes: Array
    wire_bytes: Array
    time_ns: Array
    has_direction: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    def on(self, index: int) -> "Cooked":
        keep = self.rows["index"] == index
        if keep.all():
            return self
        columns = self.rows, self.kept_bytes, self.wire_bytes, self.time_ns
        rows, kept_bytes, wire_bytes, time_ns = (column[keep] for column in columns)
        return Cooked(rows, kept_bytes, wire_bytes, time_ns, self.has_direction)

    def mark_sent(self, addresses: Iterable[str]) -> None:
        """Only Linux says which way a packet went. Elsewhere its source address does."""
        packet = self.rows["packet"]
        for address in map(ipaddress.ip_address, addresses):
            own, at = np.frombuffer(address.packed, np.uint8), 12 if address.version == 4 else 8
            is_sent = (packet[:, at : at + len(own)] == own).all(axis=1)
            self.rows["direction"][is_sent & (packet[:, 0] >> 4 == address.version)] = (
                link.SENT_BY_US
            )

    def frames(self) -> Frames:
        data = np.append(self.rows.view(np.uint8), np.zeros(p.SLACK_BYTES, np.uint8))
        start = np.arange(len(self)) * _SLL2.itemsize
        return Frames(data, start, self.kept_bytes, self.wire_bytes, self.time_ns, link.SLL2)


class Source(Protocol):
    def listen(self, interfaces: dict[int, str]) -> dict[str, Exception] | None:
        """Capture on these interfaces, by index, and no others. Gives the error of any refused."""

    def read(self, timeout_s: float) -> Cooked | None: ...

    def new_drops(self) -> int: ...

    def close(self) -> None: ...


def packet_socket_drops(source: Any) -> int:
    """Of a Linux packet socket. Reading the counters resets them."""
    return int(struct.unpack_from("2I", source.getsockopt(_SOL_PACKET, _STATISTICS, 12))[1])


def _header_bytes(packet: Array) -> Array:
    """Where TCP's or UDP's payload begins. A tunnel's payload is more headers."""
    row, is_ipv4 = np.arange(len(packet)), packet[:, 0] >> 4 == 4
    at = np.where(is_ipv4, (packet[:, 0] & 15) * 4, 40).astype(np.int64)
    proto = np.where(is_ipv4, packet[:, 9], packet[:, 6])
    port = packet[row, at + 2] * np.uint16(256) + packet[row, at + 3]
    wraps = np.isin(proto, (*headers.IP_TUNNELS, *headers.IPV6_EXTENSIONS))
    wraps |= (proto == headers.PROTO_UDP) & np.isin(port, headers.TUNNEL_PORTS)
    size = np.where(proto == headers.PROTO_TCP, packet[row, at + 12] >> 4 << 2, 8)
    return np.where(wraps, SNAP_BYTES, at + size)


def cook(
    data: Array,
    at: Array,
    kept_bytes: Array,
    wire_bytes: Array,
    time_ns: Array,
    index: Array,
    outgoing: Array,
) -> Cooked:
    """From IP packets that start at `at`."""
    rows = np.zeros(len(at), _SLL2)
    packet = p.fetch(data, at, (np.void, SNAP_BYTES)).view(np.uint8).reshape(-1, SNAP_BYTES)
    kept_bytes = np.minimum(np.minimum(kept_bytes, _header_bytes(packet)), SNAP_BYTES)
    rows["packet"] = packet * (
        np.arange(SNAP_BYTES, dtype=np.uint8) < kept_bytes.astype(np.uint8)[:, None]
    )
    rows["protocol"] = np.where(packet[:, 0] >> 4 == 4, link.IPV4, link.IPV6)
    rows["index"], rows["hardware"], rows["direction"] = (
        index,
        _NO_HARDWARE,
        outgoing * link.SENT_BY_US,
    )
    return Cooked(rows, kept_bytes + _HEADER_BYTES, wire_bytes + _HEADER_BYTES, time_ns)
