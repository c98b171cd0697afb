"""An access link that a capture shows twice: on both sides of a NAT, or as a VPN and its tunnel."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nettimer.result import Link, PathResult
from nettimer.result.paths import SHARED_FIELDS

MAX_LINKS = 8  # among more, two links' counts match by chance
_MIN_BYTES = 50_000  # less could be any two hosts' chatter
_SAME, _SPARE_PACKETS = 0.05, 20  # the outer side also has keepalives and packets of its own
_MIN_SHARED_BYTES_SHARE = 0.8  # of the bytes: the router has a few peers of its own
_SOON_NS = 50_000_000  # a packet passes from one interface to the other within this
_ENCAPSULATION_BYTES = 20, 140  # from a bare IP header to IPsec in UDP over IPv6
_RATES = "capacity_bps", "low_bps", "high_bps", "likely_bps", "peak_bps"


class LinkResults(NamedTuple):
    """An access link's results and paths, down and then up."""

    links: list[Link | None]
    paths: list[list[PathResult]]

    @property
    def size_bytes(self) -> int:
        return sum(link.bytes for link in self.links if link)


def _by_peer(result: LinkResults) -> tuple[Counter[str], dict[str, int]]:
    sizes, starts = Counter[str](), dict[str, int]()
    for peer, path in [(path.src, path) for path in result.paths[0]] + [
        (path.dst, path) for path in result.paths[1]
    ]:
        sizes[peer] += path.bytes
        starts[peer] = min(starts.get(peer, path.start_ns or 0), path.start_ns or 0)
    return sizes, starts


def _is_translated(inner: LinkResults, outer: LinkResults) -> bool:
    """Whether the same peers sent and got the same bytes from the same moments."""
    (sizes, starts), (other_sizes, other_starts) = _by_peer(inner), _by_peer(outer)
    shared_bytes = sum(
        size
        for peer, size in sizes.items()
        if abs(other_sizes[peer] - size) < _SAME * size
        and abs(other_starts[peer] - starts[peer]) < _SOON_NS // 10
    )
    return shared_bytes > _MIN_SHARED_BYTES_SHARE * inner.size_bytes


def _overhead_ratio(inner: Link | None, carriers: Sequence[PathResult]) -> float | None:
    """The busiest path's bytes over the link's, if it holds each of the link's packets in a
    tunnel.
    """
    if not (inner and carriers):
        return None
    outer = max(carriers, key=lambda path: path.bytes)
    added_bytes = (outer.bytes - inner.bytes) / max(1, inner.packets)
    is_carrier = (
        abs(outer.packets - inner.packets) < _SAME * inner.packets + _SPARE_PACKETS
        and inner.packets > _SPARE_PACKETS / _SAME / 4
        and _ENCAPSULATION_BYTES[0] <= added_bytes <= _ENCAPSULATION_BYTES[1]
        and (outer.start_ns or 0) - _SOON_NS < (inner.start_ns or 0)
        and (inner.end_ns or 0) < (outer.end_ns or 0) + _SOON_NS
    )
    return outer.bytes / inner.bytes if is_carrier else None


def _joined(inner: Link | None, outer: Link | None, overhead_ratio: float) -> Link | None:
    """With the outer counts. A LAN only reads faster than its access link, so the slower wins."""
    if not (inner and outer):
        return outer
    rates = {
        name: round(rate * overhead_ratio) for name in _RATES if (rate := getattr(inner, name))
    }
    inner = replace(inner, **rates)
    measured = [link for link in (outer, inner) if link.capacity_bps]
    best = (
        min(measured, key=lambda link: link.capacity_bps or 0)
        if measured
        else max(outer, inner, key=lambda link: link.low_bps or 0)
    )
    return replace(
        outer,
        **{name: getattr(best, name) for name in SHARED_FIELDS},
        peers=max(inner.peers, outer.peers),
        addresses=sorted({*inner.addresses, *outer.addresses}),
        is_bunched=inner.is_bunched or outer.is_bunched,
    )


def merge(results: Sequence[LinkResults]) -> dict[int, int]:
    """For each link that another duplicates, that other's index.

    Its results then stand for both.
    """
    busy = [at for at, result in enumerate(results) if result.size_bytes > _MIN_BYTES]
    outer_by_inner: dict[int, int] = {}
    busy.sort(key=lambda at: results[at].size_bytes)
    for one, other in itertools.combinations(busy if len(busy) <= MAX_LINKS else (), 2):
        inner, outer = results[one], results[other]
        ratios = list(map(_overhead_ratio, inner.links, outer.paths))
        main = int(sum(path.bytes for path in inner.paths[1]) > inner.size_bytes / 2)
        if one in outer_by_inner or not (ratios[main] or _is_translated(inner, outer)):
            continue
        outer_by_inner[one] = other
        outer.links[:] = map(_joined, inner.links, outer.links, [ratio or 1 for ratio in ratios])
    return outer_by_inner
