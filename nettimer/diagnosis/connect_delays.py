"""What a host waited for before it opened a connection: a name lookup, or another address.

Nothing in the headers ties the two together, so they are tied by time: the connection is the
host's first after the answer came, or after it gave the other address up.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.capture.packets import swapped_ports
from nettimer.flows.streams import CLOCK_HEADROOM_NS
from nettimer.flows.ttl import HOPS

DELAY = np.dtype([("pair", "u8"), ("syn_ns", "i8"), ("since_ns", "i8")])
_DNS_PORT = 53
_SLOW_NS = 200_000_000  # a resolver that must ask others takes up to this long
_AT_ONCE_NS = 50_000_000  # a program connects so soon after an answer
_MAX_RTT_NS = 200_000_000  # captured far from the host, its SYN comes up to an RTT later
_RETRY_NS = 10**9  # the least wait before a SYN is retransmitted; each later one up to doubles
_LOOKUP_NS = 30 * 10**9  # resolvers give up sooner
_MAX_PACKETS, _MAX_SUSPECTS = 60_000, 1000  # at a time: more are a scan or a flood
_NEVER_NS = np.iinfo(np.int64).max


def _hosts(packets: Array) -> Array:
    """Who sent each. A host's own packets are known by its MAC, whichever IP they bear."""
    is_own = (HOPS[packets["ttl"]] == 0) & (packets["flags"] & p.HAS_SENT == 0)
    high, low = packets["pair"] >> np.uint64(32), packets["pair"] & np.uint64(0xFFFFFFFF)
    address = np.where(
        high > low, packets["pair"], np.where(packets["flags"] & p.REVERSED, low, high)
    )
    return np.where(is_own, columns.src_mac(packets).astype(np.uint64), p.digest(address))


def _answered_ns(queries: Array, answers: Array, is_each_answered: bool) -> Array:
    """When each flow was first answered; or its nth query by its nth answer."""
    keys = [
        p.digest(queries["pair"], queries["ports"]),
        p.digest(answers["pair"], swapped_ports(answers["ports"])),
    ]
    for key in keys if is_each_answered else ():
        order = key.argsort(kind="stable")
        key[order] += (np.arange(len(key)) - key[order].searchsorted(key[order])).astype(np.uint64)
    if not len(answers):
        return np.full(len(queries), _NEVER_NS)
    order = keys[1].argsort(kind="stable")
    at = order.take(keys[1][order].searchsorted(keys[0]), mode="clip")
    return np.where(keys[1][at] == keys[0], answers["time_ns"][at], _NEVER_NS)


class _FirstSyns:
    """Each connection's first SYN, in time order."""

    def __init__(self, packets: Array) -> None:
        kind = packets["flags"] & (p.TCP | p.SYN | p.ACK)
        syns = p.select(packets, kind == p.TCP | p.SYN)
        _, first, which = np.unique(p.digest(syns["pair"], syns["ports"], syns["seq"]), True, True)
        last_ns = np.zeros(len(first), np.int64)
        np.maximum.at(last_ns, which, syns["time_ns"])
        order = first.argsort()
        self.syns, self.last_ns = p.select(syns, first[order]), last_ns[order]
        self.time_ns, self.host = self.syns["time_ns"], _hosts(self.syns)
        self.port = columns.dst_port(self.syns)
        answers = p.select(packets, kind == p.TCP | p.SYN | p.ACK)
        self.is_answered = _answered_ns(self.syns, answers, False) < _NEVER_NS

    def by_host(self, host: int, after_ns: int, until_ns: int) -> Array:
        first, stop = self.time_ns.searchsorted((after_ns, until_ns), "right")
        rows: Array = first + np.flatnonzero(self.host[first:stop] == host)
        return rows


def _after_lookups(packets: Array, syns: _FirstSyns, since_ns: Array) -> None:
    is_udp = packets["flags"] & p.UDP != 0
    queries = p.select(packets, is_udp & (columns.dst_port(packets) == _DNS_PORT))
    answers = p.select(packets, is_udp & (columns.src_port(packets) == _DNS_PORT))
    answered_ns, query_ns = _answered_ns(queries, answers, True), queries["time_ns"]
    hosts = _hosts(queries)
    question = p.digest(hosts, columns.dns_query_digest(queries), queries["payload_bytes"])
    soon_ns = _AT_ONCE_NS + _MAX_RTT_NS * (HOPS[queries["ttl"]] > 0)
    for at in np.flatnonzero(answered_ns - query_ns > _SLOW_NS)[-_MAX_SUSPECTS:].tolist():
        later = slice(at, query_ns.searchsorted(query_ns[at] + _LOOKUP_NS))
        done_ns = int(answered_ns[later][question[later] == question[at]].min())
        if _SLOW_NS < done_ns - query_ns[at] < _LOOKUP_NS:
            first = syns.by_host(hosts[at], done_ns - 1, done_ns + soon_ns[at])[:1]
            since_ns[first] = np.minimum(since_ns[first], query_ns[at])


def _after_other_addresses(syns: _FirstSyns, since_ns: Array) -> None:
    pair = syns.syns["pair"]
    is_ipv6 = pair >> np.uint64(32) > pair & np.uint64(0xFFFFFFFF)
    was_repeated = ~syns.is_answered & (syns.last_ns > syns.time_ns)
    for at in np.flatnonzero(was_repeated)[-_MAX_SUSPECTS:].tolist():
        first_ns, last_ns = syns.time_ns[at], syns.last_ns[at]
        rows = syns.by_host(syns.host[at], first_ns, 2 * last_ns - first_ns + 2 * _RETRY_NS)
        rows = rows[syns.port[rows] == syns.port[at]]
        # Of a host that was busy opening others meanwhile, only a fall back to IPv4 counts.
        if (is_meanwhile := syns.time_ns[rows] <= last_ns).any():
            works = (is_ipv6[rows] & syns.is_answered[rows]).any()
            rows = rows[~is_meanwhile & ~is_ipv6[rows] & is_ipv6[at] & ~works]
        since_ns[rows[:1]] = np.minimum(since_ns[rows[:1]], since_ns[at])


class ConnectAttempts:
    """The recent SYNs and name lookups of a capture."""

    def __init__(self) -> None:
        self._packets = np.empty(0, p.PACKET)

    def delays(self, packets: Array) -> Array:
        """Takes more packets in. Returns the recent connections that had been waited for."""
        ports = packets["ports"].copy()
        is_wanted = (ports >> 16 == _DNS_PORT) | (ports & 0xFFFF == _DNS_PORT)
        rows = np.flatnonzero(is_wanted | (packets["flags"] & p.SYN != 0))[-_MAX_PACKETS:]
        held = p.join([self._packets, p.select(packets, rows)])
        held = p.select(held, held["time_ns"].argsort(kind="stable")[-_MAX_PACKETS:])
        if not len(held):
            return np.empty(0, DELAY)
        self._packets = p.select(held, held["time_ns"] > held["time_ns"][-1] - CLOCK_HEADROOM_NS)
        syns = _FirstSyns(held)
        since_ns = syns.time_ns.copy()
        _after_lookups(held, syns, since_ns)
        _after_other_addresses(syns, since_ns)
        late = np.flatnonzero((since_ns < syns.time_ns) & syns.is_answered)
        delays = np.empty(len(late), DELAY)
        delays["pair"], delays["syn_ns"] = syns.syns["pair"][late], syns.time_ns[late]
        delays["since_ns"] = since_ns[late]
        return delays
