"""Match the receiver's capture to the sender's, for the send times that RBPP needs.

Packets are matched by fields that the path leaves alone, so clocks and NAT do not matter: TCP by
sequence range, ack number and timestamp; UDP by IP identifier and first payload bytes. A packet
that matches two sent ones stays unmatched.
"""

from collections.abc import Iterable

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.errors import InputError
from nettimer.flows import duplicates

MAX_SENT_PACKETS = 20_000_000
_HIGH = np.uint64(0xFFFFFFFF << 32)


def _ranges(packets: Array, strictness: int) -> tuple[Array, Array]:
    """The first and last key of each packet. A TSO packet's range covers all its segments."""
    payload, is_tcp = packets["payload_bytes"], packets["flags"] & p.TCP != 0
    # Segments of one TSO packet differ in identifier, but pure acks may differ in nothing else.
    is_tcp_data = is_tcp & (payload > 0)
    ident = packets["ident"] * (~is_tcp_data & (strictness != 1))
    ack = packets["ack"] * (is_tcp | (strictness != 2))
    size = np.where(is_tcp, is_tcp_data, payload + 2)
    high = p.digest(ack, packets["tsval"], packets["sack_right"], ident, size) & _HIGH
    first = high | packets["seq"]
    return first, high | (packets["seq"] + (is_tcp_data * (payload - 1)).astype(np.uint32))


class _Index:
    def __init__(self, first: Array, last: Array, time_ns: Array) -> None:
        wraps = last < first
        high = first[wraps] & _HIGH
        first, time_ns = np.append(first, high), np.append(time_ns, time_ns[wraps])
        last = np.append(np.where(wraps, last | ~_HIGH, last), last[wraps])
        order = first.argsort(kind="stable")
        self._first, self._last, self._time_ns = first[order], last[order], time_ns[order]
        self._reach = np.maximum.accumulate(self._last)

    def find(self, keys: Array) -> tuple[Array, Array]:
        if not len(self._first):
            return np.zeros(len(keys), bool), np.zeros(len(keys), np.int64)
        # The ranges that can hold a key run from `low` to `high`; exactly one must.
        low, high = self._reach.searchsorted(keys), self._first.searchsorted(keys, "right") - 1
        at = low.clip(max=len(self._first) - 1)
        return (low == high) | ((low < high) & (self._last[high] < keys)), self._time_ns[at]


class SendTimes:
    """An index of a sender's capture: 32 bytes for each TCP packet, 96 for each other."""

    def __init__(self, batches: Iterable[Array]) -> None:
        # Looser keys serve datagrams whose identifier was rewritten, or whose payload was cut.
        columns: list[list[tuple[Array, Array, Array]]] = [[], [], []]
        count = 0
        for batch in batches:
            if (count := count + len(batch)) > MAX_SENT_PACKETS:
                raise InputError(
                    "too_large",
                    f"the sender's capture holds over {MAX_SENT_PACKETS:,} packets. "
                    "Narrow it with tcpdump -r FILE -w OUT host ADDRESS, or split it: editcap -c.",
                )
            packets = duplicates.unique(p.select(batch, batch["flags"] & p.NO_TIME == 0)).packets
            for strictness, column in enumerate(columns):
                column.append((*_ranges(packets, strictness), packets["time_ns"].copy()))
                packets = p.select(packets, packets["flags"] & p.TCP == 0)
        self._indexes = [
            _Index(*map(np.concatenate, zip(*column, strict=True))) for column in columns if column
        ]

    def mark(self, packets: Array) -> int:
        """Fills in `sent_ns` where it is known, and returns for how many."""
        rows = np.arange(len(packets))
        for strictness, index in enumerate(self._indexes):
            is_matched, time_ns = index.find(_ranges(p.select(packets, rows), strictness)[1])
            packets["sent_ns"][rows[is_matched]] = time_ns[is_matched]
            packets["flags"][rows[is_matched]] |= p.HAS_SENT
            rows = rows[~is_matched]
        return len(packets) - len(rows)
