"""Patterns that were put into simulated histories, and none where there are none."""

import datetime
import random
import time

import pytest

from nettimer.networks import trends
from nettimer.report import when
from tools.bench.history import simulated


def trend(rate_bps, days, kept=1.0, **more):
    rng = random.Random(more.get("seed"))
    return trends.trend(
        [stored for stored in simulated(rate_bps, days, **more) if rng.random() < kept]
    )


def days_ago(time_ns):
    return (datetime.date.today() - when.local(time_ns).date()).days


@pytest.fixture(params=["UTC", "America/St_Johns"])
def zone(request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("began", [4, 17, 60])
@pytest.mark.parametrize("hours", [(19, 20, 21, 22), (22, 23, 0), (8, 9)])
def test_slow_hours_and_the_day_they_began(zone, hours, began):
    outcome = trend(lambda day, hour: 30e6 if day <= began and hour in hours else 50e6, 90)
    dip = outcome.dip
    assert (dip.from_hour, dip.to_hour, outcome.changes) == (hours[0], (hours[-1] + 1) % 24, [])
    assert (dip.capacity_bps, dip.otherwise_bps) == pytest.approx((30e6, 50e6), rel=0.02)
    assert (days_ago(dip.since_ns), days_ago(dip.after_ns)) == (began, began + 1)


@pytest.mark.parametrize("seed", range(8))
def test_slow_evenings_show_in_a_laptops_few_figures(seed):
    def rate_bps(_, hour):
        return None if hour < 8 else 30e6 if 19 <= hour < 23 else 50e6

    outcome = trend(rate_bps, 30, kept=0.15, noise=0.04, seed=seed)
    assert (outcome.dip.from_hour, outcome.dip.to_hour, outcome.dip.after_ns) == (19, 23, None)
    assert outcome.changes == []


def test_slow_evenings_that_have_ended_are_no_pattern():
    outcome = trend(lambda day, hour: 30e6 if day > 5 and hour > 18 else 50e6, 60)
    assert (outcome.dip, outcome.changes) == (None, [])


def test_a_new_contract_is_a_change_and_a_bad_day_is_none():
    outcome = trend(lambda day, _: 5e6 if day in (8, 9) else 100e6 if day <= 20 else 50e6, 60)
    (change,) = outcome.changes
    assert (change.from_bps, change.to_bps) == pytest.approx((50e6, 100e6), rel=0.01)
    assert (days_ago(change.time_ns), outcome.dip, outcome.slow_evenings) == (20, None, 0)


@pytest.mark.parametrize("noise", [0.03, 0.1, 0.35])
@pytest.mark.parametrize("kept", [0.04, 0.15, 1])
def test_an_unsteady_link_seldom_gets_a_trend(noise, kept):
    outcomes = [trend(lambda *_: 50e6, 40, kept, noise=noise, seed=seed) for seed in range(40)]
    assert sum(bool(outcome.dip or outcome.changes) for outcome in outcomes) <= 1
