"""The server's end of one probing session, held to the limits it granted."""

import contextlib
import secrets
import select
import socket
import struct
import time
from dataclasses import dataclass
from functools import partial

from nettimer.active import packet, sockets
from nettimer.active.plan import (
    MAX_DURATION_NS,
    RATE_ALLOWANCE_BYTES,
    Plan,
    offsets_ns,
    within_rate,
)
from nettimer.active.session import channel as channels
from nettimer.active.session import control
from nettimer.active.session.channel import Channel
from nettimer.active.session.control import Message, ProtocolError
from nettimer.active.session.inbox import Inbox
from nettimer.active.session.outbox import Outbox
from nettimer.errors import NettimerError
from nettimer.models.bursts import time_ns

_MAX_CHALLENGES = 16


@dataclass(frozen=True)
class Limits:
    """For one session."""

    max_time_ns: int = 120 * 10**9
    max_bytes: int = 500_000_000
    max_rate_bps: int = 25_000_000_000
    max_waiting: int = 16


def _reply_from(ancillary: sockets.Ancillary) -> sockets.Ancillary:
    """Answer from the address that was reached, which on a host with several is not the default."""
    for level, kind, data in ancillary:
        if (level, kind) == (socket.IPPROTO_IP, sockets.IP_PKTINFO):
            return [(level, kind, struct.pack("@I4s4x", 0, data[8:12]))]
        if (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
            return [(level, kind, data[:16] + bytes(4))]
    return []


class Turn:
    def __init__(
        self, channel: Channel, datagrams: socket.socket, has_stamps: bool, limits: Limits
    ) -> None:
        self._channel, self._datagrams, self._limits = channel, datagrams, limits
        self._id = secrets.randbits(63)
        self._inbox = Inbox(datagrams, self._id, has_stamps)
        self._end_ns = time.monotonic_ns() + limits.max_time_ns
        self._paid_until_ns = self.used_bytes = 0

    def _prove_address(self) -> tuple[sockets.Ancillary, sockets.Address]:
        """A cookie sent to the hello's source must come back over TCP, so no source is forged."""
        issued: dict[int, tuple[sockets.Ancillary, sockets.Address]] = {}
        end_s = time.monotonic() + channels.TIMEOUT_S
        while (message := self._channel.poll(0)) is None and time.monotonic() < end_s:
            select.select([self._channel.socket, self._datagrams], [], [], 0.5)
            for data, ancillary, address in sockets.waiting(
                self._datagrams, packet.HEADER.itemsize
            ):
                header = packet.parse(data)
                is_hello = (
                    header and header["kind"] == packet.Kind.HELLO and header["session"] == self._id
                )
                if is_hello and len(issued) < _MAX_CHALLENGES:
                    issued[cookie := secrets.randbits(63)] = source, _ = (
                        _reply_from(ancillary),
                        address,
                    )
                    reply = packet.Probe(
                        kind=packet.Kind.CHALLENGE, session=self._id, sent_ns=cookie
                    )
                    with contextlib.suppress(OSError):
                        sockets.sender(self._datagrams, source, address)(bytes(reply), [])
        if (cookie := control.number(channels.expect(message, "proof"), "cookie")) not in issued:
            raise ProtocolError("a wrong cookie")
        return issued[cookie]

    def _charge(self, plan: Plan, duration_ns: int) -> int:
        size_bytes = sum(spec.total_bytes for spec in plan)
        if self.used_bytes + size_bytes > self._limits.max_bytes:
            raise NettimerError("limit", "the session used up its bytes. Lower --max-bytes.")
        if time.monotonic_ns() + duration_ns > self._end_ns:
            raise NettimerError("limit", "the session used up its time. Lower --max-time.")
        self.used_bytes += size_bytes
        return size_bytes

    def _send(self, message: Message, outbox: Outbox) -> None:
        rate_bps, first = self._limits.max_rate_bps, control.number(message, "first", most=2**31)
        plan = within_rate(control.plan_of(message), rate_bps, RATE_ALLOWANCE_BYTES)
        # The rate holds from one plan to the next too.
        start_ns = max(time.monotonic_ns(), self._paid_until_ns)
        due_ns = offsets_ns(plan) + (start_ns - time.monotonic_ns())
        self._paid_until_ns = start_ns + time_ns(self._charge(plan, int(due_ns[-1])), rate_bps)
        header_bytes = packet.overhead_bytes(self._datagrams.family == socket.AF_INET6)
        probes = packet.craft(
            plan, first, self._id, control.number(message, "method", most=255), header_bytes
        )
        outbox.send(plan, probes, due_ns)
        self._channel.send("sent")

    def _report(self, message: Message) -> None:
        self._charge(plan := control.plan_of(message), 0)
        _, received_ns = self._inbox.collect(plan, control.number(message, "first", most=2**31))
        base_ns = int(received_ns[received_ns > 0].min()) - 1 if received_ns.any() else 0
        self._channel.send(
            "report", base_ns=base_ns, after_ns=(received_ns - base_ns).clip(0).tolist()
        )

    def run(self) -> None:
        """Returns only by raising: `Lost` when the client leaves."""
        limits = self._limits
        self._channel.send(
            "grant",
            session=self._id,
            room_packets=self._inbox.room_packets,
            max_time_ns=limits.max_time_ns,
            max_bytes=limits.max_bytes,
            max_rate_bps=limits.max_rate_bps,
        )
        source, address = self._prove_address()
        outbox = Outbox(self._datagrams, sockets.sender(self._datagrams, source, address))
        self._channel.send("ready")
        wait, eager = partial(self._inbox.wait, self._channel), False
        while True:
            self._charge([], 0)
            left_s = (self._end_ns - time.monotonic_ns()) / 1e9
            message = wait(min(MAX_DURATION_NS / 1e9 + 2, left_s + 0.1), eager)
            self._charge([], 0)
            message = channels.expect(message, "send", "expect", "collect")
            eager = message["type"] == "expect" and message.get("fits") is not True
            if message["type"] == "expect":
                self._inbox.expect(is_batched=message.get("batched") is True)
                self._channel.send("ready")
            elif message["type"] == "send":
                self._send(message, outbox)
            else:
                self._report(message)
