"""Captures that a program holds in memory: bytes, an open file, or Scapy's packets."""

import io
import os
import struct
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from nettimer.capture.files.stream import Source
from nettimer.capture.files.writer import block
from nettimer.capture.frames import link
from nettimer.errors import InputError

Given = Source | bytes | bytearray | memoryview | Iterable[Any]


def _as_pcapng(packets: list[Any]) -> bytes:
    import scapy.layers.l2  # noqa: F401  (it registers the link types)
    from scapy.config import conf

    numbers: dict[int, int] = {}
    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for packet in packets:
        link_type = conf.l2types.layer2num.get(type(packet), link.RAW)
        if link_type not in numbers:
            numbers[link_type] = len(numbers)
            blocks.append(block(1, struct.pack("<HHI", link_type, 0, 0), (9, b"\x09")))
        frame, time_ns = bytes(packet), max(0, int(Decimal(str(packet.time)) * 10**9))
        wire_bytes = max(packet.wirelen or 0, len(frame))
        head = struct.pack(
            "<5I", numbers[link_type], *divmod(time_ns, 2**32), len(frame), wire_bytes
        )
        blocks.append(block(6, head + frame + bytes(-len(frame) % 4)))
    return b"".join(blocks)


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def sources(given: Given) -> list[Source]:
    """One capture, or several files to read as one."""
    if isinstance(given, str | os.PathLike):
        return [given]
    if isinstance(given, bytes | bytearray | memoryview):
        return [io.BytesIO(given)]
    if isinstance(given, io.TextIOBase):
        raise InputError("usage", 'the file is open as text. Open it with mode "rb".')
    if hasattr(given, "read") and not hasattr(given, "read_packet"):  # that is Scapy's PcapReader
        return [given]  # type: ignore[list-item]
    items: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if all(map(is_path, items)):
        return items
    if all(hasattr(item, "wirelen") for item in items):
        return [io.BytesIO(_as_pcapng(items))]
    raise InputError(
        "usage",
        "a capture is a file name, bytes, a binary file, or a list of names or Scapy packets.",
    )
