"""Sort a flush's conversations by the host whose access link they cross, in bounded memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.flows.ttl import HOPS
from nettimer.passive.access_links import hosts, local_peers
from nettimer.passive.access_links.access_link import AccessLink
from nettimer.passive.batching.buffers import Buffer, Groups

MAX_LINKS = 50_000
_MIN_BYTES = 8 * LARGE_BYTES  # less says nothing of a link, and a scan makes a million such hosts
_AT_ONCE = 16_384  # conversations; a scan makes one of every packet
_NO_MAC = 1 << 49  # bare IP, as on a phone, comes from one interface
_AT_HOME_NS = 15_000_000  # a device on Wi-Fi answers sooner, and a provider's subscriber seldom
NO_LINK = -1


@dataclass(frozen=True)
class LinkMembership:
    """For each conversation."""

    link: Array  # its index, or NO_LINK
    side: Array  # of the host in the pair
    is_local: Array  # the peer seems remote by its address, but is on this side of the link


class _Ends(NamedTuple):
    """For each conversation: its near end, then its far one."""

    side: Array
    address: Array
    is_ipv6: Array
    mac: Array
    router: Array  # the MAC address that its replies came from, if it may be a home router's
    rtt_ns: Array
    hops: Array
    is_private: Array
    has_replied: Array


class AccessLinks:
    def __init__(self, pairs: p.HostPairs, tally: p.Tally) -> None:
        self._pairs, self._tally = pairs, tally
        self._identities, self._numbers = hosts.Identities(MAX_LINKS), dict[int, int]()
        self.all: list[AccessLink] = []
        # Pairs found to be local, and the addresses that have far peers, and routed ones.
        self._local = self._far = self._routed = np.empty(0, np.uint64)

    def _number(self, address: int, key: int, side: int, is_ipv6: bool, *macs: int) -> int:
        is_new = address not in self._identities
        if (host := self._identities.host(address, is_ipv6, *macs)) is None:
            self._tally.warn(
                f"Only the first {MAX_LINKS:,} hosts get an access link. Narrow it with --host."
            )
            return NO_LINK
        if (number := self._numbers.setdefault(host, len(self.all))) == len(self.all):
            self.all.append(AccessLink())
        if is_new:
            self.all[number].addresses.append(self._pairs.hosts(key)[side])
        return number

    def _ends(self, buffer: Buffer, groups: Groups) -> _Ends:
        (last, sent), (words, is_ipv6) = buffer.ends(groups), self._pairs.words(groups.key)
        side, rows = hosts.near_sides(words, is_ipv6, last, sent), np.arange(len(is_ipv6))
        near, far = (side.clip(0), rows), (1 - side.clip(0), rows)
        (high, low), hops = words[near[0], :, rows].T, HOPS[last["ttl"]]
        address = np.where(is_ipv6, p.digest(high, low) | np.uint64(1 << 63), low)
        rtt_ns = np.full(hops.shape, local_peers.UNKNOWN)
        busy = (groups.size_bytes.sum(axis=0) >= _MIN_BYTES).nonzero()[0]
        rtt_ns[:, busy] = local_peers.handshake_rtts_ns(buffer, groups[busy])
        mac, has_mac = columns.src_mac(last), sent & (last["flags"] & p.HAS_SENT == 0)
        is_own = has_mac[near] & (hops[near] == 0)
        is_home = is_own & has_mac[far] & (mac[near] != 0) & (rtt_ns[near] < _AT_HOME_NS)
        is_home &= is_ipv6 | hosts.is_at_home(low, is_ipv6)
        macs = np.where(mac[near], mac[near], _NO_MAC) * is_own, mac[far] * is_home
        peer = rtt_ns[far], hops[far].astype(np.uint8), hosts.are_private(words, is_ipv6)[far]
        has_replied = sent[far] & (side != hosts.NEITHER)
        return _Ends(side.astype(np.int8), address, is_ipv6, *macs, *peer, has_replied)

    def _are_local(self, ends: _Ends, keys: Array) -> Array:
        def remember(known: Array, more: Array) -> Array:
            return np.union1d(known, more)[:MAX_LINKS]

        is_far = ends.has_replied & local_peers.is_far(ends.rtt_ns, ends.hops)
        is_unclear = ends.has_replied & ~is_far
        is_local = np.isin(keys, self._local) if len(self._local) else np.zeros(len(keys), bool)
        self._far = remember(self._far, ends.address[is_far])
        self._routed = remember(self._routed, ends.address[is_far & (ends.hops > 1)])
        if is_unclear.any():
            unclear = _Ends(*(column[is_unclear] for column in ends))
            others = np.isin(unclear.address, self._far) * (
                1 + np.isin(unclear.address, self._routed)
            )
            is_local[is_unclear] |= local_peers.is_local(
                unclear.rtt_ns, unclear.hops, unclear.is_private, others
            )
            self._local = remember(self._local, keys[is_local])
        return is_local

    def classify(self, buffer: Buffer, groups: Groups) -> LinkMembership:
        keys, size_bytes = groups.key, groups.size_bytes.sum(axis=0)
        parts = (
            self._ends(buffer, groups[at : at + _AT_ONCE]) for at in range(0, len(keys), _AT_ONCE)
        )
        ends = _Ends(*map(np.concatenate, zip(*parts, strict=True)))
        is_local = self._are_local(ends, keys)
        rows = ((ends.side != hosts.NEITHER) & ~is_local).nonzero()[0]
        # Sorted, IPv4 comes first, and so names a host that has both.
        addresses, first, which = np.unique(ends.address[rows], True, True)
        macs = np.zeros((2, len(addresses)), np.int64)
        for known, column in zip(macs, (ends.mac, ends.router), strict=True):
            np.maximum.at(known, which, column[rows])
        wanted = np.bincount(which, size_bytes[rows], len(addresses)) >= _MIN_BYTES
        wanted |= np.isin(addresses, self._identities.keys())
        at = rows[first[wanted]]
        columns = addresses[wanted], keys[at], ends.side[at], ends.is_ipv6[at], *macs[:, wanted]
        numbers = np.full(len(addresses), NO_LINK)
        numbers[wanted] = [
            self._number(*row) for row in zip(*(column.tolist() for column in columns), strict=True)
        ]
        link = np.full(len(keys), NO_LINK)
        link[rows] = numbers[which]
        return LinkMembership(link, ends.side, is_local)

    def note_roles(self, buffer: Buffer, groups: Groups, link: Array, side: Array) -> None:
        """For conversations that are read now."""
        start, stop = np.where(side == 1, (groups.split, groups.stop), (groups.start, groups.split))
        rows = ((link != NO_LINK) & (stop > start)).nonzero()[0]
        is_served = hosts.is_answering(p.select(buffer.packets, buffer.order[start[rows]]))
        size_bytes = groups.size_bytes.sum(axis=0)[rows]
        sums = np.bincount(link[rows], np.where(is_served, size_bytes, -size_bytes))
        for number in sums.nonzero()[0].tolist():
            self.all[number].served_bytes += int(sums[number])
