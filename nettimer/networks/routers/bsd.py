"""The routes, neighbours and SSIDs of macOS and BSD, from their own programs."""

import ipaddress
import re
import shutil

from nettimer.networks.routers.tables import Route, Tables, printed

_FOLDERS = "/usr/sbin:/sbin:/usr/bin"  # not the user's own, since this may run as root
_MAC = r"((?:[0-9a-f]{1,2}:){5}[0-9a-f]{1,2})"  # macOS leaves out leading zeros
_ARP = re.compile(rf"\(([\d.]+)\) at {_MAC} on (\S+)")
_NDP = re.compile(rf"^([0-9a-f:]+)(?:%\S+)? +{_MAC} +(\S+)", re.MULTILINE)
_SSID = re.compile(r'^ +SSID : (.+)$|^\s+ssid "?(.+?)"? channel ', re.MULTILINE)
_HIDDEN = "<redacted>", '"'  # by macOS 15.6 and later; and FreeBSD's pair of quotes for none


def _run(program: str, *arguments: str) -> str:
    return printed(shutil.which(program, path=_FOLDERS), *arguments)


def _routes(indexes: dict[str, int]) -> list[Route]:
    """The columns differ between systems, after the first three."""
    routes = []
    for place, row in enumerate(map(str.split, _run("netstat", "-rn").splitlines())):
        if len(row) > 3 and "G" in row[2] and (names := indexes.keys() & row[3:]):
            try:
                router = ipaddress.ip_address(row[1].partition("%")[0])
            except ValueError:
                continue
            is_partial, index = row[0] != "default", indexes[names.pop()]
            routes.append(Route(is_partial, router.version == 6, place, str(router), index))
    return routes


def tables(indexes: dict[str, int]) -> Tables:
    listed = _ARP.findall(_run("arp", "-an")) + _NDP.findall(_run("ndp", "-an"))
    macs = {
        (indexes[name], address): bytes(int(part, 16) for part in mac.split(":"))
        for address, mac, name in listed
        if name in indexes
    }
    return Tables(_routes(indexes), macs)


def ssid(name: str, _: int) -> str:
    match = _SSID.search(_run("ipconfig", "getsummary", name) or _run("ifconfig", name))
    name_shown = (match[1] or match[2]) if match else ""
    return "" if name_shown in _HIDDEN else name_shown
