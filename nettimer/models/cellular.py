"""LTE and 5G send in whole transmission time intervals (TTIs), which shows in arrival gaps."""

import numpy as np

from nettimer.arrays import Array

TTI_NS, _TTI_ERROR = 500_000, 0.04  # LTE and 5G send in whole multiples of this
_COMMON_TTIS_NS, _MIN_GAPS, _MIN_COHERENCE = (1_000_000, 500_000), 12, 0.8  # of LTE and 5G


def is_whole_ttis(gap_ns: float) -> bool:
    intervals = gap_ns / TTI_NS
    return round(intervals) > 0 and abs(intervals - round(intervals)) < _TTI_ERROR


def has_tti_timing(gap_ns: Array, min_gaps: int = _MIN_GAPS) -> bool:
    """Whether gaps of several lengths are all whole TTIs of a mobile network."""
    for tti_ns in _COMMON_TTIS_NS:
        intervals = gap_ns[gap_ns > tti_ns / 2] / tti_ns
        is_varied = len(intervals) > min_gaps and len(np.unique(np.rint(intervals))) > 2
        if is_varied and np.cos(2 * np.pi * intervals).mean() > _MIN_COHERENCE:
            return True
    return False
