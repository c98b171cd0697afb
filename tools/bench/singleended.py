"""Single-ended probes, and hops beside Debian's pchar: python -m tools.bench.singleended"""

import contextlib
import subprocess
import time

from tools import lab, markdown
from tools.bench.probing import error, measure

_LINKS_BPS = (100e6, 10e6, 40e6)


def _sent_bytes() -> int:
    return int(
        subprocess.check_output(lab.on("client", "cat", "/sys/class/net/eth0/statistics/tx_bytes"))
    )


def _probes() -> None:
    print(markdown.table(["Path", "`--via icmp`", "`--via tcp`"]))
    loaded = [
        (f"{m} Mb/s, 30% load", m * 1e6, f"rate={m}e6,load=0.3,queue=0.2", 1e9)
        for m in (2, 20, 100)
    ]
    for label, forward_bps, hop, reverse_bps in (
        *loaded,
        ("50 Mb/s out, 5 Mb/s back", 50e6, "rate=50e6", 5e6),
    ):
        cells = [label]
        with lab.path(f"rate=1e9,delay=0.01/{hop}", f"rate={reverse_bps},delay=0.01"):
            for via, truth_bps in (
                (["icmp"], min(forward_bps, reverse_bps)),
                (["tcp", "--port", "443"], forward_bps),
            ):
                result, seconds = measure("probe", lab.SERVER, "--via", *via)
                (path,) = result["paths"]
                cells.append(
                    f"{error(path['capacity_bps'], truth_bps)}, {seconds:.0f} s, "
                    f"{path['bytes'] / 1e3:.0f} kB"
                )
        print(markdown.row(cells), flush=True)


def _pchar(limit_s: float) -> str:
    """At its default pace pchar takes over half an hour, so its bytes come from a hurried run."""
    start_s, finished = time.monotonic(), False
    with (
        lab.running("client", "pchar", "-n", "-q", lab.SERVER) as pchar,
        contextlib.suppress(subprocess.TimeoutExpired),
    ):
        finished = pchar.wait(limit_s) == 0
    taken = f"{'' if finished else 'unfinished after '}{time.monotonic() - start_s:.0f} s"
    before = _sent_bytes()
    subprocess.run(
        lab.on("client", "pchar", "-n", "-q", "-g", "0.001", lab.SERVER),
        capture_output=True,
        check=True,
    )
    return markdown.row(["pchar, idle", *"---", taken, f"{(_sent_bytes() - before) / 1e6:.2f} MB"])


def _hops() -> None:
    print(
        "\n"
        + markdown.table(
            ["Run", *(f"{rate / 1e6:.0f} Mb/s link" for rate in _LINKS_BPS), "Time", "Sent"]
        )
    )
    for label, load, target in (
        ("30% load", 0.3, lab.SERVER),
        ("idle, IPv6", 0, lab.SERVER6),
        ("idle", 0, lab.SERVER),
    ):
        hops = "/".join(f"rate={rate},load={load},delay=0.001,router=1" for rate in _LINKS_BPS)
        with lab.path(hops, "rate=1e9,delay=0.003"):
            route, seconds = measure("hops", target)
            errors = [
                error(hop["capacity_bps"], rate)
                for hop, rate in zip(route["hops"][1:], _LINKS_BPS, strict=False)
            ]
            print(
                markdown.row(
                    [
                        f"nettimer, {label}",
                        *errors,
                        f"{seconds:.0f} s",
                        f"{_sent_bytes() / 1e6:.2f} MB",
                    ]
                ),
                flush=True,
            )
            if label == "idle":
                print(_pchar(5.5 * seconds))


if __name__ == "__main__":
    _probes()
    _hops()
