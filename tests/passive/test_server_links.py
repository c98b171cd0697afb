"""A server's own capture: its line, and what is said of its clients."""

import json

import laptop
import pytest
import synth
from conftest import CAPTURES, TRUTH, capture, cli
from populations import FIRST_CLIENT, SERVER, many_clients, merged, visit

import nettimer


def line_up(result):
    return next(link for link in result.links if link.direction == "up")


@pytest.mark.parametrize(
    ("names", "apart_ns"),
    [
        (["clean.snd"] * 6, 10**10),  # one at a time, so nothing tells whose the limit is
        (["clean.snd"] * 6, 10**8),
        (["clean.snd"] * 9, 10**9),  # one comes as another goes, and the total holds
        (["clean.snd", "bbr.snd", "loaded.snd", "shaper.snd"] * 2, 3 * 10**8),
    ],
)
def test_clients_behind_links_of_their_own_do_not_show_the_servers(names, apart_ns):
    result = nettimer.analyze(many_clients(names, apart_ns))
    line = line_up(result)
    assert (line.host, line.is_server, line.reason_code) == (SERVER, True, "not_filled")
    truths_bps = [TRUTH[name.removesuffix(".snd")]["capacity_bps"] for name in names]
    assert 0.7 * max(truths_bps) < line.low_bps < sum(truths_bps)
    served = [path for path in result.paths if path.src == SERVER]
    assert not any(path.limit or path.transfer.own_traffic_ns for path in served)
    assert not any("nettimer line" in (path.reason or "") for path in result.paths)


def test_the_bound_is_what_the_clients_got_together():
    line = line_up(nettimer.analyze(many_clients(["clean.snd"] * 6)))
    assert line.low_bps == pytest.approx(6 * TRUTH["clean"]["capacity_bps"], rel=0.15)


def test_clients_that_are_each_slower_fill_the_link_together():
    truth = json.loads((CAPTURES / "servers/truth.jsonl").read_text().splitlines()[0])
    assert max(truth["clients_bps"]) < 0.7 * truth["rate_bps"]
    line = line_up(nettimer.analyze(CAPTURES / "servers/full.snd.pcap.gz"))
    assert line.capacity_bps == pytest.approx(truth["rate_bps"], rel=0.1)


@pytest.mark.parametrize(
    ("name", "is_server"), [("clean", True), ("browse", None), ("causes/window-2", None)]
)
def test_the_end_that_answers_the_handshake_is_the_server(name, is_server):
    assert nettimer.analyze(capture(name)).links[0].is_server is is_server


def test_one_client_is_described_from_the_servers_side(save):
    text = cli("analyze", save(many_clients(["clean.snd"] * 3)), "--host", FIRST_CLIENT).stdout
    assert text.startswith(f"Path from {SERVER} to {FIRST_CLIENT}: capacity 5.2")
    assert f"The download by {FIRST_CLIENT} from" in text and "A faster link would" in text


@pytest.mark.parametrize(("port", "skipped"), [(443, 0), (443, 9), (50_051, 0)])
def test_a_path_has_its_servers_port(port, skipped):
    records = visit("causes/short-1.snd", 0, port=port)[skipped:]
    assert [path.port for path in nettimer.analyze(merged([records])).paths] == [port, port]


@pytest.mark.parametrize("name", ["full", "tiers"])
def test_watch_reads_a_servers_link_as_analyze_does(name, monkeypatch):
    result = nettimer.analyze(file := CAPTURES / f"servers/{name}.snd.pcap.gz")
    monkeypatch.setattr(laptop, "B", line_up(result).host)
    monkeypatch.setattr(laptop, "BATCH_NS", 250_000_000)
    (server := laptop.Laptop(monkeypatch)).play(synth.records_of(file))
    server.monitor.finish()
    live, whole = server.monitor.snapshot().interfaces[0].up.link, line_up(result)
    assert (live.is_server, live.reason_code) == (True, whole.reason_code)
    assert live.low_bps == pytest.approx(whole.low_bps, rel=0.15)
