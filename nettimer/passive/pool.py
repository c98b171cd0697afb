"""Hold a bounded number of packets, and release them grouped by host pair.

What is released when depends only on the order of the packets, never on how they were batched.
"""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array

POOL_BITS = 19
POOL_PACKETS = 1 << POOL_BITS
_ENOUGH_PACKETS = 16_384  # a conversation this long gains little by waiting for more
_LOW_BITS = np.uint64((2 << POOL_BITS) - 1)  # of a rank: the direction, then the index


@dataclass(frozen=True)
class Shelf:
    """Packets as they came, and their indices by conversation. Forked workers share the memory."""

    packets: Array
    order: Array

    @staticmethod
    def empty() -> "Shelf":
        def shared(dtype: np.dtype[np.generic]) -> Array:
            return np.frombuffer(mmap.mmap(-1, POOL_PACKETS * dtype.itemsize), dtype)

        return Shelf(shared(p.PACKET), shared(np.dtype(np.intp)))

    def conversation(self, start: int, turn: int, stop: int) -> tuple[Array, Array]:
        packets = p.select(self.packets, self.order[start:stop])
        return packets[: turn - start], packets[turn - start :]


@dataclass(frozen=True)
class Groups:
    """Conversations as ranges of a shelf's order: from the lower address, then from the higher."""

    key: Array
    start: Array
    turn: Array
    stop: Array

    def __getitem__(self, which: Array) -> "Groups":
        return Groups(self.key[which], self.start[which], self.turn[which], self.stop[which])


def group(pair: Array, tail: Array, order: Array) -> tuple[Groups, Array]:
    """Fills in `order`, and also returns each group's last index. `tail` holds the low bits."""
    # Sorting a hash with the index in its low bits is several times faster than a stable argsort.
    ranks: Array = pair * p.MIX
    for exact in (False, True):
        ranks &= ~_LOW_BITS
        ranks |= tail
        ranks.sort()
        np.bitwise_and(ranks.view(np.intp), POOL_PACKETS - 1, out=order)
        keys = pair.take(order)
        start = np.append(0, (keys[1:] != keys[:-1]).nonzero()[0] + 1)
        hashes = ranks[start] & ~_LOW_BITS
        if exact or (hashes[1:] != hashes[:-1]).all():
            break
        ranks = np.unique(pair, return_inverse=True)[1].astype(np.uint64) << POOL_BITS + 1
    stop = np.append(start[1:], len(pair))
    turn = ranks.searchsorted(hashes | np.uint64(POOL_PACKETS))
    last = np.maximum(order[np.maximum(turn - 1, start)], order[stop - 1])
    return Groups(keys[start], start, turn, stop), last


class Pool:
    """Two shelves in turn: one fills while the other is read."""

    def __init__(self) -> None:
        self.shelves = Shelf.empty(), Shelf.empty()
        self.turn = self.count = 0
        # Copied out while each batch is in the processor's cache.
        self._pair, self._tail = (
            np.empty(POOL_PACKETS, np.uint64),
            np.empty(POOL_PACKETS, np.uint32),
        )
        self._size_bytes = np.empty(POOL_PACKETS, np.int32)
        self._staying = np.empty(0, np.intp)

    def _put(self, batch: Array) -> None:
        place = slice(self.count, self.count + len(batch))
        p.as_rows(self.shelves[self.turn].packets)[place] = p.as_rows(batch)
        self._pair[place], self._size_bytes[place] = batch["pair"], batch["size_bytes"]
        direction = (batch["flags"] & p.REVERSED).astype(np.uint32) << POOL_BITS - 8
        self._tail[place] = direction | np.arange(place.start, place.stop, dtype=np.uint32)
        self.count = place.stop

    def fill(self, batch: Array) -> Iterator[None]:
        """Takes the batch in, yielding whenever the shelf is full and must be released."""
        while len(batch):
            room = POOL_PACKETS - self.count
            self._put(batch[:room])
            batch = batch[room:]
            if self.count == POOL_PACKETS:
                yield

    def release(self, everything: bool) -> tuple[Groups, Array]:
        """The groups to read now, and the bytes before each place in the order.

        Conversations still under way stay behind, within bounds.
        """
        count, order = self.count, self.shelves[self.turn].order[: self.count]
        groups, last = group(self._pair[:count], self._tail[:count], order)
        sizes, stay = groups.stop - groups.start, np.zeros(len(last), bool)
        if not everything:
            active = ((last >= count * 7 // 8) & (sizes < _ENOUGH_PACKETS)).nonzero()[0]
            active = active[np.argsort(-last[active])]
            stay[active[sizes[active].cumsum() <= POOL_PACKETS // 2]] = True
        self._staying = order[np.repeat(stay, sizes)]
        before = np.zeros(count + 1, np.int64)
        before[1:] = self._size_bytes.take(order)
        leaving = (~stay).nonzero()[0]
        return groups[leaving[np.argsort(last[leaving])]], before.cumsum(out=before)

    def swap(self) -> None:
        """Go on with the other shelf, which nothing may still be reading."""
        staying = p.select(self.shelves[self.turn].packets, self._staying)
        self.turn, self.count = 1 - self.turn, 0
        self._put(staying)
