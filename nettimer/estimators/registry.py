"""The estimators that run on a capture's samples, in order.

They run until one is decisive, so the cheap ones come first, and PBF before any that can be. When
there is no capacity, the first that declined with a reason code gives the path's reason.
"""

from collections.abc import Callable

from nettimer.estimators import (
    aggregate_bulks,
    delivery_slope,
    gap_multiples,
    kang_regression,
    pair_modes,
    pbf_knee,
    peak_bound,
    plateau,
    policer,
    queue_drain,
    shaper,
    sustained_bound,
    variable_rate,
)
from nettimer.estimators.base import Outcome
from nettimer.models.sample_window import SampleWindow

ESTIMATORS: dict[str, Callable[[SampleWindow], Outcome]] = {
    module.__name__.rpartition(".")[2]: module.estimate
    for module in (
        sustained_bound, pbf_knee, policer, pair_modes, shaper, queue_drain, variable_rate, plateau,
        aggregate_bulks, gap_multiples, kang_regression, delivery_slope, peak_bound,
    )
}  # fmt: skip
# These could not overturn an exact rate that others agree on, so they are skipped then.
TIE_BREAKERS = ("delivery_slope", "peak_bound")
