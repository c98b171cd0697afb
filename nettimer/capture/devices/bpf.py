"""A BPF device of macOS or BSD. Scapy opens it, and knows each system's record header.

Scapy's own reader takes 64 kB of whole frames, recurses for each, and drops their length on the
wire. In xnu's `bsd/net/bpf.c`, the buffer is sized only before the device is attached, a size that
is too large is capped, and a read must ask for exactly the size granted.
"""

import ctypes
import os
from collections.abc import Iterator
from typing import Any

from scapy.arch.bpf import consts, supersocket
from scapy.libs.structures import bpf_insn, bpf_program

from nettimer.capture.devices import filters
from nettimer.capture.devices.device import BUFFER_BYTES, KEPT_BYTES, Frame

_scapy: Any = supersocket
_BUFFERS = 2  # the kernel holds a full one while it fills the other


def _opened(name: str) -> Any:
    usual_bytes, _scapy.BPF_BUFFER_LENGTH = _scapy.BPF_BUFFER_LENGTH, BUFFER_BYTES
    try:
        return _scapy.L2bpfListenSocket(iface=name, promisc=False, nofilter=1)
    finally:
        _scapy.BPF_BUFFER_LENGTH = usual_bytes


def _frames(buffer: bytearray, used_bytes: int) -> Iterator[Frame]:
    is_nano = hasattr(_scapy.bpf_timeval, "tv_nsec")
    at, slack = 0, _scapy.BPF_ALIGNMENT - 1
    while at + ctypes.sizeof(_scapy.bpf_hdr) <= used_bytes:
        header = _scapy.bpf_hdr.from_buffer_copy(buffer, at)
        stamp, start = header.bh_tstamp, at + header.bh_hdrlen
        time_ns = stamp.tv_sec * 10**9 + (stamp.tv_nsec if is_nano else stamp.tv_usec * 1000)
        yield bytes(buffer[start : start + header.bh_caplen]), header.bh_datalen, time_ns
        at = max(at + 1, (start + header.bh_caplen + slack) & ~slack)


class Bpf:
    def __init__(self, name: str, expression: str | None) -> None:
        self._socket, self._drops = _opened(name), 0
        descriptor, ioctl = self._socket.fileno(), _scapy.fcntl.ioctl
        self._buffer = bytearray(self._socket.get_blen() or BUFFER_BYTES)
        self.link_type: int = ctypes.c_uint.from_buffer_copy(
            ioctl(descriptor, consts.BIOCGDLT, bytes(4))
        ).value
        steps = filters.compiled(expression, self.link_type, KEPT_BYTES, name)
        code = (bpf_insn * len(steps))(*(bpf_insn(*step) for step in steps))
        ioctl(descriptor, consts.BIOCSETF, bytes(bpf_program(len(steps), code)))
        os.set_blocking(descriptor, False)

    def descriptor(self) -> int:
        return int(self._socket.fileno())

    def read(self) -> list[Frame]:
        frames: list[Frame] = []
        for _ in range(_BUFFERS):
            try:
                frames += _frames(self._buffer, os.readv(self.descriptor(), [self._buffer]))
            except OSError:  # it is empty, or the interface has gone
                break
        return frames

    def new_drops(self) -> int:
        before, self._drops = self._drops, self._socket.get_stats()[1] or self._drops
        return max(0, self._drops - before)

    def close(self) -> None:
        self._socket.close()
