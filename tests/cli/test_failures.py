"""When the system fails us, there is a message and no traceback."""

import re
import struct
import subprocess
import sys

import pytest
from conftest import ROOT, capture, cli


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_running_out_of_memory(jobs):
    script = """
import numpy, sys
from nettimer.__main__ import main
from nettimer.passive.methods import auto
auto.assess = lambda *_: numpy.zeros(1 << 50)
main()"""
    command = [sys.executable, "-c", script, "analyze", capture("clean"), "--json", "--jobs", jobs]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr[:23]) == (1, "nettimer: out of memory")
    assert '"code": "memory"' in done.stdout


def test_an_error_that_cannot_be_printed():
    with open("/dev/full", "w") as full:
        done = cli("analyze", "missing", "--json", capture_output=False, stdout=full, stderr=-1)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.parametrize("window_log", [32, 40])
def test_too_large_a_zstd_window(save, window_log):
    frame = struct.pack("<IBB", 0xFD2FB528, 0, window_log - 10 << 3) + b"\x21\0\0" + bytes(4)
    message = cli("analyze", save(frame, "a.pcap.zst")).stderr
    assert "--long=31" in message and "Copy it" not in message


def test_the_unit_runs_what_its_install_line_puts_there():
    """Debian 12's pipx has no --global, but reads these settings."""
    unit = (ROOT / "docs/nettimer.service").read_text()
    folder = re.search(r"PIPX_BIN_DIR=(\S+) pipx install \.$", unit, re.M)[1]
    assert f"ExecStart={folder}/nettimer " in unit
