"""Decode plain IPv4, IPv6, TCP and UDP headers, for a whole batch at once."""

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.columns import unscaled_window
from nettimer.capture.frames import signatures
from nettimer.capture.packets import fetch

PROTO_TCP, PROTO_UDP, PROTO_GRE, _PROTO_ESP = 6, 17, 47, 50
IPV6_EXTENSIONS = (0, 43, 44, 51, 60, 135)
IP_TUNNELS = (4, 41, PROTO_GRE)
VXLAN_PORTS, GENEVE_PORT, GTPU_PORT = (4789, 8472), 6081, 2152  # IANA's, and Linux's old VXLAN
TZSP_PORT, _ESP_PORT = 37008, 4500
TUNNEL_PORTS = (*VXLAN_PORTS, GENEVE_PORT, GTPU_PORT, TZSP_PORT)
IS_IP_TUNNEL, IS_TUNNEL_PORT = p.table(IP_TUNNELS, 256), p.table(TUNNEL_PORTS, 1 << 16)

PLAIN, WRAPPED, MALFORMED, CUT = range(4)  # the last is usable, but lacks part of its TCP header

_IPV4 = np.dtype(
    [
        ("first", "u1"), ("tos", "u1"), ("length", ">u2"), ("ident", ">u2"), ("fragment", ">u2"),
        ("ttl", "u1"), ("proto", "u1"), ("sum", ">u2"), ("src", ">u4"), ("dst", ">u4"),
    ]
)  # fmt: skip
_IPV6 = np.dtype(
    [("first", "u1"), ("flow", "V3"), ("length", ">u2"), ("proto", "u1"), ("ttl", "u1"),
     ("hosts", ">u8", 4)]
)  # fmt: skip
_TCP = np.dtype(
    [
        ("ports", ">u4"), ("seq", ">u4"), ("ack", ">u4"), ("offset", "u1"), ("flags", "u1"),
        ("window", ">u2"), ("rest", "V4"), ("options", ">u4"), ("tsval", ">u4"), ("echo", ">u2", 2),
    ]
)  # fmt: skip
_NOP_NOP_TIMESTAMP = 0x0101080A
_NOP, _MSS, _SCALE, _SACK, _TIMESTAMP = 1, 2, 3, 5, 8
_IS_WRAPPER = p.table((*IPV6_EXTENSIONS, *IP_TUNNELS), 256)
_MAX_SCALE = 14  # RFC 7323
_NO_ECHO = p.SYN | p.HAS_SACK  # its place is taken
_TIMESTAMP_END = 28  # bytes into a usual TCP header


def _tcp_options(data: Array, rows: Array, at: Array, end: Array, out: Array) -> None:
    for _ in range(12):  # more options than any stack sends
        more = at + 2 <= end
        rows, at, end = rows[more], at[more], end[more]
        if not len(rows):
            return
        kind, size = data[at], data[at + 1].astype(np.int64)
        hit = (kind == _TIMESTAMP) & (at + 6 <= end)
        out["tsval"][rows[hit]] = fetch(data, at[hit] + 2, ">u4")
        out["flags"][rows[hit]] |= p.HAS_TSVAL
        is_syn = out["flags"][rows] & p.SYN != 0
        hit = (kind == _TIMESTAMP) & (at + 10 <= end) & (out["flags"][rows] & _NO_ECHO == 0)
        out["sack_left"][rows[hit]] |= fetch(data, at[hit] + 8, ">u2")
        hit = (kind == _SCALE) & (at + 3 <= end) & is_syn
        out["sack_left"][rows[hit]] |= np.minimum(data[at[hit] + 2], _MAX_SCALE) + 1
        hit = (kind == _MSS) & (at + 4 <= end) & is_syn
        mss = fetch(data, at[hit] + 2, ">u2")
        out["sack_left"][rows[hit]] |= mss * (mss <= p.MAX_MSS_BYTES) << p.SCALE_BITS
        hit = (kind == _SACK) & (at + 10 <= end)
        is_first = out["flags"][rows[hit]] & p.HAS_SACK == 0
        is_zero = unscaled_window(out, rows[hit]) == 0
        out["flags"][rows[hit][is_first & is_zero]] |= p.ZERO_WINDOW
        out["sack_left"][rows[hit]] = fetch(data, at[hit] + 2, ">u4")
        out["sack_right"][rows[hit]] = fetch(data, at[hit] + 6, ">u4")
        out["flags"][rows[hit]] |= p.HAS_SACK
        padding = np.where(size == _NOP, 2, 1)
        at = at + np.where(kind == _NOP, padding, np.where((kind == 0) | (size < 2), 64, size))


def _transport(
    data: Array, at: Array, end: Array, body_bytes: Array, proto: Array, out: Array, state: Array
) -> None:
    """Fills in the transport columns, and marks the rows that are cut or use a tunnel's port."""
    tcp, kept = fetch(data, at, _TCP), end - at
    is_tcp = (proto == PROTO_TCP) & (kept >= 14)
    header_bytes = (tcp["offset"] >> 4 << 2) * is_tcp
    usual = (tcp["options"] == _NOP_NOP_TIMESTAMP) & (header_bytes >= 32) & (kept >= 28)
    out["ports"], out["seq"], out["ack"] = tcp["ports"], tcp["seq"], tcp["ack"]
    out["tsval"] = tcp["tsval"] * usual
    out["flags"] = (tcp["flags"] | np.uint16(p.TCP)) * is_tcp | usual * np.uint16(p.HAS_TSVAL)
    out["payload_bytes"] = np.maximum(body_bytes - header_bytes, 0)
    has_echo = usual & (kept >= 32) & (tcp["flags"] & p.SYN == 0)
    out["sack_left"] = (tcp["window"] * is_tcp).astype(np.uint32) << 16 | tcp["echo"][
        :, 1
    ] * has_echo
    parsed_bytes = usual * np.uint8(12) + np.uint8(20)
    rows = np.flatnonzero(header_bytes > parsed_bytes)
    options_end = np.minimum(at[rows] + header_bytes[rows], end[rows])
    _tcp_options(data, rows, at[rows] + parsed_bytes[rows], options_end, out)
    rows = rows[(kept[rows] < header_bytes[rows]) & (tcp["flags"][rows] & p.SYN != 0)]
    out["sack_left"][rows[out["sack_left"][rows] % (1 << p.SCALE_BITS) == 0]] |= p.SCALE_CUT

    if len(rows := np.flatnonzero(kept < _TIMESTAMP_END)):
        is_cut = (proto[rows] == PROTO_TCP) & (kept[rows] < np.maximum(header_bytes[rows], 14))
        state[rows[is_cut & (state[rows] == PLAIN)]] = CUT

    signatures.mark_tcp(data, at + header_bytes, end * is_tcp, out)

    rows = np.flatnonzero(~is_tcp)
    if not len(rows):
        return
    is_udp = (proto[rows] == PROTO_UDP) & (kept[rows] >= 8)
    seen_bytes = np.minimum(kept[rows], body_bytes[rows])
    words = fetch(data, at[rows] + 8, np.dtype([("all", "<u8", 3)]))["all"]
    out["seq"][rows] = (p.digest(words[:, 0]) >> 32) * (seen_bytes >= 16)
    out["ack"][rows] = (p.digest(words[:, 1], words[:, 2]) >> 32) * (seen_bytes >= 32)
    out["ports"][rows] = ports = out["ports"][rows] * is_udp
    is_esp = (
        (proto[rows] == _PROTO_ESP) | (ports >> 16 == _ESP_PORT) | (ports & 0xFFFF == _ESP_PORT)
    )
    out["flags"][rows] = is_udp * p.UDP | is_esp * p.ESP
    out["payload_bytes"][rows] = np.maximum(body_bytes[rows] - 8 * is_udp, 0)
    state[rows[IS_TUNNEL_PORT.take(ports & 0xFFFF)]] = WRAPPED
    signatures.mark_udp(data, rows, at[rows] + 8, (seen_bytes - 8) * is_udp, out)
    is_v6 = proto[rows] == signatures.PROTO_ICMPV6
    if (is_icmp := is_v6 | (proto[rows] == signatures.PROTO_ICMP)).any():
        rows = rows[is_icmp]
        signatures.mark_icmp(data, rows, at[rows], end[rows], is_v6[is_icmp], out)


def ipv4(data: Array, at: Array, end: Array, wire_end: Array) -> tuple[Array, Array]:
    """Packets from the headers at `at`, and for each its state."""
    ip, out = fetch(data, at, _IPV4), np.zeros(len(at), p.PACKET)
    first, proto, fragment = ip["first"].copy(), ip["proto"].copy(), ip["fragment"] & 0x3FFF
    header_bytes, size = (first & 15) << 2, ip["length"].astype(np.int32)
    if not size.all():  # segmentation offload leaves the length 0
        size = np.where(size, size, np.clip(wire_end - at, 0, 1 << 30))
    src, dst = ip["src"].astype(np.uint32), ip["dst"].astype(np.uint32)
    out["pair"] = np.minimum(src, dst).astype(np.uint64) << np.uint64(32) | np.maximum(src, dst)
    out["size_bytes"], out["ident"], out["ttl"] = size, ip["ident"], ip["ttl"]
    state = (_IS_WRAPPER.take(proto) | (fragment != 0)).view(np.uint8)
    if fragment.any():
        proto[fragment & 0x1FFF != 0] = 0
    _transport(data, at + header_bytes, end, size - header_bytes, proto, out, state)
    out["flags"] |= (src > dst) * np.uint16(p.REVERSED)
    state[(first - np.uint8(0x45) > 10) | (at + 20 > end) | (size < header_bytes)] = MALFORMED
    return out, state


def ipv6(
    data: Array, at: Array, end: Array, wire_end: Array, pairs: p.HostPairs
) -> tuple[Array, Array]:
    ip, out = fetch(data, at, _IPV6), np.zeros(len(at), p.PACKET)
    proto, body_bytes = ip["proto"].copy(), ip["length"].astype(np.int64)
    body_bytes = np.where(body_bytes, body_bytes, np.clip(wire_end - at - 40, 0, 1 << 30))
    out["size_bytes"], out["ttl"] = body_bytes + 40, ip["ttl"]
    state = _IS_WRAPPER.take(proto).view(np.uint8)
    _transport(data, at + 40, end, body_bytes, proto, out, state)
    state[(ip["first"] >> 4 != 6) | (at + 40 > end)] = MALFORMED
    words = ip["hosts"].astype(np.uint64)
    high, low, other_high, other_low = words.T
    flipped = (high > other_high) | ((high == other_high) & (low > other_low))
    words[flipped] = words[flipped][:, [2, 3, 0, 1]]
    out["flags"] |= flipped * np.uint16(p.REVERSED)
    valid = state != MALFORMED
    out["pair"][valid] = pairs.ipv6_keys(words[valid])
    return out, state
