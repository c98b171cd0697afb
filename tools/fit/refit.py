"""Fit fusion's weights to labelled captures, and score them on owners left out of the fit.

python -m tools.refit SOURCE... [--write]

`tools/labelled.py` describes a source. `--write` puts the weights in `fusion/weights.py`.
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
from nettimer.estimators.fusion import weights
from nettimer.estimators.fusion.ranking import Ranking
from nettimer.estimators.pipeline import MIN_SAMPLES, run_estimators
from nettimer.estimators.registry import ESTIMATORS
from tools import markdown
from tools.fit import labelled

NAMES = list(weights.FITTED)
_RIGHT, _WRONG = 0.1, 0.2  # between them a figure is neither, and teaches little
_MARGIN = 1.0  # log odds: a wrong figure costs as much as about three that were withheld
# How hard each feature's weight is pulled toward 0, and each estimator's toward their mean.
# Estimators mostly agree, so the captures alone say little of how to share the credit between them.
_FEATURE_PRIOR, _ESTIMATOR_PRIOR = 2.0, 100.0
_OWNER_WINDOWS = 40  # an owner with more counts by their root, since they are much alike
_OUTSIDE = 2  # times a lab capture: other people's are the better evidence
_FOLDS = 5


class Example(NamedTuple):
    """One window of samples: a row of features, and an error, for each of its candidates."""

    label: labelled.Label
    share: float
    features: list[list[float]]
    errors: list[float]


def examples_of(label: labelled.Label) -> list[Example]:
    examples = []
    for window, share in labelled.windows(label):
        if window.count < MIN_SAMPLES or not np.ptp(window.samples.time_ns):
            continue
        ranking = Ranking(run_estimators(window), window)
        if ranking.weights is weights.FITTED:
            features = [
                [candidate.features.get(name, name == "intercept") for name in NAMES]
                for candidate in ranking.candidates
            ]
            errors = [
                abs(candidate.lead.rate_bps / label.capacity_bps - 1)
                for candidate in ranking.candidates
            ]
            examples.append(Example(label, share, features, errors))
    return examples


def fit(examples: list[Example]) -> Array:
    """No estimator may count against its own rate, and no objection for it."""
    counts = Counter(example.label.owner for example in examples)
    features = np.array([row for example in examples for row in example.features], float)
    errors = np.array([error for example in examples for error in example.errors])
    shares = np.array([
        share * len(labelled.PARTS) * min(1, _OWNER_WINDOWS / counts[label.owner]) ** 0.5
        * (1 if label.is_lab else _OUTSIDE) / len(own) ** 0.5
        for label, share, _, own in examples for _ in own
    ]) * np.where((errors <= _RIGHT) | (errors > _WRONG), 1, 0.5)  # fmt: skip
    is_right, is_estimator = errors <= _RIGHT, np.isin(NAMES, list(ESTIMATORS))
    priors = np.where(is_estimator, _ESTIMATOR_PRIOR, _FEATURE_PRIOR)

    def cost(fitted: Array) -> tuple[float, Array]:
        odds = features @ fitted
        apart = fitted - is_estimator * fitted[is_estimator].mean()
        apart[NAMES.index("intercept")] = 0
        loss = shares @ np.logaddexp(0, np.where(is_right, -odds, odds))
        slope = features.T @ (shares * (expit(odds) - is_right))
        return loss + priors * apart @ apart / 2, slope + priors * apart

    bounds = [
        (None, None)
        if name == "intercept"
        else (None, 0)
        if name in weights.OBJECTIONS
        else (0, None)
        for name in NAMES
    ]
    fitted: Array = minimize(cost, np.zeros(len(NAMES)), jac=True, bounds=bounds).x
    fitted[NAMES.index("intercept")] -= _MARGIN
    return fitted.round(2) + 0


def grade(example: Example, fitted: Array) -> str:
    scores = np.array(example.features).reshape(-1, len(NAMES)) @ fitted
    if scores.max(initial=-1) < 0:
        return "declined"
    error = example.errors[scores.argmax()]
    return "right" if error <= _RIGHT else "near" if error <= _WRONG else "wrong"


def left_out(examples: list[Example]) -> list[str]:
    """Each window's grade, by weights that never saw its owner, or in the lab its case."""
    groups = (
        Path(example.label.file).name.split(".")[0] if example.label.is_lab else example.label.owner
        for example in examples
    )
    folds = [zlib.crc32(group.encode()) % _FOLDS for group in groups]
    fits = [
        fit([example for example, own in zip(examples, folds, strict=True) if own != fold])
        for fold in range(_FOLDS)
    ]
    return [grade(example, fits[fold]) for example, fold in zip(examples, folds, strict=True)]


def rewritten(source: str, fitted: Array) -> str:
    for name, weight in zip(NAMES, fitted, strict=True):
        source = re.sub(rf'("{name}": )-?[\d.]+', rf"\g<1>{weight:.2f}", source, count=1)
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
        examples = [
            example for own in pool.map(examples_of, labels, chunksize=4) for example in own
        ]
    if len({example.label.file for example in examples if example.features}) < len(NAMES):
        parser.error(f"{len(NAMES)} weights need at least as many captures. Add more sources.")
    fitted, present = fit(examples), np.array(list(weights.FITTED.values()))
    kinds = "right", "near", "wrong", "declined"
    print(markdown.table(["Windows", "Weights", *map(str.title, kinds)]))
    for name, grades in (
        ("present", [grade(example, present) for example in examples]),
        ("refitted", [grade(example, fitted) for example in examples]),
        ("refitted without their owner", left_out(examples)),
    ):
        for where, is_lab in (("outside", False), ("lab", True)):
            own = Counter(
                g
                for g, example in zip(grades, examples, strict=True)
                if example.label.is_lab == is_lab
            )
            print(markdown.row([where, name, *(str(own[kind]) for kind in kinds)]))
    print(", ".join(f"{name} {weight:+.2f}" for name, weight in zip(NAMES, fitted, strict=True)))
    if arguments.write:
        file = Path(weights.__file__)
        file.write_text(rewritten(file.read_text(), fitted))


if __name__ == "__main__":
    main()
