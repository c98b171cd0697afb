"""How long a year of history takes to open: python -m tools.bench.history [FILE]

FILE keeps the simulated history.
"""

import contextlib
import datetime
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from nettimer.networks.store import Store
from nettimer.result import WAYS, Reading, Way
from tools import lab, markdown

_STEP = datetime.timedelta(minutes=30)  # `watch` keeps no more
_RUNS = 5
Rate = Callable[[int, int], float | None]  # from the days ago and the hour; None for no figure


def simulated(
    rate_bps: Rate, days: int, way: Way = "down", noise: float = 0.01, seed: int = 1
) -> Iterator[Reading]:
    """Up to the end of yesterday, by the local clock."""
    rng, today = (
        random.Random(seed),
        datetime.datetime.combine(datetime.date.today(), datetime.time()),
    )
    for step in range(days * 48, 0, -1):
        moment = today - step * _STEP + _STEP / 2
        if true_bps := rate_bps((today.date() - moment.date()).days, moment.hour):
            measured_bps, end_ns = (
                true_bps * rng.lognormvariate(0, noise),
                int(moment.timestamp()) * 10**9,
            )
            capacity_bps, low_bps, high_bps = (
                round(measured_bps * factor) for factor in (1, 0.97, 1.03)
            )
            yield Reading(
                way, "wlan0", "watch", end_ns - 10**10, end_ns, capacity_bps, low_bps, high_bps,
                samples=900, busy_ns=10**10, is_of_line=True, rtt_ns=20_000_000,
                loaded_rtt_ns=round(2e7 + 2.6e15 / measured_bps), full_ns=10**10,
            )  # fmt: skip


def _home_bps(days_ago: int, hour: int) -> float:
    return 31e6 if days_ago <= 40 and 19 <= hour < 23 else 50e6 if days_ago < 200 else 25e6


def fill(file: Path) -> int:
    """A link that was full both ways all year, and fifty cafes."""
    home = [*simulated(_home_bps, 365), *simulated(lambda *_: 10e6, 365, "up")]
    with contextlib.closing(Store(file, will_write=True)) as store:
        for number in range(50):
            days_ago = 3 + 7 * number

            def cafe_bps(days: int, hour: int, then: int = days_ago) -> float | None:
                return 8e6 if (days, hour) == (then, 15) else None

            readings = [stored for way in WAYS for stored in simulated(cafe_bps, days_ago, way)]
            store.visit(f"{number:04x}cafe", "cafe", readings[-1].end_ns, readings)
        store.visit("home", "home", home[0].start_ns)
        store.visit("home", "home", time.time_ns(), home)
    return len(home)


def _seconds(file: Path, *arguments: str) -> float:
    setting, start_s = os.environ | {"NETTIMER_HISTORY": str(file)}, time.monotonic()
    subprocess.run([*lab.NETTIMER, *arguments], env=setting, stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - start_s


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        count = fill(
            file := Path(sys.argv[1] if sys.argv[1:] else f"{folder}/history.db").absolute()
        )
        print(f"{count:,} figures at home, in {file.stat().st_size / 1e6:.1f} MB.\n")
        print(markdown.table(["Command", "Seconds"]))
        for command in (
            "--version",
            "history",
            "history home",
            "history home --csv",
            "history home --json",
        ):
            median_s = statistics.median(_seconds(file, *command.split()) for _ in range(_RUNS))
            print(markdown.row([f"`nettimer {command}`", f"{median_s:.2f}"]))


if __name__ == "__main__":
    main()
