import contextlib
import shutil

import numpy as np
import pytest
import synth
from conftest import CAPTURES, capture, cli, need
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright
from populations import merged, visit

from nettimer.active import outcome
from nettimer.api import analysis
from nettimer.passive.options import Options
from nettimer.report import page
from nettimer.report.axes import dates_across
from nettimer.result import InputSummary, Result
from tools import simulator

HOSTILE = "<img src=x onerror=document.title=1>$\\frac{$.pcap"


@contextlib.contextmanager
def opened(file, width):
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=quiet)
        tab, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        tab.on("request", lambda request: requests.append(request.url[:5]))
        tab.goto(file.as_uri())
        yield tab, requests


@pytest.mark.parametrize("width", [1200, 360])
def test_the_report_in_a_browser(tmp_path, width):
    shutil.copy(capture("handover"), tmp_path / HOSTILE)
    cli(
        "analyze",
        tmp_path / HOSTILE,
        "--sender",
        capture("handover", "snd"),
        "--report",
        tmp_path / "r.html",
    )
    with opened(tmp_path / "r.html", width) as (tab, requests):
        assert HOSTILE in tab.inner_text("h1") and HOSTILE in tab.title()
        assert "took 4.0 s" in tab.inner_text(".answer")
        assert "to 198.51.100.1: capacity 5.80 Mb/s" in tab.inner_text("main")
        bar, first = (
            tab.locator(selector).first.bounding_box() for selector in (".bar", ".bar span")
        )
        assert first["width"] > bar["width"] / 2
        assert (
            tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
        )
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert set(requests) <= {"file:", "data:"}


def test_a_probe_report_shows_delay_sums_and_trends():
    estimate, run = simulator.probe("auto", "rate=1e9,delay=0.01/rate=40e6,load=0.3")
    path = outcome.result(run, estimate, (synth.A, synth.B), "auto", explain=True, trace=True)
    html = page.render(Result(InputSummary(0, 0, {}), [], [path]), synth.B)
    assert "Delay sums" in html and "One-way delay trends" in html and "left unused" in html


def test_an_archive_report_follows_each_path_across_files(tmp_path):
    shutil.copy(capture("clean"), tmp_path / HOSTILE)
    cli(
        "analyze",
        tmp_path / HOSTILE,
        capture("paced"),
        capture("short"),
        "--report",
        tmp_path / "r.html",
    )
    html = (tmp_path / "r.html").read_text()
    assert "2 of 3" in html and "Capacity across the files" in html and "<img src=x" not in html
    assert html.index("2 of 3") < html.index("<img") < html.index("limited by the capacity")


def test_a_populations_report_in_a_browser(save, tmp_path):
    for at, name in enumerate(("clean", "bbr")):
        visits = (visit(f"{name}.snd", 6 * at + n, at * 10**14) for n in range(6))
        save(merged(visits), f"{at}{HOSTILE}")
    report, plot = tmp_path / "r.html", tmp_path / "p.svg"
    cli("analyze", tmp_path, "--by", "hour", "--report", report, "--plot", plot)
    with opened(report, 360) as (tab, requests):
        assert tab.inner_text(".answer") == "The 2 files hold 12 hosts."
        assert f"0{HOSTILE}' --host 100.64.0." in tab.inner_text("main")
        assert "limited by the capacity" in tab.inner_text(".account")
        assert tab.evaluate("[...document.images].map(each => each.naturalWidth > 0)") == [True] * 7
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360
        assert set(requests) <= {"file:", "data:"}
    assert "Capacity over time" in plot.read_text()


def test_a_date_axis_names_no_month_but_each_ticks_own():
    start_ns, end_ns = (
        int(np.datetime64(day, "ns").astype(int)) for day in ("2026-03-01", "2026-04-01T12")
    )
    axes = (figure := Figure()).subplots()
    dates_across(axes, start_ns, end_ns)
    figure.draw_without_rendering()
    labels = [tick.get_text() for tick in axes.get_xticklabels()]
    assert (labels[0], labels[-1], axes.get_xlabel()) == ("1 Mar", "1 Apr", "UTC, from 1 Mar 2026")
    assert not axes.xaxis.get_offset_text().get_text()


def test_many_noisy_paths_stay_under_two_megabytes(save, tmp_path):
    records = synth.records_of(capture("loaded"))
    copies = [
        (t + copy * 10**10, f.replace(b"\xc0\0\2\1", bytes([192, 0, 2, 1 + copy])), w)
        for copy in range(6)
        for t, f, w in records
    ]
    cli("analyze", save(synth.pcap(copies)), "--report", tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("<img") == 17
    assert (tmp_path / "r.html").stat().st_size < 1_000_000


def test_plots(save, tmp_path):
    for name, start in (("p.svg", b"<?xml"), ("p.pdf", b"%PDF")):
        cli("analyze", capture("shaper"), "--plot", tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert "\\n192.0.2.1" not in (tmp_path / "p.svg").read_text()
    cli(
        "analyze",
        save(synth.pcap([])),
        "--plot",
        tmp_path / "p.png",
        "--report",
        tmp_path / "r.html",
    )
    assert Image.open(tmp_path / "p.png").format == "PNG"
    assert "no IP traffic" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("end", ["rcv", "snd"])
@pytest.mark.parametrize(("name", "touches"), [("window-2", True), ("lossy-2", False)])
def test_the_bytes_touch_the_windows_edge_only_where_it_is_the_cause(name, touches, end):
    result = analysis.run([CAPTURES / f"causes/{name}.{end}.pcap.gz"], Options(trace=True))
    close = result.paths[0].transfer.chart.close
    room_bytes = np.interp(close.sent[:, 0], *close.edge.T) - close.sent[:, 1]
    assert (np.abs(room_bytes).min() < 1500) == touches
    assert "A few RTTs of it" in page.render(result, name)
