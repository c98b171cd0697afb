"""Bare handshakes beside a transfer. They wait as long as another program's packets would."""

import contextlib
import socket
from time import perf_counter_ns as now_ns

from nettimer.active.speedtest import connecting

_EVERY_NS, _MAX_PINGS = 150_000_000, 60  # several in the shortest run, and enough for the longest


class Pings:
    def __init__(self, peer: connecting.Peer) -> None:
        self._peer, self._due_ns, self._count = peer, now_ns() + _EVERY_NS, 0
        self.waiting: dict[socket.socket, int] = {}
        self.rtts_ns: list[int] = []

    def send_if_due(self) -> None:
        if (start_ns := now_ns()) >= self._due_ns and self._count < _MAX_PINGS:
            self._due_ns, self._count = start_ns + _EVERY_NS, self._count + 1
            with contextlib.suppress(OSError):
                self.waiting[connecting.start(self._peer)] = start_ns

    def on_connected(self, stream: socket.socket) -> None:
        rtt_ns = now_ns() - self.waiting.pop(stream)
        try:
            connecting.check_connected(stream)
            self.rtts_ns.append(rtt_ns)
        except OSError:
            self._count = _MAX_PINGS  # a server that refused is not asked again
        connecting.drop(stream)

    def close(self) -> None:
        while self.waiting:
            connecting.drop(self.waiting.popitem()[0])
