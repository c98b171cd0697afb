"""A variable-rate link, such as a cellular one: its mean rate while backlogged, and its spread.

A base station gives each user a queue and serves it as the signal allows (Winstein and others
2013). Fair queueing among flows that come and go looks the same.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.capacity import Varies
from nettimer.models.cellular import TTI_NS, is_whole_ttis
from nettimer.models.modes import Mode
from nettimer.units import BIT_NS

MIN_BUSY_NS = 1_500_000_000  # a radio's rate moves over about a second
_STEP_NS, _STEPS_A_SECOND = 250_000_000, 4  # many TTIs, and less than a fade
_MIN_CHANGE = 0.07  # typical, from step to step: cross traffic averages out to less
_WIRE_SHARE, _WIRE_RATIO = 0.3, 3  # of the pairs, and to the mean: a LAN behind a radio is faster
_RANGE_QUANTILES = 0.1, 0.9  # these leave out a dropout and a catching up
ERROR = 0.15  # the good periods are the ones that a sender leaves idle


class VariableRate(NamedTuple):
    mean_bps: float
    varies: Varies
    busy_ns: int
    change: float  # the residual of a steady rate: how far it typically moves from step to step


def fit(gap_ns: Array, size_bytes: Array, modes: list[Mode]) -> VariableRate | None:
    """From what was delivered while a queue stood, and the pairs' modes. None if it is steady."""
    busy_ns, total_bytes = gap_ns.cumsum(), np.maximum(size_bytes, 1).cumsum()
    if not len(gap_ns) or not MIN_BUSY_NS < busy_ns[-1] < _STEP_NS * len(gap_ns):
        return None  # this also bounds the arrays below
    marks = np.interp(np.arange(0, busy_ns[-1], _STEP_NS), busy_ns, total_bytes)
    steps_bytes = np.diff(marks)
    change = quantile(np.abs(np.diff(steps_bytes)) / (steps_bytes[1:] + steps_bytes[:-1]) * 2)
    # A slow link's step holds few TTIs, and one more or less is no change of its rate.
    tti_bytes = total_bytes[-1] / (1 + np.count_nonzero(gap_ns > TTI_NS))
    mean_bps = float(total_bytes[-1] * BIT_NS / busy_ns[-1])
    if change < _MIN_CHANGE + tti_bytes / steps_bytes.mean() or any(
        top.share > _WIRE_SHARE
        and mean_bps < top.rate_bps < _WIRE_RATIO * mean_bps
        and not is_whole_ttis(top.gap_ns)
        for top in modes[:1]
    ):
        return None
    seconds_bps = 8 * (marks[_STEPS_A_SECOND:] - marks[:-_STEPS_A_SECOND])
    low_bps, high_bps = np.quantile(seconds_bps, _RANGE_QUANTILES).tolist()
    low_bps, high_bps = min(low_bps, mean_bps / (1 + ERROR)), max(high_bps, mean_bps * (1 + ERROR))
    return VariableRate(mean_bps, Varies(round(low_bps), round(high_bps)), int(busy_ns[-1]), change)
