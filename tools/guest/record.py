"""Record real programs through Linux's own queueing disciplines, at both ends.

python -m tools.guest.record FOLDER SEED COUNT [--families NAME...] [--programs NAME...]

`python -m tools.fresh FOLDER` scores them. Random loss is not seeded, so a second run differs.
"""

import argparse
import gzip
import json
import random
from pathlib import Path

from tools.guest import vm
from tools.guest.links import FAMILIES, PRELUDE, SERVER, Truth, draw_link

PROGRAMS = ["iperf"] * 3 + ["curl"] * 2
PROGRAMS += ["parallel", "udp", "quic", "wireguard", "bursts", "paced", "rival"]
# Senders that keep below the capacity. Their rate is never the answer.
PACED = ["paced", "paced_udp", "paced_quic", "window_quic"]
# Here a rival that the capture lacks cannot be told from a slower link.
_NO_RIVALS = "cake", "sqm", "sfq", "police"
_WARM_UP = (
    "for each in iperf3 curl nginx gtlsclient gtlsserver tcpdump; do $each -h; done &>/dev/null\n"
)


def traffic(program: str, bps: int, draw: random.Random) -> tuple[str, str]:
    """What starts the servers, and the client's command."""
    seconds = max(2, min(draw.choice([2, 4, 8]), round(5e6 * 8 / bps)))
    size, pace_bps = int(min(6e6, bps / 8 * seconds)), round(bps * draw.uniform(0.2, 0.6))
    size //= 2 if program in (*PACED, "bursts") else 1
    iperf, pull = "start server iperf3 -s -1", f"-R --repeating-payload -n {size}"
    fetch, file = f"iperf3 -c {SERVER} {pull}", f"truncate -s {size} file"
    web = f"{file}; start server nginx -c /tmp/nginx.conf -e /tmp/log"
    control = draw.choice(["cubic", "bbr2"])
    quic = f"{file}; start server gtlsserver -q --cc={control} -d /tmp {SERVER} 443 key cert"
    get = f"gtlsclient -q --exit-on-all-streams-close {SERVER} 443 https://lab/file"
    pacing = f"on server 'tc qdisc add dev eth0 root fq maxrate {pace_bps} flow_limit 10000'"
    window = "--max-data=16K --max-window=16K --max-stream-window=16K"
    rival = "curl -s --interface 192.0.2.2 198.51.100.2/long & sleep 0.5"
    return {
        "iperf": (iperf, fetch),
        "parallel": (iperf, f"{fetch} -P {draw.choice([2, 4, 8])}"),
        "udp": (iperf, f"{fetch} -u -l 1400 -b {bps * draw.uniform(1.1, 2):.0f}"),
        "bursts": (iperf, f"{fetch} -b {pace_bps}"),
        "paced": (iperf, f"{fetch} --fq-rate {pace_bps}"),
        "paced_udp": (iperf, f"{fetch} -u -l 1400 -b {pace_bps}"),
        "curl": (web, f"curl -s {SERVER}/file"),
        "wireguard": (f"tunnel; {web}", "curl -s 10.9.0.2/file"),
        "quic": (quic, get),
        "paced_quic": (f"{pacing}; {quic}", get),
        "window_quic": (quic, f"{get} {window}"),
        "rival": (
            f"{web}; truncate -s {4 * size} long",
            f"{rival}; curl -s {SERVER}/file; kill \\$!",
        ),
    }[program]


def draw_case(
    name: str, family: str, programs: list[str], draw: random.Random
) -> tuple[Truth, str]:
    case, script = draw_link(name, family, draw)
    program = draw.choice([p for p in programs if p != "rival" or family not in _NO_RIVALS])
    servers, client = traffic(program, case["capacity_bps"], draw)
    return (
        case | {"program": program, "measurable": program not in PACED},
        f"""{script}
        {servers}; capture
        timeout 40 ip netns exec client sh -c "{client}" >/dev/null; finish {name}
    """,
    )


def record(folder: Path, seed: int, count: int, families: list[str], programs: list[str]) -> None:
    draw, chosen = random.Random(seed), (families * count)[:count]
    drawn = [draw_case(f"{f}-{seed}-{n}", f, programs, draw) for n, f in enumerate(chosen)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "script").write_text(PRELUDE + _WARM_UP + "".join(script for _, script in drawn))
    vm.run(folder, "bash /out/script", timeout_s=120 + 60 * count)
    (folder / "script").unlink()
    with open(folder / "truth.jsonl", "a") as truth:
        for case, _ in drawn:
            for end in ("rcv", "snd"):
                raw = folder / f"{case['name']}.{end}"
                Path(f"{raw}.pcap.gz").write_bytes(gzip.compress(raw.read_bytes(), mtime=0))
                raw.unlink()
            print(json.dumps(case), file=truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--programs", nargs="+", choices={*PROGRAMS, *PACED}, default=PROGRAMS)
    record(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
