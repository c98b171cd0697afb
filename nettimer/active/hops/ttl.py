"""One UDP probe at a time with a chosen TTL, timed by the kernel in both directions.

Linux hands the ICMP answers to an ordinary socket, so no privilege is needed.
"""

import contextlib
import select
import socket
import struct
import time
from dataclasses import dataclass

from nettimer.active import packet, sockets, systems
from nettimer.errors import NettimerError
from nettimer.models.bursts import BurstSpec, Role

_IP_RECVERR, _IPV6_RECVERR, _SO_TIMESTAMPING = 11, 25, 37
_SEND_STAMPS = 2 | 16 | 2048  # TX_SOFTWARE, SOFTWARE, OPT_TSONLY
_LOCAL, _ICMP, _ICMP6, _STAMP = 1, 2, 3, 4
_KINDS = {
    (_ICMP, 11, 0): "router", (_ICMP, 3, 3): "target", (_ICMP, 3, 4): "too_big",
    (_ICMP6, 3, 0): "router", (_ICMP6, 1, 4): "target", (_ICMP6, 2, 0): "too_big",
}  # fmt: skip


@dataclass(frozen=True)
class Answer:
    kind: str  # router, target, too_big or refused
    address: str
    size_bytes: int  # for too_big, the MTU
    rtt_ns: int


class TtlProber:
    def __init__(self, family: int, address: sockets.Address) -> None:
        if not sockets.IS_LINUX:
            remedy = systems.what_works(address[0])
            raise NettimerError("unsupported", f"hops needs Linux; `probe` does not. {remedy}")
        self.is_ipv6, self.remote = family == socket.AF_INET6, address[0]
        self.local, self.mtu_bytes = sockets.route_to(family, address)
        self._level = socket.IPPROTO_IPV6 if self.is_ipv6 else socket.IPPROTO_IP
        self._socket, self._count = socket.socket(family, socket.SOCK_DGRAM), 0
        sockets.prepare(self._socket)
        self._socket.setsockopt(self._level, _IPV6_RECVERR if self.is_ipv6 else _IP_RECVERR, 1)
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, _SEND_STAMPS)
        self._socket.connect(address)  # one flow, so that balancers keep it on one path

    def now_ns(self) -> int:
        return time.monotonic_ns()

    def wait(self, duration_ns: int) -> None:
        time.sleep(max(0, duration_ns) / 1e9)

    def ask(self, ttl: int, size_bytes: int, timeout_ns: int) -> Answer | None:
        option = socket.IPV6_UNICAST_HOPS if self.is_ipv6 else socket.IP_TTL
        self._socket.setsockopt(self._level, option, ttl)
        self._count, header_bytes = self._count + 1, packet.overhead_bytes(self.is_ipv6)
        probe = packet.craft(
            [BurstSpec(Role.SIZING, 1, size_bytes)], self._count, 0, 255, header_bytes
        )[0]
        for _ in sockets.waiting(self._socket, 1, socket.MSG_ERRQUEUE):
            pass  # late answers to earlier probes
        sent_ns, end_ns = time.time_ns(), self.now_ns() + timeout_ns
        with contextlib.suppress(OSError):  # the cause comes through the error queue
            self._socket.send(probe)
        while (left_ns := end_ns - self.now_ns()) > 0:
            select.select([self._socket], [], [], left_ns / 1e9)
            for quote, ancillary, _ in sockets.waiting(self._socket, 2048, socket.MSG_ERRQUEUE):
                error = next(
                    (data for level, _, data in ancillary if level == self._level), bytes(8)
                )
                origin, kind, code = error[4:7]
                if origin == _STAMP:
                    sent_ns = sockets.stamp_ns(ancillary)
                elif origin == _LOCAL:
                    return Answer("too_big", self.local, struct.unpack_from("@I", error, 8)[0], 0)
                elif origin in (_ICMP, _ICMP6) and probe.startswith(quote[: packet.SENT_AT]):
                    name = _KINDS.get((origin, kind, code), "refused")
                    where = socket.inet_ntop(
                        self._socket.family, error[24:40] if self.is_ipv6 else error[20:24]
                    )
                    reply_bytes = (
                        struct.unpack_from("@I", error, 8)[0]
                        if name == "too_big"
                        else len(quote) + 2 * header_bytes
                    )
                    return Answer(name, where, reply_bytes, sockets.stamp_ns(ancillary) - sent_ns)
            for _ in sockets.waiting(self._socket, 1):
                pass  # something listens on that port, and replied
        return None

    def close(self) -> None:
        self._socket.close()
