"""Frame by frame, with dpkt: extension headers, fragments, and tunnels of any shape.

Each packet is reduced to its innermost IP and transport headers, for the vector decoder to read.
"""

import itertools
import struct
import zlib
from typing import NamedTuple

import dpkt

from nettimer.capture.frames import headers, link
from nettimer.capture.frames.layers import (
    AGGREGATE,
    MAX_DEPTH,
    by_version,
    fixed,
    link_layer,
    shim,
    subframes,
)
from nettimer.capture.frames.layers import Unusable as Unusable

_REMEMBERED_FRAGMENTS = 4096
_NO_TRANSPORT = 59
_TZSP_LINKS = {1: link.ETHERNET, 18: 105, 126: 127}
_TZSP_PADDING, _TZSP_END = 0, 1
_CUT_SHORT = IndexError, ValueError, struct.error, dpkt.UnpackError
_MAX_BYTES = 1 << 30
_SUBFRAME_OVERHEAD_BYTES, _MAX_SUBFRAMES = 24, 16


class Plain(NamedTuple):
    headers: bytes  # IP with no options or extensions, then the transport's bytes
    length_bytes: int  # of the packet those headers describe
    size_bytes: int  # of the outermost IP packet
    mark: int = 0  # tells a fragment from the other fragments
    wrappers: tuple[tuple[int, bool, int], ...] = ()  # as in mirrors.Wrapper, outermost first
    is_cut: bool = False  # inside a tunnel, so these are the tunnel's own headers


def _gre(frame: bytes, at: int) -> tuple[int, int]:
    gre = fixed(dpkt.gre.GRE, frame, at)
    at += 4 + 4 * (gre.flags & 0xB080).bit_count()  # checksum, key, sequence, acknowledgement
    if gre.p == link.ERSPAN_2:
        return at + 8 * bool(gre.flags & 0x1000), link.BRIDGED  # type I has no sequence or header
    if gre.p == link.ERSPAN_3:
        return at + 12 + 8 * (frame[at + 11] & 1), link.BRIDGED
    return at, gre.p


def _tunnel(frame: bytes, at: int, proto: int) -> tuple[int, int] | None:
    if proto in headers.IP_TUNNELS:
        return _gre(frame, at) if proto == headers.PROTO_GRE else by_version(frame, at)
    if proto != headers.PROTO_UDP:
        return None
    port, at = fixed(dpkt.udp.UDP, frame, at).dport, at + 8
    if port in headers.VXLAN_PORTS and frame[at] & 8:
        return at + 8, link.BRIDGED
    if port == headers.GENEVE_PORT and frame[at] >> 6 == 0:
        return at + 8 + 4 * frame[at], int.from_bytes(frame[at + 2 : at + 4])
    if port == headers.GTPU_PORT and frame[at] >> 4 == 3 and frame[at + 1] == 0xFF:
        flags, at = frame[at], at + (12 if frame[at] & 7 else 8)
        while flags & 4 and frame[at - 1]:
            at += 4 * max(1, frame[at])
        return by_version(frame, at)
    if port == headers.TZSP_PORT and frame[at] == 1 and frame[at + 1] < 2:
        link_type, at = _TZSP_LINKS.get(int.from_bytes(frame[at + 2 : at + 4]), 0xFFFF), at + 4
        while frame[at] != _TZSP_END:
            at += 1 if frame[at] == _TZSP_PADDING else 2 + frame[at + 1]
        return link_layer(frame, at + 1, link_type)
    return None


class _Layer(NamedTuple):
    header: bytes
    proto: int
    at: int
    body_at: int
    end: int
    fragment_id: bytes | None
    offset: int  # of a fragment

    @property
    def size_bytes(self) -> int:
        return min(max(self.end - self.at, 20), _MAX_BYTES)

    def ends(self, frame: bytes) -> int:
        """The same key as the vector decoder's."""
        kind = 2 * self.proto + self.is_mirror(frame)
        if self.proto == headers.PROTO_UDP:
            kind = 2 * int.from_bytes(frame[self.body_at + 2 : self.body_at + 4])
        addresses = self.header[12 if len(self.header) == 20 else 8 :]
        words = enumerate(struct.iter_unpack("<Q", addresses))
        return int(kind + sum(word * (2 * at + 1) for at, (word,) in words)) % 2**64

    def is_mirror(self, frame: bytes) -> bool:
        kind = int.from_bytes(frame[self.body_at + 2 : self.body_at + 4])
        if self.proto == headers.PROTO_GRE:
            return kind in (link.ERSPAN_2, link.ERSPAN_3)
        return self.proto == headers.PROTO_UDP and kind == headers.TZSP_PORT

    def plain(self, frame: bytes) -> tuple[bytes, int]:
        header = bytearray(self.header)
        proto = _NO_TRANSPORT if self.offset else self.proto
        if len(header) == 20:
            header[0], header[2:4], header[6:8], header[9] = 0x45, b"\0\0", b"\0\0", proto
        else:
            header[4:7] = 0, 0, proto
        return bytes(header) + frame[self.body_at :][:60], len(header) + max(
            0, self.end - self.body_at
        )


def _ip(frame: bytes, at: int, ethertype: int, wire_bytes: int) -> _Layer:
    if by_version(frame, at)[1] != ethertype:
        raise Unusable("malformed")
    if ethertype == link.IPV4:
        ip = fixed(dpkt.ip.IP, frame, at)
        if ip.hl < 5 or 0 < ip.len < 4 * ip.hl:
            raise Unusable("malformed")
        name = ip.src + ip.dst + frame[at + 4 : at + 6] if ip.mf or ip.offset else None
        end = at + ip.len if ip.len else wire_bytes
        return _Layer(frame[at : at + 20], ip.p, at, at + 4 * ip.hl, end, name, ip.offset)
    ip = fixed(dpkt.ip6.IP6, frame, at)
    proto, body_at, name, later = ip.nxt, at + 40, None, 0
    for _ in range(MAX_DEPTH):
        if proto not in headers.IPV6_EXTENSIONS or later or body_at + 8 > len(frame):
            end = body_end if (body_end := at + 40 + ip.plen) > at + 40 else wire_bytes
            return _Layer(frame[at : at + 40], proto, at, body_at, end, name, later)
        if proto == 44:
            name = ip.src + ip.dst + frame[body_at + 4 : body_at + 8]
            later, size = fixed(dpkt.ip6.IP6FragmentHeader, frame, body_at).frag_off, 8
        else:
            size = 4 * frame[body_at + 1] + 8 if proto == 51 else 8 * frame[body_at + 1] + 8
        proto, body_at = frame[body_at], body_at + size
    raise Unusable("nested_too_deep")


def _wrappers(layers: list[_Layer], frame: bytes) -> tuple[tuple[int, bool, int], ...]:
    return tuple(
        (
            outer.ends(frame),
            outer.is_mirror(frame) or (inner.end > outer.end and not outer.fragment_id),
            inner.size_bytes,
        )
        for outer, inner in itertools.pairwise(layers)
    )


def _descend(frame: bytes, at: int, ethertype: int, wire_bytes: int) -> tuple[list[_Layer], bool]:
    """The IP layers from the outside in, and whether the frame ended before the last."""
    layers: list[_Layer] = []
    try:
        for _ in range(MAX_DEPTH):
            if ethertype == AGGREGATE:
                at, ethertype, _ = subframes(frame, at)[0]
            if ethertype not in (link.IPV4, link.IPV6):
                at, ethertype = shim(frame, at, ethertype)
                continue
            layers.append(layer := _ip(frame, at, ethertype, wire_bytes))
            inner = not layer.offset and _tunnel(frame, layer.body_at, layer.proto)
            if not inner:
                return layers, False
            at, ethertype = inner
        raise Unusable("nested_too_deep")
    except Unusable as unusable:
        # A tunnel with no IP inside still carries bytes between its own ends; a mirror does not.
        if not layers or unusable.args[0] == "nested_too_deep" or layers[-1].is_mirror(frame):
            raise
        return layers, False
    except _CUT_SHORT:
        if len(layers) != 1 or layers[0].is_mirror(frame):
            raise Unusable("malformed") from None
        return layers, True


def _following(plain: Plain, count: int) -> Plain:
    """The packet that would come `count` after this one in its stream."""
    text = bytearray(plain.headers)
    at = 20 if text[0] >> 4 == 4 else 40
    if text[9 if at == 20 else 6] == headers.PROTO_TCP and len(text) >= at + 13:
        seq = int.from_bytes(text[at + 4 : at + 8]) + count * (
            plain.length_bytes - at - 4 * (text[at + 12] >> 4)
        )
        text[at + 4 : at + 8] = (seq % 2**32).to_bytes(4)
    return plain._replace(headers=bytes(text), mark=plain.mark ^ count)


class Unwrapper:
    """Remembers first fragments of tunnel packets, so the rest count for the same inner hosts."""

    def __init__(self) -> None:
        self._first: dict[bytes, tuple[_Layer, tuple[tuple[int, bool, int], ...]]] = {}

    def _packet(self, frame: bytes, at: int, ethertype: int, wire_bytes: int) -> Plain:
        layers, is_cut = _descend(frame, at, ethertype, wire_bytes)
        outer, layer, wrappers = layers[0], layers[-1], _wrappers(layers, frame)
        mark = 0
        if name := next((layer.fragment_id for layer in layers if layer.fragment_id), None):
            is_bare = layer.offset or (layer.fragment_id and layer.proto != headers.PROTO_TCP)
            mark = zlib.crc32(name) + layer.offset & 0xFFFFFFFF if is_bare else 0
        if name and layer.offset and len(layers) == 1:
            first, around = self._first.get(name, (outer, ()))
            layer = outer._replace(header=first.header)
            # A mirror's packet is counted whole, with its first fragment.
            wrappers = tuple((ends, is_mirror, 0) for ends, is_mirror, _ in around)
        elif outer.fragment_id and len(layers) > 1:
            self._first[outer.fragment_id] = layer, wrappers
            if len(self._first) > _REMEMBERED_FRAGMENTS:
                del self._first[next(iter(self._first))]
        return Plain(*layer.plain(frame), outer.size_bytes, mark, wrappers, is_cut)

    def unwrap(self, frame: bytes, link_type: int, wire_bytes: int) -> list[Plain]:
        try:
            at, ethertype = link_layer(frame, 0, link_type)
        except _CUT_SHORT:
            raise Unusable("malformed") from None
        if ethertype != AGGREGATE or not (parts := subframes(frame, at)):
            return [self._packet(frame, at, ethertype, wire_bytes)]
        plains = [self._packet(frame, *part) for part in parts]
        # Those that the snap length cut off are most likely more of the last one's stream.
        last, each_bytes = plains[-1], parts[-1][2] - parts[-1][0] + _SUBFRAME_OVERHEAD_BYTES
        unseen = min(round((wire_bytes - parts[-1][2]) / max(each_bytes, 1)), _MAX_SUBFRAMES)
        return plains + [_following(last, number + 1) for number in range(unseen)]
