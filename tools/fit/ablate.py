"""What each estimator adds: the answers that change when it is left out.

python -m tools.fit.ablate FOLDER... [--without NAME,NAME...]

`labelled.py` describes the folders. `--without` leaves out several together, since one may stand in
for another.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

from nettimer.estimators.base import NoEstimate
from nettimer.estimators.registry import ESTIMATORS
from nettimer.notes import Decline
from tools import markdown
from tools.fit import labelled

_OUTSIDE_PARTS = 5  # other people's captures are few, so their parts count too


def grades(label: labelled.Label, trials: list[str]) -> Counter[tuple[str, str]]:
    """The count of each grade in each trial. The trial "" leaves nothing out."""
    counts = Counter[tuple[str, str]]()
    for part in labelled.parts(label, 1 if label.is_lab else _OUTSIDE_PARTS):
        for trial in ["", *trials]:
            silent = {n: lambda _: NoEstimate(Decline.TOO_SHORT) for n in trial.split(",") if n}
            with mock.patch.dict(ESTIMATORS, silent):
                counts[trial, part.grade()] += 1
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--without", nargs="+", default=list(ESTIMATORS), metavar="NAMES")
    arguments = parser.parse_args()
    if unknown := set(",".join(arguments.without).split(",")) - set(ESTIMATORS):
        parser.error(f"no estimator {unknown.pop()}. Choose from {', '.join(ESTIMATORS)}.")
    labels = [label for folder in arguments.folders for label in labelled.labels(folder)]
    with ProcessPoolExecutor() as pool:
        counted = pool.map(partial(grades, trials=arguments.without), labels, chunksize=4)
        counts = sum(counted, Counter[tuple[str, str]]())
    print(markdown.table(["Left out", *map(str.title, labelled.GRADES)]))
    print(markdown.row(["Nothing", *(str(counts["", grade]) for grade in labelled.GRADES)]))
    for trial in arguments.without:
        changes = (counts[trial, grade] - counts["", grade] for grade in labelled.GRADES)
        print(markdown.row([f"`{trial}`", *(f"{change:+}" for change in changes)]))


if __name__ == "__main__":
    main()
