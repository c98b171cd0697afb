"""Which end of each conversation the capture is about, and which addresses are one host.

The near end is the one whose packets no router has handled, else the one with a private address,
else the one that is clearly fewer hops away, else the client. A firewall that resets TTLs between
two public addresses makes them look like neighbours on a LAN.
"""

import functools
import ipaddress
from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows.ttl import HOPS

_CLEAR_HOPS = 3  # a provider's own cache can be a hop or two nearer than its subscribers
_HOME = "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"
_PRIVATE = *_HOME, "100.64.0.0/10", "169.254.0.0/16", "fc00::/7"
_NEVER_ROUTED = ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3", "::/64", "fe80::/10", "ff00::/8")
_SUBNET_BITS = 8  # of an IPv4 address, on nearly every LAN
_PORT_RANGES = np.array((1024, 32768))  # well known, registered, and chosen by a client's system
NEITHER = -1


def _within(prefix: Array, is_ipv6: Array, networks: tuple[str, ...]) -> Array:
    """`prefix` is an IPv4 address, or the first half of an IPv6 address."""
    inside = np.zeros(prefix.shape, bool)
    for network in map(ipaddress.ip_network, networks):
        shift = 64 * (network.version == 6)
        mask, start = int(network.netmask) >> shift, int(network.network_address) >> shift
        inside |= (prefix & np.uint64(mask) == start) & (is_ipv6 == (network.version == 6))
    return inside


def is_private(address: str) -> bool:
    return any(
        ipaddress.ip_address(address) in ipaddress.ip_network(network) for network in _PRIVATE
    )


@functools.lru_cache(1024)
def is_nearby(address: str) -> bool:
    """Whether the address alone puts it on this side of a link, or makes it no host's."""
    networks = map(ipaddress.ip_network, (*_PRIVATE, *_NEVER_ROUTED))
    return any(ipaddress.ip_address(address) in network for network in networks)


def are_private(words: Array, is_ipv6: Array) -> Array:
    """For both ends of each pair. `words` is from `HostPairs.words`."""
    return _within(np.where(is_ipv6, words[:, 0], words[:, 1]), is_ipv6, _PRIVATE)


def is_at_home(address: Array, is_ipv6: Array) -> Array:
    """Whether an IPv4 address is of the kind that a home's router hands out."""
    return _within(address, is_ipv6, _HOME)


def near_sides(words: Array, is_ipv6: Array, last: Array, sent: Array) -> Array:
    """For each pair 0 if its lower address is the near end, 1 if its higher, or NEITHER.

    `words` is from `HostPairs.words`. Both ends' `last` packets count where `sent` is True.
    """
    prefix = np.where(is_ipv6, words[:, 0], words[:, 1])
    private = are_private(words, is_ipv6)
    hops = HOPS[last["ttl"]]
    is_here = (hops == 0) & sent
    is_own = is_here & (last["flags"] & p.OUTGOING != 0)
    subnet = np.where(is_ipv6, prefix, prefix >> np.uint64(_SUBNET_BITS))
    are_neighbours = np.where(sent.all(axis=0), True, subnet[0] == subnet[1])
    are_neighbours &= (is_here | ~sent).all(axis=0) & (private[0] == private[1])
    marks = (
        is_own,
        is_here,
        ~sent,
        private,
        hops + _CLEAR_HOPS <= hops[::-1],
        columns.src_port(last) > columns.src_port(last[::-1]),
    )
    sides = np.select([mark[0] != mark[1] for mark in marks], [mark[1] for mark in marks], True)
    is_local = are_neighbours | _within(prefix, is_ipv6, _NEVER_ROUTED).any(axis=0)
    return np.where(is_local, NEITHER, sides.astype(np.intp))


def is_answering(first: Array) -> Array:
    """Whether the end that sent each of these first packets is the server.

    Its handshake tells. Without one, the port from a lower range does.
    """
    own, other = columns.src_port(first), columns.dst_port(first)
    is_lower = _PORT_RANGES.searchsorted(own, "right") < _PORT_RANGES.searchsorted(other, "right")
    is_syn = first["flags"] & (p.TCP | p.SYN) == p.TCP | p.SYN
    mask: Array = np.where(is_syn, first["flags"] & p.ACK != 0, is_lower)
    return mask


def server_port(first: Array, usual: Array) -> Array:
    """That of each usual packet: by its handshake, if that came first; or else the lower."""
    own, other = columns.src_port(usual), columns.dst_port(usual)
    is_opened = (first["flags"] & (p.TCP | p.SYN) == p.TCP | p.SYN) & (
        first["ports"] == usual["ports"]
    )
    is_own = np.where(is_opened, first["flags"] & p.ACK != 0, own < other)
    port: Array = np.where(is_own, own, other)
    return port


@dataclass(slots=True)
class _Station:
    host: int
    ipv4: int | None = None
    is_shared: bool = False  # by several IPv4 addresses, as a bridge's or a router's is


class Identities:
    """Joins the addresses that share an access link.

    Those are the IPv6 addresses and the one IPv4 address that send from one MAC address, and the
    devices of a household, which get private addresses from one router.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._hosts: dict[int, int] = {}
        self._stations: dict[int, _Station] = {}
        self._households: dict[int, int] = {}

    def __contains__(self, address: int) -> bool:
        return address in self._hosts

    def __len__(self) -> int:
        return len(self._hosts)

    def keys(self) -> Array:
        return np.fromiter(self._hosts, np.uint64, len(self._hosts))

    def host(self, address: int, is_ipv6: bool, mac: int, router: int) -> int | None:
        """The key of the address's link; None past the limit. A MAC address is 0 if not known."""
        if address in self._hosts or len(self._hosts) >= self._most:
            return self._hosts.get(address)
        known = self._stations.setdefault(mac, _Station(address)) if mac else _Station(address)
        if not is_ipv6:
            known.is_shared |= known.ipv4 is not None
            known.ipv4 = address
        if router and not known.is_shared and (not is_ipv6 or router in self._households):
            known.host = self._households.setdefault(router, known.host)
        self._hosts[address] = host = address if known.is_shared else known.host
        return host
