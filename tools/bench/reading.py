"""Speed and memory of `nettimer analyze`, beside tcptrace, tshark and a plain dpkt loop.

python -m tools.bench.reading; needs 7 GB in the temporary folder.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools import lab, markdown

_DPKT = """
import sys, dpkt
for _, frame in dpkt.pcap.Reader(open(sys.argv[1], "rb")):
    dpkt.ethernet.Ethernet(frame)
"""


def _timed(*command: object) -> tuple[float, float]:
    """Wall seconds, and the largest process's megabytes."""
    start_s = time.monotonic()
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed")
    return time.monotonic() - start_s, usage.ru_maxrss / 1024


def _row(
    label: str, form: str, count: int, file: Path, command: tuple[object, ...], runs: int
) -> str:
    """Each run is paired with one of tcptrace, since a machine's speed drifts."""
    pairs = [
        (
            _timed(*command),
            _timed("tcptrace", "-n", "-b", file)[0]
            if count < 10**7 and form != "lone packets"
            else 0,
        )
        for _ in range(runs)
    ]
    ratio = (
        f"{statistics.median(ours / theirs for (ours, _), theirs in pairs):.2f}"
        if pairs[0][1]
        else "-"
    )
    seconds, megabytes = (
        statistics.median(ours for (ours, _), _ in pairs),
        max(size for (_, size), _ in pairs),
    )
    return markdown.row([label, f"{count:,}, {form}", f"{seconds:.2f}", ratio, f"{megabytes:.0f}"])


def main() -> None:
    print(markdown.table(["Program", "Packets", "Seconds", "Times tcptrace's", "Peak MB"]))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trace")
        for count, form in (
            (100, "pcap"),
            (500_000, "pcap"),
            (5_000_000, "pcap"),
            (5_000_000, "pcapng"),
            (5_000_000, "full payload"),
            (50_000_000, "pcap"),
            (1_000_000, "lone packets"),
        ):
            # In another process, whose memory the children then do not inherit.
            subprocess.run(
                [sys.executable, "-m", "tools.bench.traces", file, str(count), form], check=True
            )
            os.sync()
            commands: dict[str, tuple[object, ...]] = {
                "nettimer": (*lab.NETTIMER, "analyze", file, "--json")
            }
            if count == 500_000:
                commands |= {
                    "tshark": ("tshark", "-nqz", "conv,tcp", "-r", file),
                    "dpkt loop": (sys.executable, "-c", _DPKT, file),
                }
            for label, command in commands.items():
                print(
                    _row(
                        label,
                        form,
                        count,
                        file,
                        command,
                        3 if label == "nettimer" and count < 10**7 else 1,
                    ),
                    flush=True,
                )


if __name__ == "__main__":
    main()
