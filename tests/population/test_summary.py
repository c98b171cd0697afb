"""Summaries of populations whose mix is known, in captures and in archives."""

import json
import shlex
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest
import synth
from conftest import CAPTURES, TRUTH, cli, cli_json
from populations import FIRST_CLIENT, SERVER, many_clients, merged, visit

import nettimer
from nettimer.result import runs

# quic is UDP, which shows nothing at the sender. chatty-2 never fills its line.
MIX = {
    "clean": 6,
    "bbr": 5,
    "shaper": 2,
    "policer": 3,
    "cellular": 1,
    "quic": 1,
    "causes/request_reply-2": 2,
}
NAMES = [f"{name}.snd" for name in Counter(MIX).elements()]
HOUR_NS = 3600 * 10**9
CAUSES = {
    truth["name"]: truth
    for truth in map(json.loads, (CAPTURES / "causes/truth.jsonl").read_text().splitlines())
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    (file := tmp_path_factory.mktemp("population") / "-a server.pcap").write_bytes(
        many_clients(NAMES)
    )
    return file


@pytest.fixture(scope="module")
def result(mixed):
    return nettimer.analyze(mixed)


def test_the_summary_matches_the_mix(result):
    down = result.summary.down
    assert (result.summary.hosts, down.measured, down.at_least, down.unknown) == (20, 17, 2, 1)
    assert (down.shaped, down.policed, down.varying) == (2, 3, 1)
    truths_bps = sorted(
        TRUTH[name]["capacity_bps"]
        for name in Counter(MIX).elements()
        if name in TRUTH and name != "quic"
    )
    estimated_bps = [down.percentiles_bps[name] for name in ("p10", "p50", "p75")]
    assert estimated_bps == pytest.approx([truths_bps[at] for at in (1, 8, 12)], rel=0.04)
    first = down.clusters[0]
    assert (first.rate_bps, first.hosts) == pytest.approx(
        (TRUTH["clean"]["capacity_bps"], 6), rel=0.02
    )
    assert not result.summary.up.with_data


def test_a_real_servers_clients_cluster_at_their_tiers():
    truth = json.loads((CAPTURES / "servers/truth.jsonl").read_text().splitlines()[1])
    down = nettimer.analyze(CAPTURES / "servers/tiers.snd.pcap.gz").summary.down
    clusters = [figure for cluster in down.clusters for figure in (cluster.rate_bps, cluster.hosts)]
    tiers = [figure for tier in Counter(truth["clients_bps"]).most_common(2) for figure in tier]
    assert down.measured == 20 and clusters == pytest.approx(tiers, rel=0.02)


def test_no_waiting_is_left_out_and_each_cause_has_its_share():
    names = ["window-2"] * 4 + ["lossy-2"] * 3 + ["bufferbloat-1"] * 3
    result = nettimer.analyze(many_clients([f"causes/{name}.snd" for name in names]))
    summary, truths_ns = result.summary, Counter()
    for name in names:
        records = synth.records_of(CAPTURES / f"causes/{name}.snd.pcap.gz")
        truths_ns[CAUSES[name]["cause"]] += records[-1][0] - records[0][0]
    assert {cause: summary.spent_ns[cause] for cause in truths_ns} == pytest.approx(
        truths_ns, rel=0.1
    )
    waited_ns = sum(path.transfer.waited_ns for path in result.paths if path.transfer)
    assert summary.waited_ns == sum(summary.spent_ns.values()) == waited_ns
    assert [waiter.cause for waiter in summary.longest] == ["loss"] * 3 + ["receive_window"] * 2
    assert (summary.down.seen_full, summary.down.bloated) == (3, 3)


def test_subscribers_count_by_their_links_and_a_laptop_is_no_population():
    records = synth.records_of(CAPTURES / "browse.rcv.pcap.gz")
    assert nettimer.analyze(synth.pcap(records)).summary is None
    copies = [
        [
            (
                t,
                bytes([at]) * 12
                + f[12:].replace(bytes([198, 51, 100, 1]), bytes([198, 51, 100, at])),
                w,
            )
            for t, f, w in records
        ]
        for at in range(1, 11)
    ]
    down = nettimer.analyze(merged(copies)).summary.down
    assert (down.hosts, down.measured) == (10, 10)
    assert down.percentiles_bps["p50"] == pytest.approx(TRUTH["browse"]["capacity_bps"], rel=0.05)


def test_on_a_lan_the_population_is_the_ends_with_fewer_peers():
    hosts = [f"198.51.100.{10 + at}" for at in range(12)]
    flows = [synth.datagrams(synth.bursts_ns(94e6), src=host, ttl=64) for host in hosts]
    summary = nettimer.analyze(merged(flows)).summary
    assert (summary.hosts, summary.up.measured, summary.down.hosts) == (12, 12, 0)


def test_clients_that_got_all_of_the_servers_link_are_only_bounded():
    result = nettimer.analyze(CAPTURES / "servers/full.snd.pcap.gz")
    line_bps = next(link.capacity_bps for link in result.links if link.direction == "up")
    own = replace(
        result.paths[0], capacity_bps=line_bps, low_bps=line_bps, limit=nettimer.Limit.LINE
    )
    down = nettimer.summarize(replace(result, paths=[own])).down
    assert (down.measured, down.median_bound_bps) == (0, line_bps)


@pytest.mark.parametrize(
    ("by", "keys"),
    [
        ("prefix", ["100.64.0.0/24", "100.64.1.0/24"]),
        ("prefix/28", ["100.64.0.0/28", "100.64.1.0/28"]),
        ("port", ["80", "443"]),
        ("hour", ["22:00 UTC", "23:00 UTC"]),
    ],
)
def test_groups(by, keys):
    slow = [visit("clean.snd", at, port=80) for at in range(3)]
    fast = [visit("bbr.snd", 256 + at, HOUR_NS) for at in range(2)]
    summary = nettimer.analyze(merged(slow + fast), by=by).summary
    assert [(group.key, group.hosts) for group in summary.groups] == [(keys[0], 3), (keys[1], 2)]
    assert sum(group.waited_ns for group in summary.groups) == summary.waited_ns
    frame = summary.to_frame().query("direction == 'down'")
    truths_bps = [TRUTH[name]["capacity_bps"] for name in ("clean", "bbr")]
    assert frame["p50_bps"].tolist() == pytest.approx(truths_bps, rel=0.03)
    assert summary.to_frame("course").query("direction == 'down'")["measured"].tolist() == [3, 2]


@pytest.mark.parametrize("by", ["", "day", "prefix/0", "prefix/33", "prefix/٣"])
def test_another_grouping_is_refused_before_any_reading(by):
    assert "--by takes" in cli_json("analyze", "missing.pcap", "--by", by)["error"]["message"]


def test_the_text_opens_with_the_whole_and_its_commands_run(mixed):
    text = cli("analyze", "--", mixed.name, cwd=mixed.parent).stdout
    assert text.startswith(f"The capture holds 20 clients of {SERVER}.")
    assert "17 measured (85%), 2 with only a lower bound" in text and "From" not in text
    assert "12% shaped, 18% policed, 6% varying" in text
    command = shlex.split(text[text.index("nettimer analyze") :].splitlines()[0])
    printed = subprocess.check_output([sys.executable, "-m", *command], cwd=mixed.parent, text=True)
    assert f"The download by {command[-1]} from" in printed
    assert f"{FIRST_CLIENT} " in cli("analyze", mixed, "--all").stdout


def test_the_json_loads_again(mixed):
    document = cli_json("analyze", mixed, "--by", "port")
    loaded = nettimer.Result.from_dict(document)
    assert loaded.summary == nettimer.summarize(loaded, by="port")
    assert json.loads(json.dumps(loaded.to_dict())) == document


def test_an_archive_is_summarised_alike_however_it_is_read(tmp_path, result, monkeypatch):
    """Each client comes in two of the files."""
    (folder := tmp_path / "in").mkdir()
    visits = [visit(name, at, at * 10**8) for at, name in enumerate(NAMES)]
    for at in range(3):
        (folder / f"{at}.pcap").write_bytes(merged(v for n, v in enumerate(visits) if n % 3 != at))
    whole = nettimer.analyze_archive(folder, by="prefix/29")
    assert (whole.summary.down, whole.summary.waited_ns) == (
        result.summary.down,
        2 * result.summary.waited_ns,
    )
    kept = "analyze", folder, "--by", "prefix/29", "--out", tmp_path / "out"
    expected = json.loads(json.dumps(whole.to_dict()))
    assert cli_json(*kept, "--jobs", 2) == expected == cli_json(*kept)
    assert "The 3 files hold 20 hosts." in cli(*kept).stdout
    assert len((tmp_path / "out/summary.csv").read_text().splitlines()) == 1 + 2 * len(result.paths)
    monkeypatch.setattr(runs, "FOLLOWED", 4)
    brief = nettimer.analyze_archive(folder, by="prefix/29", out=tmp_path / "out", brief=True)
    assert brief.summary == whole.summary and len(brief.files[0].result.paths) == 4
