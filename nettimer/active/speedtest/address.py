"""A URL as what is needed to fetch it, and as what may be shown of it."""

import base64
import re
import string
from dataclasses import dataclass, field, replace
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit

from nettimer.active.sockets import ascii_host
from nettimer.errors import InputError

_PORTS = {"http": 80, "https": 443}
_MAX_CHARACTERS = 8192  # servers refuse longer ones
_AS_TYPED = string.punctuation  # encoding any of it anew would break a signed URL
_HOST = re.compile(r"[\w.:%-]+", re.ASCII)
_EXAMPLE = "Give the URL of a large file, such as https://example.com/large.iso"


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    path: str
    query: str = field(repr=False)
    credentials: bytes = field(repr=False)

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _PORTS[self.scheme] else f"{host}:{self.port}"

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.authority}"

    @property
    def target(self) -> str:
        return f"{self.path}?{self.query}" if self.query else self.path

    @property
    def authorization(self) -> str:
        return f"Basic {base64.b64encode(self.credentials).decode()}" if self.credentials else ""

    def __str__(self) -> str:
        """Without the password or the query, which may hold a token."""
        return self.origin + self.path

    def moved_to(self, location: str) -> "Address":
        """The password goes on only to the server that it was meant for."""
        try:
            moved = parse(urljoin(self.origin + self.target, location))
        except ValueError:
            raise InputError("usage", "it is not a URL.") from None
        if moved.origin != self.origin or moved.credentials:
            return moved
        return replace(moved, credentials=self.credentials)


def parse(url: str) -> Address:
    """An error never repeats the text, since its secrets cannot be told apart in a bad URL."""
    url = url.strip()
    has_scheme = re.match(r"[a-z][a-z\d+.-]*:(?!\d+(/|$))", url, re.IGNORECASE)
    try:
        parts = urlsplit(url if has_scheme else f"https://{url}")
        host, port = ascii_host(parts.hostname or ""), parts.port
        host.encode("idna")  # refuses an empty or overlong label
    except ValueError:
        raise InputError("usage", f"the URL's host or port is not valid. {_EXAMPLE}") from None
    if parts.scheme not in _PORTS:
        raise InputError("usage", f"only http and https URLs can be fetched. {_EXAMPLE}")
    if not _HOST.fullmatch(host) or port == 0:
        raise InputError("usage", f"the URL's host or port is not valid. {_EXAMPLE}")
    if len(url) > _MAX_CHARACTERS:
        raise InputError("usage", f"the URL has over {_MAX_CHARACTERS:,} characters. {_EXAMPLE}")
    path, query, user, password = (
        quote(part or "", _AS_TYPED, errors="surrogateescape")
        for part in (parts.path, parts.query, parts.username, parts.password)
    )
    credentials = unquote_to_bytes(f"{user}:{password}") if user or password else b""
    return Address(
        parts.scheme, host, port or _PORTS[parts.scheme], path or "/", query, credentials
    )
