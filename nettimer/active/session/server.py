"""Accept clients, check their keys, and give them the network one at a time."""

import contextlib
import errno
import hmac
import ipaddress
import logging
import secrets
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from nettimer.active import sockets
from nettimer.active.session import control
from nettimer.active.session.channel import Channel, Lost
from nettimer.active.session.control import ProtocolError
from nettimer.active.session.turn import Limits, Turn
from nettimer.errors import InputError, NettimerError

log = logging.getLogger("nettimer.serve")
_MAX_UNAUTHENTICATED = 64  # connections yet to finish their handshake; the oldest gives way
_MAX_SHARING = 4
_HEARTBEAT_S = 1.0


@dataclass(frozen=True)
class _Listener:
    stream: socket.socket
    datagrams: socket.socket
    has_stamps: bool


def _listen(family: socket.AddressFamily, address: sockets.Address) -> _Listener:
    with contextlib.ExitStack() as cleanup:
        stream = cleanup.enter_context(socket.create_server(address, family=family, backlog=128))
        datagrams = cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if family == socket.AF_INET6:
            datagrams.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if sockets.IS_LINUX and family == socket.AF_INET6:
            datagrams.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        elif sockets.IS_LINUX:
            datagrams.setsockopt(socket.IPPROTO_IP, sockets.IP_PKTINFO, 1)
        datagrams.bind(stream.getsockname())
        stream.setblocking(False)
        listener = _Listener(stream, datagrams, sockets.prepare(datagrams))
        cleanup.pop_all()
    return listener


class _Queue:
    def __init__(self, most_waiting: int) -> None:
        self._line, self._moved, self._most = deque[Channel](), threading.Condition(), most_waiting

    @contextlib.contextmanager
    def turn(self, channel: Channel) -> Iterator[None]:
        with self._moved:
            if len(self._line) > self._most:
                raise NettimerError("busy", "too many clients are waiting. Try again in a minute.")
            self._line.append(channel)
        try:
            while ahead := self._ahead(channel, 0):
                channel.send("queued", ahead=ahead)
                self._ahead(channel, _HEARTBEAT_S)
                if channel.poll(0):
                    raise ProtocolError("a message out of turn")
            yield
        finally:
            with self._moved:
                self._line.remove(channel)
                self._moved.notify_all()

    def _ahead(self, channel: Channel, wait_s: float) -> int:
        with self._moved:
            self._moved.wait_for(lambda: self._line[0] is channel, wait_s)
            return self._line.index(channel)


def _run_logged(turn: Turn, peer: str) -> None:
    start_s, outcome = time.monotonic(), "failed"
    try:
        turn.run()
    except NettimerError as error:
        is_done = isinstance(error, Lost) and error.has_closed
        outcome = (
            "finished"
            if is_done
            else "fell silent"
            if isinstance(error, Lost)
            else ascii(error.code[:40])
        )
        raise
    finally:
        log.info(
            "%s ended its turn after %.1f s and %d bytes: %s",
            peer,
            time.monotonic() - start_s,
            turn.used_bytes,
            outcome,
        )


class Server:
    """`share` serves a client that asks for packet timings; without it they are refused."""

    def __init__(
        self,
        port: int = control.DEFAULT_PORT,
        bind: str | None = None,
        key: bytes | None = None,
        is_open: bool = False,
        limits: Limits | None = None,
        share: Callable[[Channel], None] | None = None,
    ) -> None:
        if share and not key:
            raise InputError("usage", "--share-timings needs a key. Add --key-file FILE.")
        self._key, self._limits, self._share = key, limits or Limits(), share
        self._queue = _Queue(self._limits.max_waiting)
        self._sharing = threading.Semaphore(_MAX_SHARING)
        self._strangers, self._stop = deque[socket.socket](), threading.Event()
        self.listeners: list[_Listener] = []
        hosts = [bind] if bind else ["0.0.0.0", "::"] if key or is_open else ["127.0.0.1", "::1"]
        for host in hosts:
            family, address = sockets.resolve(host, port)[0]
            if not (key or is_open or ipaddress.ip_address(address[0]).is_loopback):
                raise InputError(
                    "usage",
                    f"anyone who reaches {host} could use this server. Add --key-file FILE, or "
                    "--open.",
                )
            try:
                self.listeners.append(_listen(family, address))
            except OSError as error:
                if self.listeners and error.errno in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                    continue  # a host without IPv6
                self.close()
                why = (error.strerror or "refused").partition(" (")[0]
                raise NettimerError(
                    "listen",
                    f"cannot listen on {host} port {port}: {why}. Choose another with --port or "
                    "--bind.",
                ) from None
            port = self.port = self.listeners[0].stream.getsockname()[1]

    def _handshake(self, channel: Channel) -> str:
        nonce = secrets.token_hex(16)
        channel.send("hello", version=control.VERSION, nonce=nonce, keyed=bool(self._key))
        hello = channel.receive("hello")
        if control.number(hello, "version") != control.VERSION:
            raise NettimerError(
                "version",
                f"it speaks protocol version {control.VERSION}. Install the same release at both "
                "ends.",
            )
        nonces, job = (nonce, control.text(hello, "nonce")), control.text(hello, "job")
        if self._key and not hmac.compare_digest(
            ascii(control.text(hello, "proof")),
            ascii(control.proof(self._key, "hello", *nonces).hex()),
        ):
            raise NettimerError("key", "the key is wrong. Use the same --key-file at both ends.")
        channel.send("welcome")
        channel.framer.max_bytes = control.MAX_MESSAGE_BYTES
        if self._key:
            channel.framer.use_keys(
                *(control.proof(self._key, end, *nonces) for end in ("server", "client"))
            )
        return job

    def _work(self, channel: Channel, listener: _Listener, peer: str) -> None:
        try:
            job = self._handshake(channel)
        finally:
            with contextlib.suppress(ValueError):
                self._strangers.remove(channel.socket)
        if job == "probe":
            with self._queue.turn(channel):
                log.info("%s is probing", peer)
                _run_logged(
                    Turn(channel, listener.datagrams, listener.has_stamps, self._limits), peer
                )
        elif job != "timings" or not self._share:
            raise NettimerError(
                "refused", "it does not share timings. Start it with --share-timings."
            )
        elif not self._sharing.acquire(blocking=False):
            raise NettimerError("busy", "too many clients are getting timings. Try again later.")
        else:
            log.info("%s is getting timings", peer)
            try:
                self._share(channel)
            finally:
                self._sharing.release()

    def _handle(self, stream: socket.socket, listener: _Listener, peer: str) -> None:
        with stream, contextlib.suppress(Lost, OSError):
            channel = Channel(stream)
            try:
                self._work(channel, listener, peer)
            except Lost:
                raise
            except NettimerError as error:
                log.info("%s was sent away: %a", peer, error.code[:40])
                channel.send("error", code=error.code, message=error.message)

    def _accept(self, listener: _Listener) -> None:
        try:
            stream, address = listener.stream.accept()
        except OSError:
            time.sleep(0.05)  # out of descriptors, or the client has gone already
            return
        self._strangers.append(stream)
        if len(self._strangers) > _MAX_UNAUTHENTICATED:
            with contextlib.suppress(OSError, IndexError):
                self._strangers.popleft().shutdown(socket.SHUT_RDWR)
        threading.Thread(
            target=self._handle, args=(stream, listener, address[0]), daemon=True
        ).start()

    def serve_forever(self) -> None:
        by_socket = {listener.stream: listener for listener in self.listeners}
        try:
            while not self._stop.is_set():
                for stream in select.select(list(by_socket), [], [], 1)[0]:
                    self._accept(by_socket[stream])
        finally:
            self.close()

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        for listener in self.listeners:
            listener.stream.close()
            listener.datagrams.close()
