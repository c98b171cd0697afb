"""Links to a host that runs nothing of ours: its replies' spacing stands for the probes'."""

import contextlib
import os
import secrets
import select
import socket
import struct
import sys
import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from nettimer.active import sockets
from nettimer.active.plan import Plan, bursts_of
from nettimer.active.scapy_layers import ICMP, IP, TCP, ICMPv6EchoRequest, IPv6
from nettimer.arrays import Array
from nettimer.capture.packets import RST, SYN
from nettimer.errors import NettimerError
from nettimer.models.bursts import Burst

_FIRST_WAIT_NS = 1_200_000_000
_WAIT_TRIPS, _MIN_WAIT_NS, _LONGEST_WAIT_NS = 3, 10**8, 3 * 10**9
_POLL_S, _HEADERS_BYTES = 0.01, 128
_MAX_IN_FLIGHT = 40  # replies to the longest bulk, and a few more
_SYN_PORTS = 64


def _needs_root(what: str, or_else: str = "") -> NettimerError:
    command = " ".join(["sudo", sys.executable, "-m", "nettimer", *sys.argv[1:]])
    return NettimerError("permission", f"{what} need root. Run: {command}{or_else}")


class _ReplyLink(ABC):
    """Probes are numbered; a subclass crafts them and reads the number back from a reply."""

    def __init__(self, family: int, address: sockets.Address, raw: socket.socket) -> None:
        self._socket, self._is_ipv6 = raw, family == socket.AF_INET6
        self._target = (address[0], 0, *address[2:])
        self.remote = address[0]
        self.local, self.mtu_bytes = sockets.route_to(family, address)
        self._ip_bytes = 40 if self._is_ipv6 else 20
        self._padding, self._next, self._wait_ns = os.urandom(self.mtu_bytes), 0, _FIRST_WAIT_NS
        self.has_stamps = sockets.prepare(raw)
        self.has_small_buffer = sockets.buffer_packets(raw) < _MAX_IN_FLIGHT
        raw.connect(self._target)

    @abstractmethod
    def _craft(self, number: int, size_bytes: int) -> bytes: ...

    @abstractmethod
    def _number(self, reply: bytes) -> int | None: ...

    def _on_wire(self, layer: Any) -> bytes:
        """The layer with its checksum; the kernel adds the IP header."""
        ip = (IPv6 if self._is_ipv6 else IP)(
            src=self.local.partition("%")[0], dst=self.remote.partition("%")[0]
        )
        return bytes(ip / layer)[self._ip_bytes :]

    def now_ns(self) -> int:
        return time.monotonic_ns()

    def _listen(self, until_ns: int, first: int, received_ns: Array, is_last: bool) -> None:
        """Waking for each reply would disturb the next one's stamp, so that is a last resort."""
        while True:
            for data, ancillary, _ in sockets.waiting(self._socket, _HEADERS_BYTES):
                number = self._number(self._without_ip(data))
                if number is not None and (at := (number - first) % 2**16) < len(received_ns):
                    received_ns[at] = received_ns[at] or sockets.stamp_ns(ancillary)
            if (left_ns := until_ns - time.monotonic_ns()) <= 0 or (is_last and received_ns.all()):
                return
            wait_s = min(left_ns / 1e9, _POLL_S)
            if self.has_small_buffer:  # one late waking would overflow the buffer
                sockets.wait([self._socket], wait_s, is_timing=True)
            else:
                select.select([] if self.has_stamps else [self._socket], [], [], wait_s)

    def _without_ip(self, data: bytes) -> bytes:
        """Raw sockets deliver IPv4's header, and on macOS so do ICMP's datagram sockets."""
        return (
            data[(data[0] & 15) * 4 :] if data and not self._is_ipv6 and data[0] >> 4 == 4 else data
        )

    def exchange(self, plan: Plan) -> list[Burst]:
        sizes = [spec.size_bytes for spec in plan for _ in range(spec.count)]
        first, self._next = self._next, self._next + len(sizes)
        probes = [self._craft((first + at) % 2**16, size) for at, size in enumerate(sizes)]
        # Replies are stamped by the wall clock.
        epoch_ns = sockets.now_ns() - time.perf_counter_ns()
        (sent_ns, received_ns), start = np.zeros((2, len(sizes)), np.int64), 0
        for spec in plan:  # replies are read in each pause, so that they cannot pile up
            self._listen(time.monotonic_ns() + spec.pause_ns, first, received_ns, is_last=False)
            own = slice(start, start := start + spec.count)
            due_ns = np.arange(spec.count) * spec.gap_ns
            sent_ns[own] = sockets.send_timed(self._socket.send, probes[own], due_ns) + epoch_ns
        self._listen(time.monotonic_ns() + self._wait_ns, first, received_ns, is_last=True)
        if received_ns.any():
            slowest_ns = int((received_ns - sent_ns)[received_ns > 0].max())
            self._wait_ns = min(_WAIT_TRIPS * slowest_ns + _MIN_WAIT_NS, _LONGEST_WAIT_NS)
        return bursts_of(plan, sent_ns, received_ns)

    def close(self) -> None:
        self._socket.close()


class EchoLink(_ReplyLink):
    """Replies are as large as requests, so the slower direction sets their spacing."""

    def __init__(self, family: int, address: sockets.Address) -> None:
        protocol = socket.IPPROTO_ICMPV6 if family == socket.AF_INET6 else socket.IPPROTO_ICMP
        for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
            with contextlib.suppress(PermissionError):
                raw = socket.socket(family, kind, protocol)
                break
        else:
            allow = f'sudo sysctl net.ipv4.ping_group_range="{os.getgid()} {os.getgid()}"'
            raise _needs_root(
                "ICMP probes", (f" (or allow them once: {allow})" if sockets.IS_LINUX else "")
            )
        super().__init__(family, address, raw)
        self._mark = self._padding[:8]

    def _craft(self, number: int, size_bytes: int) -> bytes:
        data = self._padding[: size_bytes - self._ip_bytes - 8]
        ident = int.from_bytes(self._mark[:2])
        echo = (
            ICMPv6EchoRequest(id=ident, seq=number, data=data)
            if self._is_ipv6
            else ICMP(id=ident, seq=number) / data
        )
        return self._on_wire(echo)

    def _number(self, reply: bytes) -> int | None:
        is_ours = reply[8:16] == self._mark and reply[0] == (129 if self._is_ipv6 else 0)
        return int.from_bytes(reply[6:8]) if is_ours else None

    def timeout_error(self) -> NettimerError:
        return NettimerError(
            "filtered",
            f"{self.remote} does not answer echo requests: it is down, or ICMP is filtered. "
            + ("Try --via tcp --port 443." if sockets.IS_LINUX else "Run `nettimer serve` there."),
        )


class ResetLink(_ReplyLink):
    """Large segments draw small replies, so only the forward path sets their spacing (SProbe).

    Stray acks come first, since they leave no state anywhere. Where a firewall drops those,
    SYNs follow, and each connection that one opens is reset.
    """

    def __init__(self, family: int, address: sockets.Address) -> None:
        try:
            raw = socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_TCP)
        except PermissionError:
            raise _needs_root("TCP probes") from None
        super().__init__(family, address, raw)
        self._port, self._base, self._use_syn = address[1], secrets.randbits(15) << 16, False
        # Bound and not listening: no other program gets these ports, and the kernel resets them.
        self._held = [socket.socket(family) for _ in range(_SYN_PORTS)]
        for held in self._held:
            held.bind(("", 0))
        self._ports = [held.getsockname()[1] for held in self._held]

    def _craft(self, number: int, size_bytes: int) -> bytes:
        # A reply acknowledges a SYN, and perhaps its data, so numbers go in the high half.
        port = self._ports[number % _SYN_PORTS if self._use_syn else 0]
        fields: dict[str, Any] = (
            {"flags": "S", "seq": number << 16}
            if self._use_syn
            else {"flags": "A", "seq": self._base, "ack": self._base + number}
        )
        return self._on_wire(
            TCP(sport=port, dport=self._port, **fields)
            / self._padding[: size_bytes - self._ip_bytes - 20]
        )

    def _number(self, reply: bytes) -> int | None:
        if len(reply) < 14:
            return None
        source, port, seq, ack, flags = struct.unpack_from(">HHIIxB", reply)
        if source != self._port or port not in self._ports or not flags & (RST | SYN):
            return None
        if flags & SYN:
            with contextlib.suppress(OSError):  # in case a firewall here hid it from the kernel
                self._socket.send(self._on_wire(TCP(sport=port, dport=source, flags="R", seq=ack)))
        return int(ack >> 16 if self._use_syn else seq % 2**16)

    def exchange(self, plan: Plan) -> list[Burst]:
        is_first, bursts = not self._next, super().exchange(plan)
        self._use_syn |= is_first and not any(len(burst.index) for burst in bursts)
        return bursts

    def timeout_error(self) -> NettimerError:
        return NettimerError(
            "filtered",
            f"{self.remote} does not answer on TCP port {self._port}: it is down, or the port is "
            "filtered. Try another --port, or --via icmp.",
        )

    def close(self) -> None:
        for owned in (self._socket, *self._held):
            owned.close()
