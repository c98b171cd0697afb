"""The estimate after every sample.

`auto` is too dear to run after each, so it runs on a schedule that starts afresh at every change:
an estimate stands until four times as many samples have come, or a new windowful.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nettimer.capacity import CapacityEstimate
from nettimer.packetpair.samples import BandwidthSamples, Samples
from nettimer.packetpair.window import Series

_FIRST, _GROWTH = 8, 4  # samples
_SHORTEST, _LONGEST = 128, 8192  # a window is judged once in its length, if that is affordable


def _stops(start: int, stop: int, window: int | None) -> list[int]:
    found, step = [], min(_FIRST, window or _FIRST)
    while start + step < stop:
        found.append(start + step)
        step += min((_GROWTH - 1) * step, max(window, _SHORTEST) if window else _LONGEST)
    return found


def of(
    samples: Samples,
    findings: Sequence[CapacityEstimate],
    judge: Callable[[Samples], CapacityEstimate],
    window: int | None,
) -> Series:
    """`findings` are those of the whole stretch; only their starts are used, to restart."""
    starts = [0, *samples.time_ns.searchsorted([each.start_ns for each in findings[1:]]).tolist()]
    stops, estimates = [0], [CapacityEstimate()]
    for start, end in zip(starts, [*starts[1:], len(samples)], strict=True):
        for stop in _stops(start, end, window):
            stops.append(stop)
            estimates.append(judge(samples[max(start, stop - (window or stop)) : stop + 1]))
    if len(samples) > 1:
        stops.append(len(samples) - 1)
        estimates.append(judge(samples[-window - 1 :]) if window else findings[-1])
    before = np.append(0, samples.is_contiguous.cumsum())[[*stops, len(samples)]]
    return Series(
        BandwidthSamples.from_samples(samples, samples.is_contiguous),
        np.diff(before).tolist(),
        estimates,
    )
