"""Capture through Scapy, for systems without Linux's ring. Slower, with microsecond times."""

import contextlib
import select
import sys
import time
from dataclasses import replace

import numpy as np
import scapy.arch
import scapy.layers.l2  # noqa: F401
from scapy.config import conf
from scapy.error import Scapy_Exception

from nettimer.capture import packets as p
from nettimer.capture.devices.cooked import Cooked, cook, packet_socket_drops
from nettimer.capture.devices.device import BUFFER_BYTES, KEPT_BYTES, Device, Frame
from nettimer.capture.frames import link
from nettimer.errors import InputError, NettimerError

_BATCH_S = 0.05
_PAUSE_S = 0.01  # a gigabit fills the 512 kB that some kernels grant in twice that
_MAX_FRAMES = 2000  # in one read of a socket, so that a flood cannot hold it for ever
_NO_NPCAP = (
    "capturing on Windows needs Npcap. Install it from https://npcap.com, or with Wireshark."
)


class _PacketSocket:
    """Scapy's own, on Linux."""

    def __init__(self, name: str, expression: str | None) -> None:
        conf.bufsize, self.link_type = BUFFER_BYTES, link.RAW
        self._socket = conf.L2listen(iface=name, promisc=False, filter=expression)
        self._socket.ins.setblocking(False)

    def descriptor(self) -> int:
        return self._socket.fileno()

    def read(self) -> list[Frame]:
        frames: list[Frame] = []
        with contextlib.suppress(OSError):  # it is empty, or the interface went down
            for _ in range(_MAX_FRAMES):
                kind, frame, time_s = self._socket.recv_raw()
                if frame and kind:
                    self.link_type = conf.l2types.layer2num.get(kind, link.RAW)
                    frames.append((frame, len(frame), round((time_s or time.time()) * 1e6) * 1000))
        return frames

    def new_drops(self) -> int:
        return packet_socket_drops(self._socket.ins)

    def close(self) -> None:
        self._socket.close()


def _device(name: str, expression: str | None) -> Device:
    conf.ifaces.reload()
    if conf.use_pcap:
        from nettimer.capture.devices.libpcap import Libpcap

        return Libpcap(name, expression)
    if conf.use_bpf:
        from nettimer.capture.devices.bpf import Bpf

        return Bpf(name, expression)
    return _PacketSocket(name, expression)


def _cooked(frames: list[tuple[Frame, int, int]]) -> Cooked:
    """Each comes with its interface's index and link type."""
    padded = (frame[0][:KEPT_BYTES].ljust(KEPT_BYTES, b"\0") for frame, _, _ in frames)
    data = np.frombuffer(b"".join(padded) + bytes(p.SLACK_BYTES), np.uint8)
    facts = [(len(kept), wire, time_ns, *rest) for (kept, wire, time_ns), *rest in frames]
    kept_bytes, wire_bytes, time_ns, index, link_types = np.array(facts, np.int64).T
    start = np.arange(len(frames)) * KEPT_BYTES
    at, ethertype, _ = link.locate_each(data, start, link_types)
    tagged = np.isin(ethertype, link.VLAN_TYPES)
    at[tagged], ethertype[tagged] = at[tagged] + 4, p.fetch(data, at[tagged] + 2, ">u2")
    kept_bytes, wire_bytes = kept_bytes - (at - start), wire_bytes - (at - start)
    ip = np.isin(ethertype, (link.IPV4, link.IPV6)) & (kept_bytes > 0)
    columns = at[ip], kept_bytes[ip], wire_bytes[ip], time_ns[ip], index[ip]
    return replace(cook(data, *columns, np.zeros(ip.sum(), bool)), has_direction=False)


class Sniffer:
    def __init__(self, bpf: str | None = None) -> None:
        if sys.platform == "win32" and not conf.use_pcap:
            raise NettimerError("capture", _NO_NPCAP)
        self._bpf, self._devices = bpf, dict[int, Device]()

    def _open(self, name: str) -> Device | Exception:
        try:
            return _device(name, self._bpf)
        except InputError as error:
            return error
        except (Scapy_Exception, OSError, ValueError, RuntimeError) as error:
            if isinstance(error, PermissionError) or "permission" in str(error).lower():
                return PermissionError(f"cannot capture on {name}: permission denied.")
            why = " ".join(str(error).split()).rstrip(".")
            remedy = "Check --bpf" if "filter" in why else "Name another interface"
            return InputError("capture", f"cannot capture on {name}: {why}. {remedy}.")

    def listen(self, interfaces: dict[int, str]) -> dict[str, Exception]:
        refused = {}
        for index in self._devices.keys() - interfaces.keys():
            self._devices.pop(index).close()
        for index in interfaces.keys() - self._devices.keys():
            if isinstance(opened := self._open(interfaces[index]), Exception):
                refused[interfaces[index]] = opened
            else:
                self._devices[index] = opened
        return refused

    def _wait(self, timeout_s: float) -> None:
        descriptors = [device.descriptor() for device in self._devices.values()]
        if descriptors and None not in descriptors:
            # A device whose interface has gone stays ready, and must not make this spin.
            time.sleep(min(timeout_s, _PAUSE_S))
            ready = [descriptor for descriptor in descriptors if descriptor is not None]
            select.select(ready, [], [], max(0, timeout_s - _PAUSE_S))
        else:
            time.sleep(min(timeout_s, _BATCH_S))

    def read(self, timeout_s: float) -> Cooked | None:
        frames, end_s = list[tuple[Frame, int, int]](), time.monotonic() + timeout_s
        while True:
            for index, device in self._devices.items():
                frames += [(frame, index, device.link_type) for frame in device.read()]
            if frames:
                end_s = min(end_s, time.monotonic() + _BATCH_S)
            if (left_s := end_s - time.monotonic()) <= 0:
                return _cooked(frames) if frames else None
            self._wait(left_s)

    def new_drops(self) -> int:
        return sum(device.new_drops() for device in self._devices.values())

    def close(self) -> None:
        self.listen({})
