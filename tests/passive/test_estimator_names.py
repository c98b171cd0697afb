"""`estimators` names what backs a capacity, where `method` names only the samples."""

import pytest
from conftest import CAPTURES, capture, conforms

import nettimer
from nettimer.estimators.registry import ESTIMATORS


@pytest.mark.parametrize("file", sorted(CAPTURES.glob("*.rcv.pcap.gz")), ids=lambda file: file.name)
def test_a_capacity_has_estimators_and_nothing_else_does(file):
    result = nettimer.analyze(file)
    for figure in (*result.paths, *result.links):
        assert bool(figure.estimators) == (figure.verdict == "measured")
        assert set(figure.estimators) <= {*ESTIMATORS, "departure_rate", "server_load"}
    assert nettimer.Result.from_dict(conforms(result.to_dict())) == result


@pytest.mark.parametrize(
    ("name", "choices", "estimator"),
    [
        ("clean", {}, "pair_modes"),
        ("policer", {}, "policer"),
        ("shaper", {}, "shaper"),
        ("clean", {"method": "ropp"}, "mbf"),
        ("clean", {"method": "rbpp", "sender": capture("clean", "snd")}, "pbf"),
    ],
)
def test_the_estimator_is_the_one_for_that_kind_of_link(name, choices, estimator):
    assert estimator in nettimer.analyze(capture(name), **choices).paths[0].estimators
