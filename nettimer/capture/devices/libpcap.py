"""Npcap, or libpcap where Scapy is set to use it, through Scapy's bindings.

Scapy's own socket keeps whole frames in the default buffer, and drops their length on the wire.
Both sizes must be set before the handle is activated, and only a filter makes Npcap's driver cut.
"""

import ctypes
import os
import sys
from typing import Any

from scapy.interfaces import network_name
from scapy.libs import winpcapy
from scapy.libs.structures import bpf_program

from nettimer.capture.devices.device import BUFFER_BYTES, KEPT_BYTES, Frame

_pcap: Any = winpcapy
_PERMISSION_DENIED, _NO_NETMASK = -8, -1
_HANDOVER_MS = 20
_MAX_FRAMES = BUFFER_BYTES // KEPT_BYTES  # in one read, so that a flood cannot hold it for ever


class Libpcap:
    def __init__(self, name: str, expression: str | None) -> None:
        message = ctypes.create_string_buffer(_pcap.PCAP_ERRBUF_SIZE)
        self._handle, self._drops = _pcap.pcap_create(os.fsencode(network_name(name)), message), 0
        if not self._handle:
            raise OSError(message.value.decode(errors="replace"))
        try:
            self._activate(expression or "")
            _pcap.pcap_setnonblock(self._handle, 1, message)
        except OSError:
            self.close()
            raise
        self.link_type: int = _pcap.pcap_datalink(self._handle)

    def _check(self, status: int, doing: str = "") -> None:
        if status < 0:
            why = _pcap.pcap_geterr(self._handle) or _pcap.pcap_statustostr(status)
            kind = PermissionError if status == _PERMISSION_DENIED else OSError
            raise kind(doing + why.decode(errors="replace"))

    def _activate(self, expression: str) -> None:
        handle, program = self._handle, bpf_program()
        _pcap.pcap_set_snaplen(handle, KEPT_BYTES)
        _pcap.pcap_set_buffer_size(handle, BUFFER_BYTES)
        _pcap.pcap_set_promisc(handle, 0)
        _pcap.pcap_set_timeout(handle, _HANDOVER_MS)
        self._check(_pcap.pcap_activate(handle))
        if sys.platform == "win32":
            _pcap.pcap_setmintocopy(handle, 0)
        status = _pcap.pcap_compile(
            handle, ctypes.byref(program), os.fsencode(expression), 1, _NO_NETMASK
        )
        self._check(status, "cannot compile the filter: ")
        status = _pcap.pcap_setfilter(handle, ctypes.byref(program))
        _pcap.pcap_freecode(ctypes.byref(program))
        self._check(status, "cannot set the filter: ")

    def descriptor(self) -> None:
        """Windows cannot select on it."""

    def read(self) -> list[Frame]:
        frames: list[Frame] = []
        header, data = ctypes.POINTER(_pcap.pcap_pkthdr)(), ctypes.POINTER(ctypes.c_ubyte)()
        places = ctypes.byref(header), ctypes.byref(data)
        while len(frames) < _MAX_FRAMES and _pcap.pcap_next_ex(self._handle, *places) > 0:
            head = header.contents
            time_ns = head.ts.tv_sec * 10**9 + head.ts.tv_usec * 1000
            frames.append((ctypes.string_at(data, head.caplen), head.len, time_ns))
        return frames

    def new_drops(self) -> int:
        before, counts = self._drops, _pcap.pcap_stat()
        if not _pcap.pcap_stats(self._handle, ctypes.byref(counts)):
            self._drops = counts.ps_drop
        return max(0, self._drops - before)

    def close(self) -> None:
        _pcap.pcap_close(self._handle)
