"""Classic pcap: both byte orders, micro- and nanoseconds, old versions and the modified form."""

import struct
from collections.abc import Iterator

import numpy as np

from nettimer.capture.files import chain
from nettimer.capture.files.stream import Stream
from nettimer.capture.packets import Frames, Tally, fetch

MAX_FRAME_BYTES = 1 << 20
_FILE_HEADER_BYTES = 24
# Magic number: nanoseconds a tick, bytes in a record's header.
_FORMS = {0xA1B2C3D4: (1000, 16), 0xA1B23C4D: (1, 16), 0xA1B2CD34: (1000, 24)}
MAGICS = {struct.pack(order + "I", magic): order for magic in _FORMS for order in "<>"}
# A crash leaves zeros, and `>>` another file's header. Both would parse as empty frames.
_NO_RECORD = (0, *map(int.from_bytes, MAGICS))


def _lengths_swapped(stream: Stream, order: str, header_bytes: int) -> bool:
    """Before version 2.3 the original length came first; files of 2.3 do either."""
    major, minor = struct.unpack_from(order + "HH", stream.buffer, 4)
    if (major, minor) != (2, 3):
        return (major, minor) < (2, 3) or major == 543  # DG/UX kept the old order
    at = _FILE_HEADER_BYTES
    while at + header_bytes <= stream.size:
        one, other = struct.unpack_from(order + "II", stream.buffer, at + 8)
        if one != other:
            return bool(one > other)
        at += header_bytes + one
    return False


def read(stream: Stream, tally: Tally) -> Iterator[Frames]:
    if stream.size < _FILE_HEADER_BYTES:
        raise chain.CutOff(stream.offset)
    order = MAGICS[bytes(stream.buffer[:4])]
    magic, link_type = struct.unpack_from(order + "I16xI", stream.buffer)
    tick_ns, header_bytes = _FORMS[magic]
    swapped = _lengths_swapped(stream, order, header_bytes)
    lengths = ("wire", "kept") if swapped else ("kept", "wire")
    header = np.dtype([(name, order + "u4") for name in ("seconds", "ticks", *lengths)])
    layout = chain.Layout(
        order, 12 if swapped else 8, header_bytes, header_bytes, header_bytes + MAX_FRAME_BYTES
    )
    read_header, high_at = struct.Struct(order + "4xIII").unpack_from, 2 if order == "<" else 0
    first = _FILE_HEADER_BYTES

    def guess(low: int, high: int) -> int:
        # The high half of the seconds field holds for 18 hours.
        mark = stream.buffer[first + high_at : first + high_at + 2]
        at = low - 1
        for _ in range(8):
            at = stream.buffer.find(mark, at + 1 + high_at, high) - high_at
            if at < 0:
                break
            ticks, one, other = read_header(stream.buffer, at)
            if ticks * tick_ns < 10**9 and 0 < one < MAX_FRAME_BYTES > other > 0:
                return at
        return -1

    while True:
        starts, end, damaged = chain.walk(stream, first, layout, guess)
        records = fetch(stream.data, starts, header)
        blank = np.flatnonzero(records["wire"] == 0)
        if len(blank := blank[records["kept"][blank] == 0]):
            blank = blank[np.isin(records["seconds"][blank], _NO_RECORD)]
        if len(blank):
            end, starts, records = int(starts[blank[0]]), starts[: blank[0]], records[: blank[0]]
        if first and tick_ns > 1 and 2 * np.count_nonzero(records["ticks"] >= 10**6) > len(records):
            tick_ns = 1
            tally.warn(
                f"{stream.name} says microseconds, but its times are nanoseconds and were read so."
            )
        time_ns = records["seconds"] * np.int64(10**9) + records["ticks"] * np.int64(tick_ns)
        kept, wire = records["kept"].astype(np.int64), records["wire"].astype(np.int64)
        yield Frames(stream.data, starts + header_bytes, kept, wire, time_ns, link_type & 0xFFFF)
        if len(blank):
            raise chain.Damage(stream.offset + end, "zeros in place of a record")
        if damaged:
            raise chain.Damage(stream.offset + end, "a frame claims to be over 1 MiB long")
        if stream.ended:
            if end < stream.size:
                raise chain.CutOff(stream.offset + end)
            return
        stream.advance(end, len(starts))
        first = 0
