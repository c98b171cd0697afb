"""Tell what `probe --write` and `watch --write` made, in any release, from other captures."""

import os
import struct

from nettimer.capture.files.writer import SECTION

PROBE_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 128, 101)  # nanoseconds, raw IP
_PROBE_MAGIC, _PROBE_BYTES = b"NTMR", 40
_RECORD = struct.Struct("<8xI4x")
_HEADER_BYTES = {4: 28, 6: 48}  # IP's and UDP's


def _holds_only_probes(records: bytes) -> bool:
    """Each record is cut just after the probe's header, as no sniffer would."""
    at = 0
    while at + _RECORD.size + max(_HEADER_BYTES.values()) + _PROBE_BYTES < len(records) or not at:
        frame = records[at + _RECORD.size :][:128]
        if not frame or not (start := _HEADER_BYTES.get(frame[0] >> 4)):
            return not records
        (kept_bytes,) = _RECORD.unpack_from(records, at)
        if kept_bytes != start + _PROBE_BYTES or not frame.startswith(_PROBE_MAGIC, start):
            return False
        at += _RECORD.size + kept_bytes
    return True


def is_recording(path: str | os.PathLike[str]) -> bool:
    try:
        with open(path, "rb") as file:
            start = file.read(1 << 16)
    except OSError:
        return False
    if start.startswith(PROBE_FILE_HEADER):
        return _holds_only_probes(start[len(PROBE_FILE_HEADER) :])
    return start.startswith(SECTION)
