"""Speed and memory of `nettimer analyze` beside others: python -m tools.bench.reading

It needs 3 GB in the temporary folder.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools import lab, markdown

_CASES = (
    (100, "bulk"),
    (5_000_000, "bulk"),
    (5_000_000, "mix"),
    (2_000_000, "browse"),
    (1_000_000, "server"),
    (2_000_000, "tunnel"),
    (2_000_000, "pcapng"),
    (1_000_000, "lone packets"),
    (800_000, "short flows"),
    (20_000_000, "bulk"),
)
_SERIES_PACKETS, _RUNS = 1_000_000, 3
_TSHARK_PACKETS = 200_000  # it takes minutes over millions
_MAX_COMPARED = 10**7

Command = tuple[object, ...]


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


def _row(label: str, count: int, ours: Command, other: Command | None) -> str:
    """Each run is paired with one of the other command, since a machine's speed drifts."""
    runs = [
        (*_timed(*ours), _timed(*other)[0] if other else 0) for _ in range(_RUNS if other else 1)
    ]
    seconds, other_s = (statistics.median(run[at] for run in runs) for at in (0, 2))
    compared = [f"{other_s:.2f}", f"{seconds / other_s:.2f}"] if other else ["-", "-"]
    return markdown.row(
        [label, f"{count:,}", f"{seconds:.2f}", *compared, f"{max(run[1] for run in runs):.0f}"]
    )


def _made(file: Path, count: int, form: str) -> Path:
    # In another process, whose memory the children then do not inherit.
    subprocess.run([sys.executable, "-m", "tools.bench.traces", file, str(count), form], check=True)
    os.sync()
    return file


def main() -> None:
    print(markdown.table(["Capture", "Packets", "Seconds", "Other's", "Ratio", "Peak MB"]))
    with tempfile.TemporaryDirectory() as folder:
        file, analyze = Path(folder, "trace"), (*lab.NETTIMER, "analyze", "--json")
        for count, form in _CASES:
            _made(file, count, form)
            bare = _made(Path(folder, "bare"), count, "bulk") if form == "tunnel" else file
            is_compared = count < _MAX_COMPARED and form not in ("lone packets", "short flows")
            print(
                _row(
                    form,
                    count,
                    (*analyze, file),
                    ("tcptrace", "-n", "-b", bare) if is_compared else None,
                ),
                flush=True,
            )
        tshark = "tshark", "-n", "-q", "-z", "conv,ip", "-r", _made(file, _TSHARK_PACKETS, "mix")
        print(_row("mix, beside tshark", _TSHARK_PACKETS, (*analyze, file), tshark))
        plain = *analyze, _made(file, _SERIES_PACKETS, "bulk")
        print(
            _row(
                "bulk, `--series`",
                _SERIES_PACKETS,
                (*plain, "--series", Path(folder, "s.csv")),
                plain,
            )
        )


if __name__ == "__main__":
    main()
