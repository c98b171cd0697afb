"""Sending on a schedule, and receiving with the kernel's timestamps."""

import contextlib
import errno
import gc
import os
import re
import select
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from nettimer.active import systems
from nettimer.active.plan import MAX_BYTES
from nettimer.arrays import Array
from nettimer.errors import InputError, NettimerError

IS_LINUX = systems.HERE is systems.LINUX
# Python lacks these Linux constants.
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _IP_MTU, _IPV6_MTU = 32, 33, 14, 24
_UDP_SEGMENT, _UDP_GRO = 103, 104
IP_PKTINFO = 8
_BSD_SCM_TIMESTAMP = 2  # the message that SO_TIMESTAMP adds on macOS and FreeBSD: a timeval
# Windows' wall clock ticks every 16 ms, so a finer one is counted on from it.
_EPOCH_NS = time.time_ns() - time.perf_counter_ns()
FAMILIES = {None: 0, 4: socket.AF_INET, 6: socket.AF_INET6}
MERGED_BYTES = 1 << 16
_BUFFER_BYTES = 8 << 20
_KERNEL_BYTES_EACH = 4096  # what a full datagram may be charged in a socket's buffer
_YIELD_NS = 30_000  # a switch of programs and back takes less
_MAX_AT_ONCE = 20_000  # several plans' worth
_MIN_MTU_BYTES = 576  # of IPv4; less means that the system does not say
_SPIN_NS = 2_000_000 if systems.HERE is systems.WINDOWS else 400_000  # a sleep may overshoot so
# One probe's fate, not the run's: too big for the path, or refused by a filter or a full queue.
_LOST = (
    errno.EMSGSIZE,
    errno.ECONNREFUSED,
    errno.ECONNRESET,
    errno.EPERM,
    errno.ENOBUFS,
    errno.EAGAIN,
    errno.EHOSTUNREACH,
    errno.EACCES,
)

_Port = TypeVar("_Port", int, int | None)
Address = tuple[Any, ...]
Ancillary = list[tuple[int, int, bytes]]


def ascii_host(host: str) -> str:
    """By IDNA 2008 (RFC 5891). Python's own codec follows 2003, which makes fass.de of faß.de."""
    if host.isascii():
        return host
    import idna

    return idna.encode(host, uts46=True).decode()


def resolve(host: str, port: int, family: int = 0) -> list[tuple[socket.AddressFamily, Address]]:
    try:
        entries = socket.getaddrinfo(ascii_host(host.strip("[]")), port, family, socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or "not a host name"
        raise InputError(
            "unknown_host", f"cannot look up {host!r}: {why}. Check the name."
        ) from None
    return [(entry[0], entry[4]) for entry in entries]


def route_to(family: int, address: Address) -> tuple[str, int]:
    """The local address and the MTU that the kernel would use. Sends nothing."""
    with socket.socket(family, socket.SOCK_DGRAM) as scout:
        try:
            scout.connect((address[0], address[1] or 9, *address[2:]))
        except OSError as error:
            raise NettimerError(
                "unreachable",
                f"cannot reach {address[0]}: {error.strerror}. Check the address and your routes.",
            ) from None
        local = scout.getsockname()[0]
        if not IS_LINUX:
            return local, min(MAX_BYTES, _interface_mtu_bytes(local))
        is_ipv4 = family == socket.AF_INET
        option = (socket.IPPROTO_IP, _IP_MTU) if is_ipv4 else (socket.IPPROTO_IPV6, _IPV6_MTU)
        return local, min(MAX_BYTES, scout.getsockopt(*option))


def interface_of(local: str) -> str | None:
    """The one that holds the address."""
    import psutil

    with contextlib.suppress(OSError, ValueError):
        for name, addresses in psutil.net_if_addrs().items():
            if any(
                entry.address.partition("%")[0] == local.partition("%")[0] for entry in addresses
            ):
                return name
    return None


def _interface_mtu_bytes(local: str) -> int:
    """A VPN's is smaller than Ethernet's."""
    import psutil

    with contextlib.suppress(OSError, ValueError, KeyError):
        mtu_bytes = psutil.net_if_stats()[interface_of(local) or ""].mtu
        return mtu_bytes if mtu_bytes >= _MIN_MTU_BYTES else MAX_BYTES
    return MAX_BYTES


def _set(datagrams: socket.socket, level: int, option: int, value: int) -> bool:
    try:
        datagrams.setsockopt(level, option, value)
    except OSError:
        return False
    return True


def _enlarge(datagrams: socket.socket, option: int, forced: int) -> None:
    """Linux and macOS trim a buffer that is too large. FreeBSD refuses it."""
    size_bytes = _BUFFER_BYTES
    if IS_LINUX and _set(datagrams, socket.SOL_SOCKET, forced, size_bytes):
        return
    while not _set(datagrams, socket.SOL_SOCKET, option, size_bytes) and size_bytes > MERGED_BYTES:
        size_bytes = size_bytes * 3 // 4


def prepare(datagrams: socket.socket) -> bool:
    """Large buffers, no fragmenting, and kernel timestamps. Returns whether those are on."""
    _enlarge(datagrams, socket.SO_RCVBUF, _SO_RCVBUFFORCE)
    _enlarge(datagrams, socket.SO_SNDBUF, _SO_SNDBUFFORCE)
    if options := systems.HERE.no_fragments:
        is_ipv6 = datagrams.family == socket.AF_INET6
        level = socket.IPPROTO_IPV6 if is_ipv6 else socket.IPPROTO_IP
        _set(datagrams, level, options[is_ipv6], options[2])
    stamps = systems.HERE.timestamps
    return bool(systems.HAS_MESSAGES and stamps and _set(datagrams, socket.SOL_SOCKET, stamps, 1))


def now_ns() -> int:
    """The wall clock, on which the kernel stamps arrivals, or one as fine."""
    return time.time_ns() if systems.HAS_MESSAGES else _EPOCH_NS + time.perf_counter_ns()


def sender(
    datagrams: socket.socket, source: Ancillary | None = None, address: Address | None = None
) -> Callable[[Any, Ancillary], object]:
    """Sends a datagram with any further options, to `address` or to where the socket points."""
    if not systems.HAS_MESSAGES:
        return lambda data, _: datagrams.sendto(data, address) if address else datagrams.send(data)
    if address:
        return lambda data, more: datagrams.sendmsg((data,), (source or []) + more, 0, address)
    return lambda data, more: datagrams.sendmsg((data,), more)


def take_merged(datagrams: socket.socket, is_on: bool) -> bool:
    """Lets a batch arrive as one datagram. That hides its gaps, so it is on only for batches."""
    can_merge = IS_LINUX and systems.HAS_MESSAGES
    return can_merge and _set(datagrams, socket.IPPROTO_UDP, _UDP_GRO, is_on) and is_on


def segment_bytes(ancillary: Ancillary) -> int | None:
    """The length of each part of a merged datagram."""
    sizes = (
        data for level, kind, data in ancillary if (level, kind) == (socket.IPPROTO_UDP, _UDP_GRO)
    )
    return next((int(struct.unpack("@i", data)[0]) for data in sizes), None)


def in_segments(size_bytes: int) -> Ancillary:
    return [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("@H", size_bytes))]


def can_segment(datagrams: socket.socket) -> bool:
    return (
        IS_LINUX and systems.HAS_MESSAGES and _set(datagrams, socket.IPPROTO_UDP, _UDP_SEGMENT, 0)
    )


def buffer_packets(datagrams: socket.socket) -> int:
    return datagrams.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // _KERNEL_BYTES_EACH


def stamp_ns(ancillary: Ancillary) -> int:
    for level, kind, data in ancillary:
        if (level, kind) == (socket.SOL_SOCKET, systems.LINUX.timestamps):
            seconds, nanoseconds = struct.unpack("@ll", data)
            return int(seconds * 10**9 + nanoseconds)
        if (level, kind) == (socket.SOL_SOCKET, _BSD_SCM_TIMESTAMP) and not IS_LINUX:
            seconds, microseconds = struct.unpack_from("@li", data)
            return int(seconds * 10**9 + microseconds * 1000)
    return now_ns()


def _waiting_plainly(datagrams: socket.socket) -> Iterator[tuple[bytes, Ancillary, Address]]:
    datagrams.setblocking(False)
    try:
        for _ in range(_MAX_AT_ONCE):
            try:
                data, address = datagrams.recvfrom(2 * MAX_BYTES)  # Windows will not cut one short
            except BlockingIOError:
                return
            except OSError:
                continue  # too long to be a probe, or an ICMP error for something sent earlier
            yield data, [], address
    finally:
        datagrams.setblocking(True)


def waiting(
    datagrams: socket.socket, size_bytes: int, flags: int = 0
) -> Iterator[tuple[bytes, Ancillary, Address]]:
    """What the socket holds now; a bounded number, in case more keep coming."""
    if not systems.HAS_MESSAGES:
        yield from _waiting_plainly(datagrams)
        return
    for _ in range(_MAX_AT_ONCE):
        try:
            data, ancillary, _, address = datagrams.recvmsg(
                size_bytes, 512, flags | socket.MSG_DONTWAIT
            )
        except BlockingIOError:
            return
        except OSError:
            continue  # an ICMP error for something sent earlier
        yield data, ancillary, address


def give_way() -> None:
    """To another program that is timing packets on this processor."""
    os.sched_yield() if hasattr(os, "sched_yield") else time.sleep(0)


def wait(watched: Sequence[socket.socket], timeout_s: float, is_timing: bool) -> None:
    """Until one has data. A sleeping processor wakes late, so one that times arrivals stays up."""
    end_s = time.perf_counter() + timeout_s
    while not select.select(watched, [], [], 0 if is_timing else timeout_s)[0]:
        if time.perf_counter() >= end_s or not is_timing:
            return
        give_way()


def send_timed(
    send: Callable[[Any], object],
    packets: Sequence[Any],
    offsets_ns: Array,
    stamp_at: int | None = None,
    clock: Callable[[], int] = time.perf_counter_ns,
) -> Array:
    """Sends each packet when it is due, and returns when each left. Nothing else happens here."""
    sent_ns, stamp, was_collecting = [], struct.Struct(">Q").pack_into, gc.isenabled()
    gc.disable()
    try:
        start_ns = clock() + _SPIN_NS // 4
        for packet, due_ns in zip(packets, (offsets_ns + start_ns).tolist(), strict=True):
            if (wait_ns := due_ns - (now_ns := clock())) > 2 * _SPIN_NS:
                time.sleep((wait_ns - _SPIN_NS) / 1e9)
            while now_ns < due_ns:
                if not systems.HAS_MESSAGES and due_ns - now_ns > _YIELD_NS:
                    give_way()
                now_ns = clock()
            if stamp_at:
                stamp(packet, stamp_at, now_ns)
            try:
                send(packet)
            except OSError as error:
                if error.errno not in _LOST:
                    raise NettimerError(
                        "unreachable", f"cannot send probes: {error.strerror}. Check the network."
                    ) from None
            sent_ns.append(now_ns)
    finally:
        if was_collecting:
            gc.enable()
    return np.array(sent_ns)


def target(host: str, port: _Port) -> tuple[str, _Port | int]:
    """A host and port from HOST, HOST:PORT, [IPV6]:PORT or a URL."""
    text = host.partition("://")[2].partition("/")[0] or host
    if match := re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?", text, re.ASCII):
        return match[1] or match[2], int(match[3]) if match[3] else port
    return text, port
