"""Sending on a schedule, and receiving with the kernel's timestamps."""

import contextlib
import errno
import gc
import re
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from nettimer.errors import InputError, NettimerError
from nettimer.estimate.samples import Array

IS_LINUX = sys.platform == "linux"
# Python lacks these Linux constants.
_SO_TIMESTAMPNS, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 35, 32, 33
_IP_MTU_DISCOVER, _IP_MTU, _IPV6_MTU_DISCOVER, _IPV6_MTU, _DO_NOT_FRAGMENT = 10, 14, 23, 24, 2
_UDP_SEGMENT, _UDP_GRO = 103, 104
IP_PKTINFO = 8
# SO_TIMESTAMP and its message's type, in <sys/socket.h> of macOS and FreeBSD. It holds a timeval.
_BSD_SO_TIMESTAMP, _BSD_SCM_TIMESTAMP = 0x400, 2
# Without the kernel's stamps a reader's own delays rival the gaps of a faster path.
UNSTAMPED_MOST_BPS = 50e6
MERGED_BYTES = 1 << 16
_BUFFER_BYTES = 8 << 20
_KERNEL_BYTES_EACH = 4096  # what a full datagram may be charged in a socket's buffer
_SPIN_NS = 400_000  # a sleep may overshoot by this much
# One probe's fate, not the run's: too big for the path, or refused by a filter or a full queue.
_LOST = (
    errno.EMSGSIZE,
    errno.ECONNREFUSED,
    errno.EPERM,
    errno.ENOBUFS,
    errno.EAGAIN,
    errno.EHOSTUNREACH,
    errno.EACCES,
)

NO_KERNEL_STAMPS = (
    "Kernel timestamps are not available {}, so a path above 50 Mb/s gets only a bound."
)
_Port = TypeVar("_Port", int, int | None)
Address = tuple[Any, ...]
Ancillary = list[tuple[int, int, bytes]]


def resolve(host: str, port: int, family: int = 0) -> list[tuple[socket.AddressFamily, Address]]:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, family, socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or "not a host name"
        raise InputError(
            "unknown_host", f"cannot look up {host!r}: {why}. Check the name."
        ) from None
    return [(each[0], each[4]) for each in found]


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
        option = (
            (socket.IPPROTO_IP, _IP_MTU)
            if family == socket.AF_INET
            else (socket.IPPROTO_IPV6, _IPV6_MTU)
        )
        return scout.getsockname()[0], min(1500, scout.getsockopt(*option)) if IS_LINUX else 1500


def _set(datagrams: socket.socket, level: int, option: int, value: int) -> bool:
    try:
        datagrams.setsockopt(level, option, value)
    except OSError:
        return False
    return True


def prepare(datagrams: socket.socket) -> bool:
    """Large buffers, no fragmenting, and kernel timestamps. Returns whether those are on."""
    for option, forced in (
        (socket.SO_RCVBUF, _SO_RCVBUFFORCE),
        (socket.SO_SNDBUF, _SO_SNDBUFFORCE),
    ):
        for name in (option, forced) if IS_LINUX else (option,):
            with contextlib.suppress(OSError):
                datagrams.setsockopt(socket.SOL_SOCKET, name, _BUFFER_BYTES)
    if not IS_LINUX:
        return sys.platform.startswith(("darwin", "freebsd")) and _set(
            datagrams, socket.SOL_SOCKET, _BSD_SO_TIMESTAMP, 1
        )
    if datagrams.family == socket.AF_INET:
        datagrams.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _DO_NOT_FRAGMENT)
    else:
        datagrams.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _DO_NOT_FRAGMENT)
    return _set(datagrams, socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def take_merged(datagrams: socket.socket, is_on: bool) -> bool:
    """Lets a batch arrive as one datagram. That hides its gaps, so it is on only for batches."""
    return IS_LINUX and _set(datagrams, socket.IPPROTO_UDP, _UDP_GRO, is_on) and is_on


def segment_bytes(ancillary: Ancillary) -> int | None:
    """The length of each part of a merged datagram."""
    sizes = (
        data for level, kind, data in ancillary if (level, kind) == (socket.IPPROTO_UDP, _UDP_GRO)
    )
    return next((int(struct.unpack("@i", data)[0]) for data in sizes), None)


def in_segments(size_bytes: int) -> Ancillary:
    return [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("@H", size_bytes))]


def can_segment(datagrams: socket.socket) -> bool:
    return IS_LINUX and _set(datagrams, socket.IPPROTO_UDP, _UDP_SEGMENT, 0)


def buffer_packets(datagrams: socket.socket) -> int:
    return datagrams.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // _KERNEL_BYTES_EACH


def stamp_ns(ancillary: Ancillary) -> int:
    for level, kind, data in ancillary:
        if (level, kind) == (socket.SOL_SOCKET, _SO_TIMESTAMPNS):
            seconds, nanoseconds = struct.unpack("@ll", data)
            return int(seconds * 10**9 + nanoseconds)
        if (level, kind) == (socket.SOL_SOCKET, _BSD_SCM_TIMESTAMP) and not IS_LINUX:
            seconds, microseconds = struct.unpack_from("@li", data)
            return int(seconds * 10**9 + microseconds * 1000)
    return time.time_ns()


def waiting(
    datagrams: socket.socket, size_bytes: int, flags: int = 0
) -> Iterator[tuple[bytes, Ancillary, Address]]:
    """What the socket holds now; a bounded number, in case more keep coming."""
    for _ in range(20_000):
        try:
            data, ancillary, _, address = datagrams.recvmsg(
                size_bytes, 512, flags | socket.MSG_DONTWAIT
            )
        except BlockingIOError:
            return
        except OSError:
            continue  # an ICMP error for something sent earlier
        yield data, ancillary, address


def send_timed(
    send: Callable[[Any], object],
    packets: Sequence[Any],
    offsets_ns: Array,
    stamp_at: int | None = None,
    clock: Callable[[], int] = time.monotonic_ns,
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
    if found := re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?", text, re.ASCII):
        return found[1] or found[2], int(found[3]) if found[3] else port
    return text, port
