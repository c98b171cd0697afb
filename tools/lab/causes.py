"""Randomised transfers, each held back by one known cause."""

import json
import random

from tools import lab
from tools.lab.cases import Case

CAUSES = {
    "full": "capacity", "bufferbloat": "capacity", "cross_flows": "other_traffic", "drops": "loss",
    "window": "receive_window", "noscale": "receive_window", "reader": "receiver",
    "buffer": "sender", "writer": "sender", "pacing": "sender", "request_reply": "round_trips",
    "brief": "slow_start",
}  # fmt: skip
FAMILIES = tuple(CAUSES)


def draw(family: str, number: int, rng: random.Random) -> Case:
    is_full = family in ("full", "bufferbloat", "cross_flows")
    rate_bps = round(rng.uniform(5e6, 25e6) if is_full else rng.uniform(60e6, 150e6), -5)
    rtt_s, slow_bps = rng.uniform(0.025, 0.07), rate_bps * rng.uniform(0.04, 0.12)
    flight_bytes = max(12_000, round(slow_bps * rtt_s / 8))
    piece_bytes = rng.choice((4096, 16384, 32768))
    handicaps: dict[str, dict[str, object]] = {
        "full": {"size": round(rate_bps / 3)},
        "bufferbloat": {"size": round(rate_bps / 3), "control": "cubic"},
        "cross_flows": {"size": round(rate_bps / 12), "control": "cubic"},
        "drops": {"size": 1_000_000, "control": "cubic"},
        "window": {"rcvbuf": flight_bytes},
        "reader": {"rcvbuf": 200_000, "reads_bps": slow_bps},
        "buffer": {"sndbuf": flight_bytes // 2},
        "writer": {"piece": piece_bytes, "pause_s": piece_bytes * 8 / slow_bps},
        "pacing": {"pacing": round(slow_bps / 8)},
        "request_reply": {"piece": piece_bytes, "asks": True, "size": 40 * piece_bytes},
        "brief": {"size": rng.randint(200_000, 500_000)},
    }
    settings: dict[str, object]
    settings = {"control": rng.choice(("cubic", "bbr")), "size": round(slow_bps / 3)}
    settings |= handicaps.get(family, {})
    queue_s = {"full": rtt_s, "bufferbloat": 0.4, "cross_flows": 0.06}.get(family, 0.1)
    link = f"rate={rate_bps:.0f},queue={queue_s:.3f}"
    loss = rng.uniform(0.012, 0.025)
    link += f",loss={loss:.4f}" if family == "drops" else ""
    far = f"rate=1e10,delay={rtt_s / 2:.4f}"
    case = Case(
        f"{family}-{number}", family, lab.CLIENT, lab.SERVER, int(rate_bps), f"{far}/{link}", far,
        ["held", json.dumps(settings)], measurable=is_full, cause=CAUSES[family],
    )  # fmt: skip
    case.timestamps, case.scaling = rng.random() < 0.75, family != "noscale"
    if family == "cross_flows":
        case.unseen = ["uploads", lab.SERVER, 3]
    return case
