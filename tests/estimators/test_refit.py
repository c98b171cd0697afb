"""The tools that fit fusion's weights and prune the estimators."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import CAPTURES
from scipy.special import expit

from nettimer.estimators.fusion import weights
from nettimer.estimators.registry import ESTIMATORS
from tools.fit import ablate, features, labelled, refit


def label_of(name):
    return next(label for label in labelled.labels(CAPTURES) if label.name == name)


def test_the_table_gives_the_weights_in_use():
    assert refit.fit(refit.read()) == pytest.approx(weights.FITTED, abs=0.011)


def test_the_table_is_of_these_estimators():
    """If not, run `tools.fit.features` and `tools.fit.refit` again."""
    rows, table = features.rows_of(label_of("loaded.rcv")), refit.read()
    kept = table[table.window.str.startswith("loaded.rcv ")][features.NAMES].to_numpy()
    assert len(rows) >= len(labelled.PARTS)
    assert pd.DataFrame(rows)[features.NAMES].to_numpy(float) == pytest.approx(kept, abs=0.011)


def test_it_recovers_the_weights_that_made_the_labels():
    rng, shape = np.random.default_rng(1), (30_000, len(features.NAMES))
    table = pd.DataFrame(rng.random(shape) * (rng.random(shape) < 0.4), columns=features.NAMES)
    odds = table @ [weights.FITTED[name] for name in features.NAMES] + weights.FITTED["intercept"]
    is_right = rng.random(len(table)) < expit(odds + 1)  # before the margin
    table = table.assign(
        owner=table.index, window=0, is_lab=True, share=1 / 8, error=1.0 - is_right
    )
    assert refit.fit(table) == pytest.approx(weights.FITTED, abs=0.2)


def test_it_rewrites_only_the_numbers():
    source, names = Path(weights.__file__).read_text(), {}
    assert refit.rewritten(source, weights.FITTED) == source
    doubled = {name: 2 * weight for name, weight in weights.FITTED.items()}
    exec(refit.rewritten(source, doubled), names)
    assert (names["FITTED"], names["UNFITTED"]) == (pytest.approx(doubled), weights.UNFITTED)


def test_every_estimator_that_names_a_rate_has_a_weight():
    only_bounds, decisive = {"sustained_bound", "peak_bound"}, {"policer"}
    assert set(ESTIMATORS) - only_bounds - decisive <= set(weights.FITTED)


def test_an_ablation_shows_which_estimator_a_capture_needs():
    counts = ablate.grades(label_of("cellular.rcv"), ["variable_rate", "policer"])
    assert [counts[trial, "right"] for trial in ("", "variable_rate", "policer")] == [1, 0, 1]
