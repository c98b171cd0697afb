"""Linux's packet ring (TPACKET_V3): nanosecond stamps, headers only, never promiscuous.

One socket serves every interface, so one that appears later needs no privilege.
"""

import ctypes
import mmap
import select
import socket
import struct

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.devices.cooked import SNAP_BYTES, Cooked, cook, packet_socket_drops
from nettimer.capture.devices.filters import EQUAL, LOAD, RETURN, Program, compiled
from nettimer.capture.frames import link

_SOL_PACKET, _RX_RING, _VERSION, _V3 = 263, 5, 10, 2
_SO_ATTACH_FILTER, _SO_TIMESTAMPNS, _ALL_PROTOCOLS, _LOOPBACK = 26, 35, 3, 772
_BLOCK_BYTES, _BLOCKS, _RETIRE_MS = 1 << 20, 32, 50
_HEADER = np.dtype(
    {
        "names": [
            "seconds",
            "nanoseconds",
            "kept",
            "wire",
            "network",
            "index",
            "hardware",
            "direction",
        ],
        "formats": ["u4", "u4", "u4", "u4", "u2", "i4", "u2", "u1"],
        "offsets": [4, 8, 12, 16, 26, 52, 56, 58],
    }
)
_PROTOCOL, _INTERFACE = 0xFFFFF000, 0xFFFFF008  # the kernel's own fields, as load offsets
_LIBPCAP_RAW = 12


def _one_of(field: int, values: list[int]) -> Program:
    tests = [(EQUAL, len(values) - at, 0, value) for at, value in enumerate(values)]
    return [(LOAD, 0, 0, field), *tests, (RETURN, 0, 0, 0)]


class Ring:
    def __init__(self, bpf: str | None = None) -> None:
        """Raises PermissionError without the right to capture."""
        self._filter, self._next = compiled(bpf, _LIBPCAP_RAW, SNAP_BYTES), 0
        self._socket = socket.socket(
            socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ALL_PROTOCOLS)
        )
        self.listen({})
        # Makes the kernel stamp packets as they enter it, not when they reach this socket.
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _V3)
        frames = _BLOCK_BYTES * _BLOCKS // 2048
        self._socket.setsockopt(
            _SOL_PACKET,
            _RX_RING,
            struct.pack("7I", _BLOCK_BYTES, _BLOCKS, 2048, frames, _RETIRE_MS, 0, 0),
        )
        self._map = mmap.mmap(self._socket.fileno(), _BLOCK_BYTES * _BLOCKS)
        self.new_drops()

    def listen(self, interfaces: dict[int, str]) -> None:
        program = _one_of(_PROTOCOL, [link.IPV4, link.IPV6]) + self._filter
        if len(interfaces) < 250:  # a jump reaches no further
            program = _one_of(_INTERFACE, list(interfaces)) + program
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
        self._socket.setsockopt(
            socket.SOL_SOCKET,
            _SO_ATTACH_FILTER,
            struct.pack("HP", len(program), ctypes.addressof(code)),
        )

    def _take_block(self, base: int) -> tuple[bytes, list[int]] | None:
        is_ours, count, at, used_bytes = struct.unpack_from(
            "4I", self._map, self._next * _BLOCK_BYTES + 8
        )
        if not is_ours & 1:
            return None
        block = self._map[self._next * _BLOCK_BYTES : self._next * _BLOCK_BYTES + used_bytes]
        struct.pack_into("I", self._map, self._next * _BLOCK_BYTES + 8, 0)
        self._next, starts = (self._next + 1) % _BLOCKS, []
        words = memoryview(block)[: len(block) // 4 * 4].cast("I")
        for _ in range(count):
            starts.append(base + at)
            at += words[at >> 2]
        return block, starts

    def read(self, timeout_s: float) -> Cooked | None:
        select.select([self._socket], [], [], timeout_s)
        blocks: list[bytes] = []
        starts: list[int] = []
        while len(blocks) < _BLOCKS // 4 and (taken := self._take_block(sum(map(len, blocks)))):
            blocks.append(taken[0])
            starts += taken[1]
        if not starts:
            return None
        data = np.frombuffer(b"".join([*blocks, bytes(p.SLACK_BYTES)]), np.uint8)
        at = np.array(starts)
        head = p.fetch(data, at, _HEADER)
        outgoing = head["direction"] == link.SENT_BY_US
        once = ~outgoing | (head["hardware"] != _LOOPBACK)  # loopback shows each packet twice
        head, at, outgoing = head[once], at[once], outgoing[once]
        time_ns = head["seconds"] * np.int64(10**9) + head["nanoseconds"]
        kept_bytes, wire_bytes = head["kept"].astype(np.int64), head["wire"].astype(np.int64)
        return cook(
            data, at + head["network"], kept_bytes, wire_bytes, time_ns, head["index"], outgoing
        )

    def new_drops(self) -> int:
        return packet_socket_drops(self._socket)

    def close(self) -> None:
        self._map.close()
        self._socket.close()
