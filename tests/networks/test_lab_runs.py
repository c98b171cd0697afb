"""What `line`, `download` and `probe` record."""

import json
import os
import subprocess

import pytest
from conftest import cli, cli_json
from remembered import about, kept

from tools import lab
from tools.lab import households, roaming, traffic
from tools.lab.roaming import CAFE, HOME, LAPTOP

pytestmark = pytest.mark.lab
SITE = traffic.SITES[0]


@pytest.mark.slow
def test_line_download_and_probe_record_what_crossed_the_router(history_file):
    file, url = history_file, f"http://{lab.CLIENT}:8080"
    with roaming.world(), households.standing_in("client", 8080, kind="librespeed"):
        roaming.join(CAFE)
        short = "download", f"{url}/backend/garbage.php?ckSize=50", "--max-time", 4
        cli(*short, "--no-history", host=LAPTOP)
        code = f"import nettimer; nettimer.download('{short[1]}', max_time_s=0.5)"
        subprocess.run(lab.on(LAPTOP, lab.NETTIMER[0], "-c", code), check=True)
        with households.standing_in("far", 8080, kind="librespeed"):
            cli("download", short[1].replace(lab.CLIENT, "198.51.100.254"), host=LAPTOP)
        assert not file.exists()
        cli("line", url, host=LAPTOP)
        assert kept() == [about(8e6, 2e6)]
        roaming.join(HOME)  # which empties the table of neighbours
        with lab.running("client", *lab.NETTIMER, "serve", "--open") as server:
            server.stdout.readline()
            cli("probe", lab.CLIENT6, "--direction", "down", host=LAPTOP)
        roaming.shape("near", "wa", 5e6)  # beyond the line
        cli("download", short[1].replace(lab.CLIENT, SITE), host=LAPTOP)
        home, _ = cli_json("history")["networks"]
        assert kept()[0] == about(50e6) and [home["doubted"][0]["capacity_bps"]] == about(5e6)
        assert not any(lab.CLIENT.encode() in entry.read_bytes() for entry in file.parent.iterdir())
        os.truncate(file, 5000)
        done = cli(*short, "--json", host=LAPTOP)
    assert done.returncode == 0 and "damaged" in done.stderr and file.stat().st_size == 5000
    assert [json.loads(done.stdout)["links"][0]["capacity_bps"]] == about(5e6)
