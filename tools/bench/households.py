"""`line` in fresh homes: python -m tools.bench.households SEED [FAMILY...]"""

import random
import sys
from collections import Counter
from typing import Any

from tools import markdown
from tools.bench.probing import error
from tools.lab import households


def mark(path: dict[str, Any], truth_bps: float) -> str:
    if not path["capacity_bps"]:
        return "wrong" if (path["low_bps"] or 0) > 1.1 * truth_bps else "declined"
    off = abs(path["capacity_bps"] / truth_bps - 1)
    return "right" if off <= 0.1 else "near" if off <= 0.2 else "wrong"


def _cell(path: dict[str, Any], truth_bps: float) -> str:
    figure = error(path["capacity_bps"] or path["low_bps"], truth_bps)
    figure = figure if path["capacity_bps"] else f"at least {figure}, `{path['reason_code']}`"
    return f"{figure}; {path['probe']['duration_ns'] / 1e9:.1f} s, {path['bytes'] / 1e6:.1f} MB"


def main() -> None:
    seed, marks = int(sys.argv[1]), Counter[str]()
    print(markdown.table(["Home", "Mb/s", "Senders", "Down", "Up"]))
    for number, family in enumerate(sys.argv[2:] or households.FAMILIES):
        home = households.draw(family, random.Random(f"{seed} {family} {number}"))
        with households.built(home, seed) as start:
            result = households.measure(start)
        if len(result.get("paths", ())) < 2:
            raise SystemExit(f"{family}: {result.get('error') or result['warnings']}")
        ways = list(zip(result["paths"], (home.down_bps, home.up_bps), strict=True))
        marks.update(mark(*way) for way in ways)
        rates = f"{home.down_bps / 1e6:.3g} / {home.up_bps / 1e6:.3g}"
        cells = [family, rates, " / ".join(home.controls), *(_cell(*way) for way in ways)]
        print(markdown.row(cells), flush=True)
    print(f"\n{', '.join(f'{count} {name}' for name, count in marks.most_common())}.")


if __name__ == "__main__":
    main()
