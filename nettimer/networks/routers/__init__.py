"""Which network an interface is on. Homes share their addresses, so it is known by its router."""

import contextlib
import hashlib
import socket
import sys
from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

from nettimer.networks.routers import bsd, linux, windows
from nettimer.networks.routers.tables import Route, Tables

# The MAC addresses that VRRP and HSRP hand out, which unrelated networks share.
_VIRTUAL = tuple(map(bytes.fromhex, ("00005e00", "00000c07ac", "00000c9f")))
_MODEMS = "ww", "rmnet", "ppp"  # their links have no router to name
_ID_DIGITS = 12
_DISCARD_PORT = 9


class System(Protocol):
    tables: Callable[[dict[str, int]], Tables]
    ssid: Callable[[str, int], str]


SYSTEM = cast(System, {"linux": linux, "win32": windows}.get(sys.platform, bsd))


class NetworkIdentity(NamedTuple):
    id: str
    interface: str
    ifindex: int

    def ssid(self) -> str:
        """Empty on a cable, and where the system keeps it to itself."""
        return SYSTEM.ssid(self.interface, self.ifindex)


def index_of(name: str) -> int:
    """An interface's number, from the name that psutil gives it. Raises OSError if it has gone."""
    return windows.index_of(name) if sys.platform == "win32" else socket.if_nametoindex(name)


def _id(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:_ID_DIGITS]


def _solicit(route: Route) -> None:
    """The system learns its router's MAC address only when it has something to send."""
    family = socket.AF_INET6 if route.is_ipv6 else socket.AF_INET
    scope = (0, route.ifindex) if route.is_ipv6 else ()
    with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as datagrams:
        datagrams.setblocking(False)
        datagrams.sendto(b"", (route.router, _DISCARD_PORT, *scope))


def places(indexes: dict[str, int], may_solicit: bool = False) -> dict[str, NetworkIdentity]:
    """Of those interfaces that have one. `may_solicit` asks for routers that are not yet known."""
    identities, (routes, macs) = {}, SYSTEM.tables(indexes)
    for name, index in indexes.items():
        route = min((route for route in routes if route.ifindex == index), default=None)
        mac = macs.get((index, route.router), b"") if route else b""
        if name.startswith(_MODEMS):
            identities[name] = NetworkIdentity(_id(name), name, index)
        elif route and any(mac):
            more = (route.router, SYSTEM.ssid(name, index)) if mac.startswith(_VIRTUAL) else ()
            identities[name] = NetworkIdentity(_id(mac.hex(), *more), name, index)
        elif route and may_solicit:
            _solicit(route)
    return identities
