"""Notice interfaces that come, go or join another network, and clocks that jump."""

import contextlib
import ipaddress
import os
import socket
import struct
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from nettimer.networks.routers import index_of

_LINKS_AND_ADDRESSES = 0x111  # netlink groups
_NEW_LINK, _RUNNING, _LOOPBACK = 16, 0x40, 0x8
_GET_FLAGS, _GET_ADDRESS = 0x8913, 0x8915  # SIOCGIFFLAGS and SIOCGIFADDR
_POLL_S = 1.0 if sys.platform != "linux" else 10.0
_STEP_NS = 20_000_000


@dataclass(frozen=True)
class Interface:
    name: str
    index: int
    is_up: bool
    is_loopback: bool
    addresses: frozenset[str]

    @property
    def networks(self) -> frozenset[str]:
        """IPv6 addresses rotate within a network, so only their prefixes count."""
        return frozenset(
            str(ipaddress.ip_network(f"{address}/64", strict=False)) if ":" in address else address
            for address in self.addresses
        )


def _ioctl(name: str, request: int) -> bytes:
    import fcntl

    with socket.socket() as any_socket:
        return fcntl.ioctl(any_socket, request, os.fsencode(name).ljust(40, b"\0"))


def _scan_linux() -> dict[str, Interface]:
    """psutil fails for all if one name is not UTF-8. This finds only one IPv4 address each."""
    by_name, rows = {}, []
    with contextlib.suppress(OSError):
        rows = [row.split() for row in Path("/proc/net/if_inet6").read_bytes().splitlines()]
    for index, name in socket.if_nameindex():
        own = {
            str(ipaddress.IPv6Address(int(row[0], 16))) for row in rows if int(row[1], 16) == index
        }
        with contextlib.suppress(OSError):
            own.add(socket.inet_ntoa(_ioctl(name, _GET_ADDRESS)[20:24]))
        with contextlib.suppress(OSError):
            (flags,) = struct.unpack_from("16xH", _ioctl(name, _GET_FLAGS))
            by_name[name] = Interface(
                name, index, bool(flags & _RUNNING), bool(flags & _LOOPBACK), frozenset(own)
            )
    return by_name


def scan() -> dict[str, Interface]:
    try:
        by_name, addresses = {}, psutil.net_if_addrs()
    except UnicodeError:
        return _scan_linux()
    for name, status in psutil.net_if_stats().items():
        with contextlib.suppress(OSError):  # gone since it was listed
            own = frozenset(
                entry.address.partition("%")[0]
                for entry in addresses.get(name, ())
                if entry.family in (socket.AF_INET, socket.AF_INET6)
            )
            is_loopback = "loopback" in status.flags or "127.0.0.1" in own  # Windows has no flags
            by_name[name] = Interface(name, index_of(name), status.isup, is_loopback, own)
    return by_name


def difference(old: Interface | None, new: Interface | None, flapped: bool) -> str | None:
    """What happened, if it means that the interface may now be on another network."""
    if old is None or new is None:
        return "removed" if new is None else "up" if new.is_up else "down"
    if old.is_up != new.is_up or (new.is_up and (flapped or old.index != new.index)):
        return "up" if new.is_up else "down"
    return "address" if new.is_up and old.networks - new.networks else None


class Interfaces:
    def __init__(self) -> None:
        self.known: dict[str, Interface] = {}
        self._scanned_s, self._netlink = -_POLL_S - time.monotonic(), None
        if sys.platform == "linux":
            self._netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            self._netlink.bind((0, _LINKS_AND_ADDRESSES))

    def _notices(self) -> Iterator[int]:
        """For each notice from the kernel, the index of a link that it says is down, or 0."""
        while self._netlink:
            try:
                notice = self._netlink.recv(1 << 16)
            except BlockingIOError:
                return
            except OSError:  # notices were lost
                notice = bytes(32)
            kind, index, flags = struct.unpack_from("4xH14xiI", notice.ljust(32, b"\0"))
            yield index if kind == _NEW_LINK and not flags & _RUNNING else 0

    def changes(self) -> list[tuple[str, str]]:
        """Names and what happened to them, since the last call."""
        fell = set(self._notices())
        if not fell and time.monotonic() < self._scanned_s + _POLL_S:
            return []
        old, self._scanned_s = self.known, time.monotonic()
        try:
            self.known = scan()
        except OSError:  # one vanished in mid-scan
            self._scanned_s -= _POLL_S
        changed = []
        for name in dict.fromkeys([*old, *self.known]):
            new = self.known.get(name)
            if what := difference(old.get(name), new, bool(new and new.index in fell)):
                changed.append((name, what))
        return changed

    def close(self) -> None:
        if self._netlink:
            self._netlink.close()


def _clocks_ns() -> tuple[int, int]:
    """How far the wall clock, and the time since boot, are ahead of the time awake."""
    awake_ns = time.perf_counter_ns()
    wall_ns = time.time_ns()
    booted_ns = time.clock_gettime_ns(time.CLOCK_BOOTTIME) if sys.platform == "linux" else wall_ns
    if time.perf_counter_ns() - awake_ns > _STEP_NS // 10:  # preempted between the readings
        return _clocks_ns()
    return wall_ns - awake_ns, booted_ns - awake_ns


class Clock:
    def __init__(self) -> None:
        self._ahead_ns = _clocks_ns()

    def jump(self) -> str | None:
        """ "resumed" after a suspend, "stepped" if the wall clock was set."""
        before, self._ahead_ns = self._ahead_ns, _clocks_ns()
        stepped, slept = (
            abs(now - then) > _STEP_NS for now, then in zip(self._ahead_ns, before, strict=True)
        )
        return "resumed" if slept else "stepped" if stepped else None
