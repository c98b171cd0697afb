"""Windows' IPv4 routes and neighbours, from its IP helper, and its SSIDs, from netsh."""

import ctypes
import os
import re
import socket
import struct
from collections.abc import Iterator
from typing import Any

from nettimer.networks.routers.tables import Route, Tables, printed

_ROUTE = struct.Struct("4xI4x4sII12xI16x")  # MIB_IPFORWARDROW: mask, next hop, index, type, metric
_NEIGHBOUR = struct.Struct("II8s4sI")  # MIB_IPNETROW: index, length, MAC, address, type
_INDIRECT, _INVALID = 4, 2
_TABLE_BYTES = 1 << 18  # thousands of rows


def _helper() -> Any:
    return ctypes.windll.iphlpapi  # type: ignore[attr-defined,unused-ignore]


def index_of(name: str) -> int:
    """From its friendly name, such as Wi-Fi."""
    luid, index = ctypes.byref(ctypes.c_uint64()), ctypes.c_ulong()
    if _helper().ConvertInterfaceAliasToLuid(name, luid):
        raise OSError(f"there is no interface {name}")
    _helper().ConvertInterfaceLuidToIndex(luid, ctypes.byref(index))
    return index.value


def _rows(function: str, row: struct.Struct) -> Iterator[tuple[Any, ...]]:
    table, size_bytes = ctypes.create_string_buffer(_TABLE_BYTES), ctypes.c_ulong(_TABLE_BYTES)
    if not getattr(_helper(), function)(table, ctypes.byref(size_bytes), False):
        (count,) = struct.unpack_from("I", table.raw)
        yield from row.iter_unpack(table.raw[4 : 4 + count * row.size])


def tables(_: dict[str, int]) -> Tables:
    routes = [
        Route(mask > 0, False, metric, socket.inet_ntoa(hop), index)
        for mask, hop, index, kind, metric in _rows("GetIpForwardTable", _ROUTE)
        if kind == _INDIRECT
    ]
    macs = {
        (index, socket.inet_ntoa(address)): mac[:size_bytes]
        for index, size_bytes, mac, address, kind in _rows("GetIpNetTable", _NEIGHBOUR)
        if kind != _INVALID
    }
    return Tables(routes, macs)


def ssid_in(listing: str, name: str) -> str:
    """An interface's paragraph opens with its name. Of the labels, SSID is never translated."""
    for paragraph in re.split(r"\n\s*\n", listing.replace("\r", "")):
        pairs = re.findall(r"^ +(\S.*?)\s*: (.*)$", paragraph, re.MULTILINE)
        if pairs and pairs[0][1] == name:
            return str(dict(pairs).get("SSID", ""))
    return ""


def ssid(name: str, _: int) -> str:
    netsh = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "netsh.exe")
    return ssid_in(printed(netsh, "wlan", "show", "interfaces", encoding="oem"), name)
