"""Randomised access links and senders with a known rate, one recipe a family."""

import math
import random

from tools import lab
from tools.lab.cases import Case

FAMILIES = (
    "htb", "tbf", "boost", "policer", "grants", "cellular", "quic", "vpn", "overload",
    "segments", "limited", "shared", "browse",
)  # fmt: skip
IP_SHARE = 1500 / 1514  # Linux's shapers count the Ethernet header


def htb(rate_bps: float) -> str:
    return (
        "tc qdisc add dev eth0 root handle 1: htb default 1 r2q 1000; "
        f"tc class add dev eth0 parent 1: classid 1:1 htb rate {rate_bps:.0f}; "
        f"tc qdisc add dev eth0 parent 1:1 bfifo limit {rate_bps * 0.06 / 8 + 30000:.0f}"
    )


def tbf(rate_bps: float, depth_bytes: float) -> str:
    limits = f"burst {depth_bytes:.0f} limit {rate_bps * 0.08 / 8:.0f}"
    return f"tc qdisc add dev eth0 root tbf rate {rate_bps:.0f} {limits}"


def policer(rate_bps: float) -> str:
    """Its bucket holds one second of the rate."""
    return (
        "nft add table inet t; nft 'add chain inet t f { type filter hook forward priority 0; }'; "
        f"nft add rule inet t f oifname eth0 limit rate over {rate_bps / 8:.0f} bytes/second drop"
    )


def draw(family: str, number: int, rng: random.Random) -> Case:
    highest = {"htb": 150e6, "tbf": 150e6, "segments": 100e6}.get(family, 45e6)
    rate = round(math.exp(rng.uniform(math.log(5e6), math.log(highest))), -4)
    delay, control = round(rng.uniform(0.004, 0.025), 4), rng.choice(("cubic", "bbr"))
    plain = f"/rate={rate:.0f},queue=0.06"
    slotted = f"/rate={rate:.0f},batch={rng.choice((1, 2, 4, 8))}e-3,queue=0.1"
    slotted += f"/rate={rng.choice((1e8, 1e9)):.0f}"
    case = Case(
        f"{family}-{number}", family, lab.CLIENT, lab.SERVER, round(rate), "",
        f"rate=1e9,delay={delay}", ["upload", lab.SERVER, control, int(min(5e6, rate / 3)), 6],
    )  # fmt: skip
    hops = plain
    if family == "htb" or (family in ("shared", "browse", "overload") and number % 2):
        hops, case.router = "", htb(rate)
    elif family == "tbf":
        hops, case.router = "", tbf(rate, rng.choice((4000, 16000, 32000)))
    elif family == "boost":
        depth_bytes = rng.uniform(3e6, 8e6)
        hops, case.router = f"/rate={rate * rng.uniform(2.5, 4):.0f}", tbf(rate, depth_bytes)
        case.traffic[3:] = [int(1.7 * depth_bytes + rate / 4), 15]
    elif family == "policer":
        hops, case.router, case.traffic[3:] = "/rate=3e8", policer(rate), [int(rate * 0.6), 8]
    elif family == "grants" or (family == "browse" and number % 4):
        hops = slotted
    elif family == "cellular":
        hops = f"/rate=1e9,trace={rng.randint(5, 90)},queue=0.5/rate=1e9"
        case.traffic[3:] = [10**9, 8]
    if family == "quic":
        case.traffic = [control, int(min(5e6, rate / 3))]
    elif family == "vpn":
        case.traffic = ["unseen", "upload", "2001:db8:9::2", *case.traffic[2:]]
    elif family == "overload":
        period_s = 1500 * 8 / (rate * rng.uniform(1.1, 2))
        case.traffic = ["udp", lab.SERVER, 1472, 1, period_s, int(2 / period_s)]
    elif family == "segments":
        case.traffic = ["segments", lab.SERVER, control, int(rate / 60), 0.4, 6]
    elif family == "limited":
        how, own_bps = ("window", "pacing", "writes")[number % 3], rate * rng.uniform(0.2, 0.6)
        amount = own_bps / 8 * (delay if how == "window" else 1)
        case.traffic, case.measurable = ["limited", lab.SERVER, control, how, int(amount)], False
        hops += f",load={rng.choice((0, 0.15))}"
    elif family == "shared":
        case.unseen = ["upload", lab.SERVER, control, 10**9, 10]
    elif family == "browse":
        case.traffic = ["browse", control, rng.randrange(10**6), 6]
    if "tc " in case.router:
        case.capacity_bps = round(rate * IP_SHARE)
    case.forward = f"rate=1e10,delay={delay}{hops}"
    return case
