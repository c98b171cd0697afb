"""`download` from real nginx over TLS, with no privilege."""

import json
import subprocess

import pytest
from conftest import conforms, need

from tools import lab
from tools.lab import lines, web

pytestmark = pytest.mark.lab
FAR = "rate=1e10,delay=0.01"
WIFI = "rate=1e10,aggregate=2e-3,stall=0.04,every=0.6/rate=3e8"
LINES = {
    "shaped": (FAR, lines.htb(27e6 / lines.IP_SHARE), {}),
    "policed": (f"{FAR}/rate=3e8", lines.policer(27e6), {}),
    "behind wi-fi": (f"{FAR}/rate=27e6,queue=0.08/{WIFI}", "true", {"control": "bbr"}),
    "a small file": (f"{FAR}/rate=27e6", "true", {"size_bytes": 200_000}),
}


def downloaded(command, host=lab.CLIENT):
    need("nginx")
    return conforms(
        json.loads(subprocess.check_output([*command, f"https://{host}/file"], timeout=60))
    )


@pytest.mark.parametrize("name", LINES)
def test_a_line(name):
    forward, router, options = LINES[name]
    with lab.path(forward), web.serving(**options) as command:
        lab.run("far", router)
        result = downloaded(command, f"[{lab.CLIENT6}]" if name == "shaped" else lab.CLIENT)
    assert result["links"][0]["capacity_bps"] == pytest.approx(27e6, rel=0.1)
    assert result["paths"][0]["probe"]["bytes_sent"] < 20e6


def test_a_server_that_allows_one_connection():
    one = "limit_conn z 1; } limit_conn_zone $binary_remote_addr zone=z:1m; server { listen 444;"
    with lab.path(f"{FAR}/rate=27e6,queue=0.1/{WIFI}"), web.serving(more=one) as command:
        result = downloaded(command)
    assert result["links"][0]["capacity_bps"] == pytest.approx(27e6, rel=0.1)
    assert not result["warnings"] and result["paths"][0]["bytes"] < 10e6


def test_a_throttled_server_is_a_bound_or_the_link():
    with lab.path(f"{FAR}/rate=60e6"), web.serving(more="limit_rate 500k;") as command:
        (path,) = downloaded(command)["paths"]
    assert (path["capacity_bps"] or 60e6) == pytest.approx(60e6, rel=0.1) and path["low_bps"] < 61e6
