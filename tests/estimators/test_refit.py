"""The tool that fits fusion's weights."""

from pathlib import Path

import numpy as np
import pytest
from conftest import CAPTURES
from scipy.special import expit

from nettimer.estimators.fusion import weights
from nettimer.estimators.registry import ESTIMATORS
from tools import labelled, refit


def test_it_recovers_the_weights_that_made_the_labels():
    truth = np.array(list(weights.FITTED.values()))
    rng = np.random.default_rng(1)
    features = rng.random((30_000, len(truth))) * (rng.random((30_000, len(truth))) < 0.4)
    features[:, refit.NAMES.index("intercept")] = 1
    is_right = rng.random(len(features)) < expit(features @ truth + 1)  # before the margin
    examples = [
        refit.Example(labelled.Label(f"{at}", f"{at}", 1), 1 / 8, [row], [0.0 if right else 1.0])
        for at, (row, right) in enumerate(zip(features.tolist(), is_right, strict=True))
    ]
    assert refit.fit(examples) == pytest.approx(truth, abs=0.2)


def test_it_rewrites_only_the_numbers():
    source = Path(weights.__file__).read_text()
    present = np.array(list(weights.FITTED.values()))
    assert refit.rewritten(source, present) == source
    names = {}
    exec(refit.rewritten(source, present * 2), names)
    assert list(names["FITTED"].values()) == pytest.approx(present * 2)
    assert names["UNFITTED"] == weights.UNFITTED


def test_the_present_weights_are_right_on_a_sample_and_its_parts():
    label = next(label for label in labelled.labels(CAPTURES) if "loaded.rcv" in label.file)
    present = np.array(list(weights.FITTED.values()))
    grades = [refit.grade(example, present) for example in refit.examples_of(label)]
    assert grades[0] == "right" and "wrong" not in grades and len(grades) == len(labelled.PARTS)


def test_every_estimator_that_names_a_rate_has_a_weight():
    only_bounds, decisive = {"sustained_bound", "peak_bound"}, {"policer"}
    assert set(ESTIMATORS) - only_bounds - decisive <= set(weights.FITTED)
