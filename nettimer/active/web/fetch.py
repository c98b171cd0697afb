"""A download: one URL, fetched again if it is small, and through its redirects."""

from nettimer.active.driver import Budget
from nettimer.active.web import exchange, pages
from nettimer.active.web.address import Address
from nettimer.active.web.load import READ_BYTES, Connection, Load
from nettimer.active.web.tcpinfo import Arrivals, Tally


class Fetch(Load):
    is_upload = False

    def __init__(
        self, address: Address, budget: Budget, family: int = 0, is_a_test: bool = False
    ) -> None:
        super().__init__(address, budget, family, is_a_test)
        self._arrivals: dict[Connection, Arrivals] = {}
        self._redirects = 0

    @property
    def size_bytes(self) -> int:
        return self._read_bytes

    def _room_bytes(self) -> int:
        return max(1, min(READ_BYTES, self._budget.size_bytes - self._read_bytes))

    def _request(self, each: Connection) -> None:
        each.exchange.request(self.address)

    def _tally(self, each: Connection) -> Tally:
        tally = self._arrivals[each].tally(each.read_bytes)
        max_bytes = each.read_bytes + self._budget.size_bytes - self._read_bytes
        return tally._replace(through_bytes=max_bytes) if tally.through_bytes > max_bytes else tally

    def _is_a_wrong_page(self, talk: exchange.Exchange) -> bool:
        is_page = pages.is_page(talk.media_type, talk.opening)
        return is_page and (self.is_a_test or pages.is_unasked(self.asked, self.address))

    def _take_reply(self, each: Connection, new_bytes: int) -> None:
        talk = each.exchange
        if talk.status in exchange.REDIRECTS and talk.location and not (self._log or each.number):
            self._redirects += 1
            self.address = exchange.redirected(self.address, talk.location, self._redirects)
            return self._begin()
        if talk.status and talk.status // 100 != 2:
            raise exchange.refusal(self.address, talk.status)
        if 0 < talk.body_bytes < 2 * READ_BYTES and self._is_a_wrong_page(talk):
            raise pages.instead("the file", self.address)
        if talk.body_bytes and not each.is_accepted:  # the headers may come long before the body
            each.is_accepted, each.counted_bytes = True, each.read_bytes - new_bytes
            self._arrivals[each] = Arrivals(each.socket)
            self._count(each, self._heard_ns)
