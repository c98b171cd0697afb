"""Hold a bounded number of packets, and flush them grouped by host pair.

What is flushed when depends only on the order of the packets, never on how they were batched.
"""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p

BUFFER_BITS = 19
BUFFER_PACKETS = 1 << BUFFER_BITS
_ENOUGH_PACKETS = 16_384  # a conversation this long gains little by waiting for more


@dataclass(frozen=True)
class Buffer:
    """Packets as they came, and their indices by conversation. Forked workers share the memory."""

    packets: Array
    order: Array

    @staticmethod
    def empty() -> "Buffer":
        def shared(dtype: np.dtype[np.generic]) -> Array:
            return np.frombuffer(mmap.mmap(-1, BUFFER_PACKETS * dtype.itemsize), dtype)

        return Buffer(shared(p.PACKET), shared(np.dtype(np.intp)))

    def ends(self, groups: "Groups") -> tuple[Array, Array]:
        """For both ends of each conversation: its last packet, and whether it sent any."""
        places = np.stack((np.maximum(groups.split - 1, groups.start), groups.stop - 1))
        last = p.select(self.packets, self.order[places.ravel()]).reshape(places.shape)
        return last, np.stack((groups.split > groups.start, groups.stop > groups.split))

    def conversation(self, start: int, split: int, stop: int) -> tuple[Array, Array]:
        packets = p.select(self.packets, self.order[start:stop])
        return packets[: split - start], packets[split - start :]


@dataclass(frozen=True)
class Groups:
    """Conversations as ranges of a buffer's order.

    The lower address's packets run from `start` to `split`, and the higher's from there to `stop`.
    """

    key: Array
    start: Array
    split: Array
    stop: Array
    last: Array  # the index of its latest packet
    size_bytes: Array = field(default_factory=lambda: np.empty((2, 0)))  # a row for each direction

    def __getitem__(self, which: Array | slice) -> "Groups":
        columns = self.key, self.start, self.split, self.stop, self.last, self.size_bytes
        return Groups(*(column[..., which] for column in columns))


def group(pair: Array, is_reversed: Array, order: Array) -> Groups:
    """Fills in `order`. NumPy sorts 16 bits by radix, several times faster than anything wider."""
    digit = ((pair * p.MIX) >> np.uint64(48)).astype(np.uint16) & 0xFFFE | is_reversed
    order[:] = digit.argsort(kind="stable")
    keys, digit = pair.take(order), digit.take(order)
    # Only the buckets that two pairs share are sorted again.
    bucket = digit >> 1
    changes = (keys[1:] != keys[:-1]).nonzero()[0]
    if len(shared := bucket[changes[bucket[changes] == bucket[changes + 1]]]):
        is_shared = np.zeros(1 << 15, bool)
        is_shared[shared] = True
        places = is_shared.take(bucket).nonzero()[0]
        again = places.take(keys.take(places).argsort(kind="stable"))
        again = again.take(bucket.take(again).argsort(kind="stable"))
        for column in (order, keys, digit):
            column[places] = column.take(again)
    start = np.append(0, (keys[1:] != keys[:-1]).nonzero()[0] + 1)
    stop = np.append(start[1:], len(pair))
    split = stop - np.add.reduceat(digit & 1, start, dtype=np.intp)
    last = np.maximum(order[np.maximum(split - 1, start)], order[stop - 1])
    return Groups(keys[start], start, split, stop, last)


class DoubleBuffer:
    """Two buffers in turn: one fills while the other is read."""

    def __init__(self) -> None:
        self.buffers = Buffer.empty(), Buffer.empty()
        self.current = self.count = 0
        # Copied out while each batch is in the processor's cache.
        self._pair = np.empty(BUFFER_PACKETS, np.uint64)
        self._is_reversed = np.empty(BUFFER_PACKETS, bool)
        self._size_bytes = np.empty(BUFFER_PACKETS, np.int32)
        self._staying = np.empty(0, np.intp)

    def _put(self, batch: Array) -> None:
        place = slice(self.count, self.count + len(batch))
        p.as_rows(self.buffers[self.current].packets)[place] = p.as_rows(batch)
        self._pair[place], self._size_bytes[place] = batch["pair"], batch["size_bytes"]
        self._is_reversed[place] = batch["flags"] & p.REVERSED
        self.count = place.stop

    def fill(self, batch: Array) -> Iterator[None]:
        """Takes the batch in, yielding whenever the buffer is full and must be flushed."""
        while len(batch):
            room = BUFFER_PACKETS - self.count
            self._put(batch[:room])
            batch = batch[room:]
            if self.count == BUFFER_PACKETS:
                yield

    @property
    def fresh(self) -> Array:
        """The packets that came since the last flush."""
        return self.buffers[self.current].packets[len(self._staying) : self.count]

    def group(self) -> Groups:
        count, order = self.count, self.buffers[self.current].order[: self.count]
        groups = group(self._pair[:count], self._is_reversed[:count], order)
        edges = np.stack((groups.start, groups.split), axis=1).ravel()
        sums = np.add.reduceat(np.append(self._size_bytes.take(order), 0), edges, dtype=np.int64)
        sent = np.stack((groups.split > groups.start, groups.stop > groups.split))
        return replace(groups, size_bytes=sums.reshape(-1, 2).T * sent)

    def flush(self, groups: Groups, link: Array, everything: bool) -> Array:
        """The indices of the groups to read now, oldest first.

        Conversations still under way stay behind, within bounds. Those that share a `link` with
        little traffic stay or leave together, so that the link is read with no holes.
        """
        sizes, stay = groups.stop - groups.start, np.zeros(len(link), bool)
        if not everything:
            is_tied = (link >= 0) & (np.bincount(link + 1, sizes)[link + 1] < _ENOUGH_PACKETS)
            unit = np.where(is_tied, link, link.max() + 1 + np.arange(len(link)))
            unit_sizes, last = np.bincount(unit, sizes), np.zeros(unit.max() + 1, np.intp)
            np.maximum.at(last, unit, groups.last)
            active = ((last >= self.count * 7 // 8) & (unit_sizes < _ENOUGH_PACKETS)).nonzero()[0]
            active = active[np.argsort(-last[active])]
            stay = np.isin(unit, active[unit_sizes[active].cumsum() <= BUFFER_PACKETS // 2])
        order = self.buffers[self.current].order[: self.count]
        self._staying = np.sort(order[np.repeat(stay, sizes)].astype(np.int32))
        leaving: Array = (~stay).nonzero()[0]
        return leaving[np.argsort(groups.last[leaving])]

    def swap(self) -> None:
        """Go on with the other buffer, which nothing may still be reading."""
        staying = p.select(self.buffers[self.current].packets, self._staying)
        self.current, self.count = 1 - self.current, 0
        self._put(staying)
