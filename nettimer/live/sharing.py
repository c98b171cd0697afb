"""Two-ended watching: a server tells a client when it sent each packet to that client.

Only times, sizes and the header numbers that identify a packet are shared.
"""

import contextlib
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from nettimer.active.session import client, control
from nettimer.active.session.channel import Channel, Lost
from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.devices.ring import Ring
from nettimer.capture.frames.decode import Decoder
from nettimer.errors import NettimerError
from nettimer.flows.send_times import SendTimes
from nettimer.live import interfaces, privilege

_COLUMNS = ("time_ns", "payload_bytes", "seq", "ack", "tsval", "sack_right", "ident", "flags")
_PACKETS_A_MESSAGE, _KEPT_PACKETS = 2000, 30_000
_BEAT_S, _RETRY_S = 1.0, 5.0
_TIMEOUT_S = 30.0  # timings queue behind the very traffic that they describe


class Sharer:
    """The server's end. The ring takes no packets while no client listens."""

    def __init__(self) -> None:
        if sys.platform != "linux":
            raise NettimerError("unsupported", "--share-timings needs Linux. Leave it out.")
        with privilege.explained():
            self._ring = Ring()
        self._clients: dict[queue.Queue[Array], tuple[str, str]] = {}
        self._lock = threading.Lock()

    def start(self) -> None:
        threading.Thread(target=self._pump, daemon=True).start()

    def _listen(self) -> None:
        self._ring.listen(
            {interface.index: name for name, interface in interfaces.scan().items()}
            if self._clients
            else {}
        )

    def _pump(self) -> None:
        while True:
            if not (cooked := self._ring.read(60)):
                continue
            decoder = Decoder(p.Tally(), p.HostPairs())
            packets = decoder.decode(cooked.frames())
            with self._lock:
                clients = list(self._clients.items())
            for outbox, ends in clients:
                key, flipped = decoder.pairs.find(*ends)
                theirs = (packets["pair"] == key) & (
                    (packets["flags"] & p.REVERSED != 0) == flipped
                )
                with contextlib.suppress(queue.Full):  # a slow client only misses timings
                    if theirs.any():
                        outbox.put_nowait(p.select(packets, theirs))

    def __call__(self, channel: Channel) -> None:
        outbox: queue.Queue[Array] = queue.Queue(32)
        (here, port, *_), there = channel.socket.getsockname(), channel.socket.getpeername()[0]
        with self._lock:
            self._clients[outbox] = here, there
            self._listen()
        try:
            beat_s = 0.0
            while channel.poll(0) is None:
                packets = np.empty(0, p.PACKET)
                with contextlib.suppress(queue.Empty):
                    packets = outbox.get(timeout=_BEAT_S if beat_s else 0)
                packets = p.select(packets, ~p.uses_port(packets, [port]))  # not these messages
                packets["flags"] &= p.TCP
                for at in range(
                    0, max(len(packets), time.monotonic() >= beat_s), _PACKETS_A_MESSAGE
                ):
                    part = packets[at : at + _PACKETS_A_MESSAGE]
                    channel.send("timings", **{name: part[name].tolist() for name in _COLUMNS})
                    beat_s = time.monotonic() + _BEAT_S
        finally:
            with self._lock:
                del self._clients[outbox]
                self._listen()


def packets_of(message: control.Message) -> Array:
    packets = np.zeros(len(control.numbers(message, "time_ns")), p.PACKET)
    for name in _COLUMNS:
        packets[name] = np.array(control.numbers(message, name, len(packets)), np.int64)
    packets["flags"] &= p.TCP
    return packets


class Peer:
    """The client's end. It reconnects by itself after roaming."""

    def __init__(self, host: str, port: int, key: bytes, warn: Callable[[str], object]) -> None:
        self._connect = partial(client.open_channel, host, port, key, "timings")
        self._channel, self._warn = self._connect(), warn
        self.address = self._channel.socket.getpeername()[0]
        try:
            self._recent = deque([packets_of(self._channel.receive("timings"))])
        except BaseException:
            self._channel.socket.close()
            raise
        self._closed, self._lock = threading.Event(), threading.Lock()

    def start(self) -> None:
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        while not self._closed.is_set():
            try:
                packets = packets_of(self._channel.receive("timings", timeout_s=_TIMEOUT_S))
                with self._lock:
                    self._recent.append(packets)
                    while sum(map(len, self._recent)) > _KEPT_PACKETS or len(self._recent) > 100:
                        self._recent.popleft()
            except (NettimerError, ValueError) as error:
                self._channel.socket.close()
                if not self._closed.is_set():
                    why = "it closed the connection" if isinstance(error, Lost) else error
                    self._warn(f"Lost the peer's timings ({why}). Trying again.")
                self._reconnect()

    def _reconnect(self) -> None:
        while not self._closed.wait(_RETRY_S):
            with contextlib.suppress(NettimerError, OSError):
                self._channel = self._connect()
                self.address = self._channel.socket.getpeername()[0]
                return

    def mark(self, packets: Array) -> None:
        """Gives send times to the incoming packets that still lack them."""
        rows = (packets["flags"] & (p.HAS_SENT | p.OUTGOING) == 0).nonzero()[0]
        with self._lock:
            recent = p.join([*self._recent, packets[:0]])
        SendTimes([recent]).mark(unmatched := p.select(packets, rows))
        p.as_rows(packets)[rows] = p.as_rows(unmatched)

    def close(self) -> None:
        self._closed.set()
        self._channel.socket.close()
