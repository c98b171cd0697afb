"""Large captures: the sample transfers replayed under fresh addresses, about 50 at a time."""

import gzip
import struct
import sys
from pathlib import Path

import numpy as np

from nettimer.arrays import Array

_CAPTURES = Path(__file__).parents[2] / "captures"
_TRANSFERS = ("clean", "loaded", "bbr", "short", "lossy")
_PROGRAMS = ("clean", "bbr", "shaper", "policer", "grants", "cellular", "quic", "video", "lossy")
_AT_ONCE, _SNAP_BYTES = 50, 96
_CLIENT, _SUBSCRIBER = bytes([192, 0, 2, 1]), bytes([198, 51, 100, 1])
_VXLAN_BYTES, _OPENING_BYTES = 50, 250_000


def _load(name: str) -> tuple[Array, Array, Array]:
    data, at, rows, frames = (
        gzip.decompress((_CAPTURES / f"{name}.pcap.gz").read_bytes()),
        24,
        [],
        [],
    )
    while at < len(data):
        seconds, ticks, kept, wire = struct.unpack_from("<4I", data, at)
        rows.append((seconds * 10**6 + ticks // (1 if data[0] == 0xD4 else 1000), wire))
        frames.append(data[at + 16 : at + 16 + kept][:_SNAP_BYTES].ljust(_SNAP_BYTES, b"\0"))
        at += 16 + kept
    time_us, wire_bytes = np.array(rows).T
    return (
        time_us - time_us[0],
        wire_bytes,
        np.frombuffer(b"".join(frames), np.uint8).reshape(-1, _SNAP_BYTES),
    )


def _openings() -> list[tuple[Array, Array, Array]]:
    """The start of each sample download, as its server saw it."""
    files, openings = sorted(_CAPTURES.glob("causes/*.snd.pcap.gz")), []
    for time_us, wire_bytes, frames in (
        _load(f"causes/{file.name.removesuffix('.pcap.gz')}") for file in files
    ):
        stop = wire_bytes.cumsum().searchsorted(_OPENING_BYTES)
        openings.append((time_us[:stop], wire_bytes[:stop], frames[:stop]))
    return openings


def _mirrored(frames: Array, wire_bytes: Array) -> Array:
    ends = bytes([203, 0, 113, 1, 203, 0, 113, 2])
    outer = struct.pack(">12xHB5xHBB2x8sHH4xB7x", 0x800, 0x45, 0, 62, 17, ends, 49152, 4789, 8)
    heads = np.tile(np.frombuffer(outer, np.uint8), (len(frames), 1))
    heads[:, 16:18] = (wire_bytes + _VXLAN_BYTES - 14).astype(">u2")[:, None].view(np.uint8)
    return np.hstack((heads, frames))


def _records(time_us: Array, wire_bytes: Array, frames: Array, form: str) -> bytes:
    if form == "tunnel":
        frames, wire_bytes = _mirrored(frames, wire_bytes), wire_bytes + _VXLAN_BYTES
    kept = wire_bytes if form == "full payload" else np.minimum(wire_bytes, frames.shape[1])
    padded = (kept + 3) // 4 * 4 if form == "pcapng" else kept
    fields: tuple[Array, ...] = (*np.divmod(time_us, 10**6), kept, wire_bytes)
    if form == "pcapng":
        fields = (kept * 0 + 6, padded + 32, kept * 0, *np.divmod(time_us, 2**32), kept, wire_bytes)
    head, tail_bytes = np.stack(fields, 1).astype("<u4").view(np.uint8), 4 * (form == "pcapng")
    rows = np.hstack(
        (head, frames, np.zeros((len(head), max(4, kept.max() - _SNAP_BYTES)), np.uint8))
    )
    for byte in range(tail_bytes):
        rows[np.arange(len(rows)), head.shape[1] + padded + byte] = head[:, 4 + byte]
    return bytes(
        rows[np.arange(rows.shape[1]) < (head.shape[1] + padded + tail_bytes)[:, None]].data
    )


def write(path: Path, count: int, form: str = "bulk") -> None:
    """`form` is one in `tools.bench.reading`, or "full payload"."""
    names = [f"{name}.rcv" for name in (("browse",) if form == "browse" else _TRANSFERS)]
    if form == "mix":
        names = [f"{name}.{end}" for name in _PROGRAMS for end in ("rcv", "snd")]
    transfers = _openings() if form == "server" else list(map(_load, names))
    varied = _SUBSCRIBER if form == "browse" else _CLIENT
    time_us, wire_bytes, frames = (
        np.concatenate([transfers[n % len(transfers)][c] for n in range(_AT_ONCE)])
        for c in range(3)
    )
    lane = np.repeat(
        np.arange(_AT_ONCE), [len(transfers[n % len(transfers)][0]) for n in range(_AT_ONCE)]
    )
    order = np.argsort(time_us := time_us + lane * 7001, kind="stable")
    time_us, wire_bytes, frames, lane = (
        time_us[order],
        wire_bytes[order],
        frames[order],
        lane[order],
    )
    client_at = np.where((frames[:, 26:30] == list(varied)).all(axis=1), 26, 30)[
        :, None
    ] + np.arange(4)
    with path.open("wb") as file:
        if form == "pcapng":
            file.write(struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28))
            file.write(struct.pack("<IIHHII", 1, 20, 1, 0, 0, 20))
        else:
            file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for turn, done in enumerate(range(0, count, len(lane))):
            packets = {"lone packets": 1, "short flows": 8}.get(form)
            host = (done + np.arange(len(lane))) // packets if packets else turn * _AT_ONCE + lane
            np.put_along_axis(
                frames, client_at, (0x64400000 + host).astype(">u4")[:, None].view(np.uint8), 1
            )
            start_us, left = 1_790_000_000 * 10**6 + turn * (int(time_us[-1]) + 1000), count - done
            file.write(_records(start_us + time_us[:left], wire_bytes[:left], frames[:left], form))


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
