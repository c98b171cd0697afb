"""Real probes over the lab's emulated paths."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, cli, cli_json

import nettimer
from tools import lab
from tools.bench import lines as bench

pytestmark = pytest.mark.lab
# Slow enough that a busy machine's 20 us of jitter is little of each link's time for a packet.
ROUTERS = "rate=40e6,delay=0.001,router=1/rate=8e6,delay=0.001,router=1/rate=16e6,router=1"
POWERLESS = ("setpriv", "--bounding-set=-all", "--inh-caps=-all")


def slowly(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def drop(host, hook, match):
    chain = f"add chain inet f c {{ type filter hook {hook} priority 0; }}"
    lab.run(host, f"nft 'add table inet f; {chain}; add rule inet f c {match} drop'")


def probe(target, *options):
    return cli_json("probe", target, *options, host="client")


@pytest.mark.parametrize("target", [lab.SERVER, lab.SERVER6])
def test_both_directions_behind_nat(target, key_file, tmp_path):
    with (
        lab.path("rate=1e9,delay=0.005/rate=30e6,load=0.3", "rate=9e6,delay=0.005", nat=True),
        lab.serving("--key-file", key_file),
    ):
        up, down = probe(target, "--key-file", key_file, "--write", tmp_path / "p.pcap")["paths"]
    assert (up["dst"], down["src"]) == (target, target)
    assert (up["capacity_bps"], down["capacity_bps"]) == pytest.approx((30e6, 9e6), rel=0.05)
    assert (up["available_bps"], down["available_bps"]) == pytest.approx((21e6, 9e6), rel=0.2)
    saved = {path.src: path.capacity_bps for path in nettimer.analyze(tmp_path / "p.pcap").paths}
    assert saved == {path["src"]: path["capacity_bps"] for path in (up, down)}


def test_a_second_address_a_small_mtu_and_blocked_udp():
    with lab.path("rate=20e6,delay=0.005", "rate=20e6,delay=0.005"), lab.serving("--open"):
        lab.run("server", "ip addr add 198.51.100.7/24 dev eth0")
        lab.run("near", "ip link set wa mtu 1300")
        paths = probe("198.51.100.7")["paths"]
        assert [path["capacity_bps"] for path in paths] == pytest.approx([20e6] * 2, rel=0.05)
        drop("far", "forward", "meta l4proto udp")
        assert probe(lab.SERVER)["error"]["code"] == "udp_blocked"


@pytest.mark.parametrize(
    ("rate_bps", "target"),
    [slowly(2e6, lab.SERVER), (20e6, lab.SERVER6), slowly(100e6, lab.SERVER)],
)
def test_single_ended_under_load(rate_bps, target):
    with lab.path(f"rate=1e9,delay=0.005/rate={rate_bps},load=0.3,queue=0.2"):
        for via in (["icmp"], ["tcp", "--port", 443]):
            (path,) = probe(target, "--via", *via)["paths"]
            assert path["capacity_bps"] == pytest.approx(rate_bps, rel=0.05)


def test_tcp_gives_the_forward_direction_and_leaves_nothing_half_open():
    with lab.path("rate=50e6,delay=0.005", "rate=5e6,delay=0.005"), lab.serving("--open"):
        echoed = probe(lab.SERVER, "--via", "icmp")
        assert echoed["paths"][0]["capacity_bps"] == pytest.approx(5e6, rel=0.05)
        assert "slower of the two" in echoed["warnings"][0]
        for _ in ("stray acks get through", "only SYNs do"):
            (path,) = probe(lab.SERVER, "--via", "tcp", "--port", 7462)["paths"]
            assert path["capacity_bps"] == pytest.approx(50e6, rel=0.05)
            drop("far", "forward", "tcp flags == ack")
        assert subprocess.check_output(lab.on("server", "ss", "-Htn", "state", "syn-recv")) == b""


def test_filtering_rate_limits_and_missing_rights_are_named():
    with lab.path("rate=20e6,delay=0.002"):
        for words in (
            ["probe", lab.SERVER, "--via", "icmp"],
            ["probe", lab.SERVER, "--via", "tcp", "--port", 1],
            ["watch"],
        ):
            done = subprocess.run(
                lab.on("client", *POWERLESS, *lab.NETTIMER, *words, "--json"), capture_output=True
            )
            assert (
                json.loads(done.stdout)["error"]["code"] == "permission"
                and b"run: sudo " in done.stderr.lower()
            )
        drop("server", "input", "icmp type echo-request limit rate over 2/second burst 2 packets")
        assert (
            "rate limited"
            in probe(lab.SERVER, "--via", "icmp", "--max-time", 4)["paths"][0]["reason"]
        )
        drop("server", "input", "icmp type echo-request")
        assert probe(lab.SERVER, "--via", "icmp")["error"]["code"] == "filtered"


@pytest.mark.parametrize(
    ("load", "target", "rel"), [(0, lab.SERVER6, 0.1), slowly(0.3, lab.SERVER, 0.2)]
)
def test_hops(load, target, rel):
    with lab.path(ROUTERS.replace("router=1", f"router=1,load={load}")):
        route = cli_json("hops", target, "--max-hops", 4, host="client")
    first, *links = route["hops"]
    assert first["verdict"] == "at_least"
    assert [hop["capacity_bps"] for hop in links] == pytest.approx([40e6, 8e6, 16e6], rel=rel)
    assert [hop["narrow"] for hop in links] == [False, True, False]


@pytest.mark.slow
def test_hops_passes_a_silent_router_and_reaches_the_target():
    with lab.path("rate=10e6,router=1,silent=1"):
        table = cli("hops", lab.SERVER, host="client").stdout
    assert "  2  *" in table and f"  4  {lab.SERVER}" in table and "does not answer" in table


def test_the_readmes_recipe_works_between_two_hosts(tmp_path):
    pages = (ROOT / "docs/protocol.md").read_text(), (ROOT / "README.md").read_text()
    recipe = re.search(r"```sh\n([^`]*nettimer serve[^`]*)```", pages[0])[1].splitlines()
    recipe.append(re.search(r"^\$ (nettimer probe .*)", pages[1], re.M)[1])
    make_key, serve, measure = (f"cd {tmp_path} && exec {line}" for line in recipe)
    path = f"PATH={Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(["env", path, "sh", "-c", make_key], check=True)
    with (
        lab.path("rate=20e6,delay=0.005", "rate=50e6,delay=0.005"),
        lab.running("server", "env", path, "sh", "-c", serve) as server,
    ):
        assert "Listening" in server.stdout.readline()
        text = subprocess.check_output(
            lab.on("client", "env", path, "sh", "-c", measure), text=True
        )
    rates = [float(rate) for rate in re.findall(r"Capacity +([\d.]+) Mb/s", text)]
    assert rates == pytest.approx([20, 50], rel=0.05) and "--sustained" in text


@pytest.mark.parametrize("name", ["cable", "policer", "2.5G"])
def test_links_with_the_kernels_own_shapers(name):
    line = bench.LINES[name]
    with bench.built(line), lab.serving("--open"):
        (path,) = probe(lab.SERVER, "--direction", "up", *line.options)["paths"]
    assert path["capacity_bps"] == pytest.approx(line.capacity_bps, rel=0.1)
    assert path.get("bucket", {}).get("kind") == {"cable": "shaper", "policer": "policer"}.get(name)


AS_ELSEWHERE = """
import json, socket, sys, nettimer
from nettimer.active import sockets, systems
{}
print(json.dumps(nettimer.probe(sys.argv[1], via="icmp").to_dict()))"""


def echoed(rate_bps, system):
    with lab.path(f"rate={rate_bps},delay=0.005"):
        command = lab.on("client", sys.executable, "-c", AS_ELSEWHERE.format(system), lab.SERVER)
        return json.loads(subprocess.check_output(command))


@pytest.mark.slow
def test_echoes_without_kernel_stamps():
    slow, fast = (echoed(rate, "systems.HAS_MESSAGES = False")["paths"][0] for rate in (8e6, 3e8))
    assert slow["capacity_bps"] == pytest.approx(8e6, rel=0.1) and not slow["probe"]["packets_lost"]
    assert fast["verdict"] != "measured" and (fast["low_bps"] or 0) < 3e8


def test_echoes_with_little_room():
    """The buffer holds 6 ms of replies. A longer stall overflows it, and must be owned up to."""
    result = echoed(12e6, "sockets._BUFFER_BYTES = 8000")
    (path,), is_owned = result["paths"], any("buffer" in warning for warning in result["warnings"])
    assert path["capacity_bps"] == pytest.approx(12e6, rel=0.1)
    assert path["probe"]["packets_lost"] <= is_owned * path["packets"] / 20


def test_echoes_that_return_in_slots():
    with lab.path("rate=9e6,delay=0.01", "rate=48e6,load=0.2,batch=1e-3/rate=1e9"):
        (path,) = cli_json("probe", lab.SERVER, "--via", "icmp", host="client")["paths"]
    assert path["capacity_bps"] == pytest.approx(9e6, rel=0.06)
