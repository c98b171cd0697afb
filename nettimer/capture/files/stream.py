"""A file or pipe as a sliding window of bytes, decompressed according to its content."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from nettimer.capture.packets import SLACK_BYTES
from nettimer.errors import InputError

Source = str | os.PathLike[str] | IO[bytes]
WINDOW_BYTES = 4 << 20
MAX_WINDOW_BYTES = 32 << 20
_SKIPPABLE, _MAX_SKIPPED_BYTES = b"\x2a\x4d\x18", 16 << 20
_TOO_LARGE = "requires too much memory"  # libzstd's words for a window past its limit
_ZSTD_WINDOW_BYTES = 1 << 31  # zstd --long=31
_RECORDS_WANTED = 16_384  # fewer, and NumPy's cost per call shows


class _Counted(io.RawIOBase):
    """Counts bytes for the progress bar, and gives back the ones read to tell the format."""

    def __init__(self, file: Any) -> None:
        self._file, self.count = file, 0
        self.head = self._exactly(8)
        # zstd and lz4 share these frames, so only what follows tells which it is.
        while (
            self.head[1:4] == _SKIPPABLE
            and self.head[0] >> 4 == 5
            and self.count < _MAX_SKIPPED_BYTES
        ):
            size = min(int.from_bytes(self.head[4:], "little"), _MAX_SKIPPED_BYTES)
            self.count += 8 + len(self._exactly(size))
            self.head = self._exactly(8)
        self._unread = self.head
        self._read_into = getattr(file, "readinto1", self._copy_into)

    def _exactly(self, size: int) -> bytes:
        data = b""
        while len(data) < size and (more := self._file.read(size - len(data))):
            data += more
        return data

    def _copy_into(self, target: Any) -> int:
        data = self._file.read(len(target))
        target[: len(data)] = data
        return len(data)

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        if self._unread:
            size = min(len(target), len(self._unread))
            target[:size], self._unread = self._unread[:size], self._unread[size:]
        else:
            size = self._read_into(target)
        self.count += size
        return size


def _decompressor(raw: _Counted) -> Any:
    head = raw.head
    if head.startswith(b"\x1f\x8b"):
        import gzip

        return gzip.GzipFile(fileobj=io.BufferedReader(raw))
    if head.startswith(b"BZh"):
        import bz2

        return bz2.BZ2File(io.BufferedReader(raw))
    if head.startswith(b"\xfd7zXZ\0"):
        import lzma

        return lzma.LZMAFile(io.BufferedReader(raw))
    if head.startswith(b"\x04\x22\x4d\x18"):
        import lz4.frame

        return lz4.frame.LZ4FrameFile(io.BufferedReader(raw))
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        import zstandard

        reader = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW_BYTES).stream_reader
        return reader(io.BufferedReader(raw), read_across_frames=True)
    return None


class Stream:
    """`buffer[:size]` holds the bytes from `offset` on. `fault` says why they ended early."""

    def __init__(self, file: Any, name: str, window_bytes: int) -> None:
        self.name, self._raw = name, _Counted(file)
        self._is_pipe = not (hasattr(file, "seekable") and file.seekable())
        self._decompressor = _decompressor(self._raw)
        self.offset = self.size = 0
        self.longest_bytes = window_bytes  # of the last window's records: a hint for the next
        self.ended = False
        self.fault: str | None = None
        self.buffer = bytearray()
        self._resize(window_bytes)

    @property
    def bytes_read(self) -> int:
        return self._raw.count

    def _resize(self, window_bytes: int) -> None:
        old, self.buffer = self.buffer, bytearray(window_bytes + SLACK_BYTES)
        self.buffer[: self.size] = old[: self.size]
        self.data = np.frombuffer(self.buffer, np.uint8)

    def advance(self, used_bytes: int = 0, records: int = _RECORDS_WANTED) -> None:
        """Drop the bytes used and read on. The window grows while it holds few records."""
        self.buffer[: self.size - used_bytes] = self.buffer[used_bytes : self.size]
        self.offset, self.size = self.offset + used_bytes, self.size - used_bytes
        window_bytes = len(self.buffer) - SLACK_BYTES
        if records < _RECORDS_WANTED and window_bytes < MAX_WINDOW_BYTES and not self.ended:
            window_bytes *= 2
            self._resize(window_bytes)
        view = memoryview(self.buffer)
        while self.size < window_bytes and not self.ended:
            read_bytes = self._read(view[self.size : window_bytes])
            self.size, self.ended = self.size + read_bytes, not read_bytes

    def _read(self, target: memoryview) -> int:
        try:
            if self._decompressor is None:
                return self._raw.readinto(target)
            # Small steps, because a decompressor's error discards the step's output.
            return int(self._decompressor.readinto1(target[: 1 << 17]))
        except KeyboardInterrupt:
            if not self._is_pipe:
                raise
            self.fault = "reading was interrupted"
        except MemoryError:
            raise
        except Exception as error:  # each decompressor has its own error types
            if _TOO_LARGE in str(error):
                raise InputError(
                    "too_large",
                    f"{self.name} needs a zstd window of over 2 GiB. Compress it again from the "
                    "original with at most --long=31.",
                ) from None
            kind = "the compressed data" if self._decompressor else "reading"
            self.fault = f"{kind} broke off ({error})"
        return 0


def _instead(path: str) -> str:
    import glob

    stem = os.path.join(os.path.dirname(path), os.path.basename(path).partition(".")[0])
    near = sorted(glob.glob(glob.escape(path) + ".*")) or sorted(
        glob.glob(glob.escape(stem) + ".*cap*")
    )
    return f"Did you mean {near[0]}?" if near else "Check its name."


@contextlib.contextmanager
def open_stream(
    path: Source, name: str | None = None, window_bytes: int | None = None
) -> Iterator[Stream]:
    """`name` is what messages call the file."""
    window_bytes = window_bytes or WINDOW_BYTES
    if not isinstance(path, str | os.PathLike):
        stream = Stream(path, name or str(getattr(path, "name", "the capture")), window_bytes)
        stream.advance()
        yield stream
        return
    name = name or os.fspath(path)
    with contextlib.ExitStack() as cleanup:
        try:
            if path != "-":
                stream = Stream(cleanup.enter_context(open(path, "rb")), name, window_bytes)
            elif sys.stdin is None or sys.stdin.isatty():
                raise InputError(
                    "no_input", "nothing is piped in. Try: tcpdump -w - | nettimer analyze -"
                )
            else:
                stream = Stream(sys.stdin.buffer, "standard input", window_bytes)
        except OSError as error:
            missing = isinstance(error, FileNotFoundError)
            raise InputError(
                "not_found" if missing else "unreadable",
                f"cannot read {name}: {error.strerror}. "
                + (_instead(os.fspath(path)) if missing else "Check its type and permissions."),
            ) from None
        stream.advance()
        yield stream
