"""The paper's filters over a packet window, gradually: Lai and Baker 1999, section IV-E.

A small window follows a change sooner, and is fooled by congestion more easily.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimate import density, pbf
from nettimer.estimate.samples import Samples

# With no window, a longer history is thinned evenly, which leaves its density as it was.
MAX_KEPT = 32_768
# An estimate that most of its window agrees with stands until enough strays could outvote it, or
# for this many windows, in case it drifts. None is refreshed before this part of a window.
_MAX_WINDOWS, _UNSURE_STEPS, _MIN_STEP = 8, 4, 1


@dataclass(frozen=True)
class Rates:
    """The samples that the paper's filters take."""

    time_ns: Array
    measured_bps: Array
    potential_bps: Array | None

    @staticmethod
    def of(samples: Samples, keep: Array | None = None) -> "Rates":
        if keep is None:
            keep = samples.even & (samples.gap_ns > 0) & (samples.size_bytes > 0)
        potential_bps = None if samples.potential_bps is None else samples.potential_bps[keep]
        return Rates(samples.time_ns[keep], samples.measured_bps[keep], potential_bps)


class Series(NamedTuple):
    """Samples, and estimates that each stand for a run of them."""

    rates: Rates
    counts: Sequence[int]
    estimates: Sequence[CapacityEstimate]

    def column(self, name: str) -> Array:
        """NaN where an estimate has no such figure."""
        values = np.array([getattr(each, name) for each in self.estimates], float)
        return values.repeat(self.counts)


def estimate(measured_bps: Array, potential_bps: Array | None, use_pbf: bool) -> CapacityEstimate:
    found = CapacityEstimate(samples=len(measured_bps))
    if potential_bps is not None:
        keep = pbf.uncompressed(potential_bps, measured_bps)
        measured_bps, potential_bps = measured_bps[keep], potential_bps[keep]
    if not len(measured_bps):
        found.reason_code = ReasonCode.FEW_SAMPLES
    elif not use_pbf:
        found.capacity_bps = density.densest_bps(measured_bps)
    elif potential_bps is None:
        found.reason_code = ReasonCode.NO_SEND_TIMES
    elif knee_bps := pbf.knee_bps(potential_bps, measured_bps):
        found.capacity_bps = knee_bps
    else:
        found.low_bps, found.reason_code = (
            density.densest_bps(measured_bps),
            ReasonCode.NEVER_QUEUED,
        )
    if found.capacity_bps:
        found.low_bps, found.high_bps = density.spread_bps(measured_bps, found.capacity_bps)
    return found


class Window:
    """The last `length` samples of a path, or all of them."""

    def __init__(self, length: int | None, use_pbf: bool) -> None:
        self._length, self._use_pbf = length, use_pbf
        self._kept = np.empty((2, 0))  # measured, and potential or NaN
        self._stride, self.count = 1, 0

    def add(self, rates: Rates, part: slice = slice(None)) -> None:
        measured_bps = rates.measured_bps[part]
        unknown = np.full(len(measured_bps), np.nan)
        potential_bps = unknown if rates.potential_bps is None else rates.potential_bps[part]
        new = np.stack((measured_bps, potential_bps))[:, -self.count % self._stride :: self._stride]
        self._kept = np.concatenate((self._kept, new), axis=1)
        self.count += len(measured_bps)
        if self._length:
            self._kept = self._kept[:, -self._length :]
        while not self._length and self._kept.shape[1] > MAX_KEPT:
            self._kept, self._stride = self._kept[:, ::2].copy(), self._stride * 2

    def estimate(self) -> CapacityEstimate:
        timed = self._kept[:, ~np.isnan(self._kept[1])]
        if timed.size:
            return estimate(timed[0], timed[1], self._use_pbf)
        return estimate(self._kept[0], None, self._use_pbf)

    def _safe_steps(self, found: CapacityEstimate, coming_bps: Array) -> int:
        """How many samples can come before the estimate may move to another mode."""
        held = self._kept.shape[1]
        most = min(len(coming_bps), max(_MIN_STEP, _MAX_WINDOWS * held))
        if not (rate_bps := found.capacity_bps):
            return min(most, 1 + held // _UNSURE_STEPS)
        lead = 2 * np.count_nonzero(np.abs(self._kept[0] / rate_bps - 1) < density.WIDTH) - held
        if lead <= 0:
            return min(most, 1 + held // _UNSURE_STEPS)
        strays = (np.abs(coming_bps[1:most] / rate_bps - 1) >= density.WIDTH).cumsum()
        return min(most, 1 + max(held // _UNSURE_STEPS, int(strays.searchsorted(lead / 2))))

    def follow(self, rates: Rates) -> tuple[list[int], list[CapacityEstimate]]:
        """Adds the samples. Returns the estimates after them, and for how many each stands."""
        counts, estimates, done = list[int](), list[CapacityEstimate](), 0
        while done < len(rates.time_ns):
            self.add(rates, slice(done, done + 1))
            estimates.append(found := self.estimate())
            counts.append(self._safe_steps(found, rates.measured_bps[done:]))
            self.add(rates, slice(done + 1, done := done + counts[-1]))
        return counts, estimates
