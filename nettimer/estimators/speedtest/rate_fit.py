"""The rate that a speed test has settled at.

Wi-Fi, the reading program's stalls and loss recovery only add delay, so the rate is fitted to the
least delayed read in each step of time.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimators.speedtest.deliveries import Deliveries
from nettimer.units import BIT_NS

_STEP_QUANTILE = 0.7  # of the steps' deviations: the rest may span a loss recovery
_ROUNDS = 2  # the first finds the slope that the second picks its reads by


class RateFit(NamedTuple):
    start_ns: int
    end_ns: int
    rate_bps: float
    step_ns: float
    unevenness: float  # how far the rate moves from step to step, as a share of it
    drift: float  # the later half's rate over the earlier half's


def fit_between(
    deliveries: Deliveries, start_ns: float, end_ns: float, steps: int
) -> RateFit | None:
    part = deliveries.between(start_ns, end_ns)
    time_ns, total_bytes = deliveries.time_ns[part], deliveries.total_bytes[part]
    edges = np.unique(time_ns.searchsorted(np.linspace(start_ns, end_ns, steps, endpoint=False)))
    if len(edges := edges[edges < len(time_ns)]) <= steps // 2 + 1:
        return None
    ns_per_byte = (end_ns - start_ns) / (total_bytes[-1] - total_bytes[0] + 1)
    for _ in range(_ROUNDS):
        late_ns = time_ns - ns_per_byte * total_bytes
        rows = edges + np.array([step.argmin() for step in np.split(late_ns, edges[1:])], np.intp)
        x, y = time_ns[rows], total_bytes[rows]
        half = len(rows) // 2
        ns_per_byte = quantile((x[half:] - x[:-half]) / (y[half:] - y[:-half] + 1))
    if ns_per_byte <= 0:
        return None
    step_ns = (end_ns - start_ns) / steps
    unevenness = quantile(np.abs(np.diff(x - ns_per_byte * y)), _STEP_QUANTILE) / step_ns
    lag = max(1, half // 2)
    slopes = (y[lag:] - y[:-lag] + 1) / (x[lag:] - x[:-lag] + 1)
    early, late = quantile(slopes[: len(slopes) // 2]), quantile(slopes[len(slopes) // 2 :])
    return RateFit(
        int(start_ns), int(end_ns), BIT_NS / ns_per_byte, step_ns, unevenness, float(late / early)
    )
