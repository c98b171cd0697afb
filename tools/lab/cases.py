"""Randomised transfers with a known capacity, one recipe a family."""

import math
import random
from dataclasses import dataclass, field

from tools import lab

FAMILIES = (
    "clean", "loaded", "heavy", "bbr", "short", "lossy",
    "coalesced", "shaper", "acks", "video", "paced", "handover",
)  # fmt: skip


@dataclass
class Case:
    name: str
    family: str
    src: str
    dst: str
    capacity_bps: int
    forward: str
    reverse: str
    traffic: list[object] = field(default_factory=list)
    measurable: bool = True
    gro: bool = False
    timestamps: bool = True  # Windows leaves out TCP's
    scaling: bool = True  # of TCP's window
    cause: str | None = None  # what holds the transfer back
    kernel: dict[str, int] | None = None  # the sender's own account of that
    from_bps: int | None = None
    waited_ns: int | None = None  # by the receiving program's own clock
    ends: list[str] = field(default_factory=lambda: ["rcv", "snd"])  # where the cause shows
    router: str = ""  # commands for the last router
    sender: str = ""  # and for the sending host
    unseen: list[object] = field(default_factory=list)  # traffic that is not captured
    each_second_bps: list[int] = field(default_factory=lambda: [1])  # what a radio offered


def draw(family: str, number: int, rng: random.Random) -> Case:
    lowest, highest = {
        "heavy": (5e6, 30e6), "coalesced": (100e6, 400e6), "shaper": (8e6, 30e6),
        "acks": (0.8e6, 3e6), "video": (6e6, 60e6), "paced": (8e6, 30e6),
        "handover": (5e6, 20e6), "bbr": (10e6, 350e6),
    }.get(family, (3e6, 180e6))  # fmt: skip
    rate = round(math.exp(rng.uniform(math.log(lowest), math.log(highest))), -4)
    over, delay = rng.choice((0, 14, 38)), round(rng.uniform(0.004, 0.03), 4)
    src, dst = (lab.CLIENT6, lab.SERVER6) if rng.random() < 0.2 else (lab.CLIENT, lab.SERVER)
    size = 1500 if family not in ("video", "paced") else 1248 if ":" in src else 1228
    control = rng.choice(("cubic", "bbr")) if family in ("short", "lossy") else "cubic"
    traffic: list[object] = ["upload", dst, control, int(min(3e6, rate / 4)), 4]

    def hop(rate_bps: float, load: float = 0) -> str:
        return f"rate={rate_bps:.0f},over={over},load={load:.2f},queue=0.08"

    hops, final, reverse_bps = hop(rate), rate, 1e9
    if family in ("loaded", "heavy"):
        load = rng.uniform(0.2, 0.5) if family == "loaded" else rng.uniform(0.6, 0.8)
        rates = [rate * rng.uniform(1.4, 2.5) for _ in range(4)]
        rates[rng.choice((0, 1, 1, 2))] = rate
        hops = "/".join(hop(rate, load) for rate in rates)
    elif family == "bbr":
        hops, traffic[2] = hop(rate, rng.choice((0, 0.2))), "bbr"
    elif family == "short":
        hops, traffic[3] = hop(rate, rng.uniform(0, 0.3)), rng.randint(40_000, 150_000)
    elif family == "lossy":
        hops += ",loss=0.01"
    elif family == "coalesced":
        hops += f"/rate=1e10,batch={rng.choice((60, 125, 250, 500))}e-6"
    elif family == "shaper":
        hops += f",bucket={rng.randint(100, 350)}000/{hop(rate * rng.uniform(3, 8))}"
        traffic[3] = 4_000_000
    elif family == "acks":
        reverse_bps, traffic = rate * 12, ["acks", dst, 3]
    elif family == "video":
        burst = max(4, int(rate * rng.uniform(0.15, 0.4) / 30 / 8 / size))
        hops, traffic = hop(rate, rng.uniform(0, 0.25)), ["udp", dst, 1200, burst, 1 / 30, 75]
    elif family == "paced":
        period_s = size * 8 / (rate * rng.uniform(0.15, 0.5))
        hops, traffic = hop(rate, rng.choice((0, 0.1))), ["udp", dst, 1200, 1, period_s, 800]
    elif family == "handover":
        final = round(rate * rng.choice((0.3, 0.5, 2, 3)))
        hops, traffic[3:] = f"{hops},at=2,to={final}", [10**8, 3.7]
    share = size / (size + over)
    return Case(
        f"{family}-{number}", family, src, dst, round(final * share),
        f"rate=2.5e9,delay={delay}/{hops}", f"rate={reverse_bps:.0f},delay={delay}", traffic,
        measurable=family != "paced", gro=family == "coalesced" and rng.random() < 0.4,
        from_bps=round(rate * share) if final != rate else None,
    )  # fmt: skip
