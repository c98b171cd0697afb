"""What a host waited for before it opened a connection: a name lookup, or another address.

The connection is the host's first after the answer came, or after it gave the other address up.
Where the capture holds DNS answers, the names must agree too. Without them a busy host's next
connection may be an unrelated one.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.capture.frames.names import Names
from nettimer.capture.packets import swapped_ports
from nettimer.flows import groups
from nettimer.flows.endings import REFUSAL
from nettimer.flows.streams import CLOCK_HEADROOM_NS, NEVER_NS
from nettimer.flows.ttl import HOPS
from nettimer.result import ConnectWait

DELAY = np.dtype([("pair", "u8"), ("syn_ns", "i8"), ("since_ns", "i8"), ("waited_for", "u1")])

HANDSHAKE, ACCEPT, OTHER_ADDRESS, LOOKUP = range(1, len(ConnectWait) + 1)
_SLOW_NS = 200_000_000  # a resolver that must ask others takes up to this long
_AT_ONCE_NS = 50_000_000  # a program connects so soon after an answer
_MAX_RTT_NS = 200_000_000  # captured far from the host, its SYN comes up to an RTT later
_RETRY_NS = 10**9  # the least wait before a SYN is retransmitted; each later one up to doubles
_LOOKUP_NS = 30 * 10**9  # resolvers give up sooner
_RETRY_QUERY_NS = 6 * 10**9  # and ask again after 5 s at most
_MAX_CANDIDATES = 8  # of the SYNs that follow: a later one is no direct consequence
_MAX_PACKETS, _MAX_SUSPECTS = 60_000, 1000  # at a time: more are a scan or a flood


class Context(NamedTuple):
    """What other conversations show of a batch's connections."""

    delays: Array = np.empty(0, DELAY)
    refusals: Array = np.empty(0, REFUSAL)  # by ICMP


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
        return np.full(len(queries), NEVER_NS)
    order = keys[1].argsort(kind="stable")
    at = order.take(keys[1][order].searchsorted(keys[0]), mode="clip")
    return np.where(keys[1][at] == keys[0], answers["time_ns"][at], NEVER_NS)


class _FirstSyns:
    """Each connection's first SYN, in time order."""

    def __init__(self, packets: Array, pairs: p.HostPairs, names: Names) -> None:
        self._pairs, self.names = pairs, names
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
        self.is_answered = _answered_ns(self.syns, answers, False) < NEVER_NS

    def names_of(self, row: int) -> set[str]:
        """Those that resolved to its server."""
        syn = self.syns[row]
        return self.names.resolving_to(
            self._pairs.hosts(int(syn["pair"]))[not syn["flags"] & p.REVERSED]
        )

    def by_host(self, host: int, after_ns: int, until_ns: int) -> Array:
        first, stop = self.time_ns.searchsorted((after_ns, until_ns), "right")
        rows: Array = first + np.flatnonzero(self.host[first:stop] == host)
        return rows


def _after_lookups(packets: Array, syns: _FirstSyns, since_ns: Array) -> None:
    is_udp = packets["flags"] & p.UDP != 0
    queries = p.select(packets, is_udp & (columns.dst_port(packets) == p.DNS_PORT))
    # Some hosts log each outgoing packet twice, and the copy gets no answer of its own.
    key = p.digest(*(queries[name] for name in ("pair", "ports", "seq", "ack", "ident")))
    queries = p.select(
        queries, groups.firsts(key) | (differences(queries["time_ns"]) > _AT_ONCE_NS)
    )
    answers = p.select(packets, is_udp & (columns.src_port(packets) == p.DNS_PORT))
    answered_ns, query_ns = _answered_ns(queries, answers, True), queries["time_ns"]
    hosts = _hosts(queries)
    question = p.digest(hosts, columns.dns_query_digest(queries), queries["payload_bytes"])
    soon_ns = _AT_ONCE_NS + _MAX_RTT_NS * (HOPS[queries["ttl"]] > 0)
    for at in np.flatnonzero(answered_ns - query_ns > _SLOW_NS)[-_MAX_SUSPECTS:].tolist():
        later = slice(at, query_ns.searchsorted(query_ns[at] + _LOOKUP_NS))
        is_same = question[later] == question[at]
        is_retry = np.logical_and.accumulate(
            differences(query_ns[later][is_same]) < _RETRY_QUERY_NS
        )
        done_ns = int(answered_ns[later][is_same][is_retry].min())
        if _SLOW_NS < done_ns - query_ns[at] < _LOOKUP_NS:
            rows = syns.by_host(hosts[at], done_ns - 1, done_ns + soon_ns[at])[:_MAX_CANDIDATES]
            asked = syns.names.answered_at(done_ns)
            first = [row for row in rows if not asked or asked & (syns.names_of(row) or asked)][:1]
            since_ns[first] = np.minimum(since_ns[first], query_ns[at])


def _after_other_addresses(syns: _FirstSyns, since_ns: Array, waited_for: Array) -> None:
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
        own = syns.names_of(at)
        named = ((row, syns.names_of(row)) for row in rows[:_MAX_CANDIDATES])
        first = [row for row, names in named if own & names or not own | names][:1]
        since_ns[first] = np.minimum(since_ns[first], since_ns[at])
        waited_for[first] = np.where(pair[first] == pair[at], HANDSHAKE, OTHER_ADDRESS)


class ConnectAttempts:
    """The recent SYNs and name lookups of a capture."""

    def __init__(self, pairs: p.HostPairs, names: Names) -> None:
        self._pairs, self._names, self._packets = pairs, names, np.empty(0, p.PACKET)

    def delays(self, packets: Array) -> Array:
        """Takes more packets in. Returns the recent connections that had been waited for."""
        ports = packets["ports"].copy()
        is_wanted = (ports >> 16 == p.DNS_PORT) | (ports & 0xFFFF == p.DNS_PORT)
        rows = np.flatnonzero(is_wanted | (packets["flags"] & p.SYN != 0))[-_MAX_PACKETS:]
        held = p.join([self._packets, p.select(packets, rows)])
        held = p.select(held, held["time_ns"].argsort(kind="stable")[-_MAX_PACKETS:])
        if not len(held):
            return np.empty(0, DELAY)
        self._packets = p.select(held, held["time_ns"] > held["time_ns"][-1] - CLOCK_HEADROOM_NS)
        syns = _FirstSyns(held, self._pairs, self._names)
        since_ns = syns.time_ns.copy()
        _after_lookups(held, syns, since_ns)
        _after_other_addresses(syns, since_ns, waited_for := np.full(len(since_ns), LOOKUP))
        late = np.flatnonzero((since_ns < syns.time_ns) & syns.is_answered)
        delays = np.empty(len(late), DELAY)
        delays["pair"], delays["syn_ns"] = syns.syns["pair"][late], syns.time_ns[late]
        delays["since_ns"], delays["waited_for"] = since_ns[late], waited_for[late]
        return delays
