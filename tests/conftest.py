import functools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import jsonschema
import psutil
import pytest
from hypothesis import HealthCheck, settings

from nettimer.report import table
from tools import lab

ROOT = Path(__file__).parent.parent
CAPTURES = ROOT / "captures"
TRUTH = {c["name"]: c for c in map(json.loads, (CAPTURES / "truth.jsonl").read_text().splitlines())}
MAX_STOLEN = 0.01  # with more, stalls of over a millisecond come several times a second
os.environ["NETTIMER_HISTORY"] = ""  # a test that wants one names its own

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job and nohup ignore these signals, and so would every child.

    A child of a process that handles a signal gets the default action for it.
    """
    for number, handler in (signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, _unheard):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, handler)


def _unheard(*_):
    """The run itself still outlives its terminal."""


def unavailable(reason):
    """CI sets NETTIMER_NO_SKIPS, so that a missing tool cannot pass for a green run."""
    (pytest.fail if os.environ.get("NETTIMER_NO_SKIPS") else pytest.skip)(reason)


def need(tool):
    return shutil.which(tool) or unavailable(f"needs {tool}")


def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and (reason := lab.why_unavailable()):
        unavailable(reason)


class Stalled(Exception):
    """A lab test failed while its machine was held up, which aggregates the wire's packets."""


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not item.get_closest_marker("lab"):
        return (yield)
    before = psutil.cpu_times()
    try:
        return (yield)
    except AssertionError as error:
        after = psutil.cpu_times()
        share = (after.steal - before.steal) / (sum(after) - sum(before) or 1)
        if share > MAX_STOLEN:
            raise Stalled(f"the hypervisor took {share:.1%} of the time") from error
        raise


@functools.cache
def _validator():
    """Checking the schema itself takes far longer than checking a document."""
    kind = jsonschema.validators.validator_for(
        schema := json.loads((ROOT / "docs/schema.json").read_text())
    )
    kind.check_schema(schema)
    return kind(schema)


def conforms(document):
    _validator().validate(document)
    return document


def cli(*arguments, host=None, **options):
    command = [sys.executable, "-m", "nettimer", *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 120, "cwd": ROOT} | options
    done = subprocess.run(lab.on(host, *command) if host else command, **options)
    assert "Traceback" not in str(done.stderr)
    return done


def cli_json(*arguments, **options):
    return conforms(json.loads(cli(*arguments, "--json", **options).stdout))


def capture(name, end="rcv"):
    return CAPTURES / f"{name}.{end}.pcap.gz"


@pytest.fixture
def save(tmp_path):
    def write(content, name="trace.pcap"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def key_file(save):
    return save(b"0123456789abcdef0123456789abcdef\n", "test.key")


@pytest.fixture
def history_file(tmp_path, monkeypatch):
    monkeypatch.setenv("NETTIMER_HISTORY", str(file := tmp_path / "history.db"))
    return file


def text_of(result):
    """What `analyze` prints, on one line."""
    return " ".join(" ".join(table.analysis(result, 10, 80)).split())
