"""Whether a web page came in place of what was asked for, as it does behind a login portal."""

import re

from nettimer.active.speedtest.address import Address
from nettimer.errors import NettimerError

_OPENING = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html)?", re.IGNORECASE)
_SUFFIX = re.compile(r"\.(?=\d*[a-z])([a-z\d]{1,5})$", re.IGNORECASE)
_OF_PAGES = {"htm", "html", "shtml", "xhtml", "php", "asp", "aspx", "jsp", "cgi", "js", "md"}


def is_page(media_type: str, opening: bytes) -> bool:
    """By its first bytes too, since some servers call every file HTML."""
    match = _OPENING.match(opening)
    return bool(match and (match[2] or "html" in media_type))


def is_diverted(asked: Address, came: Address) -> bool:
    """To another site, by a redirect that anyone on the way could have made."""
    shorter, longer = sorted(
        (f".{address.host.removesuffix('.')}" for address in (asked, came)), key=len
    )
    return asked.scheme == "http" and not longer.endswith(shorter)


def is_unasked(asked: Address, came: Address) -> bool:
    suffix = _SUFFIX.search(asked.path)
    return bool(suffix and suffix[1].lower() not in _OF_PAGES) or is_diverted(asked, came)


def instead(of: str, came: Address) -> NettimerError:
    return NettimerError(
        "web_page",
        f"a web page came instead of {of}, from {came}. Open it in a browser: the network may "
        "want you to sign in, or the page may link to the right URL.",
    )
