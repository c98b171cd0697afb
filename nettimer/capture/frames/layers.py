"""Frame by frame: the uncommon link layers, and the headers between a link and IP."""

import struct
from typing import Any

import dpkt

from nettimer.capture.frames import link

MAX_DEPTH = 16
PPP = 0x880B
AGGREGATE = -2  # in place of an EtherType: an 802.11 A-MSDU, which holds several packets
_PPP_PROTOCOLS = {0x21: link.IPV4, 0x57: link.IPV6, 0x281: link.MPLS_TYPES[0]}
_SNAP = (b"\xaa\xaa\x03\0\0\0", b"\xaa\xaa\x03\0\0\xf8")
_NFLOG_PAYLOAD = 9
_SUBFRAME_BYTES = 14


class Unusable(Exception):
    """Its one argument is the reason under which the frame is counted."""


def fixed(kind: Any, frame: bytes, at: int) -> Any:
    """Only the fixed header: dpkt's own recursion hides failures and has no depth limit."""
    header = kind.__new__(kind)
    dpkt.Packet.unpack(header, frame[at : at + kind.__hdr_len__])
    return header


def by_version(frame: bytes, at: int) -> tuple[int, int]:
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
    for skip in (0, 4, 8) if flags & 0x40 else (0,):
        if (payload := _llc(frame, at + skip))[1] >= 0:
            return payload
        if aggregated and _llc(frame, at + skip + _SUBFRAME_BYTES)[1] >= 0:
            return at + skip, AGGREGATE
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
            return by_version(frame, at + 4)
        at += max(4, length + -length % 4)


def link_layer(frame: bytes, at: int, link_type: int) -> tuple[int, int]:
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
        return by_version(frame, at if link_type in link.RAW_TYPES else at + 4)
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


def shim(frame: bytes, at: int, ethertype: int) -> tuple[int, int]:
    """Step over one header between the link and IP."""
    if ethertype in link.VLAN_TYPES:
        return at + 4, fixed(dpkt.ethernet.VLANtag8021Q, frame, at).type
    if ethertype == link.VN_TAG:
        return at + 6, struct.unpack_from(">H", frame, at + 4)[0]
    if ethertype in link.MPLS_TYPES:
        if not frame[at + 2] & 1:
            return at + 4, ethertype
        # A first nibble of 0 is a pseudowire's control word.
        return (at + 8, link.BRIDGED) if frame[at + 4] >> 4 == 0 else by_version(frame, at + 4)
    if ethertype == link.PPPOE and fixed(dpkt.pppoe.PPPoE, frame, at).code == 0:
        return _ppp(frame, at + 6)
    if ethertype == link.BRIDGED:
        return at + 14, fixed(dpkt.ethernet.Ethernet, frame, at).type
    if ethertype == PPP:
        return _ppp(frame, at)
    if 0 <= ethertype <= 1500:
        return _llc(frame, at)
    raise Unusable("not_ip")


def subframes(frame: bytes, at: int) -> list[tuple[int, int, int]]:
    """For each packet of an A-MSDU that was kept: its start, its EtherType, and its end."""
    packets = []
    while (inner := _llc(frame, at + _SUBFRAME_BYTES))[1] >= 0 and inner[0] + 40 <= len(frame):
        size = _SUBFRAME_BYTES + int.from_bytes(frame[at + 12 : at + 14])
        packets.append((*inner, at + size))
        at += size + -size % 4
    return packets
