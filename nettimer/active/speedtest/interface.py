"""The counters of a connection's interface, which also hold this host's other traffic."""

import contextlib
import ipaddress

import psutil

from nettimer.active import sockets


class Counter:
    def __init__(self, local: str, is_upload: bool) -> None:
        is_loopback = ipaddress.ip_address(local.partition("%")[0]).is_loopback  # it is no link
        self._name = None if is_loopback else sockets.interface_of(local)
        self._is_upload, self._last_bytes = is_upload, 0

    def total_bytes(self) -> int:
        """It stands still where the system does not tell."""
        if self._name:
            with contextlib.suppress(OSError, KeyError, RuntimeError):
                own = psutil.net_io_counters(pernic=True)[self._name]
                self._last_bytes = own.bytes_sent if self._is_upload else own.bytes_recv
        return self._last_bytes
