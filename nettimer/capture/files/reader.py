"""Read a capture file or pipe as batches of packets."""

import os
import re
from collections.abc import Callable, Generator, Iterator

from nettimer.arrays import Array
from nettimer.capture.files import chain, foreign, pcap, pcapng
from nettimer.capture.files.stream import Source, Stream, open_stream
from nettimer.capture.frames.decode import Decoder
from nettimer.capture.packets import Frames, Tally
from nettimer.errors import InputError

_SUFFIX = re.compile(
    r"\.(p?cap(ng)?\d*|dmp|ntar|snoop|erf)(\.(gz|zst|lz4|xz|bz2))?$", re.IGNORECASE
)
_HEADER = re.compile(
    b"|".join(
        re.escape(magic + (b"\2\0\4\0" if order == "<" else b"\0\2\0\4"))
        for magic, order in pcap.MAGICS.items()
    )
    + rb"|\n\r\r\n....(?:M<\+\x1a|\x1a\+<M)",
    re.DOTALL,
)
_TEXT = re.compile(rb"[^\0-\6]*")
_MAX_TEXT_BYTES = 1 << 16
_NEAR_BYTES = 1 << 17  # a run that was killed leaves part of a record before the next header
_SNIFF_BYTES = 4096


def is_named_as_one(path: str | os.PathLike[str]) -> bool:
    return bool(_SUFFIX.search(os.fspath(path)))


def _start(stream: Stream) -> int | None:
    """Where the header is: at once, or after the text that a tool printed into the same pipe."""
    if (
        magic := bytes(stream.buffer[: min(4, stream.size)])
    ) in pcap.MAGICS or magic == pcapng.MAGIC:
        return 0
    match = _HEADER.search(stream.buffer, 0, min(stream.size, _MAX_TEXT_BYTES))
    return match.start() if match and _TEXT.fullmatch(stream.buffer, 0, match.start()) else None


def is_capture(path: Source) -> bool:
    try:
        with open_stream(path, window_bytes=_SNIFF_BYTES) as stream:
            return _start(stream) is not None
    except InputError:
        return False


def _frames(stream: Stream, tally: Tally) -> Iterator[Frames]:
    """Of each capture in turn, where several were appended to one file."""
    while True:
        header_at = stream.offset
        try:
            yield from (pcapng if stream.buffer[:4] == pcapng.MAGIC else pcap).read(stream, tally)
            return
        except (chain.Damage, chain.CutOff) as error:
            at, first = error.offset - stream.offset, max(0, header_at - stream.offset + 1)
            match = _HEADER.match(stream.buffer, max(at, first), stream.size)
            if not (
                match := match
                or _HEADER.search(
                    stream.buffer, max(first, at - _NEAR_BYTES), min(at + 32, stream.size)
                )
            ):
                raise
            if match.start() < at and stream.buffer[match.start()] == pcapng.MAGIC[0]:
                raise  # a section that was read already
            tally.warn(
                f"{stream.name} holds a second capture, appended to the first. Both were read."
            )
            stream.advance(match.start())


def _problem(stream: Stream, error: chain.Damage | chain.CutOff) -> str:
    tail = stream.buffer[max(0, error.offset - stream.offset) : stream.size][:16]
    if (
        len(tail) == 16
        and tail.decode("latin-1").replace("\n", "").replace("\r", "").isprintable()
        and tail.isascii()
    ):
        return f"{stream.name} has text at byte {error.offset}: keep stderr out of the file"
    return f"{stream.name} {error}" + (f": {stream.fault}" if stream.fault else "")


def read_packets(
    path: Source,
    decoder: Decoder,
    on_bytes: Callable[[int], object] | None = None,
    name: str | None = None,
) -> Generator[Array, None, None]:
    """Yields batches up to the end or the first damage; `on_bytes` is called for each read."""
    with open_stream(path, name) as stream:
        start, reported, problem = _start(stream), 0, None
        if start is None and stream.fault and not stream.size:
            raise InputError("unreadable", f"{stream.name}: {stream.fault}. Copy it again.")
        if start is None:
            raise foreign.refusal(stream.name, bytes(stream.buffer[: min(stream.size, 1 << 19)]))
        if start:
            decoder.tally.warn(
                f"{stream.name} begins with text, which was skipped. Keep stderr out of the file."
            )
            stream.advance(start)
        try:
            for frames in _frames(stream, decoder.tally):
                yield decoder.decode(frames)
                if on_bytes:
                    on_bytes(stream.bytes_read - reported)
                    reported = stream.bytes_read
        except (chain.Damage, chain.CutOff) as error:
            if error.offset == start:
                raise InputError(
                    "not_a_capture", f"{stream.name} {error}, its header. Copy or record it again."
                ) from None
            problem = _problem(stream, error)
        if stream.fault and not problem:
            problem = f"{stream.name} ends at byte {stream.offset + stream.size}: {stream.fault}"
        if problem:
            decoder.tally.warn(f"{problem}. The results cover what comes before.")
