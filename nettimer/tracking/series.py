"""The default's gradual estimate: one after every sample, for --series.

Running the estimators after each would cost too much. An estimate stands until four times as many
samples have come, or a new window's worth, and the schedule restarts at every change.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nettimer.capacity import CapacityEstimate
from nettimer.packetpair.samples import BandwidthSamples, Samples
from nettimer.packetpair.window import Series

_FIRST, _GROWTH = 8, 4  # samples
_SHORTEST, _LONGEST = 128, 8192  # a window is estimated once in its length, if that is affordable


def _stops(start: int, stop: int, window: int | None) -> list[int]:
    stops, step = [], min(_FIRST, window or _FIRST)
    while start + step < stop:
        stops.append(start + step)
        step += min((_GROWTH - 1) * step, max(window, _SHORTEST) if window else _LONGEST)
    return stops


def gradual(
    samples: Samples,
    finals: Sequence[CapacityEstimate],
    estimator: Callable[[Samples], CapacityEstimate],
    window: int | None,
) -> Series:
    """`finals` are the estimates of all the samples. The schedule restarts where each begins.

    The last sample gets the last of them, which the path then replaces with its own result.
    """
    starts = [0, *samples.time_ns.searchsorted([final.start_ns for final in finals[1:]]).tolist()]
    stops, estimates = [0], [CapacityEstimate()]
    for start, end in zip(starts, [*starts[1:], len(samples)], strict=True):
        for stop in _stops(start, end, window):
            stops.append(stop)
            estimates.append(estimator(samples[max(start, stop - (window or stop)) : stop + 1]))
    if len(samples) > 1:
        stops.append(len(samples) - 1)
        estimates.append(finals[-1])
    before = np.append(0, samples.is_contiguous.cumsum())[[*stops, len(samples)]]
    return Series(
        BandwidthSamples.from_samples(samples, samples.is_contiguous),
        np.diff(before).tolist(),
        estimates,
    )
