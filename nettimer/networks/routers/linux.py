"""Linux's routes, neighbours and SSIDs, over netlink.

The numbers are those of the kernel's `rtnetlink.h`, `neighbour.h`, `genetlink.h` and `nl80211.h`.
"""

import contextlib
import ipaddress
import itertools
import socket
import struct
import sys
from collections.abc import Iterator

from nettimer.networks.routers.tables import Route, Tables

_NETLINK, _ROUTING, _GENERIC = 16, 0, 16
_REQUEST, _DUMP, _FIRST_TYPE = 0x1, 0x300, 16  # lower types are the end of a dump, or an error
RTM_GETROUTE, RTA_OIF, RTA_GATEWAY, RTA_PRIORITY = 26, 4, 5, 6
RTM_GETNEIGH, NDA_DST, NDA_LLADDR = 30, 1, 2
GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_ID, CTRL_ATTR_FAMILY_NAME = 16, 3, 1, 2
NL80211_CMD_GET_INTERFACE, NL80211_ATTR_IFINDEX, NL80211_ATTR_SSID = 5, 3, 52
_HEAD_BYTES = 12  # of a route's message, and of a neighbour's
_MAX_ROWS = 2048  # a router may hold a million routes
_TIMEOUT_S = 1

Attributes = dict[int, bytes]


def _ask(protocol: int, kind: int, flags: int, body: bytes) -> Iterator[bytes]:
    with contextlib.suppress(OSError), socket.socket(_NETLINK, socket.SOCK_RAW, protocol) as kernel:
        kernel.settimeout(_TIMEOUT_S)
        kernel.send(struct.pack("IHH8x", 16 + len(body), kind, _REQUEST | flags) + body)
        while reply := kernel.recv(1 << 16):
            while reply:
                size_bytes, reply_type = struct.unpack_from("IH", reply)
                if reply_type < _FIRST_TYPE:
                    return
                yield reply[16:size_bytes]
                reply = reply[(size_bytes + 3) & ~3 :]
            if not flags & _DUMP:
                return


def _attributes(data: bytes) -> Attributes:
    by_type = {}
    while len(data) >= 4:
        size_bytes, kind = struct.unpack_from("HH", data)
        by_type[kind], data = data[4:size_bytes], data[max(4, (size_bytes + 3) & ~3) :]
    return by_type


def _number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def _rows(kind: int) -> Iterator[tuple[bytes, Attributes]]:
    for family in (socket.AF_INET, socket.AF_INET6):
        rows = _ask(_ROUTING, kind, _DUMP, bytes([family]).ljust(_HEAD_BYTES, b"\0"))
        for row in itertools.islice(rows, _MAX_ROWS):
            if row[0] == family:  # a kernel without IPv6 answers with every family that it has
                yield row[:_HEAD_BYTES], _attributes(row[_HEAD_BYTES:])


def tables(_: dict[str, int]) -> Tables:
    routes = [
        Route(
            head[1] > 0,
            head[0] == socket.AF_INET6,
            _number(own.get(RTA_PRIORITY, b"")),
            str(ipaddress.ip_address(own[RTA_GATEWAY])),
            _number(own[RTA_OIF]),
        )
        for head, own in _rows(RTM_GETROUTE)
        if RTA_GATEWAY in own and RTA_OIF in own
    ]
    macs = {
        (_number(head[4:8]), str(ipaddress.ip_address(own[NDA_DST]))): own[NDA_LLADDR]
        for head, own in _rows(RTM_GETNEIGH)
        if NDA_DST in own and NDA_LLADDR in own
    }
    return Tables(routes, macs)


def _command(family: int, command: int, key: int, value: bytes) -> Attributes:
    body = struct.pack("BB2xHH", command, 1, 4 + len(value), key) + value + bytes(-len(value) % 4)
    return _attributes(next(_ask(_GENERIC, family, 0, body), b"")[4:])


def generic_family(name: bytes) -> int:
    """Its number, or 0 if the kernel has none such."""
    reply = _command(GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME, name + b"\0")
    return _number(reply.get(CTRL_ATTR_FAMILY_ID, b""))


def ssid(_: str, index: int) -> str:
    if not (family := generic_family(b"nl80211")):
        return ""
    reply = _command(
        family, NL80211_CMD_GET_INTERFACE, NL80211_ATTR_IFINDEX, struct.pack("I", index)
    )
    return reply.get(NL80211_ATTR_SSID, b"").decode(errors="backslashreplace")
