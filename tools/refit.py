"""Fit the arbiter's weights to labelled captures, and score them on owners left out of the fit.

python -m tools.refit SOURCE... [--write]
`tools/labelled.py` describes a source. `--write` puts the weights in `estimate/weights.py`.
"""

import argparse
import re
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from nettimer.arrays import Array
from nettimer.estimate import arbiter, weights
from nettimer.estimate.witnesses import WITNESSES
from tools import labelled, markdown

NAMES = list(weights.FITTED)
_RIGHT, _WRONG = 0.1, 0.2  # between them a figure is neither, and teaches little
_MARGIN = 1.0  # log odds: a wrong figure costs as much as about three that were withheld
# How hard each sign is pulled toward no worth, and each witness toward the common one. Witnesses
# mostly agree, so the captures alone say little of how to share the credit between them.
_SIGN_PRIOR, _WITNESS_PRIOR = 2.0, 100.0
_OWNER_STRETCHES = 40  # an owner with more counts by their root, since they are much alike
_OUTSIDE = 2  # times a lab capture: other people's are the better evidence
_FOLDS = 5


class Heard(NamedTuple):
    """One stretch: a row of signs, and an error, for each of its candidates."""

    label: labelled.Label
    share: float
    signs: list[list[float]]
    errors: list[float]


def hear(label: labelled.Label) -> list[Heard]:
    found = []
    for window, share in labelled.stretches(label):
        if window.count < arbiter.MIN_SAMPLES or not np.ptp(window.samples.time_ns):
            continue
        hearing = arbiter.Hearing(arbiter.hear(window), window)
        if hearing.weights is weights.FITTED:
            signs = [
                [each.signs.get(n, n == "start") for n in NAMES] for each in hearing.candidates
            ]
            errors = [
                abs(each.lead.rate_bps / label.capacity_bps - 1) for each in hearing.candidates
            ]
            found.append(Heard(label, share, signs, errors))
    return found


def fit(heard: list[Heard]) -> Array:
    """No witness may count against its own rate, and no objection for it."""
    counts = Counter(each.label.owner for each in heard)
    signs = np.array([row for each in heard for row in each.signs], float)
    errors = np.array([error for each in heard for error in each.errors])
    shares = np.array([
        share * len(labelled.PARTS) * min(1, _OWNER_STRETCHES / counts[label.owner]) ** 0.5
        * (1 if label.is_lab else _OUTSIDE) / len(own) ** 0.5
        for label, share, _, own in heard for _ in own
    ]) * np.where((errors <= _RIGHT) | (errors > _WRONG), 1, 0.5)  # fmt: skip
    is_right, is_witness = errors <= _RIGHT, np.isin(NAMES, list(WITNESSES))
    priors = np.where(is_witness, _WITNESS_PRIOR, _SIGN_PRIOR)

    def cost(worths: Array) -> tuple[float, Array]:
        odds = signs @ worths
        apart = worths - is_witness * worths[is_witness].mean()
        apart[NAMES.index("start")] = 0
        loss = shares @ np.logaddexp(0, np.where(is_right, -odds, odds))
        slope = signs.T @ (shares * (expit(odds) - is_right))
        return loss + priors * apart @ apart / 2, slope + priors * apart

    bounds = [
        (None, None) if name == "start" else (None, 0) if each.meaning else (0, None)
        for name, each in weights.FITTED.items()
    ]
    worths: Array = minimize(cost, np.zeros(len(NAMES)), jac=True, bounds=bounds).x
    worths[NAMES.index("start")] -= _MARGIN
    return worths.round(2) + 0


def grade(heard: Heard, worths: Array) -> str:
    scores = np.array(heard.signs).reshape(-1, len(NAMES)) @ worths
    if scores.max(initial=-1) < 0:
        return "declined"
    error = heard.errors[scores.argmax()]
    return "right" if error <= _RIGHT else "near" if error <= _WRONG else "wrong"


def left_out(heard: list[Heard]) -> list[str]:
    """Each stretch's grade, by weights that never saw its owner, or in the lab its case."""
    groups = (
        Path(e.label.file).name.split(".")[0] if e.label.is_lab else e.label.owner for e in heard
    )
    folds = [zlib.crc32(group.encode()) % _FOLDS for group in groups]
    fits = [
        fit([each for each, own in zip(heard, folds, strict=True) if own != fold])
        for fold in range(_FOLDS)
    ]
    return [grade(each, fits[fold]) for each, fold in zip(heard, folds, strict=True)]


def rewritten(source: str, worths: Array) -> str:
    for name, worth in zip(NAMES, worths, strict=True):
        source = re.sub(rf'("{name}": Weight\()-?[\d.]+', rf"\g<1>{worth:.2f}", source, count=1)
    return source


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    try:
        labels = [label for source in arguments.sources for label in labelled.labels(source)]
    except (OSError, ValueError, TypeError, KeyError) as error:
        parser.error(f"cannot read the labels: {error}. tools/labelled.py gives their format.")
    with ProcessPoolExecutor() as pool:
        heard = [each for own in pool.map(hear, labels, chunksize=4) for each in own]
    if len({each.label.file for each in heard if each.signs}) < len(NAMES):
        parser.error(f"{len(NAMES)} weights need at least as many captures. Add more sources.")
    worths, present = fit(heard), np.array([each.worth for each in weights.FITTED.values()])
    kinds = "right", "near", "wrong", "declined"
    print(markdown.table(["Stretches", "Weights", *map(str.title, kinds)]))
    for name, grades in (
        ("present", [grade(each, present) for each in heard]),
        ("refitted", [grade(each, worths) for each in heard]),
        ("refitted without their owner", left_out(heard)),
    ):
        for where, is_lab in (("outside", False), ("lab", True)):
            own = Counter(g for g, e in zip(grades, heard, strict=True) if e.label.is_lab == is_lab)
            print(markdown.row([where, name, *(str(own[kind]) for kind in kinds)]))
    print(", ".join(f"{name} {worth:+.2f}" for name, worth in zip(NAMES, worths, strict=True)))
    if arguments.write:
        file = Path(weights.__file__)
        file.write_text(rewritten(file.read_text(), worths))


if __name__ == "__main__":
    main()
