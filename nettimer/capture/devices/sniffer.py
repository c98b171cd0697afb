"""Capture through Scapy, for systems without Linux's ring. Slower, with microsecond times."""

import contextlib
import ctypes
import socket
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scapy.arch
import scapy.layers.l2  # noqa: F401
from scapy.config import conf
from scapy.error import Scapy_Exception

from nettimer.capture import packets as p
from nettimer.capture.devices.cooked import SNAP_BYTES, Cooked, cook, packet_socket_drops
from nettimer.capture.frames import link
from nettimer.errors import InputError, NettimerError

_BUFFER_BYTES = 4 << 20
_KEPT_BYTES = SNAP_BYTES + 32  # with a link header
_BATCH_S = 0.05
_NO_NPCAP = (
    "capturing on Windows needs Npcap. Install it from https://npcap.com, or with Wireshark."
)


def _is_linuxs(each: object) -> bool:
    return isinstance(each, socket.socket) and each.family.name == "AF_PACKET"


def _system_drops(each: Any) -> int:
    """What the device has dropped since it was opened, where the system counts that."""
    if hasattr(each, "get_stats"):  # BPF
        return int(each.get_stats()[1] or 0)
    if hasattr(each, "pcap_fd"):
        from scapy.libs.winpcapy import pcap_stat, pcap_stats

        counts = pcap_stat()
        return 0 if pcap_stats(each.pcap_fd.pcap, ctypes.byref(counts)) else int(counts.ps_drop)
    return 0


def _buffered(each: Any) -> Iterator[tuple[Any, bytes | None, float | None]]:
    """One read of a BPF device brings many frames, and Scapy's select then waits on the others."""
    with contextlib.suppress(OSError):  # the interface went down
        yield each.recv_raw()
        while hasattr(each, "buffered_frames") and each.buffered_frames():
            yield each.recv_raw()


class Sniffer:
    def __init__(self, bpf: str | None = None) -> None:
        if sys.platform == "win32" and not conf.use_pcap:
            raise NettimerError("capture", _NO_NPCAP)
        self._bpf, self._sockets, self._drops = bpf, dict[int, Any](), dict[int, int]()
        conf.bufsize = _BUFFER_BYTES

    def _open(self, name: str) -> Any:
        try:
            conf.ifaces.reload()
            opened = conf.L2listen(iface=name, promisc=False, filter=self._bpf)
        except (Scapy_Exception, OSError, ValueError, RuntimeError) as error:
            if isinstance(error, PermissionError) or "permission" in str(error).lower():
                return PermissionError(f"cannot capture on {name}: permission denied.")
            why = " ".join(str(error).split()).rstrip(".")
            remedy = "Check --bpf" if "filter" in why else "Name another interface"
            return InputError("capture", f"cannot capture on {name}: {why}. {remedy}.")
        if hasattr(opened, "pcap_fd"):  # or an idle one holds the others up
            opened.pcap_fd.setnonblock(True)
        return opened

    def listen(self, interfaces: dict[int, str]) -> dict[str, Exception]:
        refused = {}
        for index in self._sockets.keys() - interfaces.keys():
            self._sockets.pop(index).close()
            self._drops.pop(index, None)
        for index in interfaces.keys() - self._sockets.keys():
            if isinstance(opened := self._open(interfaces[index]), Exception):
                refused[interfaces[index]] = opened
            else:
                self._sockets[index] = opened
        return refused

    def read(self, timeout_s: float) -> Cooked | None:
        frames, facts, end_s = [], [], time.monotonic() + timeout_s
        indexes = {each: index for index, each in self._sockets.items()}
        if not indexes:
            time.sleep(timeout_s)
        while indexes and (left_s := end_s - time.monotonic()) > 0:
            for each in next(iter(indexes)).select(list(indexes), left_s):
                for kind, frame, time_s in _buffered(each):
                    if frame:
                        time_ns = round((time_s or time.time()) * 1e6) * 1000
                        link_type = conf.l2types.layer2num.get(kind, link.RAW)
                        frames.append(frame[:_KEPT_BYTES].ljust(_KEPT_BYTES, b"\0"))
                        facts.append((len(frame), time_ns, indexes[each], link_type))
            if frames:
                end_s = min(end_s, time.monotonic() + _BATCH_S)
        if not frames:
            return None
        data = np.frombuffer(b"".join(frames) + bytes(p.SLACK_BYTES), np.uint8)
        size_bytes, times_ns, index, link_types = np.array(facts).T
        start = np.arange(len(frames)) * _KEPT_BYTES
        at, ethertype, _ = link.locate_each(data, start, link_types)
        tagged = np.isin(ethertype, link.VLAN_TYPES)
        at[tagged], ethertype[tagged] = at[tagged] + 4, p.fetch(data, at[tagged] + 2, ">u2")
        size_bytes -= at - start
        ip = np.isin(ethertype, (link.IPV4, link.IPV6)) & (size_bytes > 0)
        columns = at[ip], size_bytes[ip], size_bytes[ip], times_ns[ip], index[ip]
        return replace(cook(data, *columns, np.zeros(ip.sum(), bool)), has_direction=False)

    def new_drops(self) -> int:
        totals = {index: _system_drops(each) for index, each in self._sockets.items()}
        count = sum(max(0, total - self._drops.get(index, 0)) for index, total in totals.items())
        self._drops = totals
        # Linux's own counter starts again at each reading.
        plain = (getattr(each, "ins", None) for each in self._sockets.values())
        return count + sum(packet_socket_drops(each) for each in plain if _is_linuxs(each))

    def close(self) -> None:
        self.listen({})
