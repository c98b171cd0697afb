"""Sort the conversations of a flush by the host whose line they cross, in bounded memory."""

from dataclasses import dataclass

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.passive.batching.buffers import Buffer, Groups
from nettimer.passive.conversation.direction import LARGE_BYTES
from nettimer.passive.lines import hosts
from nettimer.passive.lines.verdict import Line

MAX_LINES = 50_000
_LEAST_BYTES = 8 * LARGE_BYTES  # less says nothing of a line, and a scan makes a million such hosts
_AT_ONCE = 16_384  # conversations; a scan makes one of every packet
NO_LINE = -1


@dataclass(frozen=True)
class Crossings:
    """For each conversation."""

    line: Array  # its index, or NO_LINE
    side: Array  # of the host in the pair


class Lines:
    def __init__(self, pairs: p.HostPairs, tally: p.Tally) -> None:
        self._pairs, self._tally = pairs, tally
        self._identities, self._numbers = hosts.Identities(MAX_LINES), dict[int, int]()
        self.all: list[Line] = []

    def _number(self, address: int, key: int, side: int, is_ipv6: bool, station: int) -> int:
        is_new = address not in self._identities
        if (host := self._identities.host(address, is_ipv6, station)) is None:
            self._tally.warn(
                f"Only the first {MAX_LINES:,} hosts get a line. Narrow it with --host."
            )
            return NO_LINE
        if (number := self._numbers.setdefault(host, len(self.all))) == len(self.all):
            self.all.append(Line())
        if is_new:
            self.all[number].addresses.append(self._pairs.hosts(key)[side])
        return number

    def _near_ends(self, buffer: Buffer, groups: Groups) -> tuple[Array, ...]:
        """Each conversation's near side, and that end's address, version and network card."""
        (last, sent), (words, is_ipv6) = buffer.ends(groups), self._pairs.words(groups.key)
        side, rows = hosts.near_sides(words, is_ipv6, last, sent), np.arange(len(is_ipv6))
        (high, low), own = words[side, :, rows].T, last[side, rows]
        address = np.where(is_ipv6, p.digest(high, low) | np.uint64(1 << 63), low)
        is_own = sent[side, rows] & np.isin(own["ttl"], hosts.INITIAL_TTLS)
        station = own["sent_ns"] * (is_own & (own["flags"] & p.HAS_SENT == 0))
        return side.astype(np.int8), address, is_ipv6, station

    def crossed(self, buffer: Buffer, groups: Groups) -> Crossings:
        keys, size_bytes = groups.key, groups.size_bytes.sum(axis=0)
        parts = (groups[at : at + _AT_ONCE] for at in range(0, len(keys), _AT_ONCE))
        ends = zip(*(self._near_ends(buffer, part) for part in parts), strict=True)
        side, address, is_ipv6, station = map(np.concatenate, ends)
        rows = (side != hosts.NEITHER).nonzero()[0]
        address, station = address[rows], station[rows]
        # Sorted, IPv4 comes first, and so names a host that has both.
        addresses, first, which = np.unique(address, return_index=True, return_inverse=True)
        stations = np.zeros(len(addresses), np.int64)
        np.maximum.at(stations, which, station)
        wanted = np.bincount(which, size_bytes[rows], len(addresses)) >= _LEAST_BYTES
        wanted |= np.isin(addresses, self._identities.keys())
        at = rows[first[wanted]]
        columns = addresses[wanted], keys[at], side[at], is_ipv6[at], stations[wanted]
        numbers = np.full(len(addresses), NO_LINE)
        numbers[wanted] = [
            self._number(*row) for row in zip(*(column.tolist() for column in columns), strict=True)
        ]
        line = np.full(len(keys), NO_LINE)
        line[rows] = numbers[which]
        return Crossings(line, side)
