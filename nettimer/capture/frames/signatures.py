"""What a payload's first bytes say of its packet's role. No protocol is decoded any further.

A capture cut at the transport header shows none of this, and every user of it allows for that.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.packets import fetch

PROTO_ICMP, PROTO_ICMPV6 = 1, 58
_HTTP_METHODS = np.frombuffer(b"GET POSTPUT HEADDELEPATCOPTICONN", ">u4")
_TLS_HANDSHAKE = 0x160300  # the record's type and major version; its minor is 0 to 4
_IS_FIRST_BYTE = p.table((_TLS_HANDSHAKE >> 16, *(_HTTP_METHODS >> 24).tolist()), 256)
_QUIC_VERSIONS = 1, 0x6B3343CF  # RFC 9000 and RFC 9369
_RTP_BYTES, _RTP_VERSION, _RTCP_TYPES = 12, 2, (64, 96)  # RFC 3550, and RFC 5761, section 4
_UNREACHABLE, _UNREACHABLE_V6, _TOO_BIG = 3, 1, 4  # ICMP's types, and a code that refuses nothing
_ICMP_BYTES, _IPV6_BYTES = 8, 40


def mark_tcp(data: Array, at: Array, end: Array, out: Array) -> None:
    """`at` is where each payload starts. `end` is where what was captured of it does, or 0."""
    rows = np.flatnonzero(_IS_FIRST_BYTE.take(data.take(at)) & (at + 4 <= end))
    word = fetch(data, at[rows], ">u4")
    is_tls = (word >> 8) - _TLS_HANDSHAKE <= 4
    marks = is_tls * p.TLS_HANDSHAKE | np.isin(word, _HTTP_METHODS) * p.HTTP_REQUEST
    out["flags"][rows] |= (marks * (out["payload_bytes"][rows] >= 4)).astype(np.uint32)


def mark_udp(data: Array, rows: Array, at: Array, seen_bytes: Array, out: Array) -> None:
    """One encrypted datagram in four passes for RTP here. `flows.rtp` tells them apart."""
    if not len(high := (data.take(at) >= _RTP_VERSION << 6).nonzero()[0]):
        return
    rows, at, seen_bytes = rows[high], at[high], seen_bytes[high]
    words = fetch(data, at, np.dtype([("all", ">u4", 3)]))["all"]
    version, kind = words[:, 0] >> 30, words[:, 0] >> 16 & 0x7F
    is_quic = (version == 3) & np.isin(fetch(data, at + 1, ">u4"), _QUIC_VERSIONS)
    out["flags"][rows[is_quic & (seen_bytes >= 5)]] |= p.QUIC_HANDSHAKE
    is_rtp = (version == _RTP_VERSION) & (seen_bytes >= _RTP_BYTES)
    is_rtp &= (kind < _RTCP_TYPES[0]) | (kind >= _RTCP_TYPES[1])
    rows = rows[is_rtp]
    out["flags"][rows] |= p.RTP
    out["seq"][rows], out["tsval"][rows], out["sack_left"][rows] = words[is_rtp].T


def mark_icmp(data: Array, rows: Array, at: Array, end: Array, is_v6: Array, out: Array) -> None:
    """Destination Unreachable, with the ports of the packet that it quotes."""
    is_refusal = np.where(
        is_v6, data[at] == _UNREACHABLE_V6, (data[at] == _UNREACHABLE) & (data[at + 1] != _TOO_BIG)
    )
    quoted_at = at + _ICMP_BYTES
    ports_at = quoted_at + np.where(is_v6, _IPV6_BYTES, (data[quoted_at] & 15) << 2)
    is_refusal &= ports_at + 4 <= end
    out["flags"][rows[is_refusal]] |= p.UNREACHABLE
    out["sack_left"][rows[is_refusal]] = fetch(data, ports_at[is_refusal], ">u4")
