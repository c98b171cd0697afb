"""Nothing is lost, scripts are not misled, and habits from other tools are understood."""

import os
import signal
import socket
import struct
import subprocess
import sys
from types import SimpleNamespace

import pytest
import synth
from conftest import ROOT, capture, cli
from prometheus_client import CollectorRegistry

import nettimer
from nettimer import units
from nettimer.active import replies, sockets
from nettimer.report import metrics

CLEAN = synth.pcap(synth.transfer(17e6)[1])
COMMAND = [sys.executable, "-m", "nettimer"]


@pytest.mark.parametrize("name", ["a.pcap", "a.csv", "a.png"])
@pytest.mark.parametrize(
    "words",
    [
        ("analyze", capture("clean"), "--report"),
        ("analyze", capture("clean"), "--series"),
        ("probe", "127.0.0.1", "--write"),
        ("watch", "lo", "--write"),
    ],
)
def test_no_output_replaces_a_capture(save, words, name):
    done = cli(*words, file := save(CLEAN, name))
    assert (done.returncode, file.read_bytes()) == (2, CLEAN) and "is a capture" in done.stderr


def test_no_output_replaces_an_input_by_another_name(key_file, tmp_path):
    os.link(key_file, tmp_path / "r.html")
    done = cli("probe", "127.0.0.1", "--key-file", key_file, "--report", tmp_path / "r.html")
    assert "overwritten" in done.stderr


@pytest.mark.parametrize("more", [(), ("--series", "-")])
def test_a_closed_pipe_costs_no_file(tmp_path, more):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = "analyze", capture("clean"), "--summary", tmp_path / "s.csv", *more
    done = cli(*arguments, capture_output=False, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0 and "measured" in (tmp_path / "s.csv").read_text()


@pytest.mark.parametrize("option", ["--series", "--report"])
def test_a_full_disk_costs_only_that_file(option, tmp_path):
    done = cli("analyze", capture("clean"), option, "/dev/full", "--summary", tmp_path / "s.csv")
    assert done.returncode == 2 and "cannot write /dev/full" in done.stderr
    assert "Mb/s" in done.stdout and (tmp_path / "s.csv").exists()


def test_an_empty_capture_cannot_meet_an_expectation(save, tmp_path):
    save(CLEAN, "a.pcap")
    assert cli("analyze", tmp_path, "--expect", "1M").returncode == 0
    save(synth.pcap([]), "b.pcap")
    assert cli("analyze", tmp_path, "--expect", "1M").returncode == 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupt_gives_its_status_and_leaves_no_draft(tmp_path, number):
    os.mkfifo(tmp_path / "in")
    command = [*COMMAND, "analyze", tmp_path / "in", "--series", tmp_path / "s.csv"]
    with (
        subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE) as process,
        open(tmp_path / "in", "wb"),  # which returns once it has started to read
    ):
        assert list(tmp_path.glob(".*.part"))
        process.send_signal(number)
        assert (process.wait(30), process.stderr.read()) == (128 + number, b"")
    assert [entry.name for entry in tmp_path.iterdir()] == ["in"]


def test_those_signals_reach_children_of_a_test_run_that_ignores_them():
    ignoring = ["sh", "-c", 'trap "" INT HUP; exec "$@"', "sh", sys.executable, "-m", "pytest"]
    chosen = [__file__, "-k", "gives_its_status", "--timeout", "40", "-p", "no:cacheprovider"]
    done = subprocess.run([*ignoring, *chosen], capture_output=True, text=True, cwd=ROOT)
    assert "3 passed" in done.stdout


def test_an_interrupt_during_start_up_is_quiet():
    script = """
import signal, sys
sys.addaudithook(lambda _, args: args[:1] == ("typer",) and signal.raise_signal(2))
from nettimer.__main__ import main
main()"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (130, b"")


def test_durations_and_sizes_have_their_own_units():
    durations = {"30": 30, "1m": 60, "500ms": 0.5, "1h30m": 5400, "2 min": 120, "1.5s": 1.5}
    assert {text: units.parse_duration(text) for text in durations} == durations
    assert not any(map(units.parse_duration, ("", "0", "1M", "1k", "1m30", "-1", "5MB", "nan")))
    sizes = {"5M": 5e6, "5MB": 5e6, "2KiB": 2048, "1m": 1e6, "5s": None, "1kKiB": None}
    assert {text: units.parse_size(text) for text in sizes} == sizes


def test_the_series_goes_to_standard_output(tmp_path):
    done = cli("analyze", capture("clean"), "--series", "-", cwd=tmp_path)
    assert {line.count(",") for line in done.stdout.splitlines()} == {8} and "Mb/s" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (("-r", "a.pcap"), "17.0 Mb/s"),
        (("a.pcap",), "17.0 Mb/s"),
        (("analyze", "-r", "a.pcap"), "17.0 Mb/s"),
        (("analyze", "*.pcap"), "17.0 Mb/s"),
        (("analyze", "a.pcapng"), "Did you mean a.pcap?"),
        (("analyze", "-i", "eth0"), "nettimer watch"),
        (("watch", "-r", "a.pcap"), "nettimer analyze"),
        (("-i", "nosuch0"), "no interface 'nosuch0'"),
        (("analyze", "a.pcap", "port", "80"), "--port"),
        (("analyze", "a.pcap", "--port", "80"), "No packet matches"),
        (("analyze", "a.pcap", "--host", "192.0.2.1:80"), "with --port"),
        (("analyze", "a.pcap", "--report", "r.pdf"), "use --plot"),
        (("analyze", "a.pcap", "--plot", "r.html"), "use --report"),
    ],
)
def test_what_was_meant_or_a_hint(save, tmp_path, words, hint):
    save(CLEAN, "a.pcap")
    done = cli(*words, cwd=tmp_path)
    assert hint in done.stdout + done.stderr


def test_a_target_may_name_its_port():
    targets = {
        "192.0.2.1:80": ("192.0.2.1", 80),
        "[2001:db8::1]:80": ("2001:db8::1", 80),
        "2001:db8::1:80": ("2001:db8::1:80", 7),
        "https://host.example/path": ("host.example", 7),
    }
    assert {text: sockets.target(text, 7) for text in targets} == targets


def test_a_registry_learns_the_metrics_names():
    registry = CollectorRegistry()
    registry.register(metrics.Metrics())
    with pytest.raises(ValueError, match="Duplicated"):
        registry.register(metrics.Metrics())


def test_what_bsd_systems_deliver_is_understood(monkeypatch):
    monkeypatch.setattr(sockets, "IS_LINUX", False)
    timeval = (socket.SOL_SOCKET, 2, struct.pack("@li4x", 1_700_000_000, 250_000))
    assert sockets.stamp_ns([timeval]) == 1_700_000_000_250_000_000
    link, reply = SimpleNamespace(_is_ipv6=False), bytes(16)
    assert [
        replies.EchoLink._without_ip(link, packet) for packet in (reply, synth.ip(reply, 1))
    ] == [reply] * 2
    with pytest.raises(nettimer.NettimerError, match="only on Linux"):
        nettimer.probe("127.0.0.1", via="tcp", port=9)
