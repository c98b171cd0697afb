"""A lower bound from short trains: Dovrolis, Ramanathan and Moore 2004, section V.

A whole train is seldom compressed, so modes below its rate come from cross traffic. Aggregation and
small token buckets do compress trains, so a fair estimate outweighs this bound.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimators.base import FAIR, NoEstimate, Outcome, floor
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline
from nettimer.units import BIT_NS

_PACKETS = 16  # long enough that no one queue squeezes it whole
_BEST = 0.9  # the quantile: the very best may have been held and released
_WEIGHT = 0.95 * FAIR  # just too light to refute a fair estimate


def estimate(window: SampleWindow) -> Outcome:
    samples = window.samples
    if len(samples) <= _PACKETS or window.aggregation:
        return NoEstimate(Decline.AGGREGATED)
    span_ns = samples.time_ns[_PACKETS:] - samples.time_ns[:-_PACKETS]
    size_bytes = samples.total_bytes[_PACKETS:] - samples.total_bytes[:-_PACKETS]
    return [floor(_WEIGHT, BIT_NS * quantile(size_bytes / np.maximum(span_ns, 1), _BEST))]
