"""Captures as people really take them: each gives the clean file's figure, or names the cause."""

import random
import struct

import lz4.frame
import pytest
import synth
import zstandard
from synth import A6, B6, START_NS, A, B, ethernet, ip, udp

import nettimer
from nettimer.flows import tcp_timestamps

RATE = 17e6
SENT, CLEAN = synth.transfer(RATE)
COUNT = sum(wire == 1514 for _, _, wire in CLEAN)
MIRROR, SNAP = ("203.0.113.1", "203.0.113.2"), b"\xaa\xaa\x03\0\0\0\x08\0"


def is_data(record):
    return record[2] == 1514


def rewrapped(wrap, records=CLEAN):
    """`wrap` takes a frame and its length, and gives the new pair."""
    return [(time_ns, *wrap(frame, wire)) for time_ns, frame, wire in records]


def prefixed(prefix, skip=0):
    return lambda frame, wire: (prefix + frame[skip:], wire + len(prefix) - skip)


def outer(header, proto, ends=MIRROR, most=10**6):
    def wrap(frame, wire):
        size = (40 if ":" in ends[0] else 20) + len(header) + min(wire, most)
        return ethernet(ip(header + frame, proto, *ends, size, ident=0)), size + 14

    return wrap


VXLAN = udp(b"\x08" + bytes(7), (9, 4789))
GENEVE = udp(b"\2\0\x65\x58" + bytes(12), (9, 6081))
ERSPAN = b"\x10\0\x88\xbe" + bytes(12)
TZSP = udp(b"\1\0\0\1\1", (9, 37008))
WIFI = b"\x88\x02" + bytes(24) + SNAP


def overlay(frame, wire):
    return outer(VXLAN, 17, MIRROR[:: 1 if wire == 1514 else -1])(frame, wire)


def fragmented(records):
    for number, (time_ns, frame, wire) in enumerate(records):
        size = min(wire + 36, 1500)
        yield (
            time_ns,
            ethernet(ip(VXLAN + frame, 17, *MIRROR, size, number, 60, 0x2000 * (wire > 1464))),
            size + 14,
        )
        if wire > 1464:
            yield time_ns + 900, ethernet(ip(bytes(50), 17, *MIRROR, None, number, 60, 185)), 84


def copied(times, records=CLEAN):
    return sorted((t + 1500 * n, f, w) for t, f, w in records for n in range(times))


def displaced(records):
    records = list(records)
    for at in range(50, len(records) - 60, 170):
        records.insert(at + 50, records.pop(at))
    return records


def pcap(records=CLEAN, **options):
    return synth.pcap(records, **options)


def zstd_long(data):
    settings = zstandard.ZstdCompressionParameters(window_log=30, enable_ldm=True)
    packer = zstandard.ZstdCompressor(compression_params=settings).compressobj()
    return packer.compress(data) + packer.flush()


SKIPPABLE = b"\x50\x2a\x4d\x18\5\0\0\0notes"
SAME = {
    "nanoseconds as microseconds": (b"\xd4\xc3\xb2\xa1" + pcap()[4:], "nanoseconds"),
    "appended": (pcap(CLEAN[:9], magic=0xA1B2C3D4) + pcap(CLEAN[9:]), "appended"),
    "appended to a killed run": (pcap(CLEAN[:10])[:-70] + pcap(CLEAN[9:]), "appended"),
    "pcapng appended": (pcap(CLEAN[:9]) + synth.pcapng(CLEAN[9:]), "appended"),
    "appended to pcapng": (synth.pcapng(CLEAN[:9]) + pcap(CLEAN[9:], order=">"), "appended"),
    "text first": (b"tcpdump: listening on eth0\r\n" + synth.pcapng(CLEAN), "text"),
    "text last": (pcap() + b"900 packets captured\n900 packets received\n", "stderr"),
    "zstd --long": (zstd_long(pcap()), None),
    "lz4 with a skippable frame": (SKIPPABLE + lz4.frame.compress(pcap()), None),
    "zstd with a skippable frame": (SKIPPABLE + zstandard.compress(pcap()), None),
    "records out of order": (pcap(displaced(CLEAN)), None),
    "one queue after another": (pcap(CLEAN[::2] + CLEAN[1::2]), None),
    "vn-tag": (pcap(rewrapped(prefixed(bytes(12) + b"\x89\x26" + bytes(4), 12))), None),
    "802.11 as ethernet": (pcap(rewrapped(prefixed(WIFI, 14))), "802.11"),
    "radiotap as ethernet": (pcap(rewrapped(prefixed(b"\0\0\x08\0\0\0\0\0" + WIFI, 14))), "802.11"),
    **{
        f"a switch's tag of {len(tag)}": (pcap(rewrapped(prefixed(bytes(12) + tag, 12))), "DSA")
        for tag in (b"\x80\x01", b"\0\1\0\0", b"\xda\xda\0\0\xc0\x08\0\0")
    },
    "link type DSA": (pcap(rewrapped(prefixed(bytes(12) + b"\xc0\x08\0\0", 12)), link=284), None),
    "raw ip as ethernet": (pcap(rewrapped(prefixed(b"", 14))), "raw IP"),
    "ethernet as raw ip": (pcap(link=101), "Ethernet"),
    "erspan, cut": (pcap(rewrapped(outer(ERSPAN, 47, most=200))), None),
    "vxlan mirror": (pcap(rewrapped(outer(VXLAN, 17))), None),
    "vxlan mirror over ipv6, cut": (pcap(rewrapped(outer(VXLAN, 17, (A6, B6), 128))), None),
    "vxlan mirror, fragmented": (pcap(list(fragmented(CLEAN))), None),
    "mirror in geneve": (pcap(rewrapped(outer(GENEVE, 17), rewrapped(outer(VXLAN, 17)))), None),
    "tzsp": (pcap(rewrapped(outer(TZSP, 17))), None),
    "tzsp with tags": (
        pcap(rewrapped(outer(udp(b"\1\0\0\1\0\x29\2\5\xea\1", (9, 37008)), 17))),
        None,
    ),
    "nine copies": (pcap(copied(9)), None),
    "both ends merged": (pcap(sorted(SENT + CLEAN)), "--sender"),
    "both ends, clocks apart": (
        pcap(sorted([(t + 10**8, f, w) for t, f, w in SENT] + CLEAN)),
        "--sender",
    ),
    "tcp header cut": (pcap([(t, f[:34], w) for t, f, w in CLEAN]), "snap length"),
}


def data_path(result):
    return next(path for path in result.paths if (path.src, path.dst) == (A, B))


@pytest.mark.parametrize("name", SAME)
def test_the_clean_figure(name):
    content, warning = SAME[name]
    result = nettimer.analyze(content)
    path = data_path(result)
    assert (path.capacity_bps, path.bytes) == (pytest.approx(RATE, rel=0.01), 1500 * COUNT)
    assert [warning in message for message in result.warnings] == ([True] if warning else [])


def same_ttl(records):
    return [(t, f[:22] + b"\x40" + f[23:], w) for t, f, w in records]


PKTAP = prefixed(struct.pack("<III96x", 108, 1, 1))
WARNED = {
    "every tenth": (pcap(CLEAN[::10]), "sampled"),
    "a random half": (pcap(sorted(random.Random(1).sample(CLEAN, len(CLEAN) // 2))), "sampled"),
    "every tenth datagram": (
        pcap(synth.datagrams(synth.bursts_ns(RATE, length=200))[::10]),
        "sampled",
    ),
    "both ends on one lan": (pcap(same_ttl(sorted(SENT + CLEAN))), "--sender"),
    "inner header cut": (
        pcap([(t, f[:70], w) for t, f, w in rewrapped(outer(ERSPAN, 47))]),
        "snap length",
    ),
    "pktap header cut": (
        pcap([(t, f[:96], w) for t, f, w in rewrapped(PKTAP)], link=258),
        "snap length",
    ),
}


@pytest.mark.parametrize("name", WARNED)
def test_no_figure_and_the_cause(name):
    result = nettimer.analyze(WARNED[name][0])
    assert not any(figured.capacity_bps for figured in (*result.paths, *result.links))
    assert WARNED[name][1] in " ".join([*result.warnings, *(path.reason for path in result.paths)])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8", "utf-8-sig", "ascii"])
@pytest.mark.parametrize("content", [pcap(), synth.pcapng(CLEAN)], ids=["pcap", "pcapng"])
def test_powershell_is_named(content, encoding):
    text = content.decode("cp437").replace("\r", "\n").replace("\n", "\r\n")
    with pytest.raises(nettimer.InputError, match="PowerShell"):
        nettimer.analyze(text.encode(encoding, "replace"))


def test_an_overlay_counts_once_at_its_outer_size():
    bare = [(t + 3000, f, w) for t, f, w in copied(3)]
    for records in (rewrapped(overlay), sorted(rewrapped(overlay) + bare)):
        path = data_path(nettimer.analyze(pcap(records)))
        assert (path.packets, path.capacity_bps) == (
            COUNT,
            pytest.approx(RATE * 1550 / 1500, rel=0.01),
        )


def test_a_mirror_of_an_overlay_keeps_the_overlays_size():
    path = data_path(nettimer.analyze(pcap(rewrapped(outer(ERSPAN, 47), rewrapped(overlay)))))
    assert path.bytes == 1550 * COUNT


def test_esp_beside_its_plain_text_counts_once():
    sealed = [
        (t - 4000, ethernet(ip(bytes(8), 50, size=1556)), 1570)
        for t, _, _ in filter(is_data, CLEAN)
    ]
    path = data_path(nettimer.analyze(pcap(sorted(sealed + CLEAN))))
    assert (path.packets, path.capacity_bps) == (COUNT, pytest.approx(RATE * 1556 / 1500, rel=0.01))


@pytest.mark.parametrize(
    "idents", [lambda n: n % 500 + 1, lambda n: random.Random(n).randrange(65536), lambda n: 7]
)
def test_like_packets_are_not_copies(idents):
    times = synth.bursts_ns(9e8, bursts=300)
    records = [
        (START_NS + round(t), ethernet(ip(udp(b"x" * 30), size=1200, ident=idents(n))), 1214)
        for n, t in enumerate(times)
    ]
    assert data_path(nettimer.analyze(pcap(records))).packets == len(times)


@pytest.mark.parametrize("version", [4, 6])
def test_fragments_are_not_copies_but_their_copies_are(version):
    def fragment(number):
        name, offset, more = number // 4 + 1, number % 4 * 180, number % 4 < 3
        if version == 4:
            return ip(udp(bytes(40)), size=1460, ident=name, fragment=offset | more << 13)
        return ip(
            struct.pack(">BxHI", 17, offset << 3 | more, name) + udp(bytes(40)), 44, A6, B6, 1460
        )

    records = [
        (START_NS + round(t), ethernet(fragment(n)), 1474)
        for n, t in enumerate(synth.bursts_ns(RATE, 1460))
    ]
    for times in (1, 2):
        path = nettimer.analyze(pcap(copied(times, records))).paths[0]
        assert (path.packets, path.capacity_bps) == (240, pytest.approx(RATE, rel=0.01))


def test_the_fragments_of_a_steady_stream_are_one_flow():
    records = [
        (
            START_NS + n // 6 * 6_553_600 + n % 6 * 300_000,
            ethernet(ip(udp(), size=1500, ident=n // 6, fragment=n % 6 * 185 | (n % 6 < 5) << 13)),
            1514,
        )
        for n in range(1800)
    ]
    assert nettimer.analyze(pcap(records)).paths[0].capacity_bps == pytest.approx(40e6, rel=0.01)


@pytest.mark.parametrize("snap", [4000, 160])
def test_every_packet_of_an_a_msdu_counts(snap):
    def subframe(frame):
        return bytes(12) + (1508).to_bytes(2) + SNAP + frame[14:].ljust(1502, b"\0")

    data = list(filter(is_data, CLEAN))
    frames = [
        (t, b"\x88\x02" + bytes(22) + b"\x80\0" + subframe(one[1]) + subframe(f)[:-2])
        for one, (t, f, _) in zip(data[::2], data[1::2], strict=True)
    ]
    path = data_path(nettimer.analyze(pcap([(t, f[:snap], len(f)) for t, f in frames], link=105)))
    assert (path.packets, path.capacity_bps) == (COUNT, pytest.approx(RATE, rel=0.03))


@pytest.mark.parametrize("hertz", [100, 250, 300, 1000])
def test_the_timestamp_clock_is_found_behind_a_growing_queue(save, hertz):
    segments = (synth.tcp(1448 * n, options=synth.stamp(n * hertz // 500)) for n in range(1000))
    records = [
        (START_NS + n * 2_120_000, ethernet(ip(segment, 6, size=1500)), 1514)
        for n, segment in enumerate(segments)
    ]
    data = synth.direction(save(pcap(records)))
    assert tcp_timestamps.send_times(data, data.large)[1] == 10**9 // hertz
