"""The best rate of short trains, as a floor: Dovrolis, Ramanathan and Moore 2004, section V.

A train is seldom squeezed whole, so modes below its rate come from other traffic. Aggregates and
small buckets do squeeze trains, so the floor gives way to fair testimony.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimate.testimony import FAIR, Silence, Statement, floor
from nettimer.models.sample_window import SampleWindow
from nettimer.units import BIT_NS

_PACKETS = 16  # long enough that no one queue squeezes it whole
_BEST = 0.9  # the quantile: the very best may have been held and released
_WEIGHT = 0.95 * FAIR  # just too light to refute fair testimony


def testify(window: SampleWindow) -> Statement:
    samples = window.samples
    if len(samples) <= _PACKETS or window.aggregation:
        return Silence("No train came at a link's pace.")
    span_ns = samples.time_ns[_PACKETS:] - samples.time_ns[:-_PACKETS]
    size_bytes = samples.total_bytes[_PACKETS:] - samples.total_bytes[:-_PACKETS]
    return [floor(_WEIGHT, BIT_NS * quantile(size_bytes / np.maximum(span_ns, 1), _BEST))]
