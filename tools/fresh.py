"""Record fresh, randomised cases with known capacities, and score the passive mode on them.

python -m tools.fresh FOLDER [--seed N] [--each N]; a folder already recorded is only scored.
"""

import argparse
import dataclasses
import json
import random
import sys
import tempfile
from pathlib import Path

from tools import lab
from tools.lab import cases, record, simulated


def record_all(folder: Path, seed: int, each: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng, done = random.Random(seed), []
    for family in cases.FAMILIES:
        for number in range(1, each + 1):
            done.append(cases.draw(family, number, rng))
            record.record(done[-1], folder, rng)
            print("recorded", done[-1].name, file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        if binary := simulated.build(Path(scratch)):
            for family in simulated.FAMILIES:
                done += [simulated.record(binary, family, n + 1, folder, rng) for n in range(each)]
        else:
            print("ns-3 is not installed: no Wi-Fi or rival cases", file=sys.stderr)
    lines = [json.dumps(dataclasses.asdict(case)) + "\n" for case in done]
    (folder / "truth.jsonl").write_text("".join(lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--each", type=int, default=4, help="cases a family")
    arguments = parser.parse_args()
    if not (arguments.folder / "truth.jsonl").exists():
        if problem := lab.why_unavailable():
            sys.exit(problem)
        record_all(arguments.folder, arguments.seed, arguments.each)


if __name__ == "__main__":
    main()
