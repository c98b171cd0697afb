"""Accessors for the packet columns that hold more than one thing.

A packet must fit one cache line, so fields that never occur together share a column. `rows` picks
packets without copying them whole.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p

Rows = Array | slice
_ALL = slice(None)


def src_port(packets: Array) -> Array:
    port: Array = packets["ports"] >> 16
    return port


def dst_port(packets: Array) -> Array:
    port: Array = packets["ports"] & 0xFFFF
    return port


def src_mac(packets: Array, rows: Rows = _ALL) -> Array:
    """The frame's source MAC address. 0 if there is none, or a send time has replaced it."""
    mac: Array = packets["sent_ns"][rows] * (packets["flags"][rows] & p.HAS_SENT == 0)
    return mac


def sack_block(packets: Array, rows: Rows = _ALL) -> tuple[Array, Array]:
    """The left and right edge of the first SACK block. Only with HAS_SACK."""
    return packets["sack_left"][rows], packets["sack_right"][rows]


def unscaled_window(packets: Array, rows: Rows = _ALL) -> Array:
    """TCP's window field. Only without HAS_SACK; with it, ZERO_WINDOW says whether it was 0."""
    window: Array = packets["sack_left"][rows] >> 16
    return window


def timestamp_echo(packets: Array, rows: Rows = _ALL) -> Array:
    """The low 16 bits of TSecr. Only with HAS_TSVAL, and without SYN or HAS_SACK."""
    return packets["sack_left"][rows].astype(np.uint16)


class SynOptions(NamedTuple):
    is_known: Array  # a SYN whose options were captured whole
    mss_bytes: Array  # 0 where it offers none
    window_scale: Array  # -1 where it offers none


def syn_options(packets: Array) -> SynOptions:
    packed = packets["sack_left"].astype(np.int64) & 0xFFFF
    is_known = (packets["flags"] & p.SYN != 0) & (packed != p.SCALE_CUT)
    mss_bytes, scale_plus_one = np.divmod(packed * is_known, 1 << p.SCALE_BITS)
    return SynOptions(is_known, mss_bytes, scale_plus_one - 1)


def dns_query_digest(packets: Array) -> Array:
    """A digest of UDP payload bytes 8 to 23, which in DNS hold the start of the name."""
    digest: Array = packets["ack"]
    return digest


class RtpHeader(NamedTuple):
    payload_type: Array
    sequence: Array
    timestamp: Array
    source: Array  # the SSRC


def rtp_header(packets: Array, rows: Rows = _ALL) -> RtpHeader:
    """Only with RTP."""
    word = packets["seq"][rows]
    return RtpHeader(
        word >> 16 & 0x7F,
        word.astype(np.uint16),
        packets["tsval"][rows],
        packets["sack_left"][rows],
    )


def quoted_ports(packets: Array, rows: Rows = _ALL) -> Array:
    """Those of the packet that an ICMP error is about. Only with UNREACHABLE."""
    ports: Array = packets["sack_left"][rows]
    return ports
