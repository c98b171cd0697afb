"""Findings in time order, to one answer."""

import pytest

from nettimer.capacity import CapacityEstimate
from nettimer.estimators.base import FAIR, STRONG
from nettimer.tracking.tracker import CapacityTracker


def estimate_at(rate_bps, second, **fields):
    span = {"start_ns": second * 10**9, "end_ns": (second + 4) * 10**9}
    return CapacityEstimate(
        rate_bps, 0.98 * rate_bps, 1.02 * rate_bps, support=3000, **span, **fields
    )


@pytest.mark.parametrize(("carried_bps", "line_bps"), [(5e6, 21e6), (300e6, 500e6)])
def test_behind_a_radio_a_weak_faster_rate_counts_only_if_traffic_outran_the_link(
    carried_bps, line_bps
):
    history = CapacityTracker()
    history.add(estimate_at(21e6, 0, weight=STRONG, is_aggregated=True))
    history.add(estimate_at(500e6, 5, weight=FAIR, sustained_bps=carried_bps))
    assert history.latest().capacity_bps == line_bps
