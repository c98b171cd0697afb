"""The rate that a download has settled at, read from the reads that were held least.

Wi-Fi, the reader's own stalls and TCP's wait for a lost packet all make bytes late, never early.
So the earliest read of each moment lies on the line's own curve.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimate.filling.deliveries import Deliveries
from nettimer.units import BIT_NS

_STEP_QUANTILE = 0.7  # the quantile of the steps that counts: the rest may span a loss's repair
_ROUNDS = 2  # the first finds the slope that the second picks its reads by


class Level(NamedTuple):
    start_ns: int
    end_ns: int
    rate_bps: float
    step_ns: float
    unevenness: float  # how far the rate moves from step to step, as a share of it
    drift: float  # the later half's rate over the earlier half's


def between(got: Deliveries, start_ns: float, end_ns: float, steps: int) -> Level | None:
    part = got.between(start_ns, end_ns)
    time_ns, total_bytes = got.time_ns[part], got.total_bytes[part]
    edges = np.unique(time_ns.searchsorted(np.linspace(start_ns, end_ns, steps, endpoint=False)))
    if len(edges := edges[edges < len(time_ns)]) <= steps // 2 + 1:
        return None
    pace = (end_ns - start_ns) / (total_bytes[-1] - total_bytes[0] + 1)
    for _ in range(_ROUNDS):
        late_ns = time_ns - pace * total_bytes
        rows = edges + np.array([each.argmin() for each in np.split(late_ns, edges[1:])], np.intp)
        x, y = time_ns[rows], total_bytes[rows]
        half = len(rows) // 2
        pace = quantile((x[half:] - x[:-half]) / (y[half:] - y[:-half] + 1))
    if pace <= 0:
        return None
    step_ns = (end_ns - start_ns) / steps
    unevenness = quantile(np.abs(np.diff(x - pace * y)), _STEP_QUANTILE) / step_ns
    lag = max(1, half // 2)
    slopes = (y[lag:] - y[:-lag] + 1) / (x[lag:] - x[:-lag] + 1)
    early, late = quantile(slopes[: len(slopes) // 2]), quantile(slopes[len(slopes) // 2 :])
    return Level(
        int(start_ns), int(end_ns), BIT_NS / pace, step_ns, unevenness, float(late / early)
    )
