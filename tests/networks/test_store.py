"""The history file, among other runs, kills and damage."""

import contextlib
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from conftest import ROOT, cli, unavailable
from remembered import reading, visited

import nettimer
from nettimer.networks import place, recall, store
from nettimer.networks.routers import NetworkIdentity
from nettimer.networks.visit_log import VisitLog

HOME = NetworkIdentity("home", "wlan0", 3)
WRITER = """
import itertools, pathlib, sys
from nettimer.networks.visit_log import VisitLog
from nettimer.networks.routers import NetworkIdentity
from remembered import reading
memory = VisitLog(pathlib.Path(sys.argv[1]), sys.exit)
for at in range(*map(int, sys.argv[2:])):
    memory.visit(NetworkIdentity("home", "wlan0", 3), "",
        [reading(50, at), reading(9, at, way="up")])
    print(at, flush=True)"""


def writer(file, first, count):
    command = [sys.executable, "-c", WRITER, file, str(first), str(first + count)]
    setting = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=setting)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state/history.db"


def times(file, way):
    readings = nettimer.history("home", file=file).networks[0].readings
    return [stored.end_ns for stored in readings if stored.direction == way]


def test_several_runs_at_once_lose_nothing(file):
    writers = [writer(file, first, 50) for first in range(0, 200, 50)]
    assert [process.communicate(timeout=60) and process.returncode for process in writers] == [
        0
    ] * 4
    assert times(file, "down") == times(file, "up") == list(range(200))


def test_a_kill_at_any_moment_leaves_whole_visits(file):
    rng, confirmed = random.Random(1), set()
    for first in range(0, 6000, 1000):
        with writer(file, first, 1000) as process:
            confirmed.add(int(process.stdout.readline()))
            time.sleep(rng.random() / 20)
            process.kill()
            confirmed |= set(map(int, process.stdout))
        assert times(file, "down") == times(file, "up") and confirmed <= set(times(file, "up"))


def test_it_is_bounded_and_a_rare_network_keeps_its_figure(file, monkeypatch):
    monkeypatch.setattr(store, "MAX_READINGS", 100)
    monkeypatch.setattr(store, "MAX_NETWORKS", 3)
    for ago_s, name in ((9, "hotel"), (8, "cafe"), (7, "train")):
        visited(file, name, [reading(8, 1)], ago_s=ago_s)
    visited(file, "home", [reading(50, at) for at in range(500)])
    networks = nettimer.history(file=file).networks
    assert [(network.name, len(network.links)) for network in networks] == [
        ("home", 1),
        ("train", 1),
        ("cafe", 1),
    ]
    assert times(file, "down") == list(range(402, 500))


def _sql(file, script):
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript(script)


def _scribble(file):
    with file.open("r+b") as opened:
        opened.seek(-6000, os.SEEK_END)
        opened.write(b"\xff" * 4096)


HARM = {
    "text": (lambda file: file.write_text("my notes\n" * 99), "damaged"),
    "cut short": (lambda file: os.truncate(file, 9000), "damaged"),
    "a bad page": (_scribble, "damaged"),
    "newer": (lambda file: _sql(file, "PRAGMA user_version = 2"), "newer nettimer"),
    "another's": (lambda file: file.unlink() or _sql(file, "CREATE TABLE t (a)"), "not a history"),
}


@pytest.mark.parametrize(("harm", "words"), HARM.values(), ids=HARM)
def test_a_bad_file_costs_one_warning_and_is_left_alone(file, harm, words):
    visited(file, "home", [reading(50, at) for at in range(900)])
    harm(file)
    before, warnings = file.read_bytes(), []
    with contextlib.closing(VisitLog(file, warnings.append)) as memory:
        assert [memory.visit(HOME, "", [reading(8)]) for _ in "12"] == [None, None]
    assert len(warnings) == 1 and words in warnings[0] and str(file) in warnings[0]
    for act in (lambda: nettimer.history("home", file=file), lambda: recall.forget(None, file)):
        with pytest.raises(nettimer.InputError, match=words):
            act()
    assert file.read_bytes() == before


def test_text_in_place_of_a_rate_is_damage(file):
    visited(file, "home", [reading(50)])
    _sql(file, "UPDATE readings SET capacity_bps = 'fast'")
    done = cli("history", env=os.environ | {"NETTIMER_HISTORY": str(file)})
    assert done.returncode == 2 and "damaged" in done.stderr


@pytest.mark.parametrize(
    "make", [Path.mkdir, os.mkfifo, lambda path: path.symlink_to("/proc/none")]
)
def test_what_is_no_file_costs_a_warning(tmp_path, make):
    make(tmp_path / "h")
    warnings = []
    assert VisitLog(tmp_path / "h", warnings.append).visit(HOME, "") is None
    assert "NETTIMER_HISTORY" in warnings[0]


def test_a_network_that_is_forgotten_leaves_no_trace_while_a_run_goes_on(file):
    with contextlib.closing(VisitLog(file, pytest.fail)) as memory:
        memory.visit(NetworkIdentity("c1", "wlan0", 3), "Secret clinic", [reading(8)])
        memory.visit(HOME, "home", [reading(50)])
        assert recall.forget("secret clinic", file) == ["Secret clinic"]
        assert not any(b"clinic" in entry.read_bytes() for entry in file.parent.iterdir())
        assert memory.visit(HOME, "home").estimates["down"].figure.capacity_bps == 50e6


def test_a_name_comes_from_the_ssid_until_the_user_gives_one(file):
    with contextlib.closing(VisitLog(file, pytest.fail)) as memory:
        names = [
            memory.visit(NetworkIdentity("3fa9c2", "wlan0", 3), ssid).known.name
            for ssid in ("", "a")
        ]
        names.append(memory.visit(NetworkIdentity("77b0e1", "wlan0", 3), "a").known.name)
        recall.rename("3fa9", "home", file)
        names.append(memory.visit(NetworkIdentity("3fa9c2", "wlan0", 3), "a").known.name)
    assert names == ["net-3fa9", "a", "a-77b0", "home"]


def test_a_cable_and_wifi_keep_their_own_figures(file):
    with contextlib.closing(VisitLog(file, pytest.fail)) as memory:
        memory.visit(HOME, "", [reading(40, 1), reading(300, 2, interface="eth0")])
        recalled = [memory.visit(HOME._replace(interface=name), "") for name in ("wlan0", "eth0")]
    assert [visit.estimates["down"].figure.capacity_bps for visit in recalled] == [40e6, 300e6]


def test_the_usual_place(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert (place.file(True), place.file(False), place.file("/a/b")) == (None, None, Path("/a/b"))
    for name in ("NETTIMER_HISTORY", "XDG_STATE_HOME", "SUDO_UID"):
        monkeypatch.delenv(name, raising=False)
    assert place.file(True) == tmp_path / ".local/state/nettimer/history.db"
    monkeypatch.setattr(sys, "platform", "darwin")
    assert place.file(True) == tmp_path / "Library/Application Support/nettimer/history.db"
    monkeypatch.setenv("XDG_STATE_HOME", "/a")
    assert place.file(True) == Path("/a/nettimer/history.db")


def test_under_sudo_it_is_the_users_and_nobody_elses(monkeypatch):
    if os.geteuid():
        unavailable("needs root")
    for name in ("NETTIMER_HISTORY", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SUDO_UID", "4321")
    monkeypatch.setenv("SUDO_GID", "4322")
    with tempfile.TemporaryDirectory() as home:
        shutil.chown(home, 4321)
        monkeypatch.setattr(
            "pwd.getpwuid", lambda user: {4321: type("", (), {"pw_dir": home})}[user]
        )
        with contextlib.closing(VisitLog(place.file(True), pytest.fail)) as memory:
            memory.visit(HOME, "", [reading(50)])
            made = {entry.name: entry.stat() for entry in Path(home).rglob("*")}
        assert {(status.st_uid, status.st_gid) for status in made.values()} == {(4321, 4322)}
        assert [oct(made[name].st_mode)[-3:] for name in made if "history" in name] == ["600"] * 3
    assert (os.geteuid(), os.getegid()) == (0, 0)
