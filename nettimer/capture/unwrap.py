"""Frame by frame, with dpkt: uncommon link layers, extension headers, fragments and tunnels.

Each frame is reduced to its innermost IP and transport headers, for the vector decoder to read.
"""

import struct
from typing import Any, NamedTuple

import dpkt

from nettimer.capture import headers, link

MAX_DEPTH = 16
_REMEMBERED_FRAGMENTS = 4096
_NO_TRANSPORT = 59
_BRIDGED, _ERSPAN_2, _ERSPAN_3, _PPP = 0x6558, 0x88BE, 0x22EB, 0x880B
_PPP_PROTOCOLS = {0x21: link.IPV4, 0x57: link.IPV6, 0x281: link.MPLS_TYPES[0]}
_SNAP = (b"\xaa\xaa\x03\0\0\0", b"\xaa\xaa\x03\0\0\xf8")
_NFLOG_PAYLOAD = 9


class Unusable(Exception):
    """Its one argument is the reason under which the frame is counted."""


class Plain(NamedTuple):
    headers: bytes  # IP with no options or extensions, then the transport's bytes
    length_bytes: int  # of the packet those headers describe
    size_bytes: int  # of the outermost IP packet


def _fixed(kind: Any, frame: bytes, at: int) -> Any:
    """Only the fixed header: dpkt's own recursion hides failures and has no depth limit."""
    header = kind.__new__(kind)
    dpkt.Packet.unpack(header, frame[at : at + kind.__hdr_len__])
    return header


def _by_version(frame: bytes, at: int) -> tuple[int, int]:
    return at, {4: link.IPV4, 6: link.IPV6}.get(frame[at] >> 4, -1)


def _ppp(frame: bytes, at: int) -> tuple[int, int]:
    at += 2 * (frame[at : at + 2] == b"\xff\x03")
    size = 1 if frame[at] & 1 else 2
    return at + size, _PPP_PROTOCOLS.get(int.from_bytes(frame[at : at + size]), -1)


def _llc(frame: bytes, at: int) -> tuple[int, int]:
    return at + 8, int.from_bytes(frame[at + 6 : at + 8]) if frame[at : at + 6] in _SNAP else -1


def _wifi(frame: bytes, at: int, padded: bool = False) -> tuple[int, int]:
    kind, flags = frame[at : at + 2]
    if kind & 0x4F != 0x08:  # not a data frame with a body
        return at, -1
    size, aggregated = 30 if flags & 3 == 3 else 24, False
    if kind & 0x80:
        aggregated = bool(frame[at + size] & 0x80)
        size += 6 if flags & 0x80 else 2
    at += size + (-size % 4 if padded else 0)
    # Some drivers decrypt but leave the flag, with or without the initialisation vector.
    for skip in (0, 4, 8) if flags & 0x40 else (14 * aggregated,):
        if (found := _llc(frame, at + skip))[1] >= 0:
            return found
    raise Unusable("encrypted" if flags & 0x40 else "not_ip")


def _radiotap(frame: bytes, at: int) -> tuple[int, int]:
    length, present = struct.unpack_from("<HI", frame, at + 2)
    field = 8
    while frame[at + field - 1] & 0x80:
        field += 4
    field += -field % 8 + 8 if present & 1 else 0
    flags = frame[at + field] if present & 2 else 0
    if flags & 0x40:
        raise Unusable("bad_checksum")
    return _wifi(frame, at + length, padded=bool(flags & 0x20))


def _nflog(frame: bytes, at: int) -> tuple[int, int]:
    at += 4
    order = "<" if frame[at + 2] else ">"  # the writer's; attribute types are small and not 0
    while True:
        length, kind = struct.unpack_from(order + "HH", frame, at)
        if kind == _NFLOG_PAYLOAD:
            return _by_version(frame, at + 4)
        at += max(4, length + -length % 4)


def _link(frame: bytes, at: int, link_type: int) -> tuple[int, int]:
    """Where the link header ends, and the EtherType of what follows."""
    for _ in range(MAX_DEPTH):
        if link_type == 192:  # PPI
            length, link_type = struct.unpack_from("<HI", frame, at + 2)
        elif link_type in (149, 258):  # PKTAP
            length, link_type = struct.unpack_from("<I4xI", frame, at)
        else:
            break
        at += length
    if link_type in link.ETHERTYPE_AT:
        type_at, size = link.ETHERTYPE_AT[link_type]
        return at + size, struct.unpack_from(">H", frame, at + type_at)[0]
    if link_type in (link.NULL, link.LOOP, *link.RAW_TYPES):
        return _by_version(frame, at if link_type in link.RAW_TYPES else at + 4)
    if link_type in (104, 112) or (link_type in (9, 50) and frame[at] in (0x0F, 0x8F)):
        return at + 4, struct.unpack_from(">H", frame, at + 2)[0]  # Cisco HDLC
    if link_type in (9, 50, 204):  # PPP; the last with a direction byte
        return _ppp(frame, at + (link_type == 204))
    if link_type == 51:
        return at, link.PPPOE
    if link_type == 10:  # FDDI
        return _llc(frame, at + 13)
    if reader := {105: _wifi, 127: _radiotap, 239: _nflog}.get(link_type):
        return reader(frame, at)
    raise Unusable(f"link_type_{min(link_type, 0xFFFF)}")


def _shim(frame: bytes, at: int, ethertype: int) -> tuple[int, int]:
    """Step over one header between the link and IP."""
    if ethertype in link.VLAN_TYPES:
        return at + 4, _fixed(dpkt.ethernet.VLANtag8021Q, frame, at).type
    if ethertype in link.MPLS_TYPES:
        if not frame[at + 2] & 1:
            return at + 4, ethertype
        # A first nibble of 0 is a pseudowire's control word.
        return (at + 8, _BRIDGED) if frame[at + 4] >> 4 == 0 else _by_version(frame, at + 4)
    if ethertype == link.PPPOE and _fixed(dpkt.pppoe.PPPoE, frame, at).code == 0:
        return _ppp(frame, at + 6)
    if ethertype == _BRIDGED:
        return at + 14, _fixed(dpkt.ethernet.Ethernet, frame, at).type
    if ethertype == _PPP:
        return _ppp(frame, at)
    if 0 <= ethertype <= 1500:
        return _llc(frame, at)
    raise Unusable("not_ip")


def _gre(frame: bytes, at: int) -> tuple[int, int]:
    gre = _fixed(dpkt.gre.GRE, frame, at)
    at += 4 + 4 * (gre.flags & 0xB080).bit_count()  # checksum, key, sequence, acknowledgement
    if gre.p == _ERSPAN_2:
        return at + 8 * bool(gre.flags & 0x1000), _BRIDGED  # type I has no sequence or header
    if gre.p == _ERSPAN_3:
        return at + 12 + 8 * (frame[at + 11] & 1), _BRIDGED
    return at, gre.p


def _tunnel(frame: bytes, at: int, proto: int) -> tuple[int, int] | None:
    if proto in headers.IP_TUNNELS:
        return _gre(frame, at) if proto == 47 else _by_version(frame, at)
    if proto != headers.PROTO_UDP:
        return None
    port, at = _fixed(dpkt.udp.UDP, frame, at).dport, at + 8
    if port in headers.VXLAN_PORTS and frame[at] & 8:
        return at + 8, _BRIDGED
    if port == headers.GENEVE_PORT and frame[at] >> 6 == 0:
        return at + 8 + 4 * frame[at], int.from_bytes(frame[at + 2 : at + 4])
    if port == headers.GTPU_PORT and frame[at] >> 4 == 3 and frame[at + 1] == 0xFF:
        flags, at = frame[at], at + (12 if frame[at] & 7 else 8)
        while flags & 4 and frame[at - 1]:
            at += 4 * max(1, frame[at])
        return _by_version(frame, at)
    return None


class _Layer(NamedTuple):
    header: bytes
    proto: int
    body_at: int
    end: int
    fragment_id: bytes | None
    is_later_fragment: bool

    def plain(self, frame: bytes, cut_at: int, size_bytes: int) -> Plain:
        header = bytearray(self.header)
        proto = _NO_TRANSPORT if self.is_later_fragment else self.proto
        if len(header) == 20:
            header[0], header[2:4], header[6:8], header[9] = 0x45, b"\0\0", b"\0\0", proto
        else:
            header[4:7] = 0, 0, proto
        length_bytes = len(header) + max(0, min(self.end, cut_at) - self.body_at)
        return Plain(bytes(header) + frame[self.body_at :][:60], length_bytes, size_bytes)


def _ip(frame: bytes, at: int, ethertype: int, wire_bytes: int) -> _Layer:
    if _by_version(frame, at)[1] != ethertype:
        raise Unusable("malformed")
    if ethertype == link.IPV4:
        ip = _fixed(dpkt.ip.IP, frame, at)
        if ip.hl < 5 or 0 < ip.len < 4 * ip.hl:
            raise Unusable("malformed")
        name = ip.src + ip.dst + frame[at + 4 : at + 6] if ip.mf or ip.offset else None
        end = at + ip.len if ip.len else wire_bytes
        return _Layer(frame[at : at + 20], ip.p, at + 4 * ip.hl, end, name, bool(ip.offset))
    ip = _fixed(dpkt.ip6.IP6, frame, at)
    proto, body_at, name, later = ip.nxt, at + 40, None, False
    for _ in range(MAX_DEPTH):
        if proto not in headers.IPV6_EXTENSIONS or later or body_at + 8 > len(frame):
            end = body_end if (body_end := at + 40 + ip.plen) > at + 40 else wire_bytes
            return _Layer(frame[at : at + 40], proto, body_at, end, name, later)
        if proto == 44:
            name = ip.src + ip.dst + frame[body_at + 4 : body_at + 8]
            later, size = bool(_fixed(dpkt.ip6.IP6FragmentHeader, frame, body_at).frag_off), 8
        else:
            size = 4 * frame[body_at + 1] + 8 if proto == 51 else 8 * frame[body_at + 1] + 8
        proto, body_at = frame[body_at], body_at + size
    raise Unusable("nested_too_deep")


class Unwrapper:
    """Remembers first fragments of tunnel packets, so the rest count for the same inner hosts."""

    def __init__(self) -> None:
        self._inner: dict[bytes, _Layer] = {}

    def unwrap(self, frame: bytes, link_type: int, wire_bytes: int) -> Plain:
        layers: list[_Layer] = []
        outer_at = 0
        try:
            at, ethertype = _link(frame, 0, link_type)
            for _ in range(MAX_DEPTH):
                if ethertype not in (link.IPV4, link.IPV6):
                    at, ethertype = _shim(frame, at, ethertype)
                    continue
                layers.append(layer := _ip(frame, at, ethertype, wire_bytes))
                outer_at = at if len(layers) == 1 else outer_at
                inner = not layer.is_later_fragment and _tunnel(frame, layer.body_at, layer.proto)
                if not inner:
                    break
                at, ethertype = inner
            else:
                raise Unusable("nested_too_deep")
        except Unusable as unusable:
            # A tunnel with no IP inside still carries bytes between its own ends.
            if not layers or unusable.args[0] == "nested_too_deep":
                raise
        except (IndexError, ValueError, struct.error, dpkt.UnpackError):
            if not layers:
                raise Unusable("malformed") from None
        outer, layer = layers[0], layers[-1]
        if outer.fragment_id and outer.is_later_fragment:
            layer = self._inner.get(outer.fragment_id, outer)._replace(is_later_fragment=True)
        elif outer.fragment_id:
            self._inner[outer.fragment_id] = layer
            if len(self._inner) > _REMEMBERED_FRAGMENTS:
                del self._inner[next(iter(self._inner))]
        return layer.plain(frame, outer.end, min(max(outer.end - outer_at, 20), 1 << 30))
