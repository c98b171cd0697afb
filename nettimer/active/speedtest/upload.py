"""An upload: random bytes, in requests as large as the server takes, timed by their acks."""

import os
import random
from dataclasses import replace
from http import HTTPStatus

from nettimer.active.driver import Budget
from nettimer.active.speedtest import exchange, tcpinfo
from nettimer.active.speedtest.servers import Server
from nettimer.active.speedtest.tcpinfo import TcpCounters
from nettimer.active.speedtest.transfer import Connection, HttpTransfer
from nettimer.errors import NettimerError
from nettimer.estimators.speedtest.deliveries import DownloadFacts

# After each 413, the next. Cloudflare's client posts twice the first, and nginx allows the second.
_REQUEST_BYTES = 25_000_000, 1 << 20, 1 << 17
_NOISE_BYTES = 1 << 20  # beyond the reach of any link's compression
_WRITE_BYTES = 1 << 16
_MAX_UNACKED_RATIO = 1.5  # to the acked: more than slow start can use, and little of the limit
_USED_UP_SHARE = 0.9  # of the byte limit: after this, some connections have nothing left to send


class Upload(HttpTransfer):
    is_upload = True

    def __init__(self, server: Server, budget: Budget, family: int, was_shared: bool) -> None:
        self._noise, self._server = os.urandom(_NOISE_BYTES + _WRITE_BYTES), server
        super().__init__(server.up, budget, family, is_test_server=True)
        self._download = DownloadFacts(server.has_proxy_rtts, was_shared)
        self._sizes_bytes, self._body_bytes, self._spent_bytes = list(_REQUEST_BYTES), 0, 0

    @property
    def size_bytes(self) -> int:
        return self._spent_bytes + sum(
            connection.counters.through_bytes for connection in self._all
        )

    def _is_used_up(self) -> bool:
        max_bytes = self._budget.size_bytes
        if self._body_bytes < max_bytes:
            return False
        unacked_bytes = (
            connection.written_bytes - connection.counters.through_bytes
            for connection in self._open.values()
        )
        return sum(unacked_bytes) <= (1 - _USED_UP_SHARE) * max_bytes

    def _request(self, connection: Connection) -> None:
        size_bytes = self._sizes_bytes[0]
        query = f"bytes={size_bytes}" if self._server.wants_size else self.address.query
        connection.exchange.request(replace(self.address, query=query), size_bytes)

    def _counters(self, connection: Connection) -> TcpCounters:
        return (
            tcpinfo.sent_counters(connection.socket, connection.written_bytes)
            or connection.counters
        )

    def _next_bytes(self, connection: Connection) -> int:
        acked_bytes = connection.counters.through_bytes
        excess_bytes = connection.written_bytes - (1 + _MAX_UNACKED_RATIO) * acked_bytes
        if connection.unsent or not connection.exchange.is_secure or excess_bytes > _WRITE_BYTES:
            return 0
        left_bytes = self._budget.size_bytes - self._body_bytes
        return min(_WRITE_BYTES, connection.exchange.owed_bytes, left_bytes)

    def _has_more(self, connection: Connection) -> bool:
        return bool(connection.unsent or self._next_bytes(connection))

    def _send(self, connection: Connection) -> None:
        if size_bytes := self._next_bytes(connection):
            if connection.counted_bytes is None:
                connection.counted_bytes = connection.written_bytes
                if not tcpinfo.sent_counters(connection.socket, 0):
                    raise NettimerError(
                        "unsupported",
                        "this system does not tell a program which bytes were acknowledged. "
                        "Measure the upload with `nettimer probe`.",
                    )
            start = random.randrange(_NOISE_BYTES)
            connection.exchange.write(self._noise[start : start + size_bytes])
            self._body_bytes += size_bytes
        super()._send(connection)
        if size_bytes and connection.exchange.is_over:
            self._next_request(connection)

    def _take_reply(self, connection: Connection, new_bytes: int) -> None:
        if (status := connection.exchange.status) == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            raise NettimerError(
                "too_large",
                f"{self.address} answered 413: it takes no upload of {self._sizes_bytes[0]:,} "
                "bytes. Raise its limit, or try another server.",
            )
        if status and status // 100 != 2:  # a redirect too: its target has not offered itself
            raise exchange.refusal(self.address, status)
        connection.is_accepted |= bool(status)

    def _fail(self, connection: Connection, error: NettimerError) -> None:
        # A server that refuses a request for its size may reset before its answer is read.
        is_cut = (
            error.code == "hung_up"
            and not connection.number
            and connection.counted_bytes is not None
        )
        can_retry_smaller = not self.is_accepted and len(self._sizes_bytes) > 1
        if not (can_retry_smaller and (error.code == "too_large" or is_cut)):
            return super()._fail(connection, error)
        self._spent_bytes = self.size_bytes
        del self._sizes_bytes[0]
        self._begin()
