"""Fit fusion's weights to `features.csv.gz`, and score them on owners left out of the fit.

python -m tools.fit.refit [--write]

`--write` puts the weights in `fusion/weights.py`. `tools.fit.features` makes the table.
"""

import argparse
import re
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from nettimer.estimators.fusion import weights
from nettimer.estimators.registry import ESTIMATORS
from tools import markdown
from tools.fit import labelled
from tools.fit.features import NAMES, TABLE

Weights = dict[str, float]
_MARGIN = 1.0  # log odds: a wrong figure costs as much as about three that were withheld
# How hard each feature's weight is pulled toward 0, and each estimator's toward their mean.
# Estimators mostly agree, so the captures alone say little of how to share the credit between them.
_FEATURE_PRIOR, _ESTIMATOR_PRIOR = 2.0, 100.0
_OWNER_WINDOWS = 40  # an owner with more counts by their root, since they are much alike
_OUTSIDE = 6  # times a lab capture: they are the better evidence, and a twelfth as many
_FOLDS = 5


def read() -> pd.DataFrame:
    table = pd.read_csv(TABLE)
    return table.assign(is_lab=table.owner.str.startswith("lab "))


def _row_weights(table: pd.DataFrame) -> pd.Series:
    windows = table.groupby("owner").window.transform("nunique")
    candidates = table.groupby(["owner", "window"]).error.transform("size")
    is_near = table.error.between(labelled.RIGHT, labelled.WRONG)  # it teaches little
    return (
        table.share * len(labelled.PARTS) * np.minimum(1, _OWNER_WINDOWS / windows) ** 0.5
        * np.where(table.is_lab, 1, _OUTSIDE) / candidates**0.5 / (1 + is_near)
    )  # fmt: skip


def fit(table: pd.DataFrame) -> Weights:
    """A ridge logistic regression. An objection that would count for a rate is left out."""
    estimators, names = [name for name in NAMES if name in ESTIMATORS], list(NAMES)
    while True:
        columns = table[names].assign(intercept=1, common=table[estimators].sum(axis=1))
        priors = [_ESTIMATOR_PRIOR if name in estimators else _FEATURE_PRIOR for name in names]
        model = sm.GLM(
            table.error <= labelled.RIGHT, columns.astype(float), sm.families.Binomial(),
            var_weights=_row_weights(table),
        )  # fmt: skip
        result = model.fit_regularized(alpha=np.array([*priors, 0, 0]) / len(table), L1_wt=0)
        fitted = pd.Series(np.asarray(result.params), columns.columns)
        fitted[estimators] += fitted["common"]
        fitted["intercept"] -= _MARGIN
        if not (positive := [n for n in names if n in weights.OBJECTIONS and fitted[n] > 0]):
            return {name: round(float(fitted.get(name, 0)), 2) + 0 for name in weights.FITTED}
        names.remove(positive[0])


def grades(table: pd.DataFrame, fitted: Weights) -> Counter[tuple[bool, str]]:
    """Each window's best candidate, by whether it is the lab's."""
    scored = table.assign(score=table[NAMES] @ [fitted[n] for n in NAMES] + fitted["intercept"])
    best = scored.loc[scored.groupby(["owner", "window"]).score.idxmax()]
    return Counter(
        (row.is_lab, labelled.grade(row.error) if row.score >= 0 else "declined")
        for row in best.itertuples()
    )


def left_out(table: pd.DataFrame) -> Counter[tuple[bool, str]]:
    """The grades by weights that never saw a window's owner, or in the lab its case."""
    groups = table.window.str.partition(".")[0].where(table.is_lab, table.owner)
    folds = groups.map(lambda group: zlib.crc32(group.encode()) % _FOLDS)
    each = (grades(table[folds == fold], fit(table[folds != fold])) for fold in range(_FOLDS))
    return sum(each, Counter[tuple[bool, str]]())


def rewritten(source: str, fitted: Weights) -> str:
    for name, weight in fitted.items():
        source = re.sub(rf'("{name}": )-?[\d.]+', rf"\g<1>{weight:.2f}", source, count=1)
    return source


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    arguments, table = parser.parse_args(), read()
    fitted = fit(table)
    print(markdown.table(["Windows", "Weights", *map(str.title, labelled.GRADES)]))
    for name, counts in (
        ("present", grades(table, weights.FITTED)),
        ("refitted", grades(table, fitted)),
        ("refitted without their owner", left_out(table)),
    ):
        for where, is_lab in (("outside", False), ("lab", True)):
            print(markdown.row([where, name, *(str(counts[is_lab, g]) for g in labelled.GRADES)]))
    print(", ".join(f"{name} {weight:+.2f}" for name, weight in fitted.items()))
    if arguments.write:
        file = Path(weights.__file__)
        file.write_text(rewritten(file.read_text(), fitted))


if __name__ == "__main__":
    main()
