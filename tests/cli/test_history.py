"""nettimer history"""

import csv
import datetime
import io
import os
import time

import pytest
from conftest import cli, cli_json
from remembered import reading, visited

import nettimer
from nettimer.report.history import page, words
from tools.bench.history import simulated

DAY_S = 86_400


@pytest.fixture
def file(history_file):
    file = history_file
    now_ns, delay = time.time_ns(), {"rtt_ns": 20 * 10**6, "loaded_rtt_ns": 72 * 10**6}
    then_ns = now_ns - 3 * DAY_S * 10**9
    visited(file, "cafe", [reading(7.97, then_ns), reading(2, then_ns, way="up")], ago_s=3 * DAY_S)
    visited(file, "home", [reading(50, now_ns, **delay), reading(10, now_ns, way="up")])
    return file


def names():
    return [network.name for network in nettimer.history().networks]


def answer(file, name, readings):
    visited(file, name, list(readings))
    return " ".join(words.course(nettimer.history(name).networks[0], 200, time.time_ns()))


def test_the_table_and_its_json(file):
    day = datetime.datetime.now() - datetime.timedelta(seconds=3 * DAY_S)
    assert cli("history").stdout.splitlines() == [
        "Network   Down        Up          Under load   Last seen",
        "home      50.0 Mb/s   10.0 Mb/s   +52 ms       now",
        f"cafe      7.97 Mb/s   2.00 Mb/s                {day:%A}",
    ]
    document = cli_json("history")
    assert document == nettimer.history().to_dict()
    links = document["networks"][1]["links"]
    assert [(link["direction"], link["capacity_bps"]) for link in links] == [
        ("down", 7_970_000),
        ("up", 2_000_000),
    ]
    assert len(cli_json("history", "home")["networks"][0]["readings"]) == 2


def test_an_old_figure_and_a_slow_server_are_noted(file):
    visited(file, "cafe", [reading(1, time.time_ns(), mark=9)])
    text = " ".join(words.listing(nettimer.history(), 200, time.time_ns()))
    assert "7.97 Mb/s" in text and "Measured down and up 3 days ago." in text
    assert "One server gave only 1.00 Mb/s down" in text


def test_the_evenings_question_gets_one_of_three_answers(file):
    def rate_bps(day, hour):
        return 30e6 if day <= 9 and 19 <= hour < 23 else 50e6

    began = datetime.date.today() - datetime.timedelta(days=9)
    text = answer(file, "slow", simulated(rate_bps, 30, noise=0))
    assert "slower from 19:00 to 23:00, at 30.0 Mb/s against 50.0 Mb/s" in text
    assert f"began on {began.day} {began:%B}" in text
    assert "no slower in the evening, to within 15%, on 9 of" in answer(
        file, "even", simulated(lambda *_: 5e7, 9)
    )
    by_day = simulated(lambda _, hour: 5e7 if hour < 18 else None, 30)
    assert "too few figures to tell" in answer(file, "office", by_day)


def test_evening_tests_that_gave_only_bounds_are_not_passed_over(file):
    readings = list(simulated(lambda _, hour: 5e7 if hour in (10, 20) else None, 6))
    for stored in readings:
        if datetime.datetime.fromtimestamp(stored.end_ns // 10**9).hour == 20:
            nettimer.result.amend(stored, source="line", capacity_bps=None, low_bps=10**7)
    assert "But 12 evening tests did not show" in answer(file, "shared", readings)


def test_a_hostile_ssid_stays_text(file, tmp_path):
    name = "=cmd|<img src=x>\x1b[2J"
    visited(file, name, list(simulated(lambda *_: 5e7, 2)), identity="abcdef")
    done = cli("history", "abcd", "--report", tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text()
    assert html.count("<img alt") == 3 and "<img src=x" not in html
    assert "\x1b" not in done.stdout + html + cli("history").stdout
    rows = list(csv.DictReader(io.StringIO(cli("history", "--csv").stdout)))
    assert len(rows) == 96 + 4 and rows[0]["network"] == "'=cmd|<img src=x>\\x1b[2J"
    assert datetime.datetime.fromisoformat(rows[0]["time"]).timestamp() == int(
        rows[0]["end_ns"][:-9]
    )


def test_a_report_of_one_figure_or_none(file):
    visited(file, "train")
    pages = [page.render(nettimer.history(name).networks[0], 0) for name in ("cafe", "train")]
    assert [html.count("<img") for html in pages] == [4, 0] and "No run has shown" in pages[1]


def test_renaming_and_forgetting(file):
    assert "Café Noir   7.97" in cli("history", "cafe", "--rename", "Café Noir").stdout
    assert cli("history", "--forget", "home").stderr == "Forgot home.\n"
    assert names() == ["Café Noir"]
    assert cli("history", "--forget", stdin=open(os.devnull)).returncode == 0  # noqa: SIM115
    assert names() == [] and "Nothing is recorded yet" in cli("history").stdout


def test_forgetting_all_asks_on_a_terminal(file):
    near, far = os.openpty()
    os.write(near, b"n\n")
    assert "Nothing was forgotten" in cli("history", "--forget", stdin=far).stderr
    assert names() == ["home", "cafe"]
    cli("history", "--forget", "all", stdin=far)
    assert names() == []
    os.close(near), os.close(far)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hotel"], "Choose from home, cafe"),
        (["--forget", ""], "no network ''"),
        (["cafe", "--rename", "home"], "another network is called"),
        (["cafe", "--rename", "a\nb"], "printable"),
        (["--rename", "x"], "needs the network"),
        (["--report", os.devnull], "of one network"),
        (["home", "--report", "FILE"], "would be overwritten"),
    ],
)
def test_mistakes_change_nothing(file, arguments, message):
    done = cli("history", *(file if argument == "FILE" else argument for argument in arguments))
    assert (done.returncode, names()) == (2, ["home", "cafe"]) and message in done.stderr


def test_looking_creates_no_file(tmp_path, monkeypatch):
    monkeypatch.setenv("NETTIMER_HISTORY", str(tmp_path / "a/history.db"))
    assert cli_json("history") == {"schema": 1, "networks": []}
    assert cli("history", "--forget", "all").returncode == 0 and not list(tmp_path.iterdir())
