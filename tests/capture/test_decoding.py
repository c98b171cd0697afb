import struct

import dpkt
import pytest
import synth
from hypothesis import given
from hypothesis import strategies as st
from synth import A6, B6, START_NS, A, B, ethernet, ip, read, tcp, udp

from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.capture.frames import wrappers

INNER = ip(tcp(77) + bytes(100), 6)
INNER6 = ip(tcp(77) + bytes(80), 6, A6, B6)
SNAP = b"\xaa\xaa\x03\0\0\0\x08\0"
WIFI = b"\x88\x01" + bytes(24) + SNAP + INNER
LINKS = {
    "vlan": (1, ethernet(b"\0\1\x08\0" + INNER, 0x8100)),
    "qinq": (1, ethernet(b"\0\1\x81\0\0\2\x08\0" + INNER, 0x88A8)),
    "three tags": (1, ethernet(b"\0\1\x81\0" * 2 + b"\0\2\x08\0" + INNER, 0x88A8)),
    "mpls": (1, ethernet(b"\0\1\0\x40\0\2\1\x40" + INNER, 0x8847)),
    "pppoe": (1, ethernet(b"\x11\0\0\1\0\x8e\0\x21" + INNER, 0x8864)),
    "802.3": (1, ethernet(SNAP + INNER, 148)),
    "sll": (113, bytes(14) + b"\x08\0" + INNER),
    "sll2": (276, b"\x08\0" + bytes(18) + INNER),
    "null": (0, b"\2\0\0\0" + INNER),
    "loop": (108, b"\0\0\0\2" + INNER),
    "raw": (101, INNER),
    "ipv4": (228, INNER),
    "ppp": (9, b"\xff\x03\0\x21" + INNER),
    "hdlc": (104, b"\x0f\0\x08\0" + INNER),
    "802.11": (105, WIFI),
    "radiotap": (127, b"\0\0\x09\0\2\0\0\0\0" + WIFI),
    "ppi": (192, struct.pack("<BBHI", 0, 0, 8, 105) + WIFI),
    "nflog": (239, b"\2\0\0\0" + struct.pack("<HH4xHH", 8, 1, 144, 9) + INNER),
    "pktap": (258, struct.pack("<III96x", 108, 1, 1) + ethernet(INNER)),
}
TUNNELS = {
    "ipip": (4, INNER),
    "gre": (47, b"\x20\0\x08\0" + bytes(4) + INNER),
    "erspan 2": (47, b"\x10\0\x88\xbe" + bytes(12) + ethernet(INNER)),
    "erspan 3": (47, b"\x10\0\x22\xeb" + bytes(16) + ethernet(INNER)),
    "vxlan": (17, udp(b"\x08" + bytes(7) + ethernet(INNER), (9, 4789))),
    "geneve": (17, udp(b"\1\0\x65\x58" + bytes(8) + ethernet(INNER), (9, 6081))),
    "gtp-u": (17, udp(b"\x34\xff" + bytes(9) + b"\x85\1\0\0\0" + INNER, (9, 2152))),
}


def decoded(save, *frames, link=1, wire=None):
    packets, decoder = read(save(synth.pcap([(START_NS, f, wire or len(f)) for f in frames], link)))
    rows = [
        (*decoder.pairs.hosts(int(row["pair"])), row["size_bytes"], row["payload_bytes"])
        for row in packets
    ]
    return rows, packets, decoder.tally


@pytest.mark.parametrize("name", LINKS)
def test_link_layers(save, name):
    rows, packets, _ = decoded(save, LINKS[name][1], link=LINKS[name][0])
    assert (rows, packets["seq"].tolist()) == ([(A, B, 140, 100)], [77])


@pytest.mark.parametrize("outer", [("203.0.113.1", "203.0.113.2"), (A6, B6)])
@pytest.mark.parametrize("name", TUNNELS)
def test_tunnels_give_inner_hosts_and_outer_size(save, name, outer):
    packet = ip(TUNNELS[name][1], TUNNELS[name][0], *outer)
    size = len(INNER if "erspan" in name else packet)  # a mirror's headers never crossed the path
    assert decoded(save, ethernet(packet))[0] == [(A, B, size, 100)]


def test_fragments_of_a_tunnel_count_for_the_inner_hosts(save):
    body, outer = TUNNELS["gtp-u"][1], ("203.0.113.1", "203.0.113.2")
    frames = ip(body[:96], 17, *outer, fragment=0x2000), ip(body[96:], 17, *outer, fragment=12)
    assert [row[:3] for row in decoded(save, *frames, link=101)[0]] == [
        (A, B, len(f)) for f in frames
    ]


def test_ipv6_extension_headers(save):
    packet = ip(b"\x3c\0" + bytes(6) + b"\x06\1" + bytes(14) + INNER6[40:], 0, A6, B6)
    assert decoded(save, packet, link=101)[0] == [(A6, B6, 164, 80)]


def test_length_zero_under_tso_takes_the_wire_length(save):
    assert decoded(save, ethernet(ip(tcp(), 6, size=0)), wire=70_014)[0] == [(A, B, 70_000, 69_960)]


def test_what_is_skipped_is_counted_by_reason(save):
    nested = INNER
    for _ in range(40):
        nested = ip(nested, 4)
    rows, _, tally = decoded(
        save, ethernet(bytes(28), 0x806), ethernet(INNER[:10]), ethernet(nested)
    )
    assert (rows, tally.skipped) == ([], {"not_ip": 1, "malformed": 1, "nested_too_deep": 1})
    assert decoded(save, INNER, link=147)[2].skipped["link_type_147"] == 1


OPTIONS = st.lists(
    st.one_of(
        st.just(b"\x01"),
        st.just(b"\x02\x04\x05\xb4"),
        st.binary(min_size=8, max_size=8).map(lambda b: b"\x08\x0a" + b),
        st.binary(min_size=8, max_size=8).map(lambda b: b"\x05\x0a" + b),
    ),
    max_size=4,
    unique_by=lambda option: option[0],
).map(lambda parts: b"".join(parts) + bytes(-len(b"".join(parts)) % 4))
U32 = st.integers(0, 2**32 - 1)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([4, 6]).flatmap(lambda v: st.tuples(*[st.ip_addresses(v=v)] * 2)),
            U32,
            U32,
            OPTIONS,
            st.integers(0, 99),
            st.integers(0, 2),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_vector_decoder_agrees_with_dpkt(save, specs):
    frames = []
    for (src, dst), seq, ack, options, payload, tags in specs:
        frame = ethernet(
            ip(tcp(seq, ack, options=options) + bytes(payload), 6, src.exploded, dst.exploded)
        )
        frames.append(frame[:12] + b"\x81\0\0\1" * tags + frame[12:])
    packets, decoder = read(save(synth.pcap([(START_NS, f, len(f)) for f in frames])))
    for row, frame, spec in zip(packets, frames, specs, strict=True):
        theirs = dpkt.ethernet.Ethernet(frame).data
        options = dict(dpkt.tcp.parse_opts(theirs.tcp.opts))
        hosts = decoder.pairs.hosts(int(row["pair"]))
        assert hosts[:: -1 if row["flags"] & p.REVERSED else 1] == tuple(map(str, spec[0]))
        assert row[["size_bytes", "payload_bytes", "seq", "ack"]].item() == (
            len(theirs),
            len(theirs.tcp.data),
            theirs.tcp.seq,
            theirs.tcp.ack,
        )
        assert row["tsval"] == int.from_bytes(options.get(8, b"")[:4])
        assert row["sack_right"] == int.from_bytes(options.get(5, b"")[4:8])


@pytest.mark.parametrize("name", [*LINKS, *TUNNELS])
def test_every_frame_is_accounted_for_however_it_is_cut_or_corrupted(save, name):
    link, frame = LINKS.get(name) or (101, ip(*TUNNELS[name][::-1]))
    frames = [frame[:size] for size in range(1, len(frame))]
    frames += [
        frame[:at] + bytes([value]) + frame[at + 1 :]
        for at in range(len(frame) - 100)
        for value in (0, 0x44, 0xFF)
    ]
    _, packets, tally = decoded(save, *frames, link=link)
    assert len(packets) + tally.skipped.total() == tally.frames == len(frames)
    assert (packets["size_bytes"] >= 20).all()


SHIMS = [
    lambda kind, body: (0x8100, b"\0\1" + kind.to_bytes(2) + body),
    lambda kind, body: (0x8926, bytes(4) + kind.to_bytes(2) + body),
]
ON_IP = [
    lambda kind, body: (0x8847, b"\0\1\0\x40\0\2\1\x40" + body),
    lambda kind, body: (
        0x8864,
        b"\x11\0\0\1\0\0\0" + (b"\x21" if kind == 0x800 else b"\x57") + body,
    ),
    lambda kind, body: (kind, body),
]
WRAPS = st.tuples(
    st.sampled_from([*TUNNELS, "tzsp"]),
    st.booleans(),
    st.sampled_from(ON_IP),
    st.lists(st.sampled_from(SHIMS), max_size=2),
)


def wrapped(packet, name, is_ipv6, on_ip, shims):
    proto, body = TUNNELS.get(name) or (17, udp(b"\1\0\0\1\1" + ethernet(INNER), (9, 37008)))
    kind = 0x800 if packet[0] >> 4 == 4 else 0x86DD
    head = body[: -len(INNER)]
    if name == "gre":
        head = head[:2] + kind.to_bytes(2) + head[4:]
    elif head.endswith(b"\x08\0"):
        kind, packet = on_ip(kind, packet)
        for shim in shims:
            kind, packet = shim(kind, packet)
        head = head[:-2] + kind.to_bytes(2)
    return ip(head + packet, proto, *((A6, B6) if is_ipv6 else ("203.0.113.1", "203.0.113.2")))


@given(
    st.lists(
        st.tuples(
            st.sampled_from([INNER, INNER6]),
            st.lists(WRAPS, min_size=1, max_size=2),
            st.integers(0, 160),
        ),
        min_size=1,
        max_size=6,
    )
)
def test_the_vector_path_unwraps_as_dpkt_does(save, monkeypatch, specs):
    records = []
    for packet, wraps, cut in specs:
        for wrap in wraps:
            packet = wrapped(packet, *wrap)
        records.append((START_NS, ethernet(packet)[: max(20, len(packet) - cut)], len(packet) + 14))
    file = save(synth.pcap(records))
    by_vector, decoder = read(file)
    with monkeypatch.context() as patch:
        patch.setattr(wrappers, "_MAX_STEPS", -1)
        by_dpkt, other = read(file)
    for name in ("size_bytes", "payload_bytes", "ports", "ttl", "flags"):
        assert by_vector[name].tolist() == by_dpkt[name].tolist()
    assert [decoder.pairs.hosts(int(key)) for key in by_vector["pair"]] == [
        other.pairs.hosts(int(key)) for key in by_dpkt["pair"]
    ]


@pytest.mark.parametrize("name", TUNNELS)
def test_common_tunnels_stay_on_the_vector_path(save, name):
    packets, decoder = read(save(synth.pcap([(START_NS, ethernet(ip(*TUNNELS[name][::-1])), 400)])))
    assert packets["seq"].tolist() == [77] and decoder._unwrapper is None


@pytest.mark.parametrize(("mss", "kept"), [(536, 536), (1398, 1398), (8960, 0)])
def test_a_syn_keeps_its_mss_beside_its_scale(mss, kept, save):
    frame = ethernet(ip(tcp(flags=2, options=struct.pack(">BBHBBBB", 2, 4, mss, 1, 3, 3, 7)), 6))
    packets = synth.read(save(synth.pcap([(1, frame, len(frame))])))[0]
    assert [column.item() for column in columns.syn_options(packets)] == [True, kept, 7]


def test_the_packed_columns_give_back_what_scapy_wrote(save):
    from scapy.layers.inet import IP, TCP
    from scapy.layers.l2 import Ether

    head = Ether(src="02:00:00:00:00:07", dst="02:00:00:00:00:08")
    head /= IP(src="192.0.2.1", dst="192.0.2.2")
    options = [("Timestamp", (9, 0x12345678))], [("SAck", (1000, 2000))]
    frames = [
        bytes(head / TCP(sport=443, dport=50000, flags="A", window=777, options=option))
        for option in options
    ]
    packets = synth.read(save(synth.pcap([(1, frame, len(frame)) for frame in frames])))[0]
    assert columns.src_port(packets).tolist() == [443, 443]
    assert columns.dst_port(packets).tolist() == [50000, 50000]
    assert (columns.unscaled_window(packets)[0], columns.timestamp_echo(packets)[0]) == (
        777,
        0x5678,
    )
    assert [edge[1] for edge in columns.sack_block(packets)] == [1000, 2000]
    assert int(columns.src_mac(packets)[0]).to_bytes(6, "little").hex(":") == head.src


@pytest.mark.parametrize("window", [0, 1, 500])
def test_a_sack_block_does_not_hide_a_zero_window(window, save):
    header = tcp(options=struct.pack(">BBBBII", 1, 1, 5, 10, 1 << 20, 1 << 21))
    frame = ethernet(ip(header[:14] + struct.pack(">H", window) + header[16:], 6))
    (row,) = synth.read(save(synth.pcap([(1, frame, len(frame))])))[0]
    assert bool(row["flags"] & p.ZERO_WINDOW) == (window == 0)
