"""Read a capture file or pipe as batches of packets."""

from collections.abc import Callable, Generator

from nettimer.capture import chain, foreign, pcap, pcapng
from nettimer.capture.decode import Decoder
from nettimer.capture.packets import Array
from nettimer.capture.stream import Source, open_stream
from nettimer.errors import InputError


def is_capture(path: Source) -> bool:
    try:
        with open_stream(path, window_bytes=4) as stream:
            return (magic := bytes(stream.buffer[:4])) in pcap.MAGICS or magic == pcapng.MAGIC
    except InputError:
        return False


def read_packets(
    path: Source,
    decoder: Decoder,
    on_bytes: Callable[[int], object] | None = None,
    name: str | None = None,
) -> Generator[Array, None, None]:
    """Yields batches up to the end or the first damage; `on_bytes` hears of each read."""
    with open_stream(path, name) as stream:
        magic, reported, problem = bytes(stream.buffer[: min(4, stream.size)]), 0, None
        if magic in pcap.MAGICS:
            batches = pcap.read(stream)
        elif magic == pcapng.MAGIC:
            batches = pcapng.read(stream, decoder.tally)
        elif stream.fault and not stream.size:
            raise InputError("unreadable", f"{stream.name}: {stream.fault}. Copy it again.")
        else:
            raise foreign.refusal(stream.name, bytes(stream.buffer[: min(stream.size, 1 << 19)]))
        try:
            for frames in batches:
                yield decoder.decode(frames)
                if on_bytes:
                    on_bytes(stream.bytes_read - reported)
                    reported = stream.bytes_read
        except (chain.Damage, chain.CutOff) as error:
            if error.offset == 0:
                raise InputError(
                    "not_a_capture", f"{stream.name} {error}, its header. Copy or record it again."
                ) from None
            problem = f"{stream.name} {error}" + (f": {stream.fault}" if stream.fault else "")
        if stream.fault and not problem:
            problem = f"{stream.name} ends at byte {stream.offset + stream.size}: {stream.fault}"
        if problem:
            decoder.tally.warn(f"{problem}. The results cover what comes before.")
