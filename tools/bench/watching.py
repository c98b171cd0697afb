"""What `nettimer watch` costs, beside tcpdump: python -m tools.bench.watching [MINUTES]"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from tools import lab, markdown

_RATE, _SOAK_RATE, _SECONDS = 100_000, 20_000, 15


@contextlib.contextmanager
def _capturing(log: Path, *command: object) -> Iterator[psutil.Process]:
    """On the other core from the traffic."""
    with (
        log.open("w") as file,
        subprocess.Popen(
            lab.on("client", "taskset", "-c", 1, *command), stdout=file, stderr=file
        ) as process,
    ):
        time.sleep(3)
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


def _flood(rate: int, seconds: float) -> list[str]:
    return lab.on(
        "near", sys.executable, Path(__file__).with_name("flood.py"), "eth0", rate, seconds
    )


def _load(process: psutil.Process, rate: int) -> list[str]:
    before_s, start_s = sum(process.cpu_times()[:2]), time.monotonic()
    sent = float(subprocess.check_output(_flood(rate, _SECONDS))) if rate else 0
    time.sleep(0 if rate else _SECONDS)
    return [
        f"{sent:,.0f}",
        f"{(sum(process.cpu_times()[:2]) - before_s) / (time.monotonic() - start_s):.1%}",
    ]


def _drops(log: Path) -> int:
    return sum(json.loads(line).get("dropped", 0) for line in log.read_text().splitlines())


def main() -> None:
    minutes, watch = (
        int(sys.argv[1]) if sys.argv[1:] else 10,
        (*lab.NETTIMER, "watch", "eth0", "--json"),
    )
    with lab.hosts("client", "near"), tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        lab.run(
            "client",
            f"ip link add name eth0 type veth peer name eth0 netns {lab.namespace('near')}",
        )
        for host in ("client", "near"):
            lab.run(host, "ip link set eth0 up")
        print(markdown.table(["Program", "Packets a second", "Share of a core", "Dropped"]))
        for rate in (0, _RATE):
            with _capturing(log, *watch) as process:
                cells = _load(process, rate)
            print(markdown.row(["nettimer watch", *cells, _drops(log)]), flush=True)
        with _capturing(
            log,
            "tcpdump",
            "-p",
            "-i",
            "eth0",
            "-s",
            128,
            "-B",
            32768,
            "-Z",
            "root",
            "-w",
            Path(folder, "pcap"),
        ) as process:
            cells = _load(process, _RATE)
        print(
            markdown.row(["tcpdump -w", *cells, log.read_text().splitlines()[-1].split()[0]]),
            flush=True,
        )
        with (
            _capturing(log, *watch) as process,
            subprocess.Popen(_flood(_SOAK_RATE, 60 * minutes), stdout=subprocess.DEVNULL),
        ):
            sizes = []
            for _ in range(minutes):
                time.sleep(60)
                sizes.append(f"{process.memory_info().rss / 1e6:.0f}")
        print(
            f"\nMegabytes after each minute of changing hosts: {', '.join(sizes)}. Dropped: "
            f"{_drops(log)}."
        )


if __name__ == "__main__":
    main()
