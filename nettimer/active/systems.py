"""What each system's sockets can do, and the constants that Python lacks for it.

The values are those of Linux's uapi headers, of xnu's and FreeBSD's `netinet/in.h`, `in6.h` and
`sys/socket.h`, and of Windows' `ws2ipdef.h`.
"""

import os
import socket
import sys
from typing import NamedTuple


class System(NamedTuple):
    name: str
    no_fragments: tuple[int, int, int] | None = None  # the option for IPv4, for IPv6, and its value
    timestamps: int | None = None  # the option that turns them on
    has_echo: bool = True  # Python can send ICMP echoes, and time their replies


LINUX = System("linux", (10, 23, 2), 35)  # IP_MTU_DISCOVER, IPV6_MTU_DISCOVER; SO_TIMESTAMPNS
MACOS = System("darwin", (28, 62, 1), 0x400)  # IP_DONTFRAG, IPV6_DONTFRAG; SO_TIMESTAMP
FREEBSD = System("freebsd", (67, 62, 1), 0x400)
WINDOWS = System("win32", (14, 14, 1), has_echo=False)  # IP_DONTFRAGMENT, IPV6_DONTFRAG
HERE = next(
    (system for system in (LINUX, MACOS, FREEBSD, WINDOWS) if sys.platform.startswith(system.name)),
    System(sys.platform),
)
# Without `recvmsg`, as on Windows, only the program's own clock can time an arrival.
HAS_MESSAGES = hasattr(socket.socket, "recvmsg") and not os.environ.get("NETTIMER_OWN_CLOCK")


def what_works(host: str) -> str:
    """The ways to measure the path to a host from this system."""
    ways = [f"`nettimer probe {host} --via icmp`"] if HERE.has_echo else []
    ways += ["`--via tcp --port 443`"] if HERE is LINUX else []
    ways.insert(0, "`nettimer line` for your own access link")
    return f"Run `nettimer serve` there, or measure without one: {', or '.join(ways)}."
