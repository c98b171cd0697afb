"""Load the link on up to four connections, timing each delivery, until a plan says to stop."""

import contextlib
import select
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from nettimer.active import sockets
from nettimer.active.driver import Budget
from nettimer.active.speedtest import connecting, exchange, tls
from nettimer.active.speedtest.address import Address
from nettimer.active.speedtest.delivery_log import DeliveryLog
from nettimer.active.speedtest.exchange import Exchange
from nettimer.active.speedtest.pings import Pings
from nettimer.active.speedtest.plan import Step
from nettimer.active.speedtest.tcpinfo import TcpCounters
from nettimer.errors import NettimerError
from nettimer.estimators.speedtest.deliveries import MAX_CONNECTIONS, Deliveries, DownloadFacts

_MAX_REQUESTS = 200  # for a small file: more would be a nuisance to its server
_STALL_NS = 8_000_000_000  # a cellular link can stall for seconds
READ_BYTES = 1 << 20
_PLAN_NS = 10_000_000  # a fast link delivers a megabyte meanwhile
_AWAKE_NS = 50_000_000  # after a longer idle period, a late wake hardly matters
# An ack after an idle period, or a first loss, is seen this late.
_NAP_S, _COUNT_NS = 0.001, 500_000
_PLAN_SHARE = 10  # planning delays reads, so it takes at most a tenth of the time
now_ns = time.perf_counter_ns


@dataclass(eq=False)
class Connection:
    socket: socket.socket
    exchange: Exchange
    asked_ns: int  # when it last sent what is still to be answered, or 0
    number: int = 0
    is_connected: bool = False
    is_accepted: bool = False  # the server has answered it with a success
    is_reused: bool = False
    unsent: bytes = b""
    rtts_ns: list[int] = field(default_factory=list)
    read_bytes: int = 0
    written_bytes: int = 0
    counted_bytes: int | None = None  # None until its data flows
    counters: TcpCounters = field(default_factory=TcpCounters)


class HttpTransfer(ABC):
    """Everything in it stays valid if `run` is interrupted.

    `is_test_server` says that the server is made for this, and so may be pinged and asked for more.
    """

    is_upload: bool

    def __init__(
        self, address: Address, budget: Budget, family: int = 0, is_test_server: bool = False
    ) -> None:
        if address.scheme == "https":
            tls.context()  # loading certificates is no part of the run
        self.asked = self.address = address
        self._budget, self._family, self.is_test_server = budget, family, is_test_server
        self.epoch_ns, self._start_ns = time.time_ns(), now_ns()
        self.server = self.local = ""
        self.stopped_by: str | None = None
        self.failure: NettimerError | None = None
        self.pings: Pings | None = None
        self.elapsed_ns = self._requests = self._read_bytes = self._waited_ns = (
            self._last_data_ns
        ) = 0
        self._all, self._open = list[Connection](), dict[socket.socket, Connection]()
        self._log = DeliveryLog()
        self._refusals = dict[int, NettimerError]()
        self._download = DownloadFacts()
        self._waited_share, self._counted_ns = 1.0, 0
        self._replacements: list[int] = []
        self._peer: connecting.Peer | None = None

    @property
    @abstractmethod
    def size_bytes(self) -> int:
        """What counts toward the limit."""

    @abstractmethod
    def _request(self, connection: Connection) -> None: ...

    @abstractmethod
    def _take_reply(self, connection: Connection, new_bytes: int) -> None:
        """After each read. It raises for a reply that will not do, and may begin afresh."""

    @abstractmethod
    def _counters(self, connection: Connection) -> TcpCounters: ...

    def _has_more(self, connection: Connection) -> bool:
        return bool(connection.unsent)

    def _is_used_up(self) -> bool:
        return self.size_bytes >= self._budget.size_bytes

    def _room_bytes(self) -> int:
        return READ_BYTES

    @property
    def connections(self) -> int:
        return len(self._all)

    @property
    def is_accepted(self) -> bool:
        return any(connection.is_accepted for connection in self._all)

    def deliveries(self) -> Deliveries:
        return self._log.deliveries(
            tuple(tuple(connection.rtts_ns) for connection in self._all),
            [*self._refusals, *self._replacements],
            can_add_connection=not self._refusals,
            now_ns=self.elapsed_ns,
            idle_share=self._waited_share,
            is_upload=self.is_upload,
            download=self._download,
        )

    def _adopt(self, stream: socket.socket) -> Connection:
        connection = Connection(stream, Exchange(self.address), now_ns(), len(self._all))
        self._open[stream] = connection
        self._all.append(connection)
        self._ask(connection)
        return connection

    def _ask(self, connection: Connection) -> None:
        self._requests += 1
        self._request(connection)

    def _begin(self) -> None:
        """Afresh, at the address in hand."""
        self.close()
        self._all, self._log, self._refusals, self._replacements = [], DeliveryLog(), {}, []
        end_ns = self._start_ns + self._budget.time_ns
        stream, self._peer, rtt_ns = connecting.connect(self.address, self._family, end_ns)
        first = self._adopt(stream)
        first.is_connected, first.asked_ns, first.rtts_ns = True, 0, [rtt_ns]
        self.server, self.local = self._peer[1][0], stream.getsockname()[0]
        self._log.open(stream, self.is_upload)
        self.pings = Pings(self._peer) if self.is_test_server else None
        self._last_data_ns = now_ns()
        self._send(first)

    def _add(self) -> None:
        assert self._peer
        # A server that refused is not asked again.
        if len(self._all) < MAX_CONNECTIONS and not (self.failure or self._refusals):
            try:
                self._adopt(connecting.start(self._peer))
            except OSError:
                self._refusals[len(self._all)] = exchange.hung_up(self.address)

    def _send(self, connection: Connection) -> None:
        if more := connection.exchange.outgoing():
            connection.unsent += more
            # Only while it connects: later, a reply also waits behind its own connection's data.
            exchanges = 1 + (self.address.scheme == "https") + (not self.is_upload)
            connection.asked_ns = now_ns() * (len(connection.rtts_ns) < exchanges)
        with contextlib.suppress(BlockingIOError):
            sent_bytes = connection.socket.send(connection.unsent) if connection.unsent else 0
            connection.unsent, connection.written_bytes = (
                connection.unsent[sent_bytes:],
                connection.written_bytes + sent_bytes,
            )

    def _count(self, connection: Connection, time_ns: int) -> None:
        if connection.counted_bytes is None:
            return
        connection.counters = self._counters(connection)
        if (new_bytes := connection.counters.through_bytes - connection.counted_bytes) > 0:
            connection.counted_bytes = connection.counters.through_bytes
            self._last_data_ns = time_ns
            self._log.deliver(self._last_data_ns - self._start_ns, new_bytes, connection.number)

    def _drop(self, connection: Connection) -> None:
        if self._open.pop(connection.socket, None):
            connecting.drop(connection.socket)

    def _replace(self, connection: Connection) -> None:
        self._drop(connection)
        if self._requests < _MAX_REQUESTS and len(self._all) < MAX_CONNECTIONS:
            self._replacements.append(len(self._all))
            self._add()

    def _next_request(self, connection: Connection) -> None:
        """After a whole request and its reply."""
        if not connection.exchange.is_reusable or self._requests >= _MAX_REQUESTS:
            return self._replace(connection)
        connection.is_reused = True
        self._ask(connection)
        self._send(connection)

    def _read(self, connection: Connection) -> None:
        try:
            data = connection.socket.recv(self._room_bytes())
        except BlockingIOError:
            return
        time_ns = self._last_data_ns = now_ns()
        if connection.asked_ns:
            connection.rtts_ns.append(time_ns - connection.asked_ns)
        connection.asked_ns, connection.read_bytes = 0, connection.read_bytes + len(data)
        self._read_bytes += len(data)
        self._count(connection, time_ns)
        connection.exchange.feed(data)
        self._take_reply(connection, len(data))
        if connection.socket not in self._open:
            return
        if connection.exchange.is_over:
            self._next_request(connection)
        elif not connection.exchange.status:
            self._send(connection)

    def _fail(self, connection: Connection, error: NettimerError) -> None:
        if error.code == "hung_up" and connection.is_reused and not connection.exchange.status:
            return self._replace(connection)  # a server may close between requests: RFC 9112, 9.5
        self._drop(connection)
        if connection.number and not connection.is_accepted:
            # The server allows no more connections, which is its right.
            self._refusals[connection.number] = error
        else:
            self.failure = self.failure or error

    def _service(self, connection: Connection, is_readable: bool) -> None:
        try:
            if is_readable and connection.is_connected:
                return self._read(connection)
            if not connection.is_connected:
                connecting.check_connected(connection.socket)
                connection.rtts_ns.append(now_ns() - connection.asked_ns)
                connection.is_connected, connection.asked_ns = True, 0
            try:
                self._send(connection)
            except ConnectionError:  # a refusal may lie unread before the reset
                self._read(connection)
                if connection.socket in self._open:
                    raise
        except (OSError, NettimerError) as error:
            self._fail(
                connection, exchange.hung_up(self.address) if isinstance(error, OSError) else error
            )

    def _count_unread(self) -> bool:
        """Acks, and bytes behind a loss, wake nobody. Asking takes time, which blurs the reads'."""
        is_due = self.is_upload or now_ns() > self._counted_ns + _COUNT_NS
        self._counted_ns, last_data_ns = (
            now_ns() if is_due else self._counted_ns,
            self._last_data_ns,
        )
        for connection in self._open.values():
            if is_due or connection.counters.through_bytes > connection.read_bytes:
                self._count(connection, now_ns())
        return self._last_data_ns != last_data_ns

    def _poll(self) -> None:
        self._count_unread()
        reading, start_ns = list(self._open), now_ns()
        sending = [
            s
            for s, connection in self._open.items()
            if not connection.is_connected or self._has_more(connection)
        ]
        sending += self.pings.waiting if self.pings else ()
        # A processor that sleeps between packets wakes late, so it stays up while they flow.
        while not any(ready := select.select(reading, sending, sending, 0)):
            if now_ns() - self._last_data_ns > _AWAKE_NS:
                ready = select.select(reading, sending, sending, _NAP_S)
            if any(ready) or self._count_unread() or now_ns() - start_ns > _PLAN_NS:
                break
            sockets.give_way()
        readable, writable, failed = ready
        self._waited_ns += now_ns() - start_ns
        for streams in (readable, writable + failed):  # a refusal is read before a write can fail
            for stream in streams:
                if self.pings and stream in self.pings.waiting:
                    self.pings.on_connected(stream)
                elif connection := self._open.get(stream):
                    self._service(connection, streams is readable)

    def _stalled(self) -> NettimerError:
        what = "taking data" if self.is_upload else "sending"
        message = f"{self.address} stalled: it stopped {what}. Try another server."
        if not self._log and self._is_asked():
            message = f"{self.address} stalled: no data came in time. Raise --max-time."
        return NettimerError("stalled", message + connecting.hint(self.address, self.server))

    def _is_asked(self) -> bool:
        """Whether a download's request is out. A server may think for as long as it likes."""
        return not self.is_upload and self._all[0].exchange.is_secure

    def _is_over(self) -> bool:
        self.elapsed_ns = now_ns() - self._start_ns
        is_late = self.elapsed_ns >= self._budget.time_ns
        is_silent = now_ns() - self._last_data_ns > min(_STALL_NS, self._budget.time_ns * 3 // 4)
        if not self._open:
            self.failure = self.failure or next(iter(self._refusals.values()), None)
            self.stopped_by = "failed" if self.failure else "small_file"
        elif (is_silent and (self._log or not self._is_asked())) or (is_late and not self._log):
            self.failure, self.stopped_by = self._stalled(), "failed"
        elif is_late or self._is_used_up():
            self.stopped_by = "max_time" if is_late else "max_bytes"
        return bool(self.stopped_by)

    def run(self, plan: Callable[[Deliveries], Step]) -> None:
        """Raises if it cannot connect; later failures are kept in `failure`."""
        self._begin()
        planned_ns = due_ns = now_ns()
        while not self._is_over():
            if self._log.is_due(self.elapsed_ns):
                live = [connection.counters for connection in self._open.values()]
                self._log.take_reading(
                    self.elapsed_ns, [connection.counters for connection in self._all], live
                )
            if (start_ns := now_ns()) >= due_ns and self._log:
                share = min(1, self._waited_ns / max(1, start_ns - planned_ns))
                self._waited_share += (share - self._waited_share) / 4
                if (step := plan(self.deliveries())) is Step.STOP:
                    return
                if step is Step.ADD:
                    self._add()
                if self.pings and not self._refusals:
                    self.pings.send_if_due()
                planned_ns, self._waited_ns = now_ns(), 0
                due_ns = planned_ns + max(_PLAN_NS, _PLAN_SHARE * (planned_ns - start_ns))
            self._poll()

    def close(self) -> None:
        while self._open:
            connecting.drop(self._open.popitem()[0])
        if self.pings:
            self.pings.close()
