"""`line`, `download` and `probe` beside iperf3: python -m tools.bench.lines [RADIO_TRACE]"""

import contextlib
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tools import lab, markdown
from tools.bench.probing import error, measure
from tools.lab import households, lines, radio, web

_FAR = "rate=1e10,delay=0.01"
_RADIO = f"{_FAR}/rate=1e9,trace=20,queue=0.5/rate=1e9"


class Line(NamedTuple):
    capacity_bps: float  # 0 for a radio, whose truth is what it offered meanwhile
    forward: str
    router: str = "true"
    options: tuple[str, ...] = ()
    reverse: str = lab.FAST_REVERSE


LINES = {
    "htb": Line(37e6 * lines.IP_SHARE, _FAR, lines.htb(37e6)),
    "cable": Line(
        25e6 * lines.IP_SHARE, f"{_FAR}/rate=9e7", lines.tbf(25e6, 5 << 20), ("--sustained",)
    ),
    "policer": Line(22e6, f"{_FAR}/rate=3e8", lines.policer(22e6)),
    "1 ms grants, 30% load": Line(55e6, f"{_FAR}/rate=55e6,load=0.3,batch=1e-3/rate=1e9"),
    "8 ms grants": Line(11e6, f"{_FAR}/rate=11e6,batch=8e-3,queue=0.2/rate=1e8"),
    "mobile": Line(0, _RADIO),
    "2 ms queue": Line(30e6, f"{_FAR}/rate=30e6,queue=0.002"),
    "satellite": Line(
        24e6, "rate=1e10,delay=0.3/rate=24e6,loss=0.005", reverse="rate=1e9,delay=0.3"
    ),
    "gigabit": Line(940e6, f"{_FAR}/rate=940e6"),
    "2.5G": Line(2.5e9 * lines.IP_SHARE, "", lines.tbf(2.5e9, 70 << 10)),
    "5G": Line(5e9 * lines.IP_SHARE, "", lines.tbf(5e9, 70 << 10)),
    "10G": Line(1e10 * lines.IP_SHARE, "", lines.tbf(1e10, 70 << 10)),
}


@contextlib.contextmanager
def built(line: Line, trace: Path | None = None) -> Iterator[None]:
    with lab.path(line.forward, line.reverse, radio=trace):
        lab.run("far", line.router)
        yield


def _cell(
    line: Line,
    trace: Path,
    estimated_bps: float | None,
    busy_s: float,
    seconds: float,
    size_bytes: int,
) -> str:
    truth_bps = line.capacity_bps or radio.offered_bps(trace, line.forward, round(1000 * busy_s))[0]
    return f"{error(estimated_bps, truth_bps)}<br>{seconds:.1f} s, {size_bytes / 1e6:,.1f} MB"


def _graded(line: Line, trace: Path, result: dict[str, Any], seconds: float) -> str:
    (path,) = result["paths"]
    busy_s = max(1, path["probe"]["duration_ns"] / 1e9)
    cell = _cell(
        line, trace, path["capacity_bps"] or path["low_bps"], busy_s, seconds, path["bytes"]
    )
    return ("at least " if not path["capacity_bps"] else "") + cell


def _probe(line: Line, trace: Path) -> str:
    with built(line, trace), lab.serving("--open"):
        return _graded(
            line, trace, *measure("probe", lab.SERVER, "--direction", "up", *line.options)
        )


def _download(line: Line, trace: Path) -> str:
    with built(line, trace), web.serving() as command:
        start_s = time.monotonic()
        command += [f"https://{lab.CLIENT}/file", *line.options]
        done = subprocess.run(command, capture_output=True, timeout=60, check=True)
        return _graded(line, trace, json.loads(done.stdout), time.monotonic() - start_s)


def _line(line: Line, trace: Path, way: str) -> str:
    """Either way crosses the forward path, so the server changes ends."""
    home, server = ("client", "server") if way == "up" else ("server", "client")
    url = f"http://{lab.SERVER if way == 'up' else lab.CLIENT}:8000"
    with built(line, trace), households.standing_in(server, 8000, kind="nq"):
        lab.run("client", "ip route change 198.51.100.0/24 via 192.0.2.254 congctl cubic")
        words = *lab.NETTIMER, "line", url, "--direction", way, "--json", *line.options
        start_s = time.monotonic()
        printed = subprocess.check_output(lab.on(home, *web.UNPRIVILEGED, *words), timeout=60)
        return _graded(line, trace, json.loads(printed), time.monotonic() - start_s)


def _iperf3(line: Line, trace: Path) -> str:
    with built(line, trace), lab.running("server", "iperf3", "-s", "-1", "--forceflush") as server:
        assert server.stdout and server.stdout.readline()
        start_s = time.monotonic()
        done = subprocess.run(
            lab.on("client", "iperf3", "-c", lab.SERVER, "-J"), capture_output=True, timeout=60
        )
        seconds, delivered = (
            time.monotonic() - start_s,
            json.loads(done.stdout)["end"]["sum_received"],
        )
    return _cell(
        line, trace, delivered["bits_per_second"], delivered["seconds"], seconds, delivered["bytes"]
    )


def main() -> None:
    runs: dict[str, Callable[[Line, Path], str]] = {
        "`line` down": partial(_line, way="down"),
        "`line` up": partial(_line, way="up"),
        "`download`": _download,
        "`probe`": _probe,
        "iperf3": _iperf3,
    }
    print(markdown.table(["Line", "Mb/s", *runs]))
    with tempfile.TemporaryDirectory() as folder:
        trace = (
            Path(sys.argv[1])
            if sys.argv[1:]
            else radio.invent(Path(folder, "radio"), random.Random(1))
        )
        for name, line in LINES.items():
            label = " ".join((name, *(f"`{option}`" for option in line.options)))
            rate = f"{line.capacity_bps / 1e6:,.0f}" if line.capacity_bps else "varies"
            print(
                markdown.row([label, rate, *(run(line, trace) for run in runs.values())]),
                flush=True,
            )


if __name__ == "__main__":
    main()
