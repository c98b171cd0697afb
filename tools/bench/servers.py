"""A server's link, from its own capture: python -m tools.bench.servers SEED [FOLDER]

The folder keeps the captures.
"""

import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import nettimer
from nettimer.result import plain
from tools import markdown
from tools.bench.households import mark
from tools.bench.probing import error
from tools.lab import servers


def _run(seed: int, folder: Path) -> None:
    marks = Counter[tuple[str, str]]()
    print(markdown.table(["Server", "Mb/s", "Sender", "Its line"]))
    for turn, family in enumerate([*servers.FAMILIES] * 2):
        server = servers.draw(family, random.Random(f"{seed} {turn}"))
        if not (file := folder / f"{family}-{seed}-{turn}.pcap").exists():
            servers.capture(server, file, seed + turn)
        line = next(link for link in nettimer.analyze(file).links if link.direction == "up")
        kind = "full" if servers.FAMILIES[family] else "with room"
        marks[kind, mark(plain(line), server.rate_bps)] += 1
        figure = error(line.capacity_bps or line.low_bps, server.rate_bps)
        cells = [family, f"{server.rate_bps / 1e6:.3g}", server.control]
        print(
            markdown.row([*cells, ("at least " if not line.capacity_bps else "") + figure]),
            flush=True,
        )
    print(
        "", *(f"{kind}: {count} {name}" for (kind, name), count in sorted(marks.items())), sep="\n"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        _run(int(sys.argv[1]), Path([*sys.argv[2:], temporary][0]))
