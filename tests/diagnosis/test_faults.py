"""Faults made in the lab with real TCP, against the client's own clock."""

import json
import random
import re

import pytest
import synth
from conftest import CAPTURES, conforms

import nettimer
from nettimer.passive.batching import batches, jobs
from nettimer.report import table
from nettimer.result import Cause, Result
from tools.lab import causes, record, waits

FOLDER = CAPTURES / "waits"
KNOWN = {c["family"]: c for c in map(json.loads, (FOLDER / "truth.jsonl").read_text().splitlines())}
BRIEF = "reorder", "app_window", "idle_restart"  # no one wait is a second long
VIEWS = [(family, end) for family, case in KNOWN.items() for end in case["ends"]]


def file_of(family, end="rcv"):
    return FOLDER / f"{KNOWN[family]['name']}.{end}.pcap.gz"


def transfer_of(result, case):
    return next(path for path in result.paths if path.src == case["src"]).transfer


def text_of(family):
    return table.analysis(nettimer.analyze(file_of(family)), 10, 80)


def test_every_cause_has_a_sample():
    files = CAPTURES.glob("*/truth.jsonl")
    cases = (json.loads(line) for file in files for line in file.read_text().splitlines())
    assert {case.get("cause") for case in cases} >= set(Cause)


@pytest.mark.parametrize(("family", "end"), VIEWS)
def test_the_cause_and_the_wait_from_either_end(family, end):
    case, result = KNOWN[family], nettimer.analyze(file_of(family, end))
    transfer = transfer_of(result, case)
    assert transfer.cause == case["cause"]
    # Behind a full uplink, the sender hears of the end most of a second late.
    assert transfer.waited_ns == pytest.approx(
        case["waited_ns"], rel=0.15 if family == "full_uplink" else 0.05
    )
    assert Result.from_dict(conforms(result.to_dict())).paths == result.paths


@pytest.mark.parametrize(
    "family",
    ["slow_server", "dead_ipv6", "slow_dns", "outage", "link_stall", "nagle", "zero_window"],
)
def test_a_faster_link_saves_no_more_than_the_bytes_time_on_it(family):
    case = KNOWN[family]
    transfer = transfer_of(nettimer.analyze(file_of(family)), case)
    assert transfer.savable_ns < transfer.delivered_bytes * 8e9 / case["capacity_bps"] + 0.4e9


@pytest.mark.parametrize(
    "line", (CAPTURES / "lookalikes/truth.jsonl").read_text().splitlines(), ids=range(4)
)
def test_a_round_trip_that_only_seems_long_misleads_no_cause(line):
    case = json.loads(line)
    result = nettimer.analyze(CAPTURES / f"lookalikes/{case['name']}.{case['ends'][0]}.pcap.gz")
    assert transfer_of(result, case).cause == case["cause"]


def test_the_hosts_own_other_connections_are_named():
    assert any("this host's other connections" in line for line in text_of("own_traffic"))
    shared = nettimer.analyze(CAPTURES / "causes/shared-1.rcv.pcap.gz").paths[0].transfer
    assert (shared.cause, shared.own_traffic_ns) == ("other_traffic", None)


@pytest.mark.parametrize("family", [family for family in KNOWN if family not in BRIEF])
def test_the_printed_parts_add_up(family):
    lines = text_of(family)
    parts = [float(line.split()[0]) for line in lines if re.match(r" {10,}[\d.]+ s  ", line)]
    took = re.search(r"took\s+([\d.]+)", " ".join(lines))
    assert sum(parts) == pytest.approx(float(took[1]))


def test_a_command_stands_whole_on_a_line():
    (command,) = (line for line in text_of("blackhole") if "iptables" in line)
    assert command.lstrip().startswith("sudo ") and command.endswith("--clamp-mss-to-pmtu")


def many_clients(families, copies):
    """The samples side by side, each copy between hosts of its own."""
    records = []
    for number in range(copies):
        own = synth.records_of(file_of(families[number % len(families)]))
        hosts = bytes([10, 1, number, 1]), bytes([10, 2, number, 1])
        records += [
            (
                synth.START_NS + t - own[0][0],
                f.replace(b"\xc0\0\2\1", hosts[0]).replace(b"\xc63d\1", hosts[1]),
                w,
            )
            for t, f, w in own
        ]
    return synth.pcap(sorted(records, key=lambda captured: captured[0]))


@pytest.mark.parametrize("batch_packets", [1, 10**6])
def test_among_many_each_gets_the_breakdown_that_it_gets_alone(batch_packets, monkeypatch):
    families = [
        family for family in KNOWN if family not in ("dead_ipv6", "slow_dns", "own_traffic")
    ]
    alone = [transfer_of(nettimer.analyze(file_of(family)), KNOWN[family]) for family in families]
    monkeypatch.setattr(batches, "_BATCH_PACKETS", batch_packets)
    by_src = {
        path.src: path.transfer for path in nettimer.analyze(many_clients(families, 84)).paths
    }
    assert [by_src[f"10.1.{n}.1"] for n in range(84)] == [alone[n % len(alone)] for n in range(84)]


def test_those_that_are_not_estimated_get_theirs_too(monkeypatch):
    monkeypatch.setattr(jobs, "_has_enough_packets", lambda groups: groups.start < 0)
    families = ["slow_server", "slow_small_reply", "outage", "nagle", "zero_window"]
    by_src = {path.src: path for path in nettimer.analyze(many_clients(families, 5)).paths}
    assert not any(path.samples for path in by_src.values())
    assert [by_src[f"10.1.{n}.1"].transfer.cause for n in range(5)] == [
        KNOWN[family]["cause"] for family in families
    ]


@pytest.mark.lab
@pytest.mark.parametrize("family", ["slow_server", "outage"])
def test_a_fresh_fault(family, tmp_path):
    record.record(case := waits.draw(family, 1, rng := random.Random(3)), tmp_path, rng)
    for end in case.ends:
        transfer = nettimer.analyze(tmp_path / f"{case.name}.{end}.pcap.gz").paths[0].transfer
        assert transfer.cause == case.cause
        assert transfer.waited_ns == pytest.approx(case.waited_ns, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_labs_bufferbloat_family_has_a_queue_of_several_rtts(seed):
    path = causes.draw("bufferbloat", 1, random.Random(seed)).forward
    delay_s, queue_s = map(float, re.findall(r"(?:delay|queue)=([\d.]+)", path))
    assert queue_s > 5 * (2 * delay_s)
