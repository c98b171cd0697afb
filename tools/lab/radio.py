"""Radio recordings in Mahimahi's form: a line for each millisecond in which 1500 bytes may go."""

import gzip
import math
import random
import re
import struct
from collections import Counter
from pathlib import Path

from tools.lab.cases import Case

_SECONDS, _FADE_MS = 120, 100
_SLOT_BITS = 12_000


def invent(file: Path, rng: random.Random) -> Path:
    """A link that fades by a factor of two or three over seconds, and serves in turns."""
    mean_bps, fade, owed, lines = rng.uniform(3e6, 20e6), 0.0, 0.0, list[str]()
    for ms in range(1000 * _SECONDS):
        if not ms % _FADE_MS:
            fade = 0.92 * fade + rng.gauss(0, 0.2)
        owed += mean_bps * math.exp(fade) / _SLOT_BITS / 1000
        if rng.random() < 0.3:
            lines += [f"{ms}\n"] * int(owed)
            owed %= 1
    file.write_text("".join(lines))
    return file


def offered_bps(file: Path, forward: str, span_ms: int) -> tuple[int, list[int]]:
    """The mean that the radio offered from the hop's start, and what it offered each second."""
    start_ms = 1000 * int(re.findall(r"trace=(\d+)", forward)[0])
    slots = [at for ms in file.read_text().split() if 0 <= (at := int(ms) - start_ms) < span_ms]
    seconds = Counter(at // 1000 for at in slots)
    offered = [seconds[second] * _SLOT_BITS for second in range(max(1, span_ms // 1000))]
    return len(slots) * _SLOT_BITS * 1000 // span_ms, offered


def fill_in_truth(case: Case, file: Path, folder: Path) -> None:
    data, at = gzip.decompress((folder / f"{case.name}.rcv.pcap.gz").read_bytes()), 24
    ticks_per_ms, times_ms = 10**3 if data[0] == 0xD4 else 10**6, []
    while at < len(data):
        seconds, ticks, kept, wire = struct.unpack_from("<4I", data, at)
        times_ms += [seconds * 1000 + ticks // ticks_per_ms] if wire > 1000 else []
        at += 16 + kept
    span_ms = times_ms[-1] - times_ms[0]
    case.capacity_bps, case.each_second_bps = offered_bps(file, case.forward, span_ms)
