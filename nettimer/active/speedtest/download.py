"""A download: one URL, fetched again if it is small, and through its redirects."""

from nettimer.active.driver import Budget
from nettimer.active.speedtest import exchange, pages
from nettimer.active.speedtest.address import Address
from nettimer.active.speedtest.tcpinfo import Arrivals, TcpCounters
from nettimer.active.speedtest.transfer import READ_BYTES, Connection, HttpTransfer


class Download(HttpTransfer):
    is_upload = False

    def __init__(
        self, address: Address, budget: Budget, family: int = 0, is_test_server: bool = False
    ) -> None:
        super().__init__(address, budget, family, is_test_server)
        self._arrivals: dict[Connection, Arrivals] = {}
        self._redirects = 0

    @property
    def size_bytes(self) -> int:
        return self._read_bytes

    def _room_bytes(self) -> int:
        return max(1, min(READ_BYTES, self._budget.size_bytes - self._read_bytes))

    def _request(self, connection: Connection) -> None:
        connection.exchange.request(self.address)

    def _counters(self, connection: Connection) -> TcpCounters:
        counters = self._arrivals[connection].counters(connection.read_bytes)
        max_bytes = connection.read_bytes + self._budget.size_bytes - self._read_bytes
        return (
            counters._replace(through_bytes=max_bytes)
            if counters.through_bytes > max_bytes
            else counters
        )

    def _is_a_wrong_page(self, reply: exchange.Exchange) -> bool:
        is_page = pages.is_page(reply.media_type, reply.opening)
        return is_page and (self.is_test_server or pages.is_unasked(self.asked, self.address))

    def _take_reply(self, connection: Connection, new_bytes: int) -> None:
        reply = connection.exchange
        if (
            reply.status in exchange.REDIRECTS
            and reply.location
            and not (self._log or connection.number)
        ):
            self._redirects += 1
            self.address = exchange.redirected(self.address, reply.location, self._redirects)
            return self._begin()
        if reply.status and reply.status // 100 != 2:
            raise exchange.refusal(self.address, reply.status)
        if 0 < reply.body_bytes < 2 * READ_BYTES and self._is_a_wrong_page(reply):
            raise pages.instead("the file", self.address)
        # The headers may come long before the body.
        if reply.body_bytes and not connection.is_accepted:
            connection.is_accepted = True
            connection.counted_bytes = connection.read_bytes - new_bytes
            self._arrivals[connection] = Arrivals(connection.socket)
            self._count(connection, self._last_data_ns)
