"""The probe datagram, as a Scapy layer. docs/protocol.md describes it."""

import functools
import os
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from scapy import fields
from scapy.packet import Packet

from nettimer.active.plan import MAX_BYTES, Plan
from nettimer.active.session.control import VERSION
from nettimer.arrays import Array

MAGIC = b"NTMR"


class Kind(IntEnum):
    PROBE = 0
    HELLO = 1
    CHALLENGE = 2


class Probe(Packet):
    name = "nettimer probe"
    fields_desc: ClassVar[list[Any]] = [
        fields.StrFixedLenField("magic", MAGIC, 4),
        fields.ByteField("version", VERSION),
        fields.ByteField("kind", Kind.PROBE),
        fields.ShortField("reserved", 0),
        fields.XLongField("session", 0),
        fields.IntField("burst", 0),
        fields.ShortField("index", 0),
        fields.ShortField("count", 0),
        fields.ByteField("method", 0),
        fields.ByteField("role", 0),
        fields.ShortField("size", 0),
        fields.IntField("gap_ns", 0),
        fields.LongField("sent_ns", 0),  # a challenge's cookie goes here
    ]


# The same layout, to fill in and read thousands of headers at once.
HEADER = np.dtype([(f.name, "S4" if f.name == "magic" else f">u{f.sz}") for f in Probe.fields_desc])
SENT_AT = HEADER.itemsize - 8


def overhead_bytes(is_ipv6: bool) -> int:
    """The IP and UDP headers."""
    return 48 if is_ipv6 else 28


@functools.cache
def _padding() -> bytes:
    return os.urandom(MAX_BYTES)  # so that a compressing link gains nothing


def craft(
    plan: Plan, first_burst: int, session: int, method: int, header_bytes: int
) -> list[bytearray]:
    """Every datagram of a plan, lacking only its send time."""
    counts = np.array([spec.count for spec in plan])
    headers = np.frombuffer(bytes(Probe(session=session, method=method)), HEADER).repeat(
        counts.sum()
    )
    headers["burst"] = np.repeat(first_burst + np.arange(len(plan)), counts)
    headers["index"] = np.arange(len(headers)) - np.repeat(counts.cumsum() - counts, counts)
    specs = np.array([(spec.count, spec.role, spec.size_bytes, spec.gap_ns) for spec in plan])
    for name, column in zip(("count", "role", "size", "gap_ns"), specs.T, strict=True):
        headers[name] = column.repeat(counts)
    raw, size, padding = headers.tobytes(), HEADER.itemsize, _padding()
    return [
        bytearray(raw[at * size : (at + 1) * size] + padding[: ip_bytes - header_bytes - size])
        for at, ip_bytes in enumerate(headers["size"].tolist())
    ]


def parse(datagram: bytes) -> Any:
    """The header's fields, or None if it is not ours."""
    if len(datagram) < HEADER.itemsize or not datagram.startswith(MAGIC):
        return None
    header = np.frombuffer(datagram, HEADER, 1)[0]
    return header if header["version"] == VERSION else None


def places(headers: Array, plan: Plan, first_burst: int, session: int) -> tuple[Array, Array]:
    """The rows that are probes of this plan, and each one's place in it."""
    counts = np.array([spec.count for spec in plan])
    burst = headers["burst"].astype(np.int64) - first_burst
    ours = (
        (headers["magic"] == MAGIC)
        & (headers["kind"] == Kind.PROBE)
        & (headers["session"] == session)
    )
    rows = (ours & (burst >= 0) & (burst < len(plan))).nonzero()[0]
    rows = rows[headers["index"][rows] < counts[burst[rows]]]
    place, first = np.unique((counts.cumsum() - counts)[burst[rows]] + headers["index"][rows], True)
    return rows[first], place


def send_times(sent_ns: Array, arrived: Array) -> tuple[Array, Array]:
    """A probe with no time of its own left in one batch with the last that has one."""
    latest: Array = np.maximum.accumulate(sent_ns * arrived)
    return np.where(sent_ns, sent_ns, latest), arrived & (latest > 0)
