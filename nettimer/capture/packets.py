"""The packet columns that every source produces."""

import ipaddress
import socket
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nettimer.arrays import Array

# One cache line a packet, so regrouping by host pair is a single copy. Read the columns
# that hold several things through `columns.py`.
PACKET = np.dtype(
    [
        ("time_ns", "i8"),
        ("sent_ns", "i8"),  # with HAS_SENT, on the sender's clock; without, the source MAC
        ("pair", "u8"),  # see HostPairs
        ("size_bytes", "i4"),  # of the outermost IP packet
        ("payload_bytes", "i4"),
        ("ports", "u4"),  # source << 16 | destination
        ("seq", "u4"),  # UDP: a digest of payload bytes 0-7
        ("ack", "u4"),  # UDP: a digest of payload bytes 8-23
        ("tsval", "u4"),
        # Without HAS_SACK: the window << 16 | the low half of the timestamp's echo. In a SYN the
        # low half is the MSS << SCALE_BITS | the window's scale plus one, or SCALE_CUT.
        ("sack_left", "u4"),
        ("sack_right", "u4"),  # a later fragment: what tells it from the other fragments
        ("ident", "u2"),
        ("ttl", "u2"),
        ("flags", "u4"),
    ]
)
_ROW = np.dtype((np.void, PACKET.itemsize))

# The low byte of `flags` is TCP's own.
FIN, SYN, RST, PSH, ACK, ECE, CWR = 0x01, 0x02, 0x04, 0x08, 0x10, 0x40, 0x80
REVERSED, TCP, UDP, HAS_TSVAL, HAS_SACK, OUTGOING, NO_TIME, HAS_SENT, INCOMING, ESP = (
    1 << bit for bit in range(8, 18)
)
ZERO_WINDOW = 1 << 18  # with HAS_SACK, whose block takes the window's place: the window was 0

# What the payload starts with: see `frames/signatures.py`.
TLS_HANDSHAKE, HTTP_REQUEST, QUIC_HANDSHAKE, RTP, UNREACHABLE = (1 << bit for bit in range(19, 24))
SCALE_BITS, SCALE_CUT = 4, 0xFFFF  # the last: the options were not captured whole
MAX_MSS_BYTES = (SCALE_CUT >> SCALE_BITS) - 1  # a larger offer has no room, and reads as none
MAX_IPV6_PAIRS = 200_000
DNS_PORT = 53
_IPV6_KEYS = 0xFFFFFFFF << 32
MIX = np.uint64(0x9E3779B97F4A7C15)


def as_rows(packets: Array) -> Array:
    """The same memory as opaque rows, which NumPy copies several times faster than fields."""
    return packets.view(_ROW)


def select(packets: Array, which: Array) -> Array:
    index = np.flatnonzero(which) if which.dtype == bool else which
    return as_rows(packets).take(index).view(PACKET)


def join(batches: Sequence[Array]) -> Array:
    return np.concatenate([as_rows(batch) for batch in batches]).view(PACKET)


def table(members: Iterable[int], size: int) -> Array:
    """For `take`, which is several times faster than `isin`."""
    mask = np.zeros(size, bool)
    mask[list(members)] = True
    return mask


def uses_port(packets: Array, ports: Sequence[int]) -> Array:
    return np.isin(packets["ports"] >> 16, ports) | np.isin(packets["ports"] & 0xFFFF, ports)


def digest(*columns: Array) -> Array:
    """A 64-bit hash of each row of integer columns."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed = (mixed ^ column.astype(np.uint64)) * MIX
        mixed ^= mixed >> np.uint64(29)
    return mixed


class HostPairs:
    """Gives each unordered pair of hosts a 64-bit key.

    An IPv4 key is the lower address followed by the higher. IPv6 pairs are numbered under a
    high half that no such key can have. REVERSED marks packets sent by the higher address.
    """

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self._addresses: list[bytes] = []

    def ipv6_keys(self, words: Array) -> Array:
        """Keys for rows of four big-endian words, lower address first. 0 past the limit."""
        _, first, which = np.unique(digest(*words.T), return_index=True, return_inverse=True)
        if (words[first][which] != words).any():
            _, first, which = np.unique(words, return_index=True, return_inverse=True, axis=0)
        keys = np.zeros(len(first), np.uint64)
        for at in np.argsort(first).tolist():
            both = words[first[at]].astype(">u8").tobytes()
            if both not in self._numbers and len(self._addresses) < MAX_IPV6_PAIRS:
                self._numbers[both] = _IPV6_KEYS | len(self._addresses)
                self._addresses.append(both)
            keys[at] = self._numbers.get(both, 0)
        return keys[which.ravel()]

    def __len__(self) -> int:
        return len(self._addresses)

    def is_full(self) -> bool:
        return len(self._addresses) >= MAX_IPV6_PAIRS

    def find(self, src: str, dst: str) -> tuple[int, bool]:
        """The key of two addresses, or 0, and whether packets from `src` are REVERSED."""
        one, other = (ipaddress.ip_address(host.partition("%")[0]).packed for host in (src, dst))
        both = min(one, other) + max(one, other)
        return int.from_bytes(both) if len(both) == 8 else self._numbers.get(both, 0), one > other

    def words(self, keys: Array) -> tuple[Array, Array]:
        """The high and low half of each pair's lower and higher address; and which are IPv6."""
        words = np.zeros((2, 2, len(keys)), np.uint64)
        words[:, 1] = keys >> np.uint64(32), keys & np.uint64(0xFFFFFFFF)
        if (is_ipv6 := words[0, 1] > words[1, 1]).any():
            both = b"".join(map(self._addresses.__getitem__, words[1, 1, is_ipv6].tolist()))
            words[..., is_ipv6] = np.frombuffer(both, ">u8").reshape(-1, 2, 2).transpose(1, 2, 0)
        return words, is_ipv6

    def hosts(self, key: int) -> tuple[str, str]:
        """The lower and the higher address."""
        high, low = divmod(key, 1 << 32)
        if high <= low:
            return socket.inet_ntoa(high.to_bytes(4)), socket.inet_ntoa(low.to_bytes(4))
        both = self._addresses[low]
        return str(ipaddress.IPv6Address(both[:16])), str(ipaddress.IPv6Address(both[16:]))


@dataclass
class Frames:
    """Frames inside `data`, which is reused once they are decoded."""

    data: Array  # bytes, with SLACK_BYTES to spare after the last frame
    start: Array
    kept_bytes: Array
    wire_bytes: Array
    time_ns: Array
    link_type: Array | int
    flags: Array | int = 0


# Headers are fetched at full length before their captured length is checked.
SLACK_BYTES = 512


def fetch(data: Array, at: Array, dtype: Any) -> Array:
    """The value of `dtype` that starts at each byte offset."""
    size = np.dtype(dtype).itemsize
    every: Array = np.ndarray((len(data) - size + 1,), (np.void, size), data, strides=(1,))
    values: Array = every[at].view(dtype)
    return values


@dataclass
class Tally:
    """What a source held, and what could not be used."""

    frames: int = 0
    ip_packets: int = 0
    dropped: int = 0
    skipped: Counter[str] = field(default_factory=lambda: Counter(not_ip=0))
    warnings: list[str] = field(default_factory=list)

    def skip(self, reason: str, count: int | np.integer[Any]) -> None:
        if count:
            self.skipped[reason] += int(count)

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < 100:
            self.warnings.append(message)


def swapped_ports(ports: Array) -> Array:
    """The `ports` of the same flows in the other direction."""
    other: Array = ports << 16 | ports >> 16
    return other
