"""Wi-Fi and fair-queueing cases, which the wire cannot make, from ns-3 (libns3-dev)."""

import random
import subprocess
from pathlib import Path

from tools.lab.cases import Case
from tools.lab.record import compress

FAMILIES = ("wifi", "behindwifi", "fair_queue")
_MODES = [
    *(f"OfdmRate{rate}Mbps" for rate in (18, 24, 36, 54)),
    *(f"{kind}Mcs{index}" for kind in ("Ht", "Vht") for index in range(2, 8)),
]
_MODULES = ("core", "network", "internet", "applications", "mobility", "point-to-point", "wifi")


def build(folder: Path) -> Path | None:
    """The simulator program, or None where ns-3 is not installed."""
    binary, source = folder / "wifi", Path(__file__).with_name("wifi.cc")
    libraries = [f"-lns3-{module}" for module in _MODULES]
    command = ["c++", "-std=c++17", "-O1", "-o", str(binary), str(source), *libraries]
    return None if subprocess.run(command, capture_output=True).returncode else binary


def record(binary: Path, family: str, number: int, folder: Path, rng: random.Random) -> Case:
    def simulate(**settings: object) -> int:
        flags = [f"--{key}={value}" for key, value in settings.items()]
        return int(subprocess.run([binary, *flags], check=True, capture_output=True).stdout)

    name = f"{family}-{number}"
    settings: dict[str, object] = {"delay": round(rng.uniform(0.003, 0.02), 4)}
    if family == "fair_queue":
        rate_bps = round(rng.uniform(3e6, 30e6), -5)
        settings["rivals"] = rng.randint(2, 6)
    else:
        settings["mode"] = rng.choice(_MODES)
        air_bps = simulate(flood=1, **settings)
        rate_bps = 9e8 if family == "wifi" else round(air_bps * rng.uniform(0.25, 0.6), -5)
    simulate(out=folder / name, rate=rate_bps, **settings)
    for end in ("snd", "rcv"):
        compress(folder / f"{name}.{end}.pcap")
    capacity_bps = air_bps if family == "wifi" else round(rate_bps * 1500 / 1502)
    return Case(name, family, "10.0.1.1", "10.0.3.2", capacity_bps, str(settings), "")
