"""--write replaces what nettimer recorded, and nothing else."""

import gzip
import os
import threading

import pytest
import synth
from conftest import ROOT, cli, unavailable

from nettimer.active.session.server import Server

OWN = {
    str(path.relative_to(ROOT / "tests/released")): gzip.decompress(path.read_bytes())
    for path in sorted((ROOT / "tests/released").rglob("*.pcap*.gz"))
}


@pytest.fixture(scope="module")
def target():
    server = Server(0, "127.0.0.1")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"127.0.0.1:{server.port}"
    server.stop()


@pytest.mark.parametrize("name", OWN)
def test_a_scheduled_probe_runs_again_and_again(name, save, target):
    file, contents = save(OWN[name], "last.pcap"), {OWN[name]}
    for _ in range(2):
        assert cli("probe", target, "--max-bytes", "100k", "--write", file).returncode == 0
        contents.add(file.read_bytes())
    assert len(contents) == 3


def test_a_scheduled_watch_runs_again_and_again(save):
    if os.geteuid():
        unavailable("capturing needs root")
    file = save(OWN["watch.pcapng.gz"], "last.pcapng")
    for _ in range(2):
        assert (
            cli("watch", "lo", "--bpf", "port 9", "--duration", 0.1, "--write", file).returncode
            == 0
        )
        assert 0 < len(file.read_bytes()) < len(OWN["watch.pcapng.gz"])


@pytest.mark.parametrize(
    "words", [("probe", "127.0.0.1:9"), ("watch", "nowhere0"), ("watch", "lo", "--bpf", "no such")]
)
def test_a_run_that_fails_to_start_keeps_the_old_recording(words, save):
    file = save(OWN["probe.pcap.gz"], "last.pcap")
    done = cli(*words, "--write", file)
    assert done.returncode and "is a capture" not in done.stderr
    assert file.read_bytes() == OWN["probe.pcap.gz"]


def test_a_sniffers_capture_of_probes_is_not_ours(save):
    own = OWN["probe.pcap.gz"]
    sniffed = own[:24] + synth.pcap([(synth.START_NS, own[40:108] + bytes(60), 1500)])[24:]
    assert "is a capture" in cli("probe", "127.0.0.1:9", "--write", save(sniffed)).stderr
    assert "is a capture" in cli("probe", "127.0.0.1:9", "--report", save(own)).stderr
