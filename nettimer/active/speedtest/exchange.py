"""HTTP/1.1 on one connection, with TLS in memory so that the socket's reads stay ours to time."""

import contextlib
import ssl
from http import HTTPStatus

import h11

from nettimer.active.speedtest import pages, tls
from nettimer.active.speedtest.address import Address
from nettimer.errors import InputError, NettimerError
from nettimer.version import __version__

_MAX_HEADER_BYTES = 1 << 16  # more than any server sends
_MAX_INTERIM = 16  # replies of status 1xx before the real one
_OPENING_BYTES = 512  # enough to tell a web page
_RECORD_BYTES = 1 << 14  # TLS's largest
_MAX_REDIRECTS = 10  # as browsers' and curl's users expect, with room to spare
REDIRECTS = 301, 302, 303, 307, 308
BUSY, SIGN_IN = (429, 503), 511


def refusal(address: Address, status: int) -> NettimerError:
    """The words are the standard's, not the server's."""
    words = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
    if status in BUSY:
        return NettimerError(
            "busy", f"{address} answered {status}{words}. Try later, or another server."
        )
    if status == SIGN_IN:
        return pages.instead("a reply", address)
    return NettimerError("http", f"{address} answered {status}{words}. Check the URL in a browser.")


def hung_up(address: Address) -> NettimerError:
    return NettimerError("hung_up", f"{address} hung up. Try another server.")


def redirected(address: Address, location: str, count: int) -> Address:
    """`count` includes this redirect."""
    problem = f"redirects over {_MAX_REDIRECTS} times"
    if count <= _MAX_REDIRECTS:
        try:
            return address.moved_to(location)
        except InputError:
            problem = "redirects to something that is not an http or https URL"
    raise NettimerError("redirect", f"{address} {problem}. Check the URL in a browser.")


class Exchange:
    """Takes the bytes read, and gives those to send. Only the opening of a body is kept."""

    def __init__(self, address: Address, kept_bytes: int = _OPENING_BYTES) -> None:
        self._kept_bytes, self.opening = kept_bytes, b""
        self.address, self._http = address, h11.Connection(h11.CLIENT, _MAX_HEADER_BYTES)
        self._read, self._written, self._plain = ssl.MemoryBIO(), ssl.MemoryBIO(), b""
        self._tls = tls.begin(address, self._read, self._written)
        self.is_secure = not self._tls
        self.status = self.body_bytes = self._interim = 0
        self.location = self.media_type = ""
        self.is_done, self.owed_bytes = False, 0

    @property
    def is_over(self) -> bool:
        """A server may reply before it has the whole body, and still take the rest."""
        return self.is_done and (not self.owed_bytes or self._http.their_state is not h11.DONE)

    @property
    def is_reusable(self) -> bool:
        return self._http.our_state is h11.DONE and self._http.their_state is h11.DONE

    def request(self, address: Address, body_bytes: int = 0) -> None:
        """With a body it is a POST, and `write` must follow."""
        if self.is_reusable:
            self._http.start_next_cycle()
        self.address, self.status, self.body_bytes, self.is_done = address, 0, 0, False
        self.opening, self.owed_bytes, self._interim = b"", body_bytes, 0
        headers = [
            ("Host", address.authority),
            ("User-Agent", f"nettimer/{__version__}"),
            ("Accept", "*/*"),
            ("Accept-Encoding", "identity"),
        ]
        headers += [("Authorization", address.authorization)] if address.authorization else []
        if body_bytes:
            headers += [("Content-Type", "application/octet-stream")]
            headers += [("Content-Length", str(body_bytes))]
        method = "POST" if body_bytes else "GET"
        request = h11.Request(method=method, target=address.target, headers=headers)
        self._plain += self._http.send(request) or b""
        self.write(b"")

    def write(self, body: bytes) -> None:
        self._plain += self._http.send(h11.Data(body)) or b""
        self.owed_bytes -= len(body)
        if not self.owed_bytes:
            self._plain += self._http.send(h11.EndOfMessage()) or b""

    def outgoing(self) -> bytes:
        plain = self._plain
        if not self._tls:
            self._plain = b""
            return plain
        try:
            with contextlib.suppress(ssl.SSLWantReadError):
                if not self.is_secure:
                    self._tls.do_handshake()
                    self.is_secure = True
                if plain:
                    self._tls.write(plain)
                    self._plain = b""
        except ssl.SSLError as error:
            raise tls.failure(self.address, error) from None
        return self._written.read()

    def _decrypted(self, data: bytes) -> tuple[bytes, bool]:
        """And whether the server has said that no more follows."""
        if not self._tls:
            return data, not data
        self._read.write(data)
        parts, is_over = [], not data
        try:
            while self.is_secure and not (is_over := not (part := self._tls.read(_RECORD_BYTES))):
                parts.append(part)
        except ssl.SSLWantReadError:
            is_over = not data
        except ssl.SSLZeroReturnError:
            is_over = True
        except ssl.SSLError as error:
            raise tls.failure(self.address, error) from None
        return b"".join(parts), is_over

    def _take(self, event: object) -> None:
        if isinstance(event, h11.Data):
            self.body_bytes += len(event.data)
            self.opening += event.data[: self._kept_bytes - len(self.opening)]
        elif isinstance(event, h11.Response):
            self.status = event.status_code
            fields = dict(event.headers)
            self.location = fields.get(b"location", b"").decode(errors="surrogateescape")
            self.media_type = fields.get(b"content-type", b"").decode("latin-1").lower()
        elif isinstance(event, h11.EndOfMessage):
            self.is_done = True
        elif isinstance(event, h11.InformationalResponse):
            self._interim += 1
            if self._interim > _MAX_INTERIM:
                raise h11.RemoteProtocolError("too many interim replies", 431)

    def feed(self, data: bytes) -> None:
        """No data means that the connection has closed."""
        plain, is_over = self._decrypted(data)
        try:
            for part in ([plain] if plain else []) + ([b""] if is_over else []):
                if self.is_done and not part and self.owed_bytes:
                    raise h11.RemoteProtocolError("closed")
                self._http.receive_data(part)
                while not self.is_done and (event := self._http.next_event()) is not h11.NEED_DATA:
                    if event is h11.PAUSED or isinstance(event, h11.ConnectionClosed):
                        raise h11.RemoteProtocolError("closed")
                    self._take(event)
        except h11.RemoteProtocolError as error:
            if error.error_status_hint == HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE:
                problem = "bad_reply", f"sent over {_MAX_HEADER_BYTES >> 10} KiB of headers"
            elif is_over and not part:
                problem = "hung_up", "hung up before the end of its reply"
            else:
                problem = "bad_reply", "did not answer in HTTP"
            raise NettimerError(
                problem[0], f"{self.address} {problem[1]}. Try another server."
            ) from None
