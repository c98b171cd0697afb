"""Hold a bounded number of packets, and release them grouped by host pair.

What is released when depends only on the order of the packets, never on how they were batched.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array

POOL_BITS = 19
POOL_PACKETS = 1 << POOL_BITS
_ENOUGH_PACKETS = 16_384  # a conversation this long gains little by waiting for more


@dataclass(frozen=True)
class Groups:
    """Conversations as ranges of an array: from the lower address, then from the higher."""

    key: Array
    start: Array
    turn: Array
    stop: Array

    def __getitem__(self, which: Array) -> "Groups":
        return Groups(self.key[which], self.start[which], self.turn[which], self.stop[which])


def group(packets: Array, out: Array) -> tuple[Groups, Array]:
    """Copies the packets to `out` in groups. Also returns each group's last original index."""
    pair, count = packets["pair"].copy(), len(packets)
    low_bits = np.uint64((2 << POOL_BITS) - 1)
    tail = (packets["flags"] & p.REVERSED).astype(np.uint64) << np.uint64(POOL_BITS - 8)
    tail |= np.arange(count, dtype=np.uint64)
    # Sorting a hash with the index in its low bits is several times faster than a stable argsort.
    ranked = pair * p.MIX & ~low_bits | tail
    for exact in (False, True):
        ranked.sort()
        order = (ranked & np.uint64(POOL_PACKETS - 1)).view(np.int64)
        keys = pair.take(order)
        start = np.append(0, (keys[1:] != keys[:-1]).nonzero()[0] + 1)
        hashes = ranked[start] & ~low_bits
        if exact or (hashes[1:] != hashes[:-1]).all():
            break
        ranked = np.unique(pair, return_inverse=True)[1].astype(np.uint64) << POOL_BITS + 1 | tail
    p.as_rows(packets).take(order, out=p.as_rows(out)[:count], mode="clip")
    stop = np.append(start[1:], count)
    turn = ranked.searchsorted(hashes | np.uint64(POOL_PACKETS))
    last = np.maximum(order[np.maximum(turn - 1, start)], order[stop - 1])
    return Groups(keys[start], start, turn, stop), last


class Pool:
    def __init__(self) -> None:
        self._packets, self.count = np.empty(POOL_PACKETS, p.PACKET), 0

    def fill(self, batch: Array) -> Iterator[None]:
        """Takes the batch in, yielding each time the pool is full and must be released."""
        while len(batch):
            room = min(len(batch), POOL_PACKETS - self.count)
            p.as_rows(self._packets)[self.count : self.count + room] = p.as_rows(batch)[:room]
            self.count, batch = self.count + room, batch[room:]
            if self.count == POOL_PACKETS:
                yield

    def release(self, out: Array, everything: bool) -> Groups:
        """Groups the packets into `out`. Conversations still under way stay, within bounds."""
        groups, last = group(self._packets[: self.count], out)
        sizes, stay = groups.stop - groups.start, np.zeros(len(last), bool)
        if not everything:
            active = ((last >= self.count * 7 // 8) & (sizes < _ENOUGH_PACKETS)).nonzero()[0]
            active = active[np.argsort(-last[active])]
            stay[active[sizes[active].cumsum() <= POOL_PACKETS // 2]] = True
        rows = np.repeat(stay, sizes).nonzero()[0]
        self.count = len(rows)
        p.as_rows(out).take(rows, out=p.as_rows(self._packets)[: self.count], mode="clip")
        leaving = (~stay).nonzero()[0]
        return groups[leaving[np.argsort(last[leaving])]]
