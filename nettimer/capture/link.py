"""Find the IP header under the common link layers, for a whole batch at once."""

import numpy as np

from nettimer.capture.packets import INCOMING, OUTGOING, Array, fetch

NULL, ETHERNET, RAW, LOOP, SLL, SLL2 = 0, 1, 101, 108, 113, 276
RAW_TYPES = (12, 14, RAW, 228, 229)
IPV4, IPV6 = 0x0800, 0x86DD
VLAN_TYPES = (0x8100, 0x88A8, 0x9100, 0x9200)
MPLS_TYPES, PPPOE = (0x8847, 0x8848), 0x8864
UNCOMMON = 0  # in place of an EtherType: left to the frame-by-frame decoder

# Link type: where its EtherType is, and its header's length.
ETHERTYPE_AT = {ETHERNET: (12, 14), SLL: (14, 16), SLL2: (0, 20)}
_DIRECTION_AT = {SLL: 1, SLL2: 10}
SENT_BY_US = 4
_STATION_AT, _ADDRESS_MASK = 6, (1 << 48) - 1


def locate(data: Array, start: Array, link_type: int) -> tuple[Array, Array, Array | int]:
    """For each frame: where its network header starts, its EtherType, and packet flags."""
    if link_type in (NULL, LOOP, *RAW_TYPES):
        at = start if link_type in RAW_TYPES else start + 4
        version = data[at] >> 4
        return at, np.select([version == 4, version == 6], [IPV4, IPV6], 0xFFFF), 0
    if link_type not in ETHERTYPE_AT:
        return start, np.full(len(start), UNCOMMON), 0
    type_at, header_bytes = ETHERTYPE_AT[link_type]
    at = start + header_bytes
    ethertype = data[type_at:].take(start) * np.uint16(256) + data[type_at + 1 :].take(start)
    other = np.flatnonzero((ethertype != IPV4) & (ethertype != IPV6))
    if len(other):
        for _ in range(2):
            tagged = other[np.isin(ethertype[other], VLAN_TYPES)]
            ethertype[tagged] = fetch(data, at[tagged] + 2, ">u2")
            at[tagged] += 4
        rest = ethertype[other]
        # Up to 1500 the field is an 802.3 length, and LLC follows.
        wrapped = np.isin(rest, (*VLAN_TYPES, *MPLS_TYPES, PPPOE)) | (rest <= 1500)
        ethertype[other[wrapped]] = UNCOMMON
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
    for each in np.unique(link_types).tolist():
        rows = link_types == each
        at[rows], ethertype[rows], flags[rows] = locate(data, start[rows], each)
    return at, ethertype, flags


def stations(data: Array, start: Array, link_type: Array | int) -> Array | int:
    """A number for the network card that sent each frame, or 0."""
    if isinstance(link_type, int) and link_type not in ETHERTYPE_AT:
        return 0
    # Ethernet and SLL keep the sender's address at one place; SLL2 numbers its interfaces there.
    word = fetch(data, start + _STATION_AT, "<i8") & _ADDRESS_MASK
    if isinstance(link_type, int) and link_type != SLL2:
        return word
    is_own = data[start + _DIRECTION_AT[SLL2]] == SENT_BY_US
    cooked = np.where(
        is_own, word & 0xFFFF | 1 << 48, fetch(data, start + 12, "<i8") & _ADDRESS_MASK
    )
    return np.where(link_type == SLL2, cooked, word * np.isin(link_type, (ETHERNET, SLL)))
