"""Find the IP header under the common link layers, for a whole batch at once."""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture.packets import INCOMING, OUTGOING, Frames, fetch, table

NULL, ETHERNET, RAW, LOOP, SLL, SLL2 = 0, 1, 101, 108, 113, 276
RAW_TYPES = (12, 14, RAW, 228, 229)
IPV4, IPV6 = 0x0800, 0x86DD
VLAN_TYPES = (0x8100, 0x88A8, 0x9100, 0x9200)
MPLS_TYPES, PPPOE = (0x8847, 0x8848), 0x8864
VN_TAG, BRIDGED, ERSPAN_2, ERSPAN_3 = 0x8926, 0x6558, 0x88BE, 0x22EB
UNCOMMON = 0  # in place of an EtherType: left to the frame-by-frame decoder
# Up to 1500 the field is an 802.3 length, and LLC follows.
IS_WRAPPER = table((*range(1501), *VLAN_TYPES, *MPLS_TYPES, PPPOE, VN_TAG), 1 << 16)
_IS_KNOWN = table((IPV4, IPV6, *VLAN_TYPES, *MPLS_TYPES, PPPOE, VN_TAG), 1 << 16)
_SNAP, _SNAP_MASK = 0x03AAAA, (1 << 48) - 1  # six bytes, little-endian
_WIFI_HEADER_BYTES = (24, 26, 30, 32, 34, 36, 38)  # with QoS, four addresses, HT or a cipher's
_LONGEST_RADIOTAP = 128

# Link type: where its EtherType is, and its header's length.
ETHERTYPE_AT = {ETHERNET: (12, 14), SLL: (14, 16), SLL2: (0, 20)}
# Ethernet with a switch's tag: Broadcom's two forms, and Marvell's DSA and EDSA.
ETHERTYPE_AT |= {281: (16, 18), 282: (16, 18), 284: (16, 18), 285: (20, 22)}
_SWITCH_TAG_BYTES = 2, 4, 8  # Qualcomm's; MediaTek's, Broadcom's and DSA; Realtek's and EDSA
_DIRECTION_AT = {SLL: 1, SLL2: 10}
SENT_BY_US = 4
_SOURCE_MAC_AT, _ADDRESS_MASK = 6, (1 << 48) - 1


def locate(data: Array, start: Array, link_type: int) -> tuple[Array, Array, Array | int]:
    """For each frame: where its network header starts, its EtherType, and packet flags."""
    if link_type in (NULL, LOOP, *RAW_TYPES):
        at = start + 4 * (link_type not in RAW_TYPES)
        version = data[at] >> 4
        return at, np.select([version == 4, version == 6], [IPV4, IPV6], 0xFFFF), 0
    if link_type not in ETHERTYPE_AT:
        return start.copy(), np.full(len(start), UNCOMMON), 0
    type_at, header_bytes = ETHERTYPE_AT[link_type]
    at = start + header_bytes
    ethertype = data[type_at:].take(start) * np.uint16(256) + data[type_at + 1 :].take(start)
    if link_type in _DIRECTION_AT:
        outgoing = data[start + _DIRECTION_AT[link_type]] == SENT_BY_US
        return at, ethertype, np.where(outgoing, np.uint32(OUTGOING), np.uint32(INCOMING))
    return at, ethertype, 0


def locate_each(
    data: Array, start: Array, link_types: Array | int
) -> tuple[Array, Array, Array | int]:
    """The same, for frames that may differ in link type."""
    if isinstance(link_types, int):
        return locate(data, start, link_types)
    at, ethertype, flags = start.copy(), start.copy(), np.zeros(len(start), np.uint32)
    for link_type in np.unique(link_types).tolist():
        rows = link_types == link_type
        at[rows], ethertype[rows], flags[rows] = locate(data, start[rows], link_type)
    return at, ethertype, flags


def _as_ip(data: Array, at: Array, wire_end: Array) -> Array:
    """The EtherType where an IP header fills the rest of the frame, else 0."""
    first, left = data.take(at), wire_end - at
    is_ipv4 = (first == 0x45) & (fetch(data, at + 2, ">u2") == left)
    is_ipv6 = (first >> 4 == 6) & (fetch(data, at + 4, ">u2") == left - 40)
    ethertype: Array = is_ipv4 * IPV4 + is_ipv6 * IPV6
    return ethertype


def _as_wifi(data: Array, start: Array) -> tuple[Array, Array]:
    length = fetch(data, start + 2, "<u2")
    start = start + length * ((fetch(data, start, "<u2") == 0) & (length < _LONGEST_RADIOTAP))
    at = start.copy()
    for size in _WIFI_HEADER_BYTES:
        at[fetch(data, start + size, "<i8") & _SNAP_MASK == _SNAP] += size + 8
    is_data = (
        (data.take(start) & 0x4F == 0x08)
        & (at > start)
        & (at - start <= _WIFI_HEADER_BYTES[-1] + 8)
    )
    at = np.where(is_data, at, start + 2)
    return at, fetch(data, at - 2, ">u2") * is_data


def _as_tagged(data: Array, start: Array, wire_end: Array) -> tuple[Array, Array]:
    """Each make of switch has its own tag, of which only the length matters here."""
    at, ethertype = start.copy(), np.zeros(len(start), np.int64)
    for tag_bytes in _SWITCH_TAG_BYTES:
        inner = start + ETHERTYPE_AT[ETHERNET][1] + tag_bytes
        kind, first = fetch(data, inner - 2, ">u2"), data.take(inner)
        is_ipv4 = (
            (kind == IPV4) & (first == 0x45) & (fetch(data, inner + 2, ">u2") <= wire_end - inner)
        )
        fits = (ethertype == 0) & (is_ipv4 | ((kind == IPV6) & (first >> 4 == 6)))
        at[fits], ethertype[fits] = inner[fits], kind[fits]
    return at, ethertype


def relabel(frames: Frames, at: Array, ethertype: Array) -> list[str]:
    """Corrects frames that are not what their file says. Returns what they were instead."""
    rows = (~_IS_KNOWN.take(ethertype)).nonzero()[0]
    if len(rows):
        rows = rows[
            np.isin(np.broadcast_to(frames.link_type, len(at))[rows], (ETHERNET, *RAW_TYPES))
        ]
    if not len(rows):
        return []
    data, start, forms = frames.data, frames.start[rows], []
    wire_end = start + frames.wire_bytes[rows]
    guesses = {
        "raw IP": (start, _as_ip(data, start, wire_end)),
        "Ethernet": (start + 14, fetch(data, start + 12, ">u2")),
        "802.11": _as_wifi(data, start),
        "Ethernet with a switch's tag (DSA)": _as_tagged(data, start, wire_end),
    }
    for form, (inner_at, kind) in guesses.items():
        if (fits := (kind == IPV4) | (kind == IPV6)).any():
            at[rows[fits]], ethertype[rows[fits]] = inner_at[fits], kind[fits]
            forms.append(form)
    return forms


def source_macs(data: Array, start: Array, link_type: Array | int) -> Array | int:
    """Each frame's source MAC address as a number, or 0."""
    if isinstance(link_type, int) and link_type not in ETHERTYPE_AT:
        return 0
    # Ethernet and SLL keep the sender's address at one place; SLL2 numbers its interfaces there.
    word = fetch(data, start + _SOURCE_MAC_AT, "<i8") & _ADDRESS_MASK
    if isinstance(link_type, int) and link_type != SLL2:
        return word
    is_own = data[start + _DIRECTION_AT[SLL2]] == SENT_BY_US
    cooked = np.where(
        is_own, word & 0xFFFF | 1 << 48, fetch(data, start + 12, "<i8") & _ADDRESS_MASK
    )
    return np.where(link_type == SLL2, cooked, word * np.isin(link_type, (ETHERNET, SLL)))
