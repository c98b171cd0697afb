"""Random links, set up as people set them up."""

import math
import random
from pathlib import Path
from typing import Any

Truth = dict[str, Any]
PRELUDE = Path(__file__).with_name("prelude.sh").read_text()
_NO_OFFLOAD = "on server 'ethtool -K eth0 tso off gso off tx-udp-segmentation off' >/dev/null"
SERVER, CLIENT = "198.51.100.1", "192.0.2.1"
HTB = (
    "tc qdisc add dev lan root handle 1: htb default 1; "
    "tc class add dev lan parent 1: classid 1:1 htb rate {bps}"
)
UNDER = "; tc qdisc add dev lan parent 1:1 "
# On the last router. {packets} and {bytes} are the queue's length.
FAMILIES = {
    "netem": "tc qdisc add dev lan root netem rate {bps} limit {packets}",
    "jitter": "tc qdisc add dev lan root netem delay 6ms {jitter}us rate {bps} limit 1000",
    "slots": "tc qdisc add dev lan root netem rate {bps} slot 800us {slot}us limit 1000",
    "mininet": HTB + " burst 15k" + UNDER + "netem delay 5ms limit {mininet_packets}",
    "tbf": "tc qdisc add dev lan root tbf rate {bps} burst {burst}k limit {bytes}",
    "cake": "tc qdisc add dev lan root cake bandwidth {bps}",
    "sqm": HTB + UNDER + "fq_codel",
    "pie": HTB + UNDER + "pie",
    "sfq": HTB + UNDER + "sfq perturb 10",
    "police": "tc qdisc add dev wan ingress; tc filter add dev wan ingress matchall "
    "action police rate {bps} burst {bucket} mtu 64k drop",
}


def draw_link(name: str, family: str, draw: random.Random) -> tuple[Truth, str]:
    """A link's truth, and the commands that build it."""
    bps = int(round(math.exp(draw.uniform(math.log(1e6), math.log(120e6))), -4))
    control = draw.choice(["cubic"] * 4 + ["bbr"] * 2 + ["reno", "westwood", "htcp"])
    rtt_ms, loss = draw.choice([2, 10, 20, 40, 80, 150]), draw.choice([0] * 5 + [0.1, 1])
    queue_bytes = max(30_000, int(bps / 8 * draw.choice([0.02, 0.06, 0.25])))
    router = FAMILIES[family].format(
        bps=bps,
        bytes=queue_bytes,
        packets=queue_bytes // 1500,
        jitter=draw.choice([300, 1000, 3000]),
        slot=draw.choice([2000, 5000, 10000]),
        burst=draw.choice([4, 10, 32]),
        mininet_packets=draw.choice([100, 1000]),
        bucket=max(70_000, bps // 80),
    )
    offload = draw.random() < 0.5  # veth's default: queues then hold 64 kB packets
    script = f"""build {control}
        {"" if offload else _NO_OFFLOAD}
        on far 'tc qdisc add dev wan root netem delay {rtt_ms / 2}ms limit 100000
            tc qdisc add dev lan root netem delay {rtt_ms / 2}ms loss {loss}% limit 100000'
        on near '{router}' 2>/dev/null"""
    case = {
        "name": name,
        "family": family,
        "control": control,
        "rtt_ms": rtt_ms,
        "loss_percent": loss,
        "offload": offload,
        "router": router,
        "src": SERVER,
        "dst": CLIENT,
        "capacity_bps": round(bps * 1500 / 1514),
    }
    return case, script
