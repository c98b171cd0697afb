"""The rows that a transfer leaves, and their conversion from payload to the IP layer."""

import contextlib
import socket
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from nettimer.active.speedtest.interface import Counter
from nettimer.active.speedtest.tcpinfo import TcpCounters
from nettimer.arrays import Array
from nettimer.estimators.speedtest.deliveries import Deliveries, SocketStats

_USUAL_SEGMENT_BYTES = 1460
_READING_NS = 10_000_000  # the queue of a sender's first overshoot may last only a few of these


class _Table:
    def __init__(self, width: int) -> None:
        self.rows: list[tuple[int, ...]] = []
        self._done = np.empty((0, width), np.int64)

    def __len__(self) -> int:
        return len(self._done) + len(self.rows)

    def columns(self) -> Array:
        if self.rows:
            self._done, self.rows = np.concatenate((self._done, self.rows)), []
        return self._done.T.copy()


class DeliveryLog:
    """It is true once something was delivered."""

    def __init__(self) -> None:
        self._deliveries, self._readings = _Table(3), _Table(len(SocketStats._fields))
        self._segment_bytes = self._packet_bytes = 1
        self._counter: Counter | None = None
        self._due_ns = 0

    def __bool__(self) -> bool:
        return bool(self._deliveries)

    def open(self, stream: socket.socket, is_upload: bool) -> None:
        self._counter = Counter(stream.getsockname()[0], is_upload)
        self._segment_bytes = _USUAL_SEGMENT_BYTES
        with contextlib.suppress(OSError, AttributeError):
            own_bytes = stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
            self._segment_bytes = min(own_bytes, _USUAL_SEGMENT_BYTES) or _USUAL_SEGMENT_BYTES
        header_bytes = 40 if stream.family == socket.AF_INET else 60
        self._packet_bytes = self._segment_bytes + header_bytes + 12 * (sys.platform != "win32")

    def deliver(self, time_ns: int, size_bytes: int, connection: int) -> None:
        self._deliveries.rows.append((time_ns, size_bytes, connection))

    def is_due(self, time_ns: int) -> bool:
        return time_ns >= self._due_ns

    def take_reading(
        self, time_ns: int, every: Sequence[TcpCounters], live: Sequence[TcpCounters]
    ) -> None:
        assert self._counter
        self._due_ns = time_ns + _READING_NS
        self._readings.rows.append(
            (
                time_ns,
                sum(counters.wire_bytes for counters in every)
                * self._packet_bytes
                // self._segment_bytes,
                self._counter.total_bytes(),
                sum(counters.lost_bytes for counters in every),
                min((counters.rtt_ns for counters in live if counters.rtt_ns), default=0),
                any(counters.is_window_limited for counters in live),
            )
        )

    def deliveries(
        self, rtts_ns: tuple[tuple[int, ...], ...], unjoined: list[int], **rest: Any
    ) -> Deliveries:
        time_ns, size_bytes, number = self._deliveries.columns()
        if unjoined:  # they were refused, or only took another's place
            number[np.isin(number, unjoined)] = 0
        return Deliveries(
            time_ns,
            size_bytes * self._packet_bytes // self._segment_bytes,
            number,
            self._packet_bytes,
            rtts_ns,
            readings=SocketStats(*self._readings.columns()),
            **rest,
        )
