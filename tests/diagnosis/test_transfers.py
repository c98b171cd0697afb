"""Transfers of real programs, against their known causes, the kernel and other tools."""

import json
import random
import statistics
import subprocess

import pytest
import synth
from conftest import CAPTURES, capture, cli, conforms, need
from hypothesis import given
from hypothesis import strategies as st

import nettimer
from nettimer.report import table
from nettimer.result import Result
from tools.lab import causes, record

FOLDER = CAPTURES / "causes"
KNOWN = {c["family"]: c for c in map(json.loads, (FOLDER / "truth.jsonl").read_text().splitlines())}


def file_of(family, end="rcv"):
    return FOLDER / f"{KNOWN[family]['name']}.{end}.pcap.gz"


ONLY_BOUNDED = {
    ("request_reply", "rcv"): "never_queued",
    ("request_reply", "snd"): "never_queued",
    ("reader", "snd"): "never_queued",
}


def text_of(family):
    return " ".join(" ".join(table.analysis(nettimer.analyze(file_of(family)), 10, 80)).split())


@pytest.mark.parametrize("end", ["rcv", "snd"])
@pytest.mark.parametrize("family", KNOWN)
def test_the_cause_and_the_figures_from_either_end(family, end):
    case, result = KNOWN[family], nettimer.analyze(file_of(family, end))
    (path, acks), truth_bps = result.paths, case["capacity_bps"]
    assert (path.transfer.cause, acks.transfer) == (case["cause"], None)
    assert path.transfer.throughput_bps == pytest.approx(case["throughput_bps"], rel=0.25)
    if family != "reader":  # it holds back its acks, which a ping does not meet
        assert path.transfer.loaded_rtt_ns == pytest.approx(case["loaded_rtt_ns"], rel=0.1)
    if reason_code := ONLY_BOUNDED.get((family, end)):
        assert path.reason_code == reason_code and path.low_bps < truth_bps
    else:
        assert path.capacity_bps == pytest.approx(truth_bps, rel=0.1)
    assert Result.from_dict(conforms(result.to_dict())).paths == result.paths


def _tshark(file, wanted, field):
    command = need("tshark"), "-r", file, "-Y", wanted, "-Tfields", "-e", field
    return list(map(float, subprocess.run(command, capture_output=True, check=True).stdout.split()))


@pytest.mark.parametrize("family", ["lossy", "shared", "bufferbloat"])
def test_rtts_and_retransmissions_agree_with_tshark(family):
    file, src = file_of(family, "snd"), KNOWN[family]["src"]
    trips_s = _tshark(file, f"tcp.analysis.ack_rtt && ip.dst == {src}", "tcp.analysis.ack_rtt")
    again = "(tcp.analysis.retransmission || tcp.analysis.out_of_order)"
    resent, sent = (
        sum(_tshark(file, f"{w} && ip.src == {src}", "tcp.len")) for w in (again, "tcp")
    )
    for end in ("snd", "rcv"):
        transfer = nettimer.analyze(file_of(family, end)).paths[0].transfer
        assert transfer.rtt_ns / 1e9 == pytest.approx(min(trips_s), abs=0.002)
        assert transfer.loaded_rtt_ns / 1e9 == pytest.approx(statistics.median(trips_s), rel=0.1)
        assert transfer.retransmitted_share == pytest.approx(resent / sent, abs=0.001)


@pytest.mark.parametrize("family", ["window", "lossy", "reader"])
def test_without_the_handshake_the_scale_is_inferred(family, save):
    (path, _) = nettimer.analyze(save(synth.pcap(synth.records_of(file_of(family))[9:]))).paths
    assert path.transfer.cause == KNOWN[family]["cause"]


def test_idle_time_between_transfers_is_no_slowness(save):
    records = synth.records_of(file_of("short"))
    again = [
        (
            time_ns + 20 * 10**9 * n,
            frame[:34] + bytes(b ^ n for b in frame[34:38]) + frame[38:],
            size,
        )
        for n in range(3)
        for time_ns, frame, size in records
    ]
    transfer = nettimer.analyze(save(synth.pcap(again))).paths[0].transfer
    assert transfer.throughput_bps == pytest.approx(KNOWN["short"]["throughput_bps"], rel=0.05)
    assert transfer.cause == "slow_start"


def test_datagrams_get_a_throughput_and_only_the_capacity_as_a_cause():
    full, paced = (nettimer.analyze(capture(name)).paths[0].transfer for name in ("quic", "video"))
    assert (full.cause, paced.cause, full.rtt_ns) == ("capacity", None, None)
    assert paced.throughput_bps


def test_the_sentences():
    assert "limited by the receive window: 2" in text_of("window")
    assert (
        "A faster access link would not help. A receive window of 220 kB would fill the path."
        in text_of("window")
    )
    assert "sysctl -w net.ipv4.tcp_window_scaling=1 net.ipv4.tcp_rmem=" in text_of("window")
    assert "under load (bufferbloat). Active queue management" in text_of("bufferbloat")
    assert "root cake bandwidth 3870kbit ingress" in text_of("bufferbloat")  # of 4.3 Mb/s
    assert "bufferbloat" not in text_of("shared")
    bounded = nettimer.analyze(file_of("request_reply", "snd"), explain=True).paths[0]
    assert bounded.verdict == "at_least" and "waited for a request" in bounded.reason
    assert any(line.startswith("round_trips: ") for line in bounded.explanation.evidence)


def test_the_summary_and_the_frame(tmp_path):
    cli("analyze", file_of("lossy"), file_of("short"), "--summary", tmp_path / "s.csv")
    heading, row, *_ = (tmp_path / "s.csv").read_text().splitlines()
    assert heading.endswith(",cause,waited_ns,port") and row.split(",")[-3] == "loss"
    frame = nettimer.analyze(file_of("lossy")).to_frame()
    assert frame["transfer_cause"][0] == "loss"
    assert frame["transfer_spent_loss_ns"][0] > frame["transfer_waited_ns"][0] / 2


@given(st.sampled_from(sorted(KNOWN)), st.integers(0, 2**32))
def test_damaged_headers_give_sane_figures(family, seed):
    rng, records = random.Random(seed), synth.records_of(file_of(family))[:400]
    for _ in range(rng.choice((3, 300))):
        time_ns, frame, size = records[row := rng.randrange(len(records))]
        at = rng.randrange(34, len(frame))
        records[row] = time_ns, frame[:at] + rng.randbytes(1) + frame[at + 1 :], size
    conforms(nettimer.analyze(synth.pcap(records)).to_dict())


@pytest.mark.lab
@pytest.mark.parametrize("family", ["window", "buffer"])
def test_the_window_is_blamed_where_the_sending_kernel_waited_for_it(family, tmp_path):
    case = causes.draw(family, 1, rng := random.Random(2))
    record.record(case, tmp_path, rng)
    waited = case.kernel["rwnd_limited_us"] > case.kernel["busy_us"] / 2
    cause = nettimer.analyze(tmp_path / f"{case.name}.snd.pcap.gz").paths[0].transfer.cause
    assert (cause == "receive_window") == waited == (family == "window")


@pytest.mark.parametrize("end", ["rcv", "snd"])
@pytest.mark.parametrize("family", ["bufferbloat", "window"])
def test_a_second_that_the_capture_missed_is_no_stall(family, end):
    records = synth.records_of(file_of(family, end))
    kept = [record for record in records if not 2e9 < record[0] - records[0][0] < 3e9]
    transfer = nettimer.analyze(synth.pcap(kept)).paths[0].transfer
    assert not {"stall", "loss", "sender"} & transfer.spent_ns.keys()
    assert transfer.waited_ns == pytest.approx(records[-1][0] - records[0][0] - 1e9, rel=0.1)
