"""The control channel on a TCP socket, with a deadline on everything."""

import socket
import time

from nettimer.active.session import control
from nettimer.active.session.control import Framer, Message, ProtocolError
from nettimer.errors import NettimerError

TIMEOUT_S = 5.0


class Lost(NettimerError):
    """The other end closed the connection or fell silent."""

    def __init__(self, what: str) -> None:
        super().__init__("server_lost", f"the server {what}. Check that it is still running.")
        self.has_closed = what.startswith("closed")


class Channel:
    def __init__(self, stream: socket.socket) -> None:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket, self.framer = stream, Framer()

    def send(self, kind: str, **content: object) -> None:
        try:
            self.socket.settimeout(TIMEOUT_S)
            self.socket.sendall(self.framer.pack({"type": kind, **content}))
        except OSError:
            raise Lost("closed the connection") from None

    def poll(self, timeout_s: float) -> Message | None:
        """The next message, if one comes in time. The peer's error message is raised."""
        deadline_s = time.monotonic() + timeout_s
        while (message := self.framer.next()) is None:
            try:
                self.socket.settimeout(max(0, deadline_s - time.monotonic()))
                data = self.socket.recv(1 << 16)
            except (TimeoutError, BlockingIOError):
                return None
            except OSError:
                data = b""
            if not data:
                raise Lost("closed the connection")
            self.framer.feed(data)
        if message["type"] == "error":
            reason = control.text(message, "message")
            raise NettimerError(control.text(message, "code"), f"the server says: {reason}")
        return message

    def receive(self, *kinds: str, timeout_s: float | None = None) -> Message:
        return expect(self.poll(timeout_s or TIMEOUT_S), *kinds)


def expect(message: Message | None, *kinds: str) -> Message:
    if message is None:
        raise Lost("stopped answering")
    if message["type"] not in kinds:
        raise ProtocolError("a message out of turn")
    return message
