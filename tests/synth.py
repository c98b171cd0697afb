"""Captures built from known truths. A record is (time_ns, frame, length on the wire)."""

import gzip
import heapq
import ipaddress
import itertools
import socket
import struct

from nettimer.capture import packets as p
from nettimer.capture.files.reader import read_packets
from nettimer.capture.frames.decode import Decoder
from nettimer.flows.direction import Direction

A, B = "192.0.2.1", "198.51.100.1"
A6, B6 = "2001:db8:1::1", "2001:db8:2::1"
START_NS = 1_700_000_000_000_000_000


def ip(body, proto=17, src=A, dst=B, size=None, ident=1, ttl=60, fragment=0):
    hosts = ipaddress.ip_address(src).packed + ipaddress.ip_address(dst).packed
    if ":" in src:
        return (
            struct.pack(">IHBB", 6 << 28, (size or 40 + len(body)) - 40, proto, ttl) + hosts + body
        )
    size = 20 + len(body) if size is None else size
    return (
        struct.pack(">BBHHHBBH", 0x45, 0, size, ident % 65536, fragment, ttl, proto, 0)
        + hosts
        + body
    )


def udp(payload=b"", ports=(4000, 5000)):
    return struct.pack(">HHHH", *ports, 8 + len(payload), 0) + payload


def tcp(seq=0, ack=1, ports=(4000, 5000), flags=0x10, options=b""):
    offset = 5 + len(options) // 4 << 4
    return struct.pack(">HHIIBB6x", *ports, seq % 2**32, ack % 2**32, offset, flags) + options


def stamp(tsval):
    return struct.pack(">BBBBII", 1, 1, 8, 10, tsval % 2**32, 0)


def ethernet(body, ethertype=None):
    return (
        bytes(12) + struct.pack(">H", ethertype or (0x86DD if body[0] >> 4 == 6 else 0x800)) + body
    )


def datagrams(times_ns, size=1200, **fields):
    return [
        (
            START_NS + round(t),
            ethernet(ip(udp(struct.pack(">Q", n + 1)), size=size, ident=n + 1, **fields)),
            size + 14,
        )
        for n, t in enumerate(times_ns)
    ]


def acks_of(records):
    """A small datagram back for every fourth, which makes them a transfer and no stream."""
    src, dst = (socket.inet_ntoa(records[0][1][at : at + 4]) for at in (30, 26))
    bodies = (udp(struct.pack(">Q", n + 1), (5000, 4000)) for n in range(len(records)))
    return [
        (time_ns + 20_000, ethernet(ip(body, 17, src, dst, 60, n + 1, 64)), 74)
        for n, ((time_ns, _, _), body) in enumerate(zip(records[::4], bodies, strict=False))
    ]


def bursts_ns(rate_bps, size=1200, bursts=20, length=12, start_ns=0):
    gap_ns = size * 8e9 / rate_bps
    return [
        start_ns + (burst * length * 3.37 + n) * gap_ns
        for burst in range(bursts)
        for n in range(length)
    ]


def transfer(rate_bps, count=600, first_seq=1000, lost=(), window=40, delay_ns=10**7, stamps=True):
    """Slow start through one link, with delayed acks and SACK: both ends' records."""
    sent, received, events, order = [], [], [], itertools.count()
    state = {"next": 0, "window": 4, "free": 0, "acked": 0, "flight": 0, "owed": 0}
    have, header = set(), 52 if stamps else 40
    payload = 1500 - header

    def options(now):
        return stamp(now // 10**6) if stamps else b""

    def send(now, number):
        def frame(ttl):
            segment = tcp(first_seq + number * payload, options=options(now))
            return ethernet(ip(segment, 6, size=1500, ident=len(sent) + 1, ttl=ttl))

        arriving = frame(60)
        sent.append((START_NS + now, frame(64), 1514))
        if number in lost and number not in state:
            state[number] = True
            heapq.heappush(events, (now + 6 * delay_ns, next(order), send, number))
            return
        state["free"] = max(state["free"], now) + round(1500 * 8e9 / rate_bps)
        heapq.heappush(events, (state["free"] + delay_ns, next(order), arrive, (number, arriving)))

    def arrive(now, item):
        received.append((START_NS + now, item[1], 1514))
        have.add(item[0])
        state["owed"] += 1
        while state["acked"] in have:
            state["acked"] += 1
        if state["owed"] < 2 and state["acked"] == item[0] + 1:
            return
        extra = b""
        if (left := item[0]) > state["acked"]:
            while left - 1 in have:
                left -= 1
            edges = ((first_seq + n * payload) % 2**32 for n in (left, item[0] + 1))
            extra = struct.pack(">BBBBII", 1, 1, 5, 10, *edges)
        segment = tcp(
            1, first_seq + state["acked"] * payload, (5000, 4000), options=options(now) + extra
        )
        here, there = (
            ethernet(ip(segment, 6, B, A, ident=len(received), ttl=ttl)) for ttl in (64, 60)
        )
        received.append((START_NS + now + 10_000, here, len(here)))
        heapq.heappush(events, (now + delay_ns, next(order), acked, (there, state["owed"])))
        state["owed"] = 0

    def acked(now, item):
        if item[0]:
            sent.append((START_NS + now, item[0], len(item[0])))
        state["flight"] -= item[1]
        state["window"] = min(window, state["window"] + item[1])
        while state["flight"] < state["window"] and state["next"] < count:
            now += 3_000
            send(now, state["next"])
            state["next"] += 1
            state["flight"] += 1

    acked(0, (None, 0))
    while events:
        now, _, action, item = heapq.heappop(events)
        action(now, item)
    return sorted(sent), sorted(received)


def pcap(records, link=1, order="<", magic=0xA1B23C4D, version=(2, 4)):
    tick, extra = 1 if magic == 0xA1B23C4D else 1000, bytes(8 * (magic == 0xA1B2CD34))
    parts = [struct.pack(order + "IHHiIII", magic, *version, 0, 0, 65535, link)]
    for time_ns, frame, wire in records:
        lengths = (wire, len(frame)) if version < (2, 3) else (len(frame), wire)
        parts += [
            struct.pack(order + "4I", time_ns // 10**9, time_ns % 10**9 // tick, *lengths),
            extra,
            frame,
        ]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return (
        struct.pack(order + "II", kind, len(body) + 12)
        + body
        + struct.pack(order + "I", len(body) + 12)
    )


def option(code, value, order="<"):
    return struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=1, resolution=9, offset_s=0, order="<"):
    options = option(9, bytes([resolution]), order) + option(
        14, struct.pack(order + "q", offset_s), order
    )
    return block(1, struct.pack(order + "HHI", link, 0, 0) + options, order)


def enhanced(ticks, frame, wire, number=0, order="<"):
    return block(
        6, struct.pack(order + "5I", number, *divmod(ticks, 2**32), len(frame), wire) + frame, order
    )


def pcapng(records, order="<"):
    return (
        section(order)
        + interface(order=order)
        + b"".join(enhanced(*r, order=order) for r in records)
    )


def records_of(path):
    """Of a little-endian pcap.gz."""
    data, at, records = gzip.decompress(path.read_bytes()), 24, []
    while at < len(data):
        seconds, ticks, kept, wire = struct.unpack_from("<4I", data, at)
        time_ns = seconds * 10**9 + ticks * (1000 if data[0] == 0xD4 else 1)
        records.append((time_ns, data[at + 16 : at + 16 + kept], wire))
        at += 16 + kept
    return records


def direction(file):
    """All of its packets, with no replies."""
    packets = read(file)[0]
    return Direction.both(packets, packets[:0])[0]


def read(path):
    decoder = Decoder(p.Tally(), p.HostPairs())
    return p.join([*read_packets(path, decoder), p.np.empty(0, p.PACKET)]), decoder
