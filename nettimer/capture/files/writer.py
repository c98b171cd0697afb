"""Write live packets as pcapng, in whole blocks with no buffering, so that a kill loses nothing."""

import os
import struct
import time

import numpy as np

from nettimer.capture.devices.cooked import Cooked
from nettimer.capture.frames import link
from nettimer.errors import unwritable


def block(kind: int, body: bytes, *options: tuple[int, bytes]) -> bytes:
    for code, value in (*options, (0, b"")):
        body += struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


SECTION = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1), (4, b"nettimer"))


class Writer:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._numbers = path, dict[str, int]()
        try:
            self._file = open(path, "wb")  # noqa: SIM115
        except OSError as error:
            raise unwritable(path, error) from None
        self._put(SECTION)

    def _put(self, blocks: bytes) -> None:
        try:
            self._file.write(blocks)
            self._file.flush()
        except OSError as error:
            raise unwritable(self._path, error) from None

    def _number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self._numbers)
            self._put(
                block(1, struct.pack("<HHI", link.SLL2, 0, 0), (2, os.fsencode(name)), (9, b"\x09"))
            )
        return self._numbers[name]

    def packets(self, name: str, cooked: Cooked) -> None:
        words, width = (cooked.kept_bytes + 3) // 4, cooked.rows.itemsize // 4
        blocks = np.zeros((len(cooked), 8 + width), "<u4")
        fields = (
            6,
            4 * (8 + words),
            self._number(name),
            cooked.time_ns >> 32,
            cooked.time_ns & 0xFFFFFFFF,
        )
        for column, field in enumerate((*fields, cooked.kept_bytes, cooked.wire_bytes)):
            blocks[:, column] = field
        blocks[:, 7:-1] = cooked.rows.view("<u4").reshape(-1, width)
        blocks[np.arange(len(cooked)), 7 + words] = blocks[:, 1]
        self._put(blocks[np.arange(8 + width) < 8 + words[:, None]].tobytes())

    def drops(self, total: int) -> None:
        """The kernel counts drops for all interfaces together, so the first carries them."""
        if self._numbers:
            self._put(
                block(
                    5,
                    struct.pack("<III", 0, *divmod(time.time_ns(), 2**32)),
                    (7, struct.pack("<Q", total)),
                )
            )

    def close(self) -> None:
        self._file.close()
