"""A laptop on Wi-Fi: an access link, then uneven aggregates and stalls in both directions."""

import math
import random

from tools import lab
from tools.lab.cases import Case

FAMILIES = ("laptop",)
_HABITS = ("download", "browse", "upload", "paced")


def draw(family: str, number: int, rng: random.Random) -> Case:
    habit = _HABITS[(number - 1) % len(_HABITS)]
    rate = round(math.exp(rng.uniform(math.log(8e6), math.log(100e6))), -4)
    delay, control = round(rng.uniform(0.005, 0.02), 4), rng.choice(("cubic", "bbr"))
    turns = f"aggregate={rng.uniform(1, 4):.1f}e-3,stall={rng.uniform(0.03, 0.1):.3f}"
    air = f"rate=1e10,{turns},every={rng.uniform(0.2, 0.7):.2f}"
    air += f"/rate={rate * rng.uniform(2.5, 8):.0f},queue=0.2"
    line, far = f"rate={rate:.0f},queue=0.06", f"rate=1e10,delay={delay}"
    hops = (air, line, far) if habit == "upload" else (far, line, air)
    traffic: list[object] = ["upload", lab.SERVER, control, int(min(5e6, rate / 4)), 6]
    pace = int(rate * rng.uniform(0.2, 0.6) / 8)
    if habit == "browse":
        traffic = ["browse", control, rng.randrange(10**6), 8, pace]
    elif habit == "paced":
        traffic = ["limited", lab.SERVER, control, "pacing", pace]
    return Case(
        f"{family}-{number}", family, lab.CLIENT, lab.SERVER, round(rate), "/".join(hops),
        f"{air}/{far}", traffic, measurable=habit != "paced",
        gro=habit != "upload" and rng.random() < 0.5, timestamps=rng.random() < 0.6,
    )  # fmt: skip
