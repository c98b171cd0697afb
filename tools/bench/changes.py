"""What `watch` announces and records on fresh links: python -m tools.bench.changes SEED [FOLDER]

FOLDER keeps each case's capture.
"""

import itertools
import json
import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import nettimer
from tools import lab, markdown
from tools.lab import lines, programs, radio, roaming
from tools.lab.traffic import SITES

FAMILIES = "fall", "rise", "browsed fall", "steady", "slow server", "policed", "radio", "neighbour"
_CHANGING = FAMILIES[:3]
_MAX_BPS = 1e8  # above any of the links, and below the local network
_AT_S, _NEAR, _START_S = 5, 0.15, 1.5


def _use(family: str, control: str, rng: random.Random, low_bps: float) -> None:
    if family == "browsed fall":
        roaming.use("download", SITES[0], control, _AT_S - 1)
        time.sleep(1.5)
        roaming.use("browse", control, rng.randrange(10**6), 12)
    elif family in _CHANGING or family == "radio":
        roaming.use("download", SITES[0], control, 2 * _AT_S + 1)
    else:
        roaming.use("browse", control, rng.randrange(10**6), 4)
        roaming.use("download", SITES[0], control, 4)
        if family == "slow server":
            roaming.shape("near", "wa", low_bps)
        # The router stands for another device at home.
        rival = "download", SITES[2], "cubic", 6 if family == "neighbour" else 0
        with lab.running(roaming.ROUTER, *programs.TRAFFIC, *rival):
            time.sleep(1)
            roaming.use("download", lab.CLIENT, control, 5)


def _run(family: str, is_wifi: bool, rng: random.Random, folder: Path) -> tuple[float, list[Any]]:
    """The link's last rate, and the events."""
    high_bps = round(math.exp(rng.uniform(math.log(2e7), math.log(9e7))), -4)
    low_bps = round(high_bps * rng.uniform(0.15, 0.6), -4)
    first_bps, last_bps = (low_bps, high_bps) if family == "rise" else (high_bps, low_bps)
    hop = f"rate={first_bps:.0f},queue={rng.uniform(0.04, 0.2):.2f}"
    hop += f",at={_AT_S},to={last_bps:.0f}" if family in _CHANGING else ""
    hop = {"policed": "rate=3e8", "radio": "rate=1e9,trace=5,queue=0.3"}.get(family, hop)
    air = f"rate=1e10,aggregate={rng.uniform(1, 3):.1f}e-3"
    air += f",stall={rng.uniform(0.02, 0.06):.3f},every=1"
    far, lan = (
        f"rate=1e9,delay={rng.uniform(0.005, 0.02):.4f}",
        (f"/{air}/rate=5e8" if is_wifi else ""),
    )
    recording, name = radio.invent(folder / "radio", rng), f"{folder}/{family}-{int(is_wifi)}"
    Path(f"{name}.db").unlink(missing_ok=True)
    watch = "env", f"NETTIMER_HISTORY={name}.db", *lab.NETTIMER, "watch", "--json", "--duration", 60
    with lab.path(f"{far}/{hop}{lan}", far, radio=recording), programs.sites():
        lab.run(roaming.ROUTER, lines.policer(high_bps) if family == "policed" else "true")
        lab.run(roaming.ROUTER, "ip route change 192.0.2.0/24 dev wb src 198.51.100.254")
        command = lab.on(roaming.LAPTOP, *watch, "--write", f"{name}.pcapng")
        with open(f"{name}.json", "w+") as log, subprocess.Popen(command, stdout=log) as process:
            time.sleep(_START_S)
            try:
                _use(family, rng.choice(("cubic", "bbr")), rng, low_bps)
            finally:
                process.terminate()
    events = list(map(json.loads, Path(f"{name}.json").read_text().splitlines()))
    return last_bps if family in _CHANGING else high_bps * (family != "radio"), events


def main() -> None:
    rng = random.Random(int(sys.argv[1]))
    print(markdown.table(["Case", "Wi-Fi", "Line", "Announced", "Withdrawn", "Recorded", "Right"]))
    with tempfile.TemporaryDirectory() as spare:
        folder = Path(sys.argv[2] if sys.argv[2:] else spare)
        for family, is_wifi in (
            (family, is_wifi) for family in FAMILIES for is_wifi in (False, True)
        ):
            true_bps, events = _run(family, is_wifi, rng, folder)
            down = [event for event in events if event.get("direction") == "down"]
            announced_bps = [
                event["change"]["to_bps"] for event in down if event["type"] == "link_change"
            ]
            shown = [event for event in down if event["type"] == "link"]
            withdrawn = sum(
                bool(
                    old["link"]["capacity_bps"]
                    and not (old["provisional"] or new["link"]["capacity_bps"])
                )
                for old, new in itertools.pairwise(shown)
            )
            (network,) = nettimer.history(file=f"{folder}/{family}-{int(is_wifi)}.db").networks
            kept_bps = (link.capacity_bps or 0) if (link := network.link("down")) else 0
            # A radio has no one rate.
            estimated_bps = [kept_bps, *announced_bps] if true_bps else []
            is_right = (
                len(announced_bps) == (family in _CHANGING)
                and kept_bps < _MAX_BPS
                and all(abs(rate_bps / true_bps - 1) < _NEAR for rate_bps in estimated_bps)
            )
            rates = (
                ", ".join(f"{rate_bps / 1e6:.1f}" for rate_bps in rates_bps)
                for rates_bps in ([true_bps], announced_bps)
            )
            cells = family, is_wifi, *rates, withdrawn, f"{kept_bps / 1e6:.1f}", is_right
            print(markdown.row(cells), flush=True)


if __name__ == "__main__":
    main()
