"""Sort the conversations of a flush by the host whose line they cross, in bounded memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.flows.ttl import HOPS
from nettimer.passive.batching.buffers import Buffer, Groups
from nettimer.passive.lines import hosts, nearby
from nettimer.passive.lines.line import Line

MAX_LINES = 50_000
_MIN_BYTES = 8 * LARGE_BYTES  # less says nothing of a line, and a scan makes a million such hosts
_AT_ONCE = 16_384  # conversations; a scan makes one of every packet
_NO_CARD = 1 << 49  # bare IP, as on a phone, comes from one interface
_AT_HOME_NS = 15_000_000  # a device on Wi-Fi answers sooner, and a provider's subscriber seldom
NO_LINE = -1


@dataclass(frozen=True)
class Crossings:
    """For each conversation."""

    line: Array  # its index, or NO_LINE
    side: Array  # of the host in the pair
    is_local: Array  # the peer seems remote by its address, but is on this side of the line


class _Ends(NamedTuple):
    """For each conversation: its near end, then its far one."""

    side: Array
    address: Array
    is_ipv6: Array
    card: Array
    router: Array  # the card that its replies came from, if it may be a household's router
    answer_ns: Array
    hops: Array
    is_private: Array
    is_heard: Array


class Lines:
    def __init__(self, pairs: p.HostPairs, tally: p.Tally) -> None:
        self._pairs, self._tally = pairs, tally
        self._identities, self._numbers = hosts.Identities(MAX_LINES), dict[int, int]()
        self.all: list[Line] = []
        # Pairs found to be local, and the addresses that have far peers, and routed ones.
        self._local = self._far = self._routed = np.empty(0, np.uint64)

    def _number(self, address: int, key: int, side: int, is_ipv6: bool, *cards: int) -> int:
        is_new = address not in self._identities
        if (host := self._identities.host(address, is_ipv6, *cards)) is None:
            self._tally.warn(
                f"Only the first {MAX_LINES:,} hosts get a line. Narrow it with --host."
            )
            return NO_LINE
        if (number := self._numbers.setdefault(host, len(self.all))) == len(self.all):
            self.all.append(Line())
        if is_new:
            self.all[number].addresses.append(self._pairs.hosts(key)[side])
        return number

    def _ends(self, buffer: Buffer, groups: Groups) -> _Ends:
        (last, sent), (words, is_ipv6) = buffer.ends(groups), self._pairs.words(groups.key)
        side, rows = hosts.near_sides(words, is_ipv6, last, sent), np.arange(len(is_ipv6))
        near, far = (side.clip(0), rows), (1 - side.clip(0), rows)
        (high, low), hops = words[near[0], :, rows].T, HOPS[last["ttl"]]
        address = np.where(is_ipv6, p.digest(high, low) | np.uint64(1 << 63), low)
        answer_ns = np.full(hops.shape, nearby.UNKNOWN)
        busy = (groups.size_bytes.sum(axis=0) >= _MIN_BYTES).nonzero()[0]
        answer_ns[:, busy] = nearby.answers_ns(buffer, groups[busy])
        card, has_card = last["sent_ns"], sent & (last["flags"] & p.HAS_SENT == 0)
        is_own = has_card[near] & (hops[near] == 0)
        is_home = is_own & has_card[far] & (card[near] != 0) & (answer_ns[near] < _AT_HOME_NS)
        is_home &= is_ipv6 | hosts.is_at_home(low, is_ipv6)
        cards = np.where(card[near], card[near], _NO_CARD) * is_own, card[far] * is_home
        peer = answer_ns[far], hops[far].astype(np.uint8), hosts.are_private(words, is_ipv6)[far]
        is_heard = sent[far] & (side != hosts.NEITHER)
        return _Ends(side.astype(np.int8), address, is_ipv6, *cards, *peer, is_heard)

    def _are_local(self, ends: _Ends, keys: Array) -> Array:
        def remember(known: Array, more: Array) -> Array:
            return np.union1d(known, more)[:MAX_LINES]

        is_far = ends.is_heard & nearby.is_far(ends.answer_ns, ends.hops)
        is_doubted = ends.is_heard & ~is_far
        is_local = np.isin(keys, self._local) if len(self._local) else np.zeros(len(keys), bool)
        self._far = remember(self._far, ends.address[is_far])
        self._routed = remember(self._routed, ends.address[is_far & (ends.hops > 1)])
        if is_doubted.any():
            own = _Ends(*(column[is_doubted] for column in ends))
            others = np.isin(own.address, self._far) * (1 + np.isin(own.address, self._routed))
            is_local[is_doubted] |= nearby.is_local(own.answer_ns, own.hops, own.is_private, others)
            self._local = remember(self._local, keys[is_local])
        return is_local

    def crossed(self, buffer: Buffer, groups: Groups) -> Crossings:
        keys, size_bytes = groups.key, groups.size_bytes.sum(axis=0)
        parts = (
            self._ends(buffer, groups[at : at + _AT_ONCE]) for at in range(0, len(keys), _AT_ONCE)
        )
        ends = _Ends(*map(np.concatenate, zip(*parts, strict=True)))
        is_local = self._are_local(ends, keys)
        rows = ((ends.side != hosts.NEITHER) & ~is_local).nonzero()[0]
        # Sorted, IPv4 comes first, and so names a host that has both.
        addresses, first, which = np.unique(ends.address[rows], True, True)
        cards = np.zeros((2, len(addresses)), np.int64)
        for known, column in zip(cards, (ends.card, ends.router), strict=True):
            np.maximum.at(known, which, column[rows])
        wanted = np.bincount(which, size_bytes[rows], len(addresses)) >= _MIN_BYTES
        wanted |= np.isin(addresses, self._identities.keys())
        at = rows[first[wanted]]
        columns = addresses[wanted], keys[at], ends.side[at], ends.is_ipv6[at], *cards[:, wanted]
        numbers = np.full(len(addresses), NO_LINE)
        numbers[wanted] = [
            self._number(*row) for row in zip(*(column.tolist() for column in columns), strict=True)
        ]
        line = np.full(len(keys), NO_LINE)
        line[rows] = numbers[which]
        return Crossings(line, ends.side, is_local)

    def note_roles(self, buffer: Buffer, groups: Groups, line: Array, side: Array) -> None:
        """For conversations that are read now."""
        start, stop = np.where(side == 1, (groups.turn, groups.stop), (groups.start, groups.turn))
        rows = ((line != NO_LINE) & (stop > start)).nonzero()[0]
        is_served = hosts.is_answering(p.select(buffer.packets, buffer.order[start[rows]]))
        size_bytes = groups.size_bytes.sum(axis=0)[rows]
        sums = np.bincount(line[rows], np.where(is_served, size_bytes, -size_bytes))
        for number in sums.nonzero()[0].tolist():
            self.all[number].served_bytes += int(sums[number])
