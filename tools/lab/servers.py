"""A server with a link of its own, and clients behind theirs, captured at the server."""

import math
import random
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tools import lab
from tools.lab import programs, record, traffic

# Whether the clients' links together can fill the server's.
FAMILIES = {"full": True, "full-fast": True, "one-tier": False, "tiers": False, "steady": False}
_CLIENTS = 8


@dataclass(frozen=True)
class Server:
    rate_bps: float
    clients_bps: list[float]
    control: str
    delay_s: float
    seconds: float  # for which each client comes back, again and again


def draw(family: str, rng: random.Random) -> Server:
    def between(low: float, high: float) -> float:
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), -4)

    rate_bps = between(15e6, 40e6) if FAMILIES[family] else between(300e6, 400e6)
    tier_bps = between(5e6, 20e6)
    clients_bps = {
        "full": [between(rate_bps / 4, rate_bps * 0.7) for _ in range(_CLIENTS)],
        "full-fast": [between(rate_bps / 2, rate_bps * 5) for _ in range(_CLIENTS)],
        "one-tier": [tier_bps] * _CLIENTS,
        "tiers": [between(3e6, 60e6) for _ in range(_CLIENTS)],
        "steady": [between(3e6, 20e6) for _ in range(3)],
    }[family]
    seconds = 4 if family == "steady" else 1
    return Server(
        rate_bps, clients_bps, rng.choice(("cubic", "bbr")), rng.uniform(0.005, 0.02), seconds
    )


def _shape(clients_bps: list[float]) -> None:
    """htb counts Ethernet's header, so a link is 1% slower at the IP layer."""
    lines = ["tc qdisc add dev eth0 root handle 1: htb"]
    for number, (address, rate_bps) in enumerate(zip(traffic.SITES, clients_bps, strict=False), 1):
        lines += [
            f"tc class add dev eth0 parent 1: classid 1:{number} htb rate {rate_bps:.0f} "
            "burst 1600 cburst 1600 quantum 1514",
            f"tc qdisc add dev eth0 parent 1:{number} bfifo limit {rate_bps / 8 * 0.08:.0f}",
            f"tc filter add dev eth0 parent 1: u32 match ip dst {address} flowid 1:{number}",
        ]
    lab.run("near", "\n".join(lines))


def capture(server: Server, file: Path, seed: int) -> None:
    delay = f"delay={server.delay_s:.4f}"
    with lab.path(f"rate=1e9,{delay}", f"rate={server.rate_bps},queue=0.06,{delay}", seed):
        programs.add_sites()
        _shape(server.clients_bps)
        visit = "clients", lab.SERVER, server.control, len(server.clients_bps), server.seconds, seed
        with programs.sink(), record.tcpdump("server", file, "micro"):
            subprocess.run(lab.on("client", *programs.TRAFFIC, *visit), check=True)
