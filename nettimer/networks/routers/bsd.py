"""The routes, neighbours and SSIDs of macOS and BSD, from their own programs."""

import ipaddress
import re
import shutil

from nettimer.networks.routers.tables import Route, Tables, printed

_FOLDERS = "/usr/sbin:/sbin:/usr/bin"  # not the user's own, since this may run as root
_CARD = r"((?:[0-9a-f]{1,2}:){5}[0-9a-f]{1,2})"  # macOS leaves out leading zeros
_ARP = re.compile(rf"\(([\d.]+)\) at {_CARD} on (\S+)")
_NDP = re.compile(rf"^([0-9a-f:]+)(?:%\S+)? +{_CARD} +(\S+)", re.MULTILINE)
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
    cards = {
        (indexes[name], address): bytes(int(part, 16) for part in card.split(":"))
        for address, card, name in listed
        if name in indexes
    }
    return Tables(_routes(indexes), cards)


def ssid(name: str, _: int) -> str:
    found = _SSID.search(_run("ipconfig", "getsummary", name) or _run("ifconfig", name))
    told = (found[1] or found[2]) if found else ""
    return "" if told in _HIDDEN else told
