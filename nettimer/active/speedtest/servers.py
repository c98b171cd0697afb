"""Find out which kind of speed-test server a name is, and where it offers to send and to receive.

Only small GETs are used, so that nothing is uploaded to a server that has not offered itself.
"""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter_ns as now_ns

from nettimer.active.speedtest import address, exchange, pages, small_get
from nettimer.active.speedtest.address import Address
from nettimer.active.speedtest.small_get import Reply
from nettimer.errors import InputError, NettimerError
from nettimer.estimators.speedtest.deliveries import has_proxy_rtts

CHOICES = (
    "Name `cloudflare` for speed.cloudflare.com, or give the URL of a LibreSpeed install or of a "
    "server with /.well-known/nq."
)
_CLOUDFLARE = "speed.cloudflare.com"
_CLOUDFLARE_BYTES = 50_000_000  # it refuses twice this
_LIBRESPEED_MIB = 100  # what its own client asks for
_WELL_KNOWN = "/.well-known/nq"
# The IETF draft's names, then those that Apple's servers use.
_DOWN_KEYS = "large_download_url", "large_https_download_url"
_UP_KEYS = "upload_url", "https_upload_url"
_MALFORMED = ValueError, RecursionError, LookupError, TypeError, AttributeError, InputError
_DENIALS = 401, 403


@dataclass(frozen=True)
class Server:
    down: Address
    up: Address
    has_proxy_rtts: bool = False  # something nearer answers its handshakes
    wants_size: bool = False  # in the query of each upload, as Cloudflare's own client gives it


def _urls(reply: Reply) -> tuple[Address, Address] | None:
    """From the document of draft-ietf-ippm-responsiveness."""
    with contextlib.suppress(*_MALFORMED):
        urls = json.loads(reply.opening)["urls"]
        down, up = (urls.get(first) or urls[second] for first, second in (_DOWN_KEYS, _UP_KEYS))
        if reply.status == 200 and isinstance(down, str) and isinstance(up, str):
            return reply.address.moved_to(down), reply.address.moved_to(up)
    return None


class _Search:
    def __init__(self, typed: Address, family: int, time_ns: int) -> None:
        self._typed, self._family, self._end_ns = typed, family, now_ns() + time_ns
        self.replies: list[Reply] = []
        self.is_cloudflare = typed.host.removesuffix(".") == _CLOUDFLARE

    def _get(self, where: Address, is_whole: bool = True) -> Reply:
        self.replies.append(reply := small_get.get(where, self._family, self._end_ns, is_whole))
        is_page = pages.is_page(reply.media_type, reply.opening)
        if is_page and pages.is_diverted(where, reply.address):
            raise pages.instead("a speed test", reply.address)
        if reply.status in (*exchange.BUSY, exchange.SIGN_IN):
            raise exchange.refusal(reply.address, reply.status)
        return reply

    def _by_document(self, where: Address) -> tuple[Address, Address] | None:
        if not (urls := _urls(reply := self._get(where))):
            return None
        if (up := urls[1]).host != reply.address.host:  # anyone can name another host
            own = _urls(self._get(replace(up, path=_WELL_KNOWN, query="")))
            if not own or own[1].host != up.host:
                raise NettimerError(
                    "not_a_server",
                    f"{reply.address} sends uploads to {up.host}, which does not itself offer to "
                    f"take them at {_WELL_KNOWN}. Try another server.",
                )
            return urls[0], own[1]
        return urls

    def _as_librespeed(self, folder: str) -> tuple[Address, Address] | None:
        """A server that answers every URL alike cannot give both nothing and noise."""
        empty = self._get(replace(self._typed, path=f"{folder}empty.php", query=""))
        if empty.status != 200 or empty.opening.strip():
            return None
        noise = self._get(empty.address.moved_to("garbage.php?ckSize=1"), is_whole=False)
        if noise.status != 200 or "octet-stream" not in noise.media_type or not noise.opening:
            return None
        return replace(noise.address, query=f"ckSize={_LIBRESPEED_MIB}"), empty.address

    def _as_cloudflare(self) -> tuple[Address, Address]:
        down = replace(self._typed, path="/__down", query="bytes=0")
        if (status := self._get(down).status) != 200:
            raise exchange.refusal(down, status)
        return replace(down, query=f"bytes={_CLOUDFLARE_BYTES}"), replace(
            down, path="/__up", query=""
        )

    def tries(self) -> Iterator[tuple[Address, Address] | None]:
        """What was typed goes before the site's root."""
        if self.is_cloudflare:
            yield self._as_cloudflare()
        typed, root = self._typed, replace(self._typed, path=_WELL_KNOWN, query="")
        folder = re.sub(r"[^/]*\.(php|html?)$", "", typed.path).rstrip("/") + "/"
        yield self._by_document(root if folder == "/" else typed)
        yield self._as_librespeed(f"{folder}backend/")
        yield self._as_librespeed(folder)
        if folder != "/" and typed.path != _WELL_KNOWN:
            yield self._by_document(root)


def find(name: str, family: int, time_ns: int) -> Server:
    try:
        typed = address.parse(_CLOUDFLARE if name.strip().lower() == "cloudflare" else name)
    except InputError:
        raise InputError("usage", f"that is no server's name or http(s) URL. {CHOICES}") from None
    search = _Search(typed, family, time_ns)
    try:
        urls = next(filter(None, search.tries()), None)
    except InputError as error:
        is_a_word = error.code == "unknown_host" and "." not in typed.host
        raise InputError(error.code, f"{error} {CHOICES}") if is_a_word else error from None
    if urls:
        rtts_ns = (reply.rtts_ns for reply in search.replies)
        is_proxied = all(has_proxy_rtts(first_ns, min(later_ns)) for first_ns, *later_ns in rtts_ns)
        return Server(*urls, is_proxied, wants_size=search.is_cloudflare)
    if all(reply.status in _DENIALS for reply in search.replies):
        raise exchange.refusal(typed, search.replies[0].status)
    raise NettimerError(
        "not_a_server",
        f"{typed} offers no speed test that nettimer knows. {CHOICES} For a large file, "
        "`nettimer download URL` measures the download.",
    )
