"""Live capture on the lab's hosts."""

import contextlib
import json
import pathlib
import re
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import cli, conforms, need

import nettimer
from tools import lab
from tools.lab import programs, web

pytestmark = pytest.mark.lab
FAST = "rate=1e9,delay=0.005"
DOWNLINK = f"{FAST}/rate=20e6"


@contextlib.contextmanager
def watching(*options, host="client"):
    """Yields the process, and a list that its events are added to."""
    with lab.running(host, *lab.NETTIMER, "watch", "--json", "--duration", 60, *options) as watch:
        events = [json.loads(watch.stdout.readline())]
        whole = (json.loads(line) for line in watch.stdout if line.endswith("\n"))
        # Read meanwhile, or a full pipe stops it.
        reading = ThreadPoolExecutor(1).submit(lambda: [events.append(event) for event in whole])
        yield watch, events
        watch.send_signal(signal.SIGINT)
        reading.result()
        assert all(map(conforms, events))
        assert watch.stderr.read() == ""


def download(seconds, target=lab.SERVER):
    subprocess.run(
        lab.on("client", *programs.TRAFFIC, "download", target, "cubic", seconds), check=True
    )


def estimates(events, src=lab.SERVER):
    return [
        event for event in events if event["type"] == "estimate" and event["path"]["src"] == src
    ]


def test_a_download_through_two_changes_and_its_saved_capture(tmp_path):
    file = tmp_path / "seen.pcapng"
    with (
        lab.path(FAST, f"{DOWNLINK},at=1.5,to=5e6,back=3"),
        programs.sink(),
        watching("--write", file) as (watch, events),
    ):
        download(4.5)
        assert "CapEff:\t0000000000000000" in pathlib.Path(f"/proc/{watch.pid}/status").read_text()
        assert b"PROMISC" not in subprocess.check_output(lab.on("client", "ip", "-d", "link"))
        time.sleep(2.2)
        watch.kill()
    assert [
        event["change"]["to_bps"] for event in events if event["type"] == "change"
    ] == pytest.approx([5e6, 20e6], rel=0.05)
    first, last = estimates(events)[0], estimates(events)[-1]
    assert (first["path"]["capacity_bps"], last["path"]["capacity_bps"]) == pytest.approx(
        (20e6, 20e6), rel=0.05
    )
    saved = nettimer.analyze(file)
    assert (saved.paths[0].capacity_bps, len(saved.paths[0].changes)) == pytest.approx(
        (last["path"]["capacity_bps"], 2), rel=0.01
    )
    assert subprocess.check_output([need("tshark"), "-r", file]).count(b"\n") == saved.input.frames


@pytest.mark.slow
def test_browsing_alone_shows_a_slotted_link_and_its_move_to_a_slower_one():
    with (
        lab.path(f"{FAST}/rate=34e6,batch=2e-3,queue=0.1,at=6,to=11e6/rate=1e8", FAST),
        programs.sites(),
        watching(host="server") as (_, events),
    ):
        subprocess.run(lab.on("server", *programs.TRAFFIC, "browse", "cubic", 3, 22), check=True)
    lines = [e["link"] for e in events if e["type"] == "link" and e["direction"] == "down"]
    rates = [line["capacity_bps"] for line in lines if line["capacity_bps"]]
    assert pytest.approx(34e6, rel=0.1) in rates and rates[-1] == pytest.approx(11e6, rel=0.1)
    assert lines[-1]["host"] == lab.SERVER and lines[-1]["peers"] > 10


def test_scapys_capture_and_a_filter():
    with lab.path(FAST, DOWNLINK), programs.sink():
        for options in (("--capture", "scapy"), ()):
            with watching("eth0", "--bpf", "ip6 and tcp port 5000", *options) as (_, events):
                download(0.3)
                download(0.7, lab.SERVER6)
            assert estimates(events) == []
            assert estimates(events, lab.SERVER6)[-1]["path"]["capacity_bps"] == pytest.approx(
                20e6, rel=0.05
            )


def test_libpcap_as_on_windows_keeps_short_frames_in_a_large_buffer(monkeypatch):
    monkeypatch.setenv("SCAPY_USE_LIBPCAP", "yes")
    with lab.path(FAST, DOWNLINK), programs.sink():
        with watching("eth0", "--capture", "scapy") as (_, events):
            download(0.7)
            announced = subprocess.check_output(lab.on("client", "ss", "-0eb"), text=True)
        refused = cli("watch", "eth0", "--capture", "scapy", "--bpf", "tcp prt", host="client")
    block_bytes, blocks = map(int, re.search(r"blk_size:(\d+),blk_nr:(\d+)", announced).groups())
    assert block_bytes * blocks >= 4 << 20 and "0x06 0 0 160," in announced
    assert estimates(events)[-1]["path"]["capacity_bps"] == pytest.approx(20e6, rel=0.05)
    assert refused.returncode == 2 and "Check --bpf" in refused.stderr


@pytest.mark.slow
def test_two_interfaces_are_ranked_while_one_comes_and_goes():
    def add_eth1():
        lab.run(
            "client",
            f"""
            ip link add name eth1 type veth peer name eth1 netns {lab.namespace("near")}
            ip addr add 192.0.2.130/32 dev eth1; ip link set eth1 up
            sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.eth1.rp_filter=0
            ip route add 198.51.100.2/32 via 192.0.2.254 dev eth1 onlink""",
        )
        lab.run(
            "near",
            """
            ip link set eth1 up; ip route add 192.0.2.130/32 dev eth1
            tc qdisc add dev eth1 root tbf rate 6mbit burst 1600 latency 80ms""",
        )

    def screen():
        time.sleep(1.2)
        lines = subprocess.check_output([*tmux, "capture-pane", "-p"], text=True).splitlines()
        blocks = "\n".join(lines).split("\n\n")
        return {block[:4]: block for block in blocks if block.startswith("eth")}

    def capacities():
        fetch = "import urllib.request as u; print(u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9462').read().decode())"
        lines = subprocess.check_output(
            lab.on("client", sys.executable, "-c", fetch), text=True
        ).splitlines()
        return {
            line.split('"')[3]: float(line.split()[1])
            for line in lines
            if line.startswith("nettimer_interface_capacity")
        }

    tmux = [need("tmux"), "-L", lab.namespace("tmux")]
    with lab.path(FAST, DOWNLINK), programs.sink(), contextlib.ExitStack() as cleanup:
        lab.run("server", "ip addr add 198.51.100.2/24 dev eth0")
        add_eth1()
        command = shlex.join(
            lab.on(
                "client",
                *lab.NETTIMER,
                "watch",
                "eth0",
                "eth1",
                "--duration",
                60,
                "--metrics",
                9462,
            )
        )
        subprocess.run([*tmux, "new-session", "-d", "-x", "80", "-y", "24", command], check=True)
        cleanup.callback(subprocess.run, [*tmux, "kill-server"])
        assert any(screen() for _ in range(10))
        for _ in ("at first", "after eth1 is back"):
            download(0.7)
            download(1.2, "198.51.100.2")
            rows = screen()
            assert (
                "20.0 Mb/s" in rows["eth0"]
                and "fastest" in rows["eth0"]
                and "fastest" not in rows["eth1"]
            )
            assert capacities() == pytest.approx({"eth0": 20e6, "eth1": 6e6}, rel=0.05)
            lab.run("client", "ip link del eth1")
            assert screen()["eth1"] == "eth1 is down"
            add_eth1()
            assert screen()["eth1"].count("not known") == 2


def test_live_rbpp_through_nat(key_file):
    with (
        lab.path(FAST, DOWNLINK, nat=True),
        programs.sink(),
        lab.serving("--key-file", key_file, "--share-timings"),
        watching("eth0", "--peer", lab.SERVER, "--key-file", key_file) as (_, events),
    ):
        download(1.5)
    path = estimates(events)[-1]["path"]
    assert (path["method"], path["capacity_bps"]) == ("rbpp", pytest.approx(20e6, rel=0.05))


def test_a_path_that_stays_at_least_is_probed():
    with (
        lab.path(FAST, DOWNLINK),
        programs.sink("client"),
        lab.serving("--open"),
        watching("eth0", "--probe", lab.SERVER) as (watch, events),
    ):
        subprocess.run(
            lab.on("server", *programs.TRAFFIC, "udp", lab.CLIENT, 1200, 1, 0.005, 200), check=True
        )
        while watch.poll() is None and not any("probe" in e["path"] for e in estimates(events)):
            time.sleep(0.1)
    first, last = estimates(events)[0]["path"], estimates(events)[-1]["path"]
    assert (first["verdict"], last["method"]) == ("at_least", "probe")
    assert last["capacity_bps"] == pytest.approx(20e6, rel=0.05)


def test_drops_in_a_full_ring_are_reported():
    with lab.path(FAST, FAST), programs.sink("client"), watching("lo") as (watch, events):
        watch.send_signal(signal.SIGSTOP)
        subprocess.run(
            lab.on("client", *programs.TRAFFIC, "udp", "127.0.0.1", 100, 1, 0.005, 800), check=True
        )
        watch.send_signal(signal.SIGCONT)
        time.sleep(0.5)
    assert 0 < sum(event.get("dropped", 0) for event in events) < 2 * 800


def test_without_the_right_to_capture_it_points_to_line():
    with lab.hosts("client"):
        command = lab.on("client", *web.UNPRIVILEGED, *lab.NETTIMER, "watch")
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (1, "")
    assert "`nettimer line`" in done.stderr and "sudo" in done.stderr


def test_python_gets_the_same_events():
    code = "import nettimer; print(*(e.interface for e in nettimer.watch(duration_s=0.2)))"
    with lab.path(FAST):
        assert set(
            subprocess.check_output(lab.on("client", sys.executable, "-c", code), text=True).split()
        ) == {"eth0", "lo"}


def test_an_interface_whose_name_is_not_utf8():
    odd = "$(printf 'a\\377b')"
    with lab.path(FAST, DOWNLINK), programs.sink():
        lab.run(
            "client",
            f"ip link add {odd} type veth peer name c; ip link set {odd} up; ip link set c up",
        )
        with watching() as (_, events):
            download(0.7)
    assert "a\udcffb" in {event["interface"] for event in events}
    assert estimates(events)[-1]["path"]["capacity_bps"] == pytest.approx(20e6, rel=0.05)
