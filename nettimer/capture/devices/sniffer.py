"""Capture through Scapy, for systems without Linux's ring. Slower, with microsecond times."""

import contextlib
import time
from typing import Any

import numpy as np
import scapy.arch
import scapy.layers.l2  # noqa: F401
from scapy.config import conf
from scapy.error import Scapy_Exception

from nettimer.capture import packets as p
from nettimer.capture.devices.cooked import SNAP_BYTES, Cooked, cook
from nettimer.capture.frames import link
from nettimer.errors import InputError

_BUFFER_BYTES = 4 << 20
_KEPT_BYTES = SNAP_BYTES + 32  # with a link header
_BATCH_S = 0.05


class Sniffer:
    def __init__(self, bpf: str | None = None) -> None:
        self._bpf, self._sockets = bpf, dict[int, Any]()
        conf.bufsize = _BUFFER_BYTES

    def listen(self, interfaces: dict[int, str]) -> None:
        """Raises PermissionError without the right to capture."""
        for index in self._sockets.keys() - interfaces.keys():
            self._sockets.pop(index).close()
        for index in interfaces.keys() - self._sockets.keys():
            conf.ifaces.reload()
            try:
                self._sockets[index] = conf.L2listen(
                    iface=interfaces[index], promisc=False, filter=self._bpf
                )
            except Scapy_Exception as error:
                if "permission" in str(error).lower():
                    raise PermissionError from None
                raise InputError(
                    "capture", f"cannot capture on {interfaces[index]}: {error}. Check --bpf."
                ) from None
            except (OSError, ValueError) as error:
                if isinstance(error, PermissionError):
                    raise  # otherwise it has gone again already

    def read(self, timeout_s: float) -> Cooked | None:
        frames, facts, end_s = [], [], time.monotonic() + timeout_s
        indexes = {each: index for index, each in self._sockets.items()}
        if not indexes:
            time.sleep(timeout_s)
        while indexes and (left_s := end_s - time.monotonic()) > 0:
            for each in next(iter(indexes)).select(list(indexes), left_s):
                with contextlib.suppress(OSError):  # the interface went down
                    kind, frame, time_s = each.recv_raw()
                    if frame:
                        link_type = conf.l2types.layer2num.get(kind, link.RAW)
                        frames.append(frame[:_KEPT_BYTES].ljust(_KEPT_BYTES, b"\0"))
                        facts.append(
                            (
                                len(frame),
                                round((time_s or time.time()) * 1e6) * 1000,
                                indexes[each],
                                link_type,
                            )
                        )
                        end_s = min(end_s, time.monotonic() + _BATCH_S)
        if not frames:
            return None
        data = np.frombuffer(b"".join(frames) + bytes(p.SLACK_BYTES), np.uint8)
        size_bytes, time_ns, index, link_types = np.array(facts).T
        start = np.arange(len(frames)) * _KEPT_BYTES
        at, ethertype, _ = link.locate_each(data, start, link_types)
        tagged = np.isin(ethertype, link.VLAN_TYPES)
        at[tagged], ethertype[tagged] = at[tagged] + 4, p.fetch(data, at[tagged] + 2, ">u2")
        size_bytes -= at - start
        ip = np.isin(ethertype, (link.IPV4, link.IPV6)) & (size_bytes > 0)
        return cook(
            data,
            at[ip],
            size_bytes[ip],
            size_bytes[ip],
            time_ns[ip],
            index[ip],
            np.zeros(ip.sum(), bool),
        )

    def new_drops(self) -> int:
        return 0  # Scapy does not say

    def close(self) -> None:
        self.listen({})
