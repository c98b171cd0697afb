"""Probes as a capture taken at their receiver, and bursts read back from any such capture."""

import struct
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from nettimer.active import packet
from nettimer.active.plan import MIN_BYTES
from nettimer.arrays import Array
from nettimer.capture.files.own import PROBE_FILE_HEADER
from nettimer.models.bursts import Burst, BurstSpec, Role

_RESTART_BURSTS = 3  # no path reorders probes by so many bursts
_TTL = 63  # the true one is not known; any that has crossed a router marks the receiving end


def write_header(file: IO[bytes]) -> None:
    file.write(PROBE_FILE_HEADER)


def _records(
    bursts: Sequence[Burst], ends: tuple[str, str], port: int, method: int
) -> Iterator[tuple[int, bytes]]:
    from nettimer.active.scapy_layers import IP, UDP, IPv6

    src, dst = (end.partition("%")[0] for end in ends)
    outer: dict[int, bytes] = {}
    for number, burst in enumerate(bursts):
        if (size := burst.spec.size_bytes) not in outer:
            ip = (
                IPv6(src=src, dst=dst, hlim=_TTL, plen=size - 40)
                if ":" in src
                else IP(src=src, dst=dst, ttl=_TTL, len=size, id=0, flags="DF")
            )
            outer[size] = bytes(ip / UDP(sport=port, dport=port, len=size - len(ip), chksum=0))
        probes = packet.craft([burst.spec], number, 0, method, len(outer[size]))
        for index, sent_ns, time_ns in zip(
            burst.index, burst.sent_ns.tolist(), burst.received_ns.tolist(), strict=True
        ):
            frame = outer[size] + probes[index][: packet.SENT_AT] + struct.pack(">Q", sent_ns)
            yield time_ns, struct.pack("<IIII", *divmod(time_ns, 10**9), len(frame), size) + frame


def write(
    file: IO[bytes], bursts: Sequence[Burst], ends: tuple[str, str], port: int, method: int
) -> None:
    """Headers only. Replies to single-ended probes are written as probes that arrived then."""
    file.writelines(record for _, record in sorted(_records(bursts, ends, port, method)))


def read(raw_headers: Array, time_ns: Array) -> tuple[int, list[Burst]]:
    """The method's number and the bursts of the last session among these probes."""
    headers = raw_headers.view(packet.HEADER).ravel()
    # Over loopback, the second direction follows the first between the same two addresses.
    restarts = ((headers["burst"][1:] == 0) & (headers["burst"][:-1] >= _RESTART_BURSTS)).nonzero()[
        0
    ]
    valid = (
        (np.arange(len(headers)) > restarts.max(initial=-1))
        & (headers["session"] == headers["session"][-1])
        & (headers["index"] < headers["count"])
        & (headers["role"] <= max(Role))
        & (headers["size"] >= MIN_BYTES)
        & (headers["sent_ns"] < 2**62)
    ).nonzero()[0]
    _, first = np.unique(
        headers["burst"][valid].astype(np.int64) << 16 | headers["index"][valid], True
    )
    rows, bursts = valid[first], []
    for part in (
        np.split(rows, np.diff(headers["burst"][rows]).nonzero()[0] + 1) if len(rows) else ()
    ):
        count, role, size, gap_ns = headers[["count", "role", "size", "gap_ns"]][part[0]].item()
        part = part[headers["index"][part] < count]
        index, sent_ns = (headers[name][part].astype(np.int64) for name in ("index", "sent_ns"))
        bursts.append(
            Burst(BurstSpec(Role(role), count, size, gap_ns), index, sent_ns, time_ns[part])
        )
    return int(headers["method"][-1]), bursts
