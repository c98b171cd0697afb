"""Whom each path of a result speaks for, and with which figure.

That is a host with a link of its own in the capture; or else a server's client, whose path stands
for its link. On a LAN, where nobody has a link, it is the end with the fewer peers.
"""

import hashlib
from array import array
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.result import (
    PARTS,
    BucketKind,
    Cause,
    Figured,
    Limit,
    Link,
    PathResult,
    Result,
    Waiter,
)
from nettimer.result.paths import carries_data
from nettimer.result.summary import MIN_POPULATION_HOSTS

UNKNOWN, AT_LEAST, MEASURED = range(3)
SHAPED, POLICED, VARYING = 1, 2, 4
NEVER_SATURATED, SATURATED, BUFFERBLOAT = range(3)
NO_TIME = -1
FIGURE = np.dtype(
    [
        ("group", "i8"),
        ("host", "u8"),  # a hash of its address
        ("rate_bps", "i8"),  # the capacity, or the bound
        ("samples", "i4"),  # behind a capacity
        ("is_up", "u1"),
        ("verdict", "u1"),
        ("kind", "u1"),
        ("delay", "u1"),
        ("has_data", "u1"),
    ]
)
_MIN_BYTES = 4000  # a scan or a handshake moves less
_COLUMNS = "is_up", "rate_bps", "samples", "verdict", "kind", "delay", "has_data"
_PLACES = {part: at for at, part in enumerate(PARTS)}


class Wait(NamedTuple):
    """A `Waiter` that is cheap to make, and sorts the longest first."""

    minus_ns: int  # the time waited, negated
    host: str
    peer: str
    file: str
    cause: str

    def to_waiter(self) -> Waiter:
        cause = Cause(self.cause) if self.cause else None
        return Waiter(self.host, self.peer, -self.minus_ns, cause, self.file or None)


class Members(NamedTuple):
    """One result, as columns with a row for each path that speaks for a host."""

    hosts: list[str]
    host: Array  # a place in `hosts`
    figures: Array
    then_bps: Array  # the figure when the path began, where it has changed since
    start_ns: Array
    port: Array
    waits: Array  # the rows that have a time breakdown; and for each of those:
    spent_ns: Array
    waiters: list[Wait]


# A path, its host's address, whether that host sends it, and its figure if the path tells of one.
_Member = tuple[PathResult, str, bool, Figured | None]


def _on_a_lan(paths: list[PathResult], with_links: set[str]) -> Iterator[_Member]:
    """Chatter is left out, except with a host that many others exchange data with."""
    peers = Counter(
        end for path in paths if path.capacity_bps or path.transfer for end in (path.src, path.dst)
    )
    for path in paths:
        if (
            path.capacity_bps
            or path.transfer
            or max(peers[path.src], peers[path.dst]) >= MIN_POPULATION_HOSTS
        ):
            is_up = (path.src in with_links, peers[path.src]) < (
                path.dst in with_links,
                peers[path.dst],
            )
            address = path.src if is_up else path.dst
            yield path, address, is_up, None if address in with_links else path


def _members(result: Result) -> Iterator[_Member]:
    servers = {address for link in result.links if link.is_server for address in link.addresses}
    down, up = (
        {
            address: (address, way == "up", link)
            for link in result.links
            if link.direction == way and not link.is_server
            for address in link.addresses
        }
        for way in ("down", "up")
    )
    with_links, others = {*down, *up}, []
    for path in result.paths:
        if path.limit is not Limit.BEFORE and (member := down.get(path.dst) or up.get(path.src)):
            yield path, *member
        elif path.src in servers and path.dst not in with_links:
            yield path, path.dst, False, path
        elif path.dst in servers and path.src not in with_links:
            yield path, path.src, True, path
        else:
            others.append(path)
    yield from _on_a_lan(others, with_links)


def _figure(result: Figured | None) -> tuple[int, int, int, int, int, bool]:
    """Its rate, samples, verdict, kind, delay, and whether it moved data."""
    if not result:
        return 0, 0, UNKNOWN, 0, NEVER_SATURATED, False
    has_data = carries_data(result, _MIN_BYTES)
    # A client that got all of its server's link may have a faster one.
    if not result.capacity_bps or (isinstance(result, PathResult) and result.limit is Limit.LINE):
        return (
            result.low_bps or 0,
            0,
            AT_LEAST if result.low_bps else UNKNOWN,
            0,
            NEVER_SATURATED,
            has_data,
        )
    kind = VARYING if result.varies else 0
    if result.bucket:
        kind |= POLICED if result.bucket.kind is BucketKind.POLICER else SHAPED
    latency = result.delay_under_load
    delay = NEVER_SATURATED if not latency else BUFFERBLOAT if latency.is_felt else SATURATED
    return result.capacity_bps, min(result.samples, 2**31 - 1), MEASURED, kind, delay, True


def _hashes(addresses: list[str]) -> Array:
    digests = (hashlib.blake2b(address.encode(), digest_size=8).digest() for address in addresses)
    return np.frombuffer(b"".join(digests), "<u8")


def _then_bps(link: Link, time_ns: int) -> int:
    return next((change.from_bps for change in link.changes if change.time_ns > time_ns), 0)


def _columns(flat: "array[int]", count: int) -> Array:
    return np.frombuffer(flat, np.int64).reshape(-1, count).T


def from_result(result: Result, file: str | None = None) -> Members:
    hosts, link_numbers, waiters = dict[str, int](), dict[int, int](), list[Wait]()
    known, rows, waits, spent = (array("q") for _ in range(4))  # far smaller than lists
    for at, (path, address, is_up, figured) in enumerate(_members(result)):
        number = new = len(known) // (1 + len(_COLUMNS))
        name, then_bps = address, 0
        if isinstance(figured, Link):  # its many paths share one figure
            name, number = figured.host, link_numbers.setdefault(id(figured), new)
            then_bps = _then_bps(figured, path.start_ns or 0) if figured.changes else 0
        if number == new:
            known.extend((hosts.setdefault(name, len(hosts)), is_up, *_figure(figured)))
        rows.extend((number, then_bps, path.start_ns or NO_TIME, path.port or 0))
        if (transfer := path.transfer) and transfer.spent_ns:
            for part, time_ns in transfer.spent_ns.items():
                spent.extend((len(waits), _PLACES[part], time_ns))
            peer, cause = path.dst if is_up else path.src, transfer.cause or ""
            waits.append(at)
            waiters.append(Wait(-transfer.surely_waited_ns, address, peer, file or "", cause))
    which, then, start_ns, port = _columns(rows, 4)
    host, *columns = _columns(known, 1 + len(_COLUMNS))
    figures = np.zeros(len(host), FIGURE)
    figures["host"] = _hashes(list(hosts))[host]
    for name, column in zip(_COLUMNS, columns, strict=True):
        figures[name] = column
    wait, place, times_ns = _columns(spent, 3)
    spent_ns = np.zeros((len(waits), len(PARTS)), np.int64)
    spent_ns[wait, place] = times_ns
    return Members(
        list(hosts), host[which], figures[which], then, start_ns, port,
        np.frombuffer(waits, np.int64), spent_ns, waiters,
    )  # fmt: skip
