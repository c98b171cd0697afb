"""A real Windows Python under Wine, which `make test-windows` builds. It cannot capture."""

import json
import os
import re
import shutil
import subprocess
import threading

import pytest
import web
from conftest import ROOT, TRUTH, capture, cli_json, conforms, need, unavailable
from remembered import reading, visited

import nettimer
from nettimer.networks.routers import linux
from tools.lab import standin
from tools.lab.web import certify

pytestmark = pytest.mark.windows
HOME = ROOT / ".venv/windows"
SETTING = {
    "WINEPREFIX": str(HOME / "prefix"),
    "WINEDEBUG": "-all",
    "WINEDLLOVERRIDES": "ucrtbase=n,b;wpcap=d",  # Wine has a stub of Npcap
}


@pytest.fixture(scope="module", autouse=True)
def wine():
    if not (HOME / "py/python.exe").exists():
        unavailable("needs `make test-windows`")
    setting = os.environ | SETTING
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    # Started apart, so that Wine's own services do not hold a test's pipes open.
    subprocess.run([need("wineserver"), "-p120"], env=setting, **quiet)
    subprocess.run([need("wine"), "cmd", "/c", "exit"], env=setting, timeout=120, **quiet)
    yield
    subprocess.run(["wineserver", "-k"], env=setting, **quiet)


# Python takes many seconds to start under Wine, so one process runs several commands.
SEVERAL = """
import contextlib, io, json, sys
from nettimer import cli
done = []
for sys.argv[1:] in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        with contextlib.redirect_stderr(io.StringIO()) as err:
            done.append((cli.run(), out.getvalue(), err.getvalue()))
print(json.dumps(done))"""


def start(*words, **more):
    """Wine takes only pipes as standard streams."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = ["wine", HOME / "py/python.exe", *words]
    return subprocess.Popen(command, cwd=ROOT, env=os.environ | SETTING | more, text=True, **pipes)


def run(*commands, **more):
    """Each command's exit status, output and errors."""
    with start("-c", SEVERAL, **more) as process:
        try:
            out, err = process.communicate(
                json.dumps([list(map(str, command)) for command in commands]), 180
            )
        finally:
            process.kill()
    assert (process.returncode, err) == (0, "")
    return json.loads(out)


def document(done):
    return conforms(json.loads(done[1]))


def test_analyze_and_an_archive(tmp_path):
    names, file = ("clean", "lossy"), capture("browse").relative_to(ROOT)
    (folder := tmp_path / "in").mkdir()
    for name in names:
        shutil.copy(capture(name), folder)
    archive = "analyze", f"Z:{folder}", "--out", f"Z:{tmp_path}/out", "--jobs", 2
    one, first, again = run(("analyze", file, "--json"), (*archive, "--json"), archive)
    assert document(one) == cli_json("analyze", file)
    rates_bps = [file["result"]["paths"][0]["capacity_bps"] for file in document(first)["files"]]
    assert rates_bps == pytest.approx([TRUTH[name]["capacity_bps"] for name in names], rel=0.05)
    assert "2 already done" in again[1]


def is_bounded(path):
    """Loopback has no capacity to find, but the probes must arrive and be timed."""
    return path["low_bps"] > 1e6 and path["probe"]["packets_lost"] < path["packets"] / 2


def test_serve_and_probe_over_loopback(tmp_path):
    with start("-m", "nettimer", "serve", "--port", "0", "--bind", "127.0.0.1", "--json") as server:
        try:
            port, file = json.loads(server.stdout.readline())["port"], f"Z:{tmp_path}/a.pcap"
            (done,) = run(
                ("probe", f"127.0.0.1:{port}", "--max-time", 8, "--write", file, "--json")
            )
            from_linux = nettimer.probe("127.0.0.1", port=port, max_time_s=8).to_dict()
        finally:
            server.kill()
    assert list(map(is_bounded, document(done)["paths"] + from_linux["paths"])) == [True] * 4
    assert nettimer.analyze(tmp_path / "a.pcap").paths


def test_download_over_loopback(tmp_path):
    certificate = certify(tmp_path, "IP:127.0.0.1")
    with web.serving(web.large, certificate) as (url, received):
        commands = ("download", url, "--json", "--max-time", 3), ("download", "http://127.0.0.1:9")
        done, refused = run(*commands, SSL_CERT_FILE=f"Z:{certificate}")
    assert 1e6 < document(done)["links"][0]["low_bps"] < 70e6 and 1 < len(received) <= 4
    assert refused[0] == 1 and "cannot reach" in refused[2]


def test_line_over_loopback():
    """Wine does not tell which bytes were acked, so there the way up must be refused."""
    with standin.Server("127.0.0.1", 0, standin.Settings("librespeed")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        (done,) = run(("line", f"http://127.0.0.1:{server.server_address[1]}", "--json"))
        server.shutdown()
    (down,), (warning,) = document(done)["links"], document(done)["warnings"]
    assert done[0] == 1 and down["low_bps"] > 1e6 and "does not tell" in warning


def test_windows_tables_hold_the_routers_that_linuxs_do():
    """Wine fills them from Linux's."""
    code = (
        "import psutil; from nettimer.networks import routers as r;"
        "print(r.SYSTEM.tables({}).routes, {n: r.index_of(n) for n in psutil.net_if_addrs()})"
    )
    with start("-c", code) as process:
        printed = process.communicate(timeout=120)[0]
    own = {route.router for route in linux.tables({}).routes if not route.is_ipv6}
    assert process.returncode == 0 and set(re.findall(r"router='(.*?)'", printed)) == own
    assert "'lo': 1" in printed


def test_history(tmp_path):
    visited(tmp_path / "h.db", "cafe", [reading(8)])
    commands = ("history", "cafe", "--rename", "work"), ("history", "--forget", "work")
    renamed, gone = run(*commands, NETTIMER_HISTORY=f"Z:{tmp_path}/h.db")
    assert "work      8.00 Mb/s" in renamed[1] and gone == [0, "", "Forgot work.\n"]


def test_winsocks_errors_have_words():
    code = (
        "from nettimer.active.speedtest.connecting import _in_words as w; print(w(10051), w(10065))"
    )
    with start("-c", code) as process:
        text = process.communicate(timeout=120)[0].lower()
    assert text.count("unreachable") + text.count("no route") == 2 and "unknown" not in text


def test_what_cannot_work_is_refused():
    refusals = {
        ("probe", "127.0.0.1", "--via", "icmp"): "does not work on Windows",
        ("probe", "127.0.0.1", "--via", "tcp", "--port", 9): "only on Linux",
        ("probe", "127.0.0.1:9"): "no nettimer server",
        ("hops", "127.0.0.1"): "needs Linux",
        ("serve", "--share-timings", "--key-file", "Makefile"): "needs Linux",
        ("watch", "--duration", 1): "needs Npcap",
    }
    for message, (status, out, err) in zip(refusals.values(), run(*refusals), strict=True):
        assert (status, out, err.count("\n")) == (1, "", 1) and message in err
        assert not any(word in err.partition(". ")[2] for word in ("--via", "sudo", "ethtool"))
