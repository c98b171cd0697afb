"""Homes on known links, each with one thing in a speed test's way.

The speed-test server is on the lab's client, so the way down is the forward path.
"""

import contextlib
import json
import math
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tools import lab
from tools.lab import lines, standin, web

FAMILIES = (
    "quiet", "wifi", "slow", "far", "fair", "policed", "lossy", "late", "paced", "split",
    "own_traffic", "neighbour", "fair-neighbour",
)  # fmt: skip
NAME = "speed.cloudflare.com"  # known only inside the namespace, where it is the lab's own host
_NEIGHBOUR = "198.51.100.254"  # the home's router stands for another device
_SETTLING_S = 2
_OTHER_DOWNLOAD = """
import ssl, sys, urllib.request as web
trusting = web.HTTPSHandler(context=ssl._create_unverified_context())
direct = web.build_opener(web.ProxyHandler({}), trusting)
for _ in range(20):
    reply = direct.open(sys.argv[1], timeout=20)
    while reply.read(1 << 18): pass"""


@dataclass
class Home:
    family: str
    down_bps: float
    up_bps: float
    down: str
    up: str
    controls: tuple[str, str] = ("cubic", "cubic")  # the server's, and the home's
    server: dict[str, Any] = field(default_factory=dict)
    router: str = "true"
    may_decline: tuple[str, ...] = ()


def draw(family: str, rng: random.Random) -> Home:
    lowest, highest = {"slow": (8e5, 4e6), "split": (1e7, 4e7)}.get(family, (8e6, 1.5e8))
    down_bps = round(math.exp(rng.uniform(math.log(lowest), math.log(highest))), -4)
    up_bps = round(down_bps * rng.uniform(0.15, 0.6), -4)
    delay_s = {"far": rng.uniform(0.05, 0.1), "split": 0.3}.get(family, rng.uniform(0.004, 0.025))
    queue_s = rng.uniform(0.3, 1) if family in ("slow", "split") else rng.uniform(0.03, 0.25)
    wifi = f"rate=1e10,aggregate={rng.uniform(1e-3, 3e-3):.4f}"
    if family in ("wifi", "paced") or (family != "quiet" and rng.random() < 0.3):
        wifi += f",stall={rng.uniform(0.02, 0.06):.3f},every={rng.uniform(0.4, 1.5):.2f}"
    loss = rng.uniform(0.005, 0.02)
    wifi += f",loss={loss:.4f}" if family == "lossy" else ""
    lan = "rate=1e9" if family == "quiet" else f"{wifi}/rate=6e8"
    far = f"rate=1e10,delay={delay_s:.4f}"
    down = f"{far}/rate={down_bps:.0f},queue={queue_s:.2f}/{lan}"
    up = f"{lan}/rate={up_bps:.0f},queue={queue_s:.2f}/{far}"
    if family.startswith("fair"):
        down, up = (f"{far},fair={rate_bps:.0f}/{lan}" for rate_bps in (down_bps, up_bps))
    controls = rng.choice(("cubic", "bbr")), rng.choice(("cubic", "cubic", "bbr"))
    home = Home(family, down_bps, up_bps, down, up, controls)
    if family == "policed":
        home.down, home.router = f"{far}/{lan}", lines.policer(down_bps)
    home.server = {
        "late": {"think_s": rng.uniform(2, 6)},
        "paced": {"pace_bps": down_bps * rng.uniform(0.05, 0.2)},
    }.get(family, {})
    if family in ("lossy", "split"):
        home.may_decline = "down", "up"
    elif family in ("paced", "own_traffic") or "neighbour" in family:
        home.may_decline = ("down",)
    return home


@contextlib.contextmanager
def standing_in(host: str, port: int, **settings: object) -> Iterator[None]:
    with lab.running(host, sys.executable, standin.__file__, port, json.dumps(settings)) as server:
        if not server.stdout or not server.stdout.readline():
            raise RuntimeError("the stand-in did not start")
        yield


def divert(port: int, to_port: int) -> None:
    """The home's router answers in the server's place."""
    chain = "add chain ip n p { type nat hook prerouting priority -100; }"
    rule = f"add rule ip n p iifname eth0 tcp dport {port} redirect to {to_port}"
    lab.run("far", f"nft 'add table ip n; {chain}; {rule}'")


def at_home(folder: Path, *addresses: str) -> list[str]:
    """The start of a command with no privilege, for which NAME is one of the lab's own hosts."""
    (folder / "hosts").write_text("".join(f"{address} {NAME}\n" for address in addresses))
    # `ip netns exec` gives each command mounts of its own, so this one is seen by no other.
    script = f'mount --bind {folder}/hosts /etc/hosts && exec "$@"'
    trusting = "env", f"SSL_CERT_FILE={folder}/certificate"
    return lab.on("server", "sh", "-c", script, "sh", *web.UNPRIVILEGED, *trusting)


@contextlib.contextmanager
def built(home: Home, seed: int = 1, radio: Path | None = None) -> Iterator[list[str]]:
    """Gives the start of a command in the home."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        certificate = web.certify(folder, f"DNS:{NAME}")
        stack.enter_context(lab.path(home.down, home.up, seed, radio=radio))
        lab.run("far", home.router)
        routes = ("client", "198.51.100", "192.0.2"), ("server", "192.0.2", "198.51.100")
        for (host, to, own), control in zip(routes, home.controls, strict=True):
            lab.run(host, f"ip route change {to}.0/24 via {own}.254 congctl {control}")
        settings = {"kind": "cloudflare", "certificate": str(certificate), **home.server}
        stack.enter_context(standing_in("client", 443, **settings))
        if home.family == "split":
            divert(443, 8443)
            stack.enter_context(standing_in("far", 8443, kind="relay", onward=f"{lab.CLIENT}:443"))
        if home.family == "own_traffic" or "neighbour" in home.family:
            host = "server" if home.family == "own_traffic" else "far"
            if host == "far":
                lab.run(host, f"ip route change 192.0.2.0/24 dev wb src {_NEIGHBOUR}")
            url = f"https://{lab.CLIENT}/__down?bytes=99000000"
            stack.enter_context(lab.running(host, sys.executable, "-c", _OTHER_DOWNLOAD, url))
            time.sleep(_SETTLING_S)
        yield at_home(folder, lab.CLIENT)


def measure(start: list[str], *options: object) -> Any:
    command = [*start, *lab.NETTIMER, "line", "cloudflare", "--json", *map(str, options)]
    return json.loads(subprocess.run(command, capture_output=True, timeout=90).stdout)
