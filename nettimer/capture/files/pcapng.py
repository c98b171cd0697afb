"""pcapng: any number of sections and interfaces, each with its own link type and clock."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nettimer.arrays import Array
from nettimer.capture.files import chain
from nettimer.capture.files.stream import Stream
from nettimer.capture.packets import NO_TIME, Frames, Tally, fetch

MAGIC = b"\x0a\x0d\x0d\x0a"
MAX_BLOCK_BYTES = 16 << 20
MAX_INTERFACES = 4096
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE, _STATISTICS, _ENHANCED = 0x0A0D0D0A, 1, 2, 3, 5, 6
_TSRESOL, _TSOFFSET, _IFDROP, _OSDROP, _DROPCOUNT = 9, 14, 5, 7, 4
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_PACKET_FIELDS = ("type", "length", "interface", "high", "low", "kept", "wire")


@dataclass
class _Interface:
    link_type: int
    snap_bytes: int
    ticks_per_s: int
    offset_ns: int
    drops_in_statistics: int = 0
    drops_in_packets: int = 0

    def time_ns(self, ticks: Array) -> Array:
        if 10**9 % self.ticks_per_s == 0:
            time_ns = ticks * np.uint64(10**9 // self.ticks_per_s)
        else:
            seconds, rest = np.divmod(ticks, np.uint64(self.ticks_per_s))
            fraction_ns = np.rint(rest * (1e9 / self.ticks_per_s)).astype(np.uint64)
            time_ns = seconds * np.uint64(10**9) + fraction_ns
        shifted: Array = time_ns + np.uint64(self.offset_ns % 2**64)
        return (shifted & np.uint64(2**62 - 1)).astype(np.int64)  # differences must not overflow


@dataclass
class _Reader:
    stream: Stream
    tally: Tally
    order: str = "<"
    interfaces: list[_Interface] = field(default_factory=list)

    def damage(self, at: int, what: str) -> chain.Damage:
        return chain.Damage(self.stream.offset + int(at), what)

    def unpack(self, layout: str, at: int) -> tuple[int, ...]:
        return struct.unpack_from(self.order + layout, self.stream.buffer, at)

    def options(self, block_at: int, skip_bytes: int) -> dict[int, int]:
        """The block's options that are one or eight bytes long, as numbers."""
        at, end, by_code = block_at + skip_bytes, block_at + self.unpack("4xI", block_at)[0] - 4, {}
        while at + 4 <= end:
            code, size = self.unpack("HH", at)
            if not code:
                break
            if size in (1, 8) and at + 4 + size <= end:
                by_code[code] = self.unpack("B" if size == 1 else "q", at + 4)[0]
            at += 4 + size + -size % 4
        return by_code

    def guess(self, low: int, high: int) -> int:
        mark, at = struct.pack(self.order + "I", _ENHANCED), low - 1
        for _ in range(8):
            at = self.stream.buffer.find(mark, at + 1, high)
            if at < 0:
                break
            length = self.unpack("4xI", at)[0]
            if 32 <= length <= self.stream.size - at and self.unpack("I", at + length - 4) == (
                length,
            ):
                return at
        return -1

    def end_section(self) -> None:
        for interface in self.interfaces:
            self.tally.dropped += max(interface.drops_in_statistics, interface.drops_in_packets)
        self.interfaces = []

    def describe(self, kind: int, at: int, length: int) -> None:
        if kind == _SECTION:
            self.end_section()
        elif kind == _INTERFACE:
            options = self.options(at, 16)
            binary, power = divmod(options.get(_TSRESOL, 6), 128)
            ticks_per_s = (2 if binary else 10) ** power
            if length < 20 or ticks_per_s >= 2**64:
                raise self.damage(at, "an impossible interface description")
            if len(self.interfaces) == MAX_INTERFACES:
                raise self.damage(at, f"more than {MAX_INTERFACES} interfaces")
            link_type, snap_bytes = self.unpack("8xH2xI", at)
            offset_ns = options.get(_TSOFFSET, 0) * 10**9
            self.interfaces.append(_Interface(link_type, snap_bytes, ticks_per_s, offset_ns))
        elif (number := self.unpack("8xI", at)[0]) < len(self.interfaces):
            options = self.options(at, 20)
            drops = sum(max(0, options.get(code, 0)) for code in (_IFDROP, _OSDROP))
            self.interfaces[number].drops_in_statistics = drops  # a running total

    def packets(self, starts: Array, blocks: Array) -> Iterator[Frames]:
        kind, length = blocks["type"], blocks["length"].astype(np.int64)
        number, body = blocks["interface"].astype(np.int64), starts + 28
        kept, wire = blocks["kept"].astype(np.int64), blocks["wire"].astype(np.int64)
        simple, old = kind == _SIMPLE, kind == _OLD_PACKET
        if old.any():
            number[old] = fetch(self.stream.data, starts[old] + 8, self.order + "u2")
        if simple.any():
            snap_bytes = self.interfaces[0].snap_bytes if self.interfaces else 0
            wire[simple], number[simple], body[simple] = number[simple], 0, starts[simple] + 12
            kept[simple] = np.minimum(wire, np.minimum(length - 16, snap_bytes or 2**32))[simple]
            self.tally.warn("Simple packet blocks have no times, so they cannot be measured.")
        spare = starts + length - 4 - body - kept
        bad = np.flatnonzero((spare < 0) | (kept < 0) | (number >= len(self.interfaces)))
        count = int(bad[0]) if len(bad) else len(starts)
        for row in np.flatnonzero(spare[:count] >= 16).tolist():
            options = self.options(int(starts[row]), 28 + int(kept[row] + -kept[row] % 4))
            self.interfaces[number[row]].drops_in_packets += max(0, options.get(_DROPCOUNT, 0))

        ticks = (blocks["high"].astype(np.uint64) << np.uint64(32) | blocks["low"])[:count]
        time_ns, link_type = np.empty(count, np.int64), np.empty(count, np.int64)
        for used_number in np.flatnonzero(np.bincount(number[:count])).tolist():
            rows = slice(None) if len(self.interfaces) == 1 else number[:count] == used_number
            time_ns[rows] = self.interfaces[used_number].time_ns(ticks[rows])
            link_type[rows] = self.interfaces[used_number].link_type
        time_ns[simple[:count]] = 0
        columns = body[:count], kept[:count], wire[:count], time_ns
        flags = simple[:count] * np.uint16(NO_TIME)
        if count:
            mixed = (link_type != link_type[0]).any()
            link = link_type if mixed else int(link_type[0])
            yield Frames(self.stream.data, *columns, link, flags)
        if len(bad):
            raise self.damage(starts[count], "a packet block that contradicts itself")

    def blocks(self, starts: Array) -> Iterator[Frames]:
        """Reads blocks of one byte order."""
        dtype = np.dtype([(name, self.order + "u4") for name in _PACKET_FIELDS])
        blocks = fetch(self.stream.data, starts, dtype)
        kind, length = blocks["type"], blocks["length"]
        torn = fetch(self.stream.data, starts + length - 4, self.order + "u4") != length
        count = int(torn.argmax()) if torn.any() else len(starts)
        is_packet = (kind == _ENHANCED) | (kind == _SIMPLE) | (kind == _OLD_PACKET)
        describes = (kind == _SECTION) | (kind == _INTERFACE) | (kind == _STATISTICS)
        low = 0
        for high in [*np.flatnonzero(describes[:count]).tolist(), count]:
            # Statistics leave the meaning of packets alone, so they need not end a batch.
            if high == count or kind[high] != _STATISTICS:
                rows = is_packet[low:high]
                if rows.any():
                    keep = slice(None) if rows.all() else rows
                    yield from self.packets(starts[low:high][keep], blocks[low:high][keep])
                low = high + 1
            if high < count:
                self.describe(int(kind[high]), int(starts[high]), int(length[high]))
        if count < len(starts):
            raise self.damage(starts[count], "a block's two lengths differ")

    def order_at(self, at: int) -> str | None:
        buffer = self.stream.buffer
        is_section = at + 12 <= self.stream.size and buffer[at : at + 4] == MAGIC
        return _ORDERS.get(bytes(buffer[at + 8 : at + 12])) if is_section else None

    def read(self) -> Iterator[Frames]:
        stream, first = self.stream, 0
        while True:
            self.order = self.order_at(first) or self.order
            layout = chain.Layout(self.order, 4, 0, 12, MAX_BLOCK_BYTES)
            starts, end, damaged = chain.walk(stream, first, layout, self.guess)
            sections = starts[fetch(stream.data, starts, "u4") == _SECTION].tolist()
            turns = [at for at in (*sections, end) if self.order_at(at) not in (None, self.order)]
            yield from self.blocks(starts[starts < turns[0]] if turns else starts)
            if turns:
                first = turns[0]
            elif damaged:
                raise self.damage(end, "a block's length is not between 12 bytes and 16 MiB")
            elif not stream.ended:
                stream.advance(end, len(starts))
                first = 0
            elif end < stream.size:
                raise chain.CutOff(stream.offset + end)
            else:
                return


def read(stream: Stream, tally: Tally) -> Iterator[Frames]:
    reader = _Reader(stream, tally)
    try:
        yield from reader.read()
    finally:
        reader.end_section()
