"""Randomised downloads, each with one known fault that keeps its client waiting."""

import json
import random
from typing import Any

from tools import lab
from tools.lab import traffic
from tools.lab.cases import Case

CAUSES = {
    "slow_server": "server_wait",
    "slow_small_reply": "server_wait",
    "dead_ipv6": "connect_wait",
    "dropped_syn": "connect_wait",
    "slow_dns": "connect_wait",
    "outage": "stall",
    "link_stall": "stall",
    "blackhole": "mtu",
    "nagle": "delayed_ack",
    "reorder": "reordering",
    "full_uplink": "ack_path",
    "app_window": "round_trips",
    "zero_window": "receiver",
    "idle_restart": "slow_start",
    "own_traffic": "other_traffic",
}
FAMILIES = tuple(CAUSES)
_ONLY_THE_CLIENT_SEES = "dead_ipv6", "dropped_syn"
_FILTER = (
    "nft add table inet t; nft add chain inet t c '{ type filter hook forward priority 0; }'\n"
)


def _drop(what: str) -> str:
    return f"{_FILTER}nft add rule inet t c {what} drop"


def _outage(after_bytes: int, for_s: float) -> str:
    """Everything is dropped for a time, once so much has passed."""
    return _FILTER + (
        f"nft add set inet t s '{{ type nf_proto; flags dynamic,timeout; }}'\n"
        f"nft add set inet t was '{{ type nf_proto; flags dynamic; }}'\n"
        f"nft add rule inet t c meta nfproto @s drop\n"
        f"nft add rule inet t c meta nfproto != @was quota over {after_bytes} bytes "
        f"add @was '{{ meta nfproto }}' add @s '{{ meta nfproto timeout {for_s * 1000:.0f}ms }}'"
    )


def draw(family: str, number: int, rng: random.Random) -> Case:
    is_slow = family in ("full_uplink", "reorder", "own_traffic", "link_stall", "outage")
    rate_bps = round(rng.uniform(7e6, 20e6) if is_slow else rng.uniform(30e6, 120e6), -5)
    rtt_s = rng.uniform(0.001, 0.006) if family == "nagle" else rng.uniform(0.02, 0.07)
    wait_s, size_bytes = rng.uniform(2.5, 5), rng.randint(500_000, 900_000)
    habits: dict[str, dict[str, Any]] = {
        "slow_server": {"think_s": wait_s},
        "slow_small_reply": {"think_s": wait_s, "size": 2000},
        "dead_ipv6": {"first": lab.CLIENT6, "patience_s": wait_s},
        "slow_dns": {"lookup_s": wait_s, "resolver": traffic.SITES[0], "host": lab.CLIENT},
        "nagle": {"head": rng.randint(30, 300), "size": rng.randint(600, 1400), "count": 60},
        "reorder": {"control": "cubic", "size": size_bytes // 2},
        "full_uplink": {"uploads": 4, "size": 2 * size_bytes, "control": "cubic"},
        "app_window": {"credit": rng.choice((16384, 32768))},
        "zero_window": {"deaf_s": wait_s},
        "idle_restart": {"count": 4, "rest_s": 0.9, "size": size_bytes // 4, "control": "cubic"},
        "own_traffic": {"also": traffic.SITES[:3], "control": "cubic"},
    }
    settings = {"control": rng.choice(("cubic", "bbr")), "size": size_bytes}
    settings |= habits.get(family, {})
    far = f"rate=1e10,delay={rtt_s / 2:.4f}"
    link, back = f"{far}/rate={rate_bps:.0f},queue=0.08", far
    # The stall ends each period, and the first falls inside the transfer.
    if family == "link_stall":
        link, back = (f"{hop},stall={wait_s:.2f},every={wait_s + 0.3:.2f}" for hop in (link, far))
    elif family == "reorder":
        link += f",late=0.25,by={rng.uniform(0.004, 0.008):.4f}"
    elif family == "full_uplink":
        back += f"/rate={rate_bps / 12:.0f},queue={rng.uniform(0.4, 0.8):.2f}"
    case = Case(
        f"{family}-{number}", family, lab.CLIENT, lab.SERVER, int(rate_bps), link, back,
        ["fetching", json.dumps(settings)], measurable=False, cause=CAUSES[family],
    )  # fmt: skip
    case.timestamps = family != "reorder" and (family == "full_uplink" or rng.random() < 0.75)
    case.ends = ["rcv"] if family in _ONLY_THE_CLIENT_SEES else case.ends
    case.router = {
        "dead_ipv6": _drop("meta nfproto ipv6"),
        "dropped_syn": _drop(f"tcp flags syn quota until {rng.randint(2, 4) * 60 + 10} bytes"),
        "outage": _outage(size_bytes // 2, wait_s / 2),
        "blackhole": _drop(f"meta length '>' {rng.randint(1280, 1480)}"),
    }.get(family, "")
    case.sender = {
        "blackhole": "sysctl -w net.ipv4.tcp_mtu_probing=1",
        "reorder": "sysctl -w net.ipv4.tcp_sack=0 net.ipv4.tcp_max_reordering=3",
    }.get(family, "")
    return case
