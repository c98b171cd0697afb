"""Record fresh, randomised cases with known capacities, and score the passive mode on them.

python -m tools.fresh FOLDER [--seed N] [--each N] [--only FAMILY...] [--radio FILE...]
A folder already recorded is only scored.
"""

import argparse
import dataclasses
import json
import random
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from nettimer import analyze
from nettimer.result import Figured, PathResult
from tools import lab, markdown
from tools.lab import cases, causes, laptops, lines, programs, radio, record, simulated, waits

_KINDS = cases, lines, laptops, causes, waits
_DRAWS = {name: kind.draw for kind in _KINDS for name in kind.FAMILIES}
FAMILIES = (*_DRAWS, *simulated.FAMILIES)


def _record_one(
    name: str, number: int, folder: Path, rng: random.Random, radios: list[Path]
) -> Any:
    case = _DRAWS[name](name, number, rng)
    if missing := programs.missing(case):
        return print(f"{missing} is not installed: no {case.name}", file=sys.stderr)
    recording = None
    if name == "cellular":
        recording = rng.choice(radios) if radios else radio.invent(folder / "radio.txt", rng)
    record.record(case, folder, rng, recording)
    if recording:
        radio.fill_in_truth(case, recording, folder)
    print("recorded", case.name, file=sys.stderr)
    return case


def record_all(
    folder: Path, seed: int, per_family: int, families: list[str], radios: list[Path]
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng, numbers = random.Random(seed), range(1, per_family + 1)
    real = [name for name in families if name not in simulated.FAMILIES]
    done = [_record_one(name, n, folder, rng, radios) for name in real for n in numbers]
    with tempfile.TemporaryDirectory() as scratch:
        wanted = [name for name in families if name in simulated.FAMILIES]
        if wanted and (binary := simulated.build(Path(scratch))):
            done += [
                simulated.record(binary, name, n, folder, rng) for name in wanted for n in numbers
            ]
        elif wanted:
            print("ns-3 is not installed: no Wi-Fi or fair-queueing cases", file=sys.stderr)
    rows = [json.dumps(dataclasses.asdict(case)) + "\n" for case in done if case]
    (folder / "truth.jsonl").write_text("".join(rows))


def _grade(path: Figured, case: dict[str, Any]) -> str:
    truth_bps = case["capacity_bps"]
    if path.capacity_bps:
        error = abs(path.capacity_bps / truth_bps - 1)
        return "right" if error <= 0.1 else "near" if error <= 0.2 else "wrong"
    return (
        "wrong"
        if (path.low_bps or 0) > 1.1 * max([truth_bps, *(case.get("each_second_bps") or ())])
        else "declined"
    )


def _is_browsing(case: dict[str, Any]) -> bool:
    return case["family"] == "browse" or "browse" in case.get("traffic", ())


def estimate(folder: Path, case: dict[str, Any], view: str) -> Figured | None:
    rcv, snd = (folder / f"{case['name']}.{end}.pcap.gz" for end in ("rcv", "snd"))
    result = analyze(snd if view == "sender" else rcv, sender=snd if view == "both" else None)
    if _is_browsing(case):
        return next(
            (link for link in result.links if (link.host, link.direction) == (case["dst"], "down")),
            None,
        )
    return next((path for path in result.paths if path.src == case["src"]), None)


def score(folder: Path) -> None:
    known = [json.loads(line) for line in (folder / "truth.jsonl").read_text().splitlines()]
    heading = ["Captured at", "Within 10%", "10-20% off", "Wrong", "Declined", "Range holds truth"]
    print(markdown.table([*heading, "Median width"]))
    for view in ("receiver", "both", "sender"):
        grades, held, widths = Counter[str](), [], []
        for case in known:
            if _is_browsing(case) and view != "receiver":
                continue  # no one sender sees a whole line
            if not (path := estimate(folder, case, view)):
                print(f"{case['name']} was not recorded", file=sys.stderr)
                continue
            grade, truth_bps = _grade(path, case), case["capacity_bps"]
            grades[grade] += case["measurable"] or grade == "wrong"
            if grade != "right" and case["measurable"]:
                print(view, case["name"], grade, path.reason_code or "", file=sys.stderr)
            if path.low_bps and path.high_bps:
                held.append(path.low_bps <= truth_bps <= path.high_bps)
                widths.append((path.high_bps - path.low_bps) / truth_bps)
        counts = " | ".join(str(grades[grade]) for grade in ("near", "wrong", "declined"))
        ranges = f"{statistics.mean(held or [0]):.0%} | {statistics.median(widths or [0]):.1%}"
        print(f"| {view} | {grades['right']} of {grades.total()} | {counts} | {ranges} |")


def score_causes(folder: Path) -> None:
    known = [json.loads(line) for line in (folder / "truth.jsonl").read_text().splitlines()]
    print(markdown.table(["Cause, captured at", "Right", "Wrong", "None named"]))
    for view, end in (("receiver", "rcv"), ("sender", "snd")):
        grades = Counter[str]()
        for case in (c for c in known if c.get("cause") and end in c.get("ends", [end])):
            path = estimate(folder, case, view)
            cause = path.transfer.cause if isinstance(path, PathResult) and path.transfer else None
            grade = "right" if cause == case["cause"] else "wrong" if cause else "declined"
            grades[grade] += 1
            if grade != "right":
                print(view, case["name"], grade, cause or "", case["kernel"], file=sys.stderr)
        right = f"{grades['right']} of {grades.total()}"
        print(markdown.row([view, right, str(grades["wrong"]), str(grades["declined"])]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--each", type=int, default=4, help="cases a family")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="FAMILY")
    parser.add_argument("--radio", nargs="+", type=Path, default=[], help="Mahimahi recordings")
    arguments = parser.parse_args()
    if not (arguments.folder / "truth.jsonl").exists():
        if problem := lab.why_unavailable():
            sys.exit(problem)
        record_all(
            arguments.folder, arguments.seed, arguments.each, arguments.only, arguments.radio
        )
    score(arguments.folder)
    print()
    score_causes(arguments.folder)


if __name__ == "__main__":
    main()
