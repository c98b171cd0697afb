"""A laptop, the lab's server, that moves between networks with the same addresses."""

import contextlib
import subprocess
import time
from collections.abc import Iterator
from typing import NamedTuple

from tools import lab
from tools.lab import programs
from tools.lab.lines import IP_SHARE

LAPTOP, ROUTER = "server", "far"
_FAR = "rate=1e9,delay=0.01"
_QUEUE_S, _AWAY_S = 0.06, 0.7


class Network(NamedTuple):
    card: str
    down_bps: float
    up_bps: float


HOME, CAFE = Network("02:00:00:00:0a:01", 50e6, 10e6), Network("02:00:00:00:0b:01", 8e6, 2e6)


def shape(host: str, device: str, rate_bps: float) -> None:
    limits = f"burst 1600 limit {rate_bps * _QUEUE_S / 8 + 5000:.0f}"
    lab.run(host, f"tc qdisc replace dev {device} root tbf rate {rate_bps / IP_SHARE:.0f} {limits}")


def join(network: Network) -> None:
    """The link drops for a moment, and comes back with that network's router."""
    lab.run(ROUTER, f"ip link set eth0 down; ip link set eth0 address {network.card}")
    shape(ROUTER, "eth0", network.down_bps)
    shape(ROUTER, "wb", network.up_bps)
    time.sleep(_AWAY_S)
    lab.run(ROUTER, "ip link set eth0 up; ip addr replace 2001:db8:2::fe/64 dev eth0 nodad")


def use(*role: object) -> None:
    """Runs one of the roles in `traffic` on the laptop."""
    subprocess.run(lab.on(LAPTOP, *programs.TRAFFIC, *role), check=True)


@contextlib.contextmanager
def world() -> Iterator[None]:
    """The laptop is at home, and the lab's client is many sites."""
    with lab.path(_FAR, _FAR), programs.sites():
        join(HOME)
        yield
