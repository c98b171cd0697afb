import json
import os
import subprocess
import sys

import pytest
import synth
from conftest import ROOT, TRUTH, capture, cli, cli_json, conforms

import nettimer

CLEAN = capture("clean")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("analyze", "--help"),
        ("analyze missing.pcap", "Check its name"),
        ("analyze README.md", "editcap"),
        ("analyze /dev/null", "empty"),
        ("analyze docs", "no captures"),
        ("analyze X --jsn", "--json"),
        ("analyze X --method best", "ropp"),
        ("analyze X --method rbpp", "--sender"),
        ("analyze X --method ropp --filter pbf", "send times"),
        ("analyze X --window 0", "from 1"),
        ("analyze X --host nowhere", "192.0.2.0/24"),
        ("analyze X --port 70000", "65535"),
        ("analyze X --expect fast", "100M"),
        ("analyze X --plot a.gif", ".png"),
        ("analyze X --report no/such/a.html", "writable"),
        ("analyze X --series X", "overwritten"),
        ("analyze X X --sender X", "--join"),
        ("analyze X --summary a.xls", ".csv"),
        ("probe 127.0.0.1 --method best", "pathload"),
        ("probe 127.0.0.1 --direction left", "both"),
        ("probe 127.0.0.1 --via tcp", "--port"),
        ("probe 127.0.0.1 --max-bytes 0", "5M"),
        ("probe 127.0.0.1 --key-file missing", "openssl"),
        ("probe 127.0.0.1 -4 -6", "either"),
        ("serve --bind 192.0.2.1", "--key-file"),
        ("serve --share-timings", "key"),
        ("watch nosuch0", "lo"),
        ("watch --peer 127.0.0.1", "key"),
        ("watch --metrics x", "PORT"),
        ("hops 127.0.0.1 --max-hops 0", "255"),
        ("measure", "--help"),
    ],
)
def test_a_wrong_argument_gets_one_line_with_the_remedy(arguments, advice):
    done = cli(*arguments.replace("X", str(CLEAN)).split(), "--json")
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert advice in line
    assert conforms(json.loads(done.stdout))["error"]["message"] in line


def test_json_and_python_give_the_same():
    result = nettimer.analyze(capture("handover"), explain=True)
    assert cli_json("analyze", capture("handover"), "--explain") == result.to_dict()
    assert nettimer.Result.from_dict(json.loads(json.dumps(result.to_dict()))) == result


@pytest.mark.parametrize(
    ("name", "share", "status"),
    [
        ("clean", 0.9, 0),
        ("clean", 1.1, 3),
        ("clean", 1.005, 4),
        ("paced", 0.05, 0),
        ("paced", 0.9, 4),
    ],
)
def test_expect(name, share, status):
    assert (
        cli(
            "analyze", capture(name), "--expect", round(TRUTH[name]["capacity_bps"] * share)
        ).returncode
        == status
    )


def test_a_capture_with_nothing_to_measure_says_so(save):
    done = cli("analyze", save(synth.pcap([(1, synth.ethernet(bytes(28), 0x806), 42)])))
    assert done.returncode == 0 and "No IP traffic" in done.stdout and "1 not IP" in done.stdout


def test_file_names_cannot_drive_the_terminal(save):
    file = save(b"junk", os.fsdecode(b"a\x1b[2J\xff\n.pcap"))
    for done in (cli("analyze", file), cli("analyze", file, CLEAN)):
        assert "\x1b" not in done.stdout + done.stderr and "\\x1b[2J" in done.stderr


def test_analyze_loads_nothing_heavy():
    code = f"import sys, nettimer; nettimer.analyze({str(CLEAN)!r}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scapy", "statsmodels", "matplotlib", "dpkt", "rich"} & set(loaded)


def test_version_and_completion():
    assert cli("--version").stdout == f"nettimer {nettimer.__version__}\n"
    asked = {
        "_NETTIMER_COMPLETE": "complete_bash",
        "COMP_WORDS": "nettimer analyze --ser",
        "COMP_CWORD": "2",
    }
    assert cli(env=os.environ | asked).stdout.split() == ["--series"]


def test_the_wheel_works_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT], check=True
    )
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", tmp_path / "site", *tmp_path.glob("*.whl")],
        check=True,
    )
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        "text": True,
    }
    where = subprocess.check_output(
        [sys.executable, "-c", "import nettimer; print(nettimer.__file__)"], **options
    )
    assert where.startswith(str(tmp_path))
    assert "5.20 Mb/s" in subprocess.check_output(
        [tmp_path / "site/bin/nettimer", "analyze", CLEAN], **options
    )
