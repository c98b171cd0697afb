"""Step over tags, labels and tunnels, for a whole batch at once.

Whatever is unusual or cut short is left to the frame-by-frame decoder, which tests hold this to.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture.frames import headers, link
from nettimer.capture.frames.mirrors import Wrapper
from nettimer.capture.packets import fetch

_MAX_STEPS = 12
_BRIDGED = link.BRIDGED
_GRE_OPTIONS, _GRE_SEQUENCE = 0xB080, 0x1000  # checksum, key, sequence, acknowledgement
_PPP_IPV4, _PPP_IPV6 = 0x21, 0x57
_GIVEN_UP = link.UNCOMMON

Step = tuple[Array, Array | int]  # where the next header starts, and its EtherType


class Peeled(NamedTuple):
    at: Array  # the innermost IP header
    ethertype: Array  # UNCOMMON where it was not reached
    outer_bytes: Array  # of the outermost IP packet; 0 without a tunnel
    wrappers: list[Wrapper]


def _short(data: Array, at: Array) -> Array:
    value: Array = data.take(at).astype(np.int32) << 8 | data[1:].take(at)
    return value


def _by_version(data: Array, at: Array) -> Step:
    version = data.take(at) >> 4
    return at, (version == 4) * link.IPV4 + (version == 6) * link.IPV6


def _shim(data: Array, at: Array, ethertype: int) -> Step:
    if size := {_BRIDGED: 14, link.VN_TAG: 6, **dict.fromkeys(link.VLAN_TYPES, 4)}.get(ethertype):
        return at + size, _short(data, at + size - 2)
    if ethertype in link.MPLS_TYPES:
        return at + 4, np.where(data.take(at + 2) & 1, _by_version(data, at + 4)[1], ethertype)
    if ethertype == link.PPPOE:
        proto = _short(data, at + 6) * (data.take(at + 1) == 0)
        return at + 8, (proto == _PPP_IPV4) * link.IPV4 + (proto == _PPP_IPV6) * link.IPV6
    return at, _GIVEN_UP


def _gre(data: Array, at: Array) -> Step:
    flags, kind = _short(data, at), _short(data, at + 2)
    at = at + 4 + 4 * np.bitwise_count(flags & _GRE_OPTIONS)
    at += (kind == link.ERSPAN_2) * (flags & _GRE_SEQUENCE != 0) * 8
    at += (kind == link.ERSPAN_3) * (12 + 8 * (data.take(at + 11) & 1))
    return at, np.where((kind == link.ERSPAN_2) | (kind == link.ERSPAN_3), _BRIDGED, kind)


def _gtp(data: Array, at: Array) -> Step:
    flags, is_data = data.take(at), data.take(at + 1) == 0xFF
    at = at + 8 + 4 * (flags & 7 != 0)
    has_more = (flags & 4 != 0) & (data.take(at - 1) != 0)
    at = at + 4 * has_more * np.clip(data.take(at), 1, 8)  # 5G's one extension header
    is_done = is_data & (flags >> 4 == 3) & ~(has_more & (data.take(at - 1) != 0))
    return at, _by_version(data, at)[1] * is_done


def _tunnel(data: Array, at: Array, kind: int) -> Step:
    """`kind` is an IP protocol or a UDP port, and `at` its header."""
    if kind in headers.IP_TUNNELS:
        return _gre(data, at) if kind == headers.PROTO_GRE else _by_version(data, at)
    first = data[8:].take(at)
    if kind in headers.VXLAN_PORTS:
        return at + 16, (first & 8 != 0) * _BRIDGED
    if kind == headers.GENEVE_PORT:
        return at + 16 + 4 * (first & 63).astype(np.intp), _short(data, at + 10) * (first < 64)
    if kind == headers.GTPU_PORT:
        return _gtp(data, at + 8)
    is_plain_tzsp = (first == 1) & (_short(data, at + 10) == 1) & (data.take(at + 12) == 1)
    return at + 13, (is_plain_tzsp & (data.take(at + 9) < 2)) * _BRIDGED


def _groups(values: Array) -> list[tuple[int, Array | slice]]:
    if not len(values) or (values == values[0]).all():
        return [(int(value), slice(None)) for value in values[:1]]
    return [(value, (values == value).nonzero()[0]) for value in np.unique(values).tolist()]


def _ip(data: Array, at: Array, ethertype: int) -> tuple[Array, Array, Array]:
    """Its length, where its body starts, and its kind of tunnel: 0 for none, -1 if unusual."""
    first = data.take(at)
    if ethertype == link.IPV4:
        proto, size, body = data[9:].take(at), _short(data, at + 2), at + 20
        is_usual = (first == 0x45) & (_short(data, at + 6) & 0x3FFF == 0) & (size >= 20)
    else:
        proto, size, body = data[6:].take(at), _short(data, at + 4) + 40, at + 40
        is_usual = (first >> 4 == 6) & (size > 40)
    kind = (proto * headers.IS_IP_TUNNEL.take(proto)).astype(np.int32)
    if (is_udp := proto == headers.PROTO_UDP).any():
        port = _short(data, body + 2)
        kind += port * (is_udp & headers.IS_TUNNEL_PORT.take(port))
    return size, body, np.where(is_usual, kind, -1)


def _ends(data: Array, at: Array, ethertype: int) -> Array:
    """A key for the source and the destination, in that order."""
    if ethertype == link.IPV4:
        return fetch(data, at + 12, "<u8")
    key: Array = sum(
        fetch(data, at + 8 * word, "<u8") * (2 * word - 1) for word in range(2, 5)
    ) + fetch(data, at + 8, "<u8")
    return key


class _Peeler:
    def __init__(self, data: Array, end: Array) -> None:
        self._data, self._end, count = data, end, len(end)
        self.peeled = Peeled(end.copy(), np.full(count, _GIVEN_UP), np.zeros(count, np.int32), [])

    def follow(self, rows: Array, step: Step, depth: int, around: Wrapper | None = None) -> None:
        """`around` is the tunnel just left, which has yet to learn the size of what it holds."""
        at, kinds = step
        if not len(rows) or depth > _MAX_STEPS:
            return
        # Every fetch below stays within the slack that follows the last frame.
        kinds = np.where(at + 20 <= self._end.take(rows), kinds, _GIVEN_UP)
        for ethertype, own in _groups(kinds):
            outer = around and around.select(own)
            if ethertype in (link.IPV4, link.IPV6):
                self._enter(rows[own], at[own], ethertype, depth, outer)
            elif ethertype != _GIVEN_UP:
                self.follow(rows[own], _shim(self._data, at[own], ethertype), depth + 1, outer)

    def _enter(
        self, rows: Array, at: Array, ethertype: int, depth: int, around: Wrapper | None
    ) -> None:
        data, peeled = self._data, self.peeled
        size, body, kinds = _ip(data, at, ethertype)
        if around:
            peeled.wrappers.append(around.holding(size))
        for kind, own in _groups(kinds):
            if kind == 0 or (kind < 0 and not around):
                peeled.at[rows[own]], peeled.ethertype[rows[own]] = at[own], ethertype
            elif kind > 0:
                if not around:
                    peeled.outer_bytes[rows[own]] = size[own]
                is_mirror = np.full(len(own_at := at[own]), kind == headers.TZSP_PORT)
                ends = _ends(data, own_at, ethertype)
                if kind == headers.PROTO_GRE:
                    is_mirror = np.isin(_short(data, body[own] + 2), (link.ERSPAN_2, link.ERSPAN_3))
                    ends += is_mirror
                inner = Wrapper(rows[own], ends + np.uint64(2 * kind), is_mirror, size[own])
                self.follow(rows[own], _tunnel(data, body[own], kind), depth + 1, inner)


def peel(data: Array, at: Array, ethertype: Array, end: Array) -> Peeled:
    """From where each frame's link header ends."""
    peeler = _Peeler(data, end)
    peeler.follow(np.arange(len(at)), (at, ethertype), 0)
    return peeler.peeled
