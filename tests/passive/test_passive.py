import csv
import random
import struct

import numpy as np
import pytest
import synth
from conftest import TRUTH, capture, cli
from hypothesis import given
from hypothesis import strategies as st
from synth import START_NS, A, B, bursts_ns, datagrams, pcap

import nettimer
from nettimer.capture import packets as p
from nettimer.capture.files import stream
from nettimer.flows.send_times import SendTimes
from nettimer.passive.batching import buffers, path_table

TCP_CASES = [name for name in TRUTH if name not in ("video", "paced", "quic", "browse")]


def path_of(name, end="rcv", **options):
    paths = nettimer.analyze(capture(name, end), **options).paths
    return next(path for path in paths if path.src == TRUTH[name]["src"])


def assert_right(path, truth_bps, rel=0.1):
    assert path.capacity_bps == pytest.approx(truth_bps, rel=rel)
    assert path.low_bps <= truth_bps <= path.high_bps


@pytest.fixture
def first(save):
    return lambda records, **options: nettimer.analyze(save(pcap(records)), **options).paths[0]


@pytest.mark.parametrize("two_ended", [False, True])
@pytest.mark.parametrize("name", [*TCP_CASES, "video", "quic"])
def test_real_traffic_at_the_receiver(name, two_ended):
    path = path_of(name, sender=capture(name, "snd") if two_ended else None)
    assert_right(path, TRUTH[name]["capacity_bps"])
    # The QUIC sender hands over merged datagrams, which match none at the receiver.
    assert path.method == ("rbpp" if two_ended and name != "quic" else "ropp")
    assert (bool(path.changes), bool(path.varies)) == (name == "handover", name == "cellular")
    assert (path.bucket and path.bucket.kind) == (name if name in ("shaper", "policer") else None)


@pytest.mark.parametrize("name", TCP_CASES)
def test_real_traffic_at_the_sender(name):
    path = path_of(name, "snd")
    assert path.capacity_bps == pytest.approx(TRUTH[name]["capacity_bps"], rel=0.1)
    assert path.method == "sbpp"


@pytest.mark.parametrize("name", ["video", "paced"])
def test_udp_at_the_sender_is_unknown(name):
    path = path_of(name, "snd")
    assert path.verdict == "unknown" and "other end" in path.reason


@pytest.mark.parametrize(
    "options",
    [{}, {"sender": capture("paced", "snd")}, {"sender": capture("paced", "snd"), "filter": "pbf"}],
)
def test_a_paced_sender_gives_a_lower_bound(options):
    path = path_of("paced", **options)
    assert path.verdict == "at_least" and 0.1 < path.low_bps / TRUTH["paced"]["capacity_bps"] < 0.6


@pytest.mark.parametrize(
    ("method", "filter"),
    [("ropp", "auto"), ("sbpp", "mbf"), ("sbpp", "pbf"), ("rbpp", "mbf"), ("rbpp", "pbf")],
)
def test_the_papers_methods(method, filter):
    sender = capture("clean", "snd") if method == "rbpp" else None
    path = path_of(
        "clean", "snd" if method == "sbpp" else "rcv", method=method, filter=filter, sender=sender
    )
    assert_right(path, TRUTH["clean"]["capacity_bps"], 0.01)


def test_pbf_sees_past_the_acks_that_fool_mbf():
    mbf, pbf = (
        path_of("acks", sender=capture("acks", "snd"), method="rbpp", filter=f)
        for f in ("mbf", "pbf")
    )
    assert pbf.capacity_bps == pytest.approx(TRUTH["acks"]["capacity_bps"], rel=0.05)
    assert mbf.capacity_bps < 0.8 * TRUTH["acks"]["capacity_bps"]


def test_a_change_is_placed_within_50_samples():
    truth, (change,) = TRUTH["handover"], path_of("handover").changes
    assert (change.from_bps, change.to_bps) == pytest.approx(
        (truth["from_bps"], truth["capacity_bps"]), rel=0.02
    )
    times_ns = np.array([t for t, _, wire in synth.records_of(capture("handover")) if wire > 1000])
    is_slow = np.abs(np.diff(times_ns) * truth["capacity_bps"] / 12e12 - 1) < 0.05
    assert (
        abs(
            times_ns.searchsorted(change.time_ns)
            - np.convolve(is_slow, np.ones(9), "valid").argmax()
        )
        < 50
    )


def test_acks_released_from_behind_an_upload_are_no_change():
    truth_bps = float(TRUTH["acks"]["reverse"].split(",")[0].removeprefix("rate="))
    download = nettimer.analyze(capture("acks")).paths[0]
    assert download.capacity_bps == pytest.approx(truth_bps, rel=0.02)
    assert not download.changes


def test_a_token_bucket_gives_both_rates():
    link = dict(item.split("=") for item in TRUTH["shaper"]["forward"].split("/")[-1].split(","))
    assert path_of("shaper").peak_bps == pytest.approx(float(link["rate"]), rel=0.05)


@pytest.mark.parametrize("end", ["rcv", "snd"])
def test_a_policed_link_says_so(end):
    path = path_of("policer", end)
    assert_right(path, TRUTH["policer"]["capacity_bps"], 0.03)
    assert (path.bucket.kind, path.changes) == ("policer", [])
    # nftables' bucket holds one second of the rate.
    assert path.bucket.depth_bytes == pytest.approx(path.capacity_bps / 8, rel=0.1)
    assert "The link is policed" in " ".join(cli("analyze", capture("policer", end)).stdout.split())


def test_a_receiver_is_known_without_a_router_by_its_cooked_header(save):
    def cooked(direction):
        head = struct.pack(">H12xH", direction, 0x800)
        return [(t, head + frame[14:], wire + 2) for t, frame, wire in records]

    records = datagrams(bursts_ns(700e6), ttl=64)
    arrived, left = (nettimer.analyze(save(pcap(cooked(way), 113))).paths[0] for way in (0, 4))
    assert_right(arrived, 700e6, 0.01)
    assert left.reason_code == "at_sender"


@pytest.mark.parametrize("overloads", [True, False])
def test_skipped_identifiers_show_an_overload_only_once_a_queue_has_filled(first, overloads):
    rng = random.Random(1)
    steps = [1] * 60 + [1, 2] * 100 if overloads else [rng.randint(1, 3) for _ in range(260)]
    records = [
        (START_NS + n * 10**7, synth.ethernet(synth.ip(synth.udp(), size=1250, ident=ident)), 1264)
        for n, ident in enumerate(np.cumsum(steps).tolist())
    ]
    assert first(records).capacity_bps == (10**6 if overloads else None)


@pytest.mark.parametrize("options", [(), ("--window", 64), ("--method", "ropp", "--window", 32)])
def test_series_follows_a_change(tmp_path, options):
    cli("analyze", capture("handover"), "--series", tmp_path / "s.csv", *options)
    rows = [
        row
        for row in csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
        if row["src"] == A
    ]
    change_ns = path_of("handover").changes[0].time_ns
    turn = sum(int(row["time_ns"]) < change_ns for row in rows)
    for part, name in ((rows[10:turn], "from_bps"), (rows[turn + 50 :], "capacity_bps")):
        assert [float(row["capacity_bps"]) for row in part] == pytest.approx(
            [TRUTH["handover"][name]] * len(part), rel=0.05
        )
    assert turn > 2000 and len(rows) > turn + 300


@pytest.mark.parametrize("window", [None, 32])
@pytest.mark.parametrize("method", ["auto", "rbpp"])
def test_a_series_ends_at_the_result(method, window):
    ends = {"sender": capture("acks", "snd"), "method": method, "window": window}
    path = nettimer.analyze(capture("acks"), series=True, **ends).paths[0]
    assert path.series.capacity_bps[-1] == pytest.approx(path.capacity_bps, abs=1)


def test_the_series_ends_with_the_potential_bandwidth(tmp_path, save):
    sent = save(pcap(datagrams(np.arange(50) * 100_000)), "sent.pcap")  # 1200 bytes at 96 Mb/s
    arrived = save(pcap(datagrams(10**7 + np.arange(50) * 10**6)))

    def rows(*options):
        cli("analyze", arrived, "--series", tmp_path / "s.csv", *options)
        heading, *rest = csv.reader((tmp_path / "s.csv").read_text().splitlines())
        assert heading[-1] == "potential_bps"
        assert int(rest[0][0]) == START_NS + 11 * 10**6
        return {(row[3], row[-1]) for row in rest}

    assert rows("--method", "ropp") == {("9600000", "")}
    assert rows("--method", "rbpp", "--sender", sent) == {("9600000", "96000000")}
    assert rows("--sender", sent) == {("9600000", "96000000")}


@given(st.floats(4.3, 11), st.sampled_from([A, synth.A6]))
def test_bursts_at_any_rate(first, exponent, src):
    records = datagrams(bursts_ns(10**exponent), src=src, dst=B if src == A else synth.B6)
    assert_right(first(records), 10**exponent, 0.01)


def test_round_gaps_are_not_taken_for_a_coarse_clock(first):
    assert_right(
        first(datagrams([b * 50e6 + n * 1e6 for b in range(20) for n in range(8)], 1250)),
        10e6,
        0.001,
    )


def test_a_microsecond_clock_does_not_split_a_gigabit_mode(first):
    times_ns = [t // 1000 * 1000 for t in bursts_ns(0.96e9, 1500, length=40)]
    assert_right(first(datagrams(times_ns, 1500)), 0.96e9, 0.01)


@pytest.mark.parametrize("tick_ns", [10**6, 10**7])
def test_a_coarse_clock_is_outlasted(first, tick_ns):
    records = synth.transfer(31e6, 4000, window=200)[1]
    assert_right(first([(t // tick_ns * tick_ns, *rest) for t, *rest in records]), 31e6, 0.05)


def test_one_time_for_every_packet(first):
    path = first(datagrams([0] * 100))
    assert (path.verdict, path.reason_code) == ("unknown", "no_time")


@given(st.integers(0, 999), st.sampled_from([0, 0.3]), st.sampled_from([0, 2e4, 3e5]))
def test_paced_udp_is_never_measured(first, seed, loss, jitter_ns):
    rng = random.Random(seed)
    path = first(
        datagrams([n * 3e6 + rng.uniform(0, jitter_ns) for n in range(500) if rng.random() >= loss])
    )
    assert path.verdict == "at_least" and path.low_bps <= 1200 * 8e9 / 3e6


@given(st.integers(0, 999))
def test_a_hosts_batches_are_not_a_link(first, seed):
    rng = random.Random(seed)
    times_ns = [
        b * 1e6 + t
        for b in range(100)
        for t in np.cumsum([rng.uniform(2e3, 7e3) for _ in range(8)])
    ]
    assert first(datagrams(times_ns)).verdict == "at_least"


@pytest.mark.parametrize("stamps", [True, False])
@pytest.mark.parametrize("first_seq", [1000, 2**32 - 300_000])
@pytest.mark.parametrize("end", [0, 1])
def test_sequence_wrap_loss_and_selective_acks(first, end, first_seq, stamps):
    records = synth.transfer(8e6, first_seq=first_seq, lost={90, 91, 300, 410}, stamps=stamps)[end]
    path = first(records)
    assert_right(path, 8e6, 0.01)
    assert path.method == ("sbpp", "ropp")[end]


def test_one_direction_only_and_no_handshake(first):
    assert_right(first([r for r in synth.transfer(8e6)[1] if r[2] > 1000][20:]), 8e6, 0.01)


def test_a_capture_from_the_middle_of_the_path(first):
    late = [
        (t + 4 * 10**6 * (wire < 1000), frame, wire) for t, frame, wire in synth.transfer(8e6)[1]
    ]
    assert_right(first(sorted(late)), 8e6, 0.01)


def test_duplicates_are_dropped_and_counted(save):
    records = synth.transfer(8e6)[1]
    doubled = sorted(records + [(t + 4000, *rest) for t, *rest in records])
    result, plain = nettimer.analyze(save(pcap(doubled))), nettimer.analyze(save(pcap(records)))
    assert result.input.skipped["duplicate"] == len(records)
    assert [(path.capacity_bps, path.bytes) for path in result.paths] == [
        (path.capacity_bps, path.bytes) for path in plain.paths
    ]


def test_clock_steps_and_shuffled_records(save):
    records = datagrams(bursts_ns(7e6, bursts=40))
    records[240:] = [(t - 10**9, *rest) for t, *rest in records[240:]]
    records[5], records[6] = records[6], records[5]
    result = nettimer.analyze(save(pcap(records)))
    assert_right(result.paths[0], 7e6, 0.01)
    assert "steps backwards" in result.warnings[0]
    assert_right(nettimer.analyze(save(pcap(records)), window=400).paths[0], 7e6, 0.01)


def test_matching_through_nat_loss_and_unrelated_clocks(save):
    sent, received = synth.transfer(8e6, lost={50, 200})

    def behind_nat(frame):
        host, port = (
            (26, 34) if len(frame) < 70 and frame[29] == 1 and frame[26] == 192 else (30, 36)
        )
        frame = frame[:host] + bytes([203, 0, 113, 9]) + frame[host + 4 :]
        return frame[:port] + b"\xea\x60" + frame[port + 2 :]

    skewed = [
        (round((t - START_NS) * 1.00008) + START_NS + 25 * 10**9, behind_nat(f), w)
        for t, f, w in sent
    ]
    times = SendTimes([synth.read(save(pcap(skewed)))[0]])
    packets = synth.read(save(pcap([r for r in received if r[2] > 1000])))[0]
    assert times.mark(packets) == 600
    truth_ns = {struct.unpack_from(">I", f, 38)[0]: t for t, f, wire in skewed if wire > 1000}
    assert packets["sent_ns"].tolist() == [truth_ns[seq] for seq in packets["seq"].tolist()]


def test_segments_match_their_tso_packet_across_a_wrap(save):
    def segment(time_ns, seq, payload):
        return time_ns, synth.ethernet(synth.ip(synth.tcp(seq), 6, size=40 + payload)), 54 + payload

    times = SendTimes(
        [synth.read(save(pcap([segment(5, -2920, 7300), segment(9, 4380, 1460)])))[0]]
    )
    packets = synth.read(save(pcap([segment(99, n * 1460, 1460) for n in (-2, 0, -1, 2, 3, 4)])))[0]
    assert (times.mark(packets), packets["sent_ns"].tolist()) == (5, [5, 5, 5, 5, 9, 0])


def test_unrelated_sender_capture_is_reported():
    result = nettimer.analyze(capture("clean"), sender=capture("short", "snd"))
    assert result.paths[0].method == "ropp" and "both captures" in result.warnings[0]


def test_host_and_port_filters(save):
    file = save(pcap(sorted(datagrams(range(9)) + datagrams(range(5), src=synth.A6, dst=synth.B6))))
    for options, sources in (
        ({"host": B}, [A]),
        ({"host": "2001:db8::/32"}, [synth.A6]),
        ({"port": 5000}, [A, synth.A6]),
        ({"port": 80}, []),
    ):
        assert [path.src for path in nettimer.analyze(file, **options).paths] == sources


def many_hosts(save, hosts, rounds):
    """Interleaved bursts at 7 Mb/s, built with NumPy for speed."""
    times_ns = START_NS + np.array(
        bursts_ns(7e6, bursts=rounds // 12 + 1)[:rounds], np.int64
    ).repeat(hosts)
    rows = np.tile(np.frombuffer(pcap(datagrams([0]))[24:], np.uint8), (len(times_ns), 1))
    rows[:, :8] = np.stack(np.divmod(times_ns, 10**9), 1).astype("<u4").view(np.uint8)
    rows[:, 42:46] = (
        (0x64400000 + np.arange(len(rows)) % hosts).astype(">u4")[:, None].view(np.uint8)
    )
    rows[:, 58:66] = np.arange(len(rows))[:, None].view(np.uint8)
    return save(pcap([]) + rows.tobytes())


def test_results_depend_on_neither_batches_nor_workers(save, monkeypatch):
    file = many_hosts(save, 40, 2 * buffers.BUFFER_PACKETS // 40 + 500)
    result = nettimer.analyze(file)
    assert [path.capacity_bps for path in result.paths] == pytest.approx([7e6] * 40, rel=0.001)
    assert sum(path.packets for path in result.paths) == result.input.frames
    monkeypatch.setattr(stream, "WINDOW_BYTES", 777_777)
    assert nettimer.analyze(file) == result
    assert (
        cli("analyze", file, "--json", "--jobs", 2).stdout
        == cli("analyze", file, "--json", "--jobs", 1).stdout
    )


def test_a_flood_of_hosts_meets_the_limit_and_hides_no_real_path(save):
    flood = many_hosts(save, 300_000, 1).read_bytes()
    result = nettimer.analyze(save(flood + pcap(datagrams(bursts_ns(7e6)))[24:]))
    assert_right(result.paths[0], 7e6, 0.01)
    assert len(result.paths) == path_table.MAX_SMALL_PAIRS
    assert result.input.skipped["too_many_paths"] == 300_001 - len(result.paths)


def test_pairs_whose_hashes_collide_stay_apart():
    inverse = pow(int(p.MIX), -1, 2**64)
    keys, order = (
        np.array([5 * inverse % 2**64, 6 * inverse % 2**64] * 3, np.uint64),
        np.empty(6, np.intp),
    )
    groups = buffers.group(keys, np.zeros(6, bool), order)
    assert sorted(order[a:b].tolist() for a, b in zip(groups.start, groups.stop, strict=True)) == [
        [0, 2, 4],
        [1, 3, 5],
    ]
