"""Sightings of one packet on several interfaces, through a mirror, or at two places on its path."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.capture import packets as p
from nettimer.passive.conversation.direction import Direction

_MAX_COPIES = 64  # more of one content are a sender that repeats itself
_SOON_NS, _LATEST_NS = 2_000_000, 10**9  # any later, and it is a recording played again
_SYSTEMATIC = 0.1  # of the packets have copies; fewer are identifiers that met by chance
_TWO_PLACES_SHARE = 0.25  # of the bytes at each
_TWICE = 1.6  # bytes for each byte of sequence space: no sender resends so much
_SEEN_AGAIN = 0.5
_MIN_PACKETS = 16
_GLANCE_PACKETS = 128  # a host's own copy follows within a batch
_APART_NS = 500_000  # copies further apart were not made by one host
_AT_ONCE_NS = 100_000  # a host passes a packet between its interfaces sooner
_SIGNED: dict[int, type[np.integer]] = {2: np.int16, 4: np.int32}
_UNIFORM = 0.9  # the rest met a filter, or the start of the capture


class Unique(NamedTuple):
    packets: Array
    is_from_afar: bool = False  # most had a copy from another place, and no TTL tells which


def _rises(column: Array) -> bool:
    return not np.count_nonzero((column[1:] - column[:-1]).view(_SIGNED[column.itemsize]) <= 0)


def _is_rising(packets: Array) -> bool:
    for name in ("ident", "seq", "ack"):
        column = packets[name]
        if (len(column) < _GLANCE_PACKETS or _rises(column[:_MIN_PACKETS])) and _rises(column):
            return True
    return False


def _content(packets: Array) -> Array:
    """What stays the same in any wrapper and at any hop."""
    key: Array = packets["payload_bytes"].astype(np.uint64) << np.uint64(32) | packets["tsval"]
    for name in ("seq", "ack", "sack_right", "ports"):
        key *= p.MIX
        key += packets[name]
    key *= p.MIX
    key += packets["flags"] & (p.FIN | p.SYN | p.RST)
    return key


def _is_logged_again(own: Array, is_copy: Array, counts: Array, delay_ns: Array) -> bool:
    """Where no payload tells datagrams apart, an identifier may be shared by a sender's batch.

    Batches differ in length and cross links. Copies are as many of each, and come at once.
    """
    rows = is_copy.nonzero()[0]
    is_uniform = np.count_nonzero(counts[rows] == quantile(counts[rows])) > _UNIFORM * len(rows)
    is_routed = 2 * np.count_nonzero(own["ttl"][rows] != own["ttl"][rows - 1]) > len(rows)
    return bool(is_uniform and (is_routed or quantile(delay_ns[rows]) < _AT_ONCE_NS))


def unique_replies(packets: Array) -> Unique:
    """For the lesser direction, where the main one had no copies: a glance at both ends will do."""
    if len(packets) > 4 * _GLANCE_PACKETS:
        ends = p.join([packets[:_GLANCE_PACKETS], packets[-_GLANCE_PACKETS:]])
        if len(unique(ends).packets) == len(ends):
            return Unique(packets)
    return unique(packets)


def unique(packets: Array) -> Unique:
    """The first sighting of each packet, at the size of its outermost wrapper."""
    if len(packets) < 2 or _is_rising(packets):
        return Unique(packets)
    content = _content(packets)
    ranked = np.sort(key := content * p.MIX + packets["ident"])
    repeated = ranked[1:][ranked[1:] == ranked[:-1]]
    if not len(repeated):
        return Unique(packets)
    rows = (repeated.take(repeated.searchsorted(key), mode="clip") == key).nonzero()[0]
    rows = rows[np.lexsort((packets["time_ns"][rows], key[rows]))]
    own, is_again = p.select(packets, rows), np.append(False, key[rows[1:]] == key[rows[:-1]])
    group = (~is_again).cumsum() - 1
    counts, delay_ns = np.bincount(group)[group], np.diff(own["time_ns"], prepend=0)
    # With an identifier, and content that no other packet has, there is no doubt.
    alike = np.sort(content)
    has_twins = (
        alike.searchsorted(content[rows], "right") - alike.searchsorted(content[rows]) > counts
    )
    is_sure = (own["ident"] != 0) & ~has_twins & (delay_ns < _LATEST_NS)
    is_likely = (
        is_again
        & (delay_ns < _SOON_NS)
        & ((own["ident"] != 0) | (own["seq"] | own["sack_right"] != 0))
    )
    is_systematic = len(np.unique(group[is_likely])) > max(
        1, _SYSTEMATIC * (len(packets) - len(repeated))
    )
    is_copy = is_again & (counts <= _MAX_COPIES) & (is_sure | (is_likely & is_systematic))
    is_blind = (own["flags"] & p.UDP != 0) & (own["seq"] == 0)
    if (is_copy & is_blind).any() and not _is_logged_again(own, is_copy, counts, delay_ns):
        is_copy &= ~is_blind
    if not is_copy.any():
        return Unique(packets)
    firsts, keep = (~is_copy).nonzero()[0], np.ones(len(packets), bool)
    keep[rows[is_copy]] = False
    kept = p.select(packets, keep)
    kept["size_bytes"][keep.cumsum()[rows[firsts]] - 1] = np.maximum.reduceat(
        own["size_bytes"], firsts
    )
    is_doubled = np.count_nonzero(is_copy) > max(_MIN_PACKETS, _SEEN_AGAIN * len(kept))
    return Unique(kept, bool(is_doubled and quantile(delay_ns[is_copy]) > _APART_NS))


def is_sent_twice(packets: Array) -> bool:
    """Whether TCP's bytes each appear about twice, though perhaps cut into other segments."""
    data = p.select(packets, (packets["flags"] & p.TCP != 0) & (packets["payload_bytes"] > 1))
    if len(data) < _MIN_PACKETS:
        return False
    one = Direction(data)
    rows, start = one.tcp_data
    firsts, end = one.by_flow[1], start + one.payload_bytes.take(rows)
    spans = np.maximum.reduceat(end, firsts) - np.minimum.reduceat(start, firsts)
    return bool(one.payload_bytes.sum() > _TWICE * spans.sum())


def _places(packets: Array) -> tuple[Array, Array] | None:
    """Which packets have their flow's lowest TTL and which its highest, if flows have two."""
    if len(packets) < 2:
        return None
    ttl = packets["ttl"]
    changes = (ttl[1:] != ttl[:-1]).nonzero()[0]
    if not np.count_nonzero(packets["ports"][changes] == packets["ports"][changes + 1]):
        return None
    order, starts = p.by_flow(packets["ports"])
    low, high, counts = np.empty_like(ttl), np.empty_like(ttl), np.diff(starts, append=len(order))
    low[order] = np.minimum.reduceat(ttl[order], starts).repeat(counts)
    high[order] = np.maximum.reduceat(ttl[order], starts).repeat(counts)
    return ttl == low, ttl == high


def at_one_place(main: Array, other: Array) -> tuple[Array, Array] | None:
    """Both directions as seen furthest along the main one, if two captures were merged."""
    if len(main) < _MIN_PACKETS or not (places := _places(main)):
        return None
    far, near = p.select(main, places[0]), p.select(main, ~places[0])
    if near["size_bytes"].sum() < _TWO_PLACES_SHARE * main["size_bytes"].sum():
        return None
    # A route that changed also gives two TTLs, but to different packets.
    if not (np.isin(_content(far), _content(near)).mean() > _SEEN_AGAIN or is_sent_twice(main)):
        return None
    return far, p.select(other, back[1]) if (back := _places(other)) else other
