"""`line cloudflare` with no privilege, in namespaces where that name is the lab's own host."""

import json
import re
import subprocess

import pytest
from conftest import conforms

from tools import lab
from tools.lab import households, lines, web
from tools.lab.households import Home

pytestmark = pytest.mark.lab
FAR, WIFI = "rate=1e10,delay=0.01", "rate=1e10,aggregate=2e-3/rate=4e8"
DOWN, UP = f"{FAR}/rate=27e6,queue=0.08/{WIFI}", f"{WIFI}/rate=7e6,queue=0.15/{FAR}"
HOMES = {
    "fair": Home("fair", 27e6, 7e6, f"{FAR},fair=27e6/{WIFI}", f"{FAR},fair=7e6/{WIFI}"),
    "own_traffic": Home("own_traffic", 27e6, 7e6, DOWN, UP),
    "policed": Home("policed", 27e6, 7e6, f"{FAR}/rate=3e8", UP, router=lines.policer(27e6)),
}


def test_the_manuals_example_and_its_report(tmp_path):
    with households.built(Home("quiet", 27e6, 7e6, DOWN, UP)) as start:
        command = [*start, *lab.NETTIMER, "line", "cloudflare", "--report", tmp_path / "r.html"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    row = r"^(Down|Up) +([\d.]+) Mb/s +latency (\d+) ms idle, (\d+) ms under load$"
    ways, *figures = zip(*re.findall(row, done.stdout, re.MULTILINE), strict=True)
    rates, idle_ms, (down_ms, up_ms) = ([float(cell) for cell in column] for column in figures)
    assert (ways, done.stderr, rates) == (("Down", "Up"), "", pytest.approx([27, 7], rel=0.05))
    assert idle_ms == pytest.approx([23, 23], abs=4) and 50 < down_ms < 110 and 100 < up_ms < 180
    text = re.sub(r"<[^>]+>", " ", (tmp_path / "r.html").read_text().partition("<main>")[2])
    assert re.match(r"\s*Speed test against speed.cloudflare.com\s+Down\s+2\d\.\d Mb/s\s+lat", text)


@pytest.mark.parametrize("name", HOMES)
def test_a_home(name):
    with households.built(HOMES[name]) as start:
        result = conforms(households.measure(start))
    down, up = result["links"]
    assert down["capacity_bps"] == pytest.approx(27e6, rel=0.06)
    assert (up["capacity_bps"] or up["low_bps"]) == pytest.approx(7e6, rel=0.15)
    assert bool(result["warnings"]) == (name == "own_traffic") and ("bucket" in down) == (
        name == "policed"
    )
    if name == "fair":  # other programs do not wait behind the test
        assert down["delay_under_load"]["loaded_rtt_ns"] < 30e6


def test_loss_is_the_reason_for_a_bound():
    lossy = f"{FAR}/rate=2e8/rate=1e10,aggregate=2e-3,loss=0.02/rate=4e8"
    with households.built(Home("lossy", 2e8, 2e8, lossy, lab.FAST_REVERSE)) as start:
        (path,) = households.measure(start, "--direction", "down")["paths"]
    assert (path["verdict"], path["reason_code"]) == ("at_least", "loss")


def test_acks_from_a_proxy_give_no_figure():
    far = "rate=1e10,delay=0.1"
    with households.built(Home("split", 2e7, 3e6, f"{far}/rate=2e7", f"rate=3e6/{far}")) as start:
        (path,) = households.measure(start, "--direction", "up")["paths"]
    assert (path["verdict"], path["reason_code"]) == ("unknown", "proxied")


def test_an_ipv6_hole_hints_at_ipv4_which_works(tmp_path):
    hole = "add chain inet t c { type filter hook forward priority 0; }; add rule inet t c"
    certificate = web.certify(tmp_path, f"DNS:{households.NAME}")
    with (
        lab.path(f"{FAR}/rate=27e6"),
        households.standing_in("client", 443, kind="cloudflare", certificate=str(certificate)),
    ):
        lab.run("far", f"nft 'add table inet t; {hole} meta nfproto ipv6 meta length > 1400 drop'")
        start, words = (
            households.at_home(tmp_path, lab.CLIENT6, lab.CLIENT),
            ("--direction", "down"),
        )
        stalled = households.measure(start, *words, "-6", "--max-time", 3)
        (path,) = households.measure(start, *words, "-4")["paths"]
    assert "try -4" in json.dumps(stalled["error"])
    assert path["capacity_bps"] == pytest.approx(27e6, rel=0.05)
