"""What a system tells of its routers without privilege."""

import subprocess
from typing import NamedTuple

_TIMEOUT_S = 2


class Route(NamedTuple):
    """In this order, the least is an interface's main one. IPv4's lasts longer, so it leads."""

    is_partial: bool  # it is not the default route
    is_ipv6: bool
    metric: int
    router: str
    ifindex: int


class Tables(NamedTuple):
    routes: list[Route]
    macs: dict[tuple[int, str], bytes]  # the MAC address of each interface's neighbours


def printed(program: str | None, *arguments: str, encoding: str = "utf-8") -> str:
    """By one of the system's own programs. Nothing if it is missing or fails."""
    if not program:
        return ""
    try:
        done = subprocess.run(
            [program, *arguments], stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.decode(encoding, "backslashreplace")
