"""Remove duplicates: one packet captured on several interfaces, or at two points on its path."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.streams import Streams

_MAX_COPIES = 64  # more with the same content are a sender repeating itself
_MAX_LIKELY_DELAY_NS = 2_000_000  # a later repeat may be a retransmission
_MAX_SURE_DELAY_NS = 10**9  # any later, and it is a recording played again
_SYSTEMATIC_SHARE = 0.1  # of the packets have copies; fewer are chance collisions
_TWO_PLACES_SHARE = 0.25  # of the bytes at each
_MIN_BYTES_PER_SEQUENCE = 1.6  # no sender retransmits so much
_MIN_DUPLICATE_SHARE = 0.5
_MIN_PACKETS = 16
_SAMPLE_PACKETS = 128  # a host's own copy follows within a batch
_TWO_PLACES_DELAY_NS = 500_000  # copies further apart were not made by one host
_ONE_HOST_DELAY_NS = 100_000  # a host passes a packet between its interfaces sooner
_MIN_RENUMBERING = 1 << 20  # no packet is so large, and a random offset is seldom less
_SIGNED: dict[int, type[np.integer]] = {2: np.int16, 4: np.int32}
_UNIFORM_SHARE = 0.9  # the rest met a filter, or the start of the capture


class Unique(NamedTuple):
    packets: Array
    is_from_two_places: bool = False  # most had a copy from another place, and no TTL tells which


def _rises(column: Array) -> bool:
    return not np.count_nonzero((column[1:] - column[:-1]).view(_SIGNED[column.itemsize]) <= 0)


def _is_rising(packets: Array) -> bool:
    """Whether a counter rises with every packet, which cheaply rules out duplicates."""
    for name in ("ident", "seq", "ack"):
        column = packets[name]
        if (len(column) < _SAMPLE_PACKETS or _rises(column[:_MIN_PACKETS])) and _rises(column):
            return True
    return False


def _content(packets: Array) -> Array:
    """A hash of the fields that no tunnel or router changes."""
    key: Array = packets["payload_bytes"].astype(np.uint64) << np.uint64(32) | packets["tsval"]
    for name in ("seq", "ack", "sack_right", "ports"):
        key *= p.MIX
        key += packets[name]
    key *= p.MIX
    key += packets["flags"] & (p.FIN | p.SYN | p.RST)
    return key


def _are_capture_duplicates(repeats: Array, is_copy: Array, counts: Array, delay_ns: Array) -> bool:
    """Whether datagrams with one IP identifier and no captured payload are duplicates.

    The datagrams of one GSO send may share an identifier too. Those groups differ in length and are
    spaced by a link. Duplicates come in equal numbers, and at once.
    """
    rows = is_copy.nonzero()[0]
    is_uniform = np.count_nonzero(counts[rows] == quantile(counts[rows])) > _UNIFORM_SHARE * len(
        rows
    )
    is_routed = 2 * np.count_nonzero(repeats["ttl"][rows] != repeats["ttl"][rows - 1]) > len(rows)
    return bool(is_uniform and (is_routed or quantile(delay_ns[rows]) < _ONE_HOST_DELAY_NS))


def unique_replies(packets: Array) -> Unique:
    """`unique` for the lighter direction, where the heavier had no duplicates.

    Checking its first and last packets is then enough.
    """
    if len(packets) > 4 * _SAMPLE_PACKETS:
        ends = p.join([packets[:_SAMPLE_PACKETS], packets[-_SAMPLE_PACKETS:]])
        if len(unique(ends).packets) == len(ends):
            return Unique(packets)
    return unique(packets)


def unique(packets: Array) -> Unique:
    """The first copy of each packet, at the size of its outermost encapsulation."""
    if len(packets) < 2 or _is_rising(packets):
        return Unique(packets)
    content = _content(packets)
    sorted_keys = np.sort(key := content * p.MIX + packets["ident"])
    repeated = sorted_keys[1:][sorted_keys[1:] == sorted_keys[:-1]]
    if not len(repeated):
        return Unique(packets)
    rows = (repeated.take(repeated.searchsorted(key), mode="clip") == key).nonzero()[0]
    rows = rows[np.lexsort((packets["time_ns"][rows], key[rows]))]
    repeats, is_repeat = p.select(packets, rows), np.append(False, key[rows[1:]] == key[rows[:-1]])
    group = (~is_repeat).cumsum() - 1
    counts, delay_ns = np.bincount(group)[group], np.diff(repeats["time_ns"], prepend=0)
    # A repeat is surely a copy if it has an IP identifier, and content that no other packet has.
    sorted_content = np.sort(content)
    is_content_shared = (
        sorted_content.searchsorted(content[rows], "right")
        - sorted_content.searchsorted(content[rows])
        > counts
    )
    is_sure = (repeats["ident"] != 0) & ~is_content_shared & (delay_ns < _MAX_SURE_DELAY_NS)
    is_likely = (
        is_repeat
        & (delay_ns < _MAX_LIKELY_DELAY_NS)
        & ((repeats["ident"] != 0) | (repeats["seq"] | repeats["sack_right"] != 0))
    )
    is_systematic = len(np.unique(group[is_likely])) > max(
        1, _SYSTEMATIC_SHARE * (len(packets) - len(repeated))
    )
    is_copy = is_repeat & (counts <= _MAX_COPIES) & (is_sure | (is_likely & is_systematic))
    has_no_payload = (repeats["flags"] & p.UDP != 0) & (repeats["seq"] == 0)
    if (is_copy & has_no_payload).any() and not _are_capture_duplicates(
        repeats, is_copy, counts, delay_ns
    ):
        is_copy &= ~has_no_payload
    if not is_copy.any():
        return Unique(packets)
    firsts, keep = (~is_copy).nonzero()[0], np.ones(len(packets), bool)
    keep[rows[is_copy]] = False
    kept = p.select(packets, keep)
    kept["size_bytes"][keep.cumsum()[rows[firsts]] - 1] = np.maximum.reduceat(
        repeats["size_bytes"], firsts
    )
    is_doubled = np.count_nonzero(is_copy) > max(_MIN_PACKETS, _MIN_DUPLICATE_SHARE * len(kept))
    return Unique(kept, bool(is_doubled and quantile(delay_ns[is_copy]) > _TWO_PLACES_DELAY_NS))


def without_renumbered_copies(sent: Array, back: Array) -> Array:
    """A firewall that randomises sequence numbers can log a packet both before and after it does.

    The copy that stays is the one whose numbers the peer acks.
    """
    head = sent["ident"][:_MIN_PACKETS].tolist()  # so that most conversations cost next to nothing
    if len(set(head)) > len(head) - 2 or not _is_renumbered(sent[:_SAMPLE_PACKETS]).any():
        return sent
    second = _is_renumbered(sent).nonzero()[0] + 1
    acks = p.select(back, back["flags"] & p.ACK != 0)
    if not len(acks):
        return p.select(sent, ~p.table(second, len(sent)))
    order = acks["ports"].argsort(kind="stable")
    wanted = p.swapped_ports(sent["ports"][second])
    acked = acks["ack"][order.take(acks["ports"][order].searchsorted(wanted), mode="clip")]
    apart = [np.abs((sent["seq"][rows] - acked).view(np.int32)) for rows in (second - 1, second)]
    return p.select(sent, ~p.table(second - (apart[0] > apart[1]), len(sent)))


def _is_renumbered(packets: Array) -> Array:
    """For each packet but the first, whether only its numbers differ from the one before."""
    is_same: Array = differences(packets["time_ns"])[1:] < _MAX_LIKELY_DELAY_NS
    for name in ("ident", "ports", "payload_bytes", "flags"):
        is_same &= packets[name][1:] == packets[name][:-1]
    is_same &= np.abs(np.diff(packets["seq"]).view(np.int32)) > _MIN_RENUMBERING
    is_same &= packets["flags"][1:] & p.TCP != 0
    return is_same


def is_sent_twice(packets: Array) -> bool:
    """Whether TCP's bytes each appear about twice, though perhaps cut into other segments."""
    data = p.select(packets, (packets["flags"] & p.TCP != 0) & (packets["payload_bytes"] > 1))
    if len(data) < _MIN_PACKETS:
        return False
    streams = Streams.from_paths([data, data[:0]])
    sent = streams.data
    spans = groups.reduce(np.maximum, sent.end, sent.edges)
    spans -= groups.reduce(np.minimum, sent.start, sent.edges)
    return bool(streams.sent_bytes.sum() > _MIN_BYTES_PER_SEQUENCE * spans.sum())


def _ttl_extremes(packets: Array) -> tuple[Array, Array] | None:
    """Which packets have their flow's lowest TTL and which its highest, if flows have two."""
    if len(packets) < 2:
        return None
    ttl = packets["ttl"]
    changes = (ttl[1:] != ttl[:-1]).nonzero()[0]
    if not np.count_nonzero(packets["ports"][changes] == packets["ports"][changes + 1]):
        return None
    order, starts = groups.by_flow(packets["ports"])
    low, high, counts = np.empty_like(ttl), np.empty_like(ttl), np.diff(starts, append=len(order))
    low[order] = np.minimum.reduceat(ttl[order], starts).repeat(counts)
    high[order] = np.maximum.reduceat(ttl[order], starts).repeat(counts)
    return ttl == low, ttl == high


def from_one_vantage(main: Array, other: Array) -> tuple[Array, Array] | None:
    """If two captures were merged: both directions from the one nearer the receiver of `main`."""
    if len(main) < _MIN_PACKETS or not (extremes := _ttl_extremes(main)):
        return None
    downstream, upstream = p.select(main, extremes[0]), p.select(main, ~extremes[0])
    if upstream["size_bytes"].sum() < _TWO_PLACES_SHARE * main["size_bytes"].sum():
        return None
    # A route that changed also gives two TTLs, but to different packets.
    if not (
        np.isin(_content(downstream), _content(upstream)).mean() > _MIN_DUPLICATE_SHARE
        or is_sent_twice(main)
    ):
        return None
    return downstream, p.select(other, back[1]) if (back := _ttl_extremes(other)) else other
