"""The client's end of a session with `nettimer serve`. The client opens everything."""

import functools
import secrets
import select
import socket
import time
from collections.abc import Callable

import numpy as np

from nettimer.active import packet, sockets, systems
from nettimer.active.driver import Budget
from nettimer.active.plan import RATE_ALLOWANCE_BYTES, Plan, bursts_of, offsets_ns, within_rate
from nettimer.active.session import channel as channels
from nettimer.active.session import control
from nettimer.active.session.channel import Channel, Lost
from nettimer.active.session.control import Message, ProtocolError
from nettimer.active.session.inbox import Inbox
from nettimer.active.session.outbox import Outbox
from nettimer.arrays import Array
from nettimer.errors import NettimerError
from nettimer.models.bursts import Burst

_CONNECT_S, _HELLO_S, _HELLOS = 4.0, 0.4, 7
_LONGEST_QUEUE_S = 1800
_ANSWER_S = 8.0  # a cellular link can stall for seconds


def _connect(host: str, port: int, family: int) -> socket.socket:
    why = "no address"
    for each_family, address in sockets.resolve(host, port, family)[:3]:
        stream = socket.socket(each_family)
        try:
            stream.settimeout(_CONNECT_S)
            stream.connect(address)
            return stream
        except OSError as error:
            stream.close()
            why = (error.strerror or "no answer").rstrip(".")
    raise NettimerError(
        "no_server", f"no nettimer server at {host} port {port} ({why}). {systems.what_works(host)}"
    )


def _handshake(channel: Channel, key: bytes | None, job: str) -> None:
    try:
        hello = channel.receive("hello")
    except Lost:
        raise ProtocolError("no greeting") from None
    if (version := control.number(hello, "version")) != control.VERSION:
        raise NettimerError(
            "version",
            f"the server speaks protocol version {version} and this nettimer {control.VERSION}. "
            "Install the same release at both ends.",
        )
    if bool(hello.get("keyed")) != bool(key):
        problem = (
            "has no key. Leave out --key-file, or give the server the key"
            if key
            else "needs a key. Add --key-file with the server's key"
        )
        raise NettimerError("key", f"the server {problem}.")
    nonces = control.text(hello, "nonce"), secrets.token_hex(16)
    proof = control.proof(key, "hello", *nonces).hex() if key else ""
    channel.send("hello", version=control.VERSION, nonce=nonces[1], proof=proof, job=job)
    channel.receive("welcome")
    channel.framer.max_bytes = control.MAX_MESSAGE_BYTES
    if key:
        channel.framer.use_keys(
            control.proof(key, "client", *nonces), control.proof(key, "server", *nonces)
        )


def open_channel(host: str, port: int, key: bytes | None, job: str, family: int = 0) -> Channel:
    channel = Channel(_connect(host, port, family))
    try:
        _handshake(channel, key, job)
    except BaseException:
        channel.socket.close()
        raise
    return channel


class Session:
    """Holds the server's one turn from creation until `close`."""

    def __init__(
        self,
        channel: Channel,
        method: int,
        on_queued: Callable[[int], object],
        wait_s: float = _LONGEST_QUEUE_S,
    ) -> None:
        self.channel, self.method, self.next_burst = channel, method, 0
        self.datagrams = socket.socket(channel.socket.family, socket.SOCK_DGRAM)
        try:
            self._start(on_queued, wait_s)
        except BaseException:
            self.close()
            raise

    def _start(self, on_queued: Callable[[int], object], wait_s: float) -> None:
        stream, end_s = self.channel.socket, time.monotonic() + wait_s
        while (grant := self.channel.receive("queued", "grant"))["type"] == "queued":
            if time.monotonic() > end_s:
                raise NettimerError(
                    "busy", "the server was busy for all of --max-time. Raise it, or try later."
                )
            on_queued(control.number(grant, "ahead"))
        self.id = control.number(grant, "session")
        self.limit = Budget(
            control.number(grant, "max_time_ns"), control.number(grant, "max_bytes")
        )
        self.rate_bps = control.number(grant, "max_rate_bps", least=1000)
        self.server_room_packets = control.number(grant, "room_packets")
        self.local, self.remote = stream.getsockname(), stream.getpeername()
        self.header_bytes = packet.overhead_bytes(stream.family == socket.AF_INET6)
        self.mtu_bytes = sockets.route_to(stream.family, self.remote)[1]
        has_stamps = sockets.prepare(self.datagrams)
        self.datagrams.bind((self.local[0], 0, *self.local[2:]))
        self.datagrams.connect(self.remote)
        self.inbox = Inbox(self.datagrams, self.id, has_stamps)
        self.outbox = Outbox(self.datagrams, sockets.sender(self.datagrams))
        self.channel.send("proof", cookie=self._cookie())
        self.channel.receive("ready")

    def _cookie(self) -> int:
        """Opens any NAT, and fetches the proof that this address is ours."""
        hello = bytes(packet.Probe(kind=packet.Kind.HELLO, session=self.id))
        for _ in range(_HELLOS):
            sockets.send_timed(self.datagrams.send, [hello], np.zeros(1, np.int64))
            end_s = time.monotonic() + _HELLO_S
            while (left_s := end_s - time.monotonic()) > 0:
                select.select([self.datagrams], [], [], left_s)
                for data, _, _ in sockets.waiting(self.datagrams, packet.HEADER.itemsize):
                    header = packet.parse(data)
                    if (
                        header
                        and header["kind"] == packet.Kind.CHALLENGE
                        and header["session"] == self.id
                    ):
                        return int(header["sent_ns"])
            self.channel.poll(0)  # a dead server is not blocked UDP
        raise self.timeout_error()

    def timeout_error(self) -> NettimerError:
        return NettimerError(
            "udp_blocked",
            "the server answers over TCP, but no UDP gets through. Allow UDP port "
            f"{self.remote[1]} "
            "in both directions in the firewalls on the way.",
        )

    def close(self) -> None:
        self.datagrams.close()
        self.channel.socket.close()


class ServerLink:
    """One direction of a session."""

    def __init__(self, session: Session, upstream: bool) -> None:
        self._session, self._upstream = session, upstream
        self.mtu_bytes, self.timeout_error = session.mtu_bytes, session.timeout_error
        self.has_stamps = bool(
            session.server_room_packets if upstream else session.inbox.room_packets
        )

    def now_ns(self) -> int:
        return time.monotonic_ns()

    def exchange(self, plan: Plan) -> list[Burst]:
        session = self._session
        plan = within_rate(plan, session.rate_bps, RATE_ALLOWANCE_BYTES)
        first, session.next_burst = session.next_burst, session.next_burst + len(plan)
        ask = functools.partial(session.channel.send, shots=control.plan_fields(plan), first=first)
        count = sum(spec.count for spec in plan)
        is_batched = any(spec.batch > 1 for spec in plan)
        if not self._upstream:
            session.inbox.expect(is_batched)
            sizes = {"batches": [spec.batch for spec in plan]} if is_batched else {}
            ask("send", method=session.method, **sizes)
            timeout_s = _ANSWER_S + sum(spec.duration_ns for spec in plan) / 1e9
            eager = count > session.inbox.room_packets
            channels.expect(session.inbox.wait(session.channel, timeout_s, eager), "sent")
            return bursts_of(plan, *session.inbox.collect(plan, first))
        probes = packet.craft(plan, first, session.id, session.method, session.header_bytes)
        if count > session.server_room_packets or is_batched:
            more = {"batched": True, "fits": count <= session.server_room_packets}
            session.channel.send("expect", **(more if is_batched else {}))
            session.channel.receive("ready")
        sent_ns = session.outbox.send(plan, probes, offsets_ns(plan))
        ask("collect")
        report = session.channel.receive("report", timeout_s=_ANSWER_S)
        return bursts_of(plan, sent_ns, _arrivals_ns(report, count))


def _arrivals_ns(report: Message, count: int) -> Array:
    after_ns = np.array(control.numbers(report, "after_ns", count), np.int64)
    return np.where(after_ns, after_ns + control.number(report, "base_ns", most=2**62), 0)
