"""The packet window and the gradual estimate: Lai and Baker 1999, section IV-E.

A small window follows a change of capacity sooner, and is fooled by congestion more easily.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.packetpair import kde, pbf
from nettimer.packetpair.samples import BandwidthSamples

# With no window, a longer history is thinned evenly, which leaves its density as it was.
MAX_KEPT = 32_768
# The paper estimates after every packet. Here an estimate that most of its window agrees with
# stands until outliers could outvote it, or for `_MAX_WINDOWS` in case it drifts. Any other is
# refreshed `_REFRESHES_PER_WINDOW` times a window.
_MAX_WINDOWS, _REFRESHES_PER_WINDOW, _MIN_STEP = 8, 4, 1


class Series(NamedTuple):
    """Samples, and the gradual estimates: each stands for `counts` of the samples."""

    rates: BandwidthSamples
    counts: Sequence[int]
    estimates: Sequence[CapacityEstimate]

    def column(self, name: str) -> Array:
        """NaN where an estimate has no such figure."""
        values = np.array([getattr(estimate, name) for estimate in self.estimates], float)
        return values.repeat(self.counts)


def apply_filter(
    measured_bps: Array, potential_bps: Array | None, use_pbf: bool
) -> CapacityEstimate:
    """MBF or PBF, without the time-compressed samples where send times show them."""
    estimate = CapacityEstimate(samples=len(measured_bps))
    if potential_bps is not None:
        keep = pbf.is_uncompressed(potential_bps, measured_bps)
        measured_bps, potential_bps = measured_bps[keep], potential_bps[keep]
    if not len(measured_bps):
        estimate.reason_code = ReasonCode.FEW_SAMPLES
    elif not use_pbf:
        estimate.capacity_bps = kde.mode_bps(measured_bps)
    elif potential_bps is None:
        estimate.reason_code = ReasonCode.NO_SEND_TIMES
    elif knee_bps := pbf.knee_bps(potential_bps, measured_bps):
        estimate.capacity_bps = knee_bps
    else:
        estimate.low_bps = kde.mode_bps(measured_bps)
        estimate.reason_code = ReasonCode.NEVER_QUEUED
    if estimate.capacity_bps:
        estimate.estimators = ("pbf" if use_pbf else "mbf",)
        estimate.low_bps, estimate.high_bps = kde.spread_bps(measured_bps, estimate.capacity_bps)
    return estimate


class PacketWindow:
    """The last `length` samples of a path, or all of them."""

    def __init__(self, length: int | None, use_pbf: bool) -> None:
        self._length, self._use_pbf = length, use_pbf
        self._kept = np.empty((2, 0))  # measured, and potential or NaN
        self._stride, self.count = 1, 0

    def add(self, rates: BandwidthSamples, part: slice = slice(None)) -> None:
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
            return apply_filter(timed[0], timed[1], self._use_pbf)
        return apply_filter(self._kept[0], None, self._use_pbf)

    def _samples_until_refresh(self, estimate: CapacityEstimate, next_bps: Array) -> int:
        """How many samples can come before the estimate may move to another mode."""
        kept_count = self._kept.shape[1]
        most = min(len(next_bps), max(_MIN_STEP, _MAX_WINDOWS * kept_count))
        if not (rate_bps := estimate.capacity_bps):
            return min(most, 1 + kept_count // _REFRESHES_PER_WINDOW)
        majority = (
            2 * np.count_nonzero(np.abs(self._kept[0] / rate_bps - 1) < kde.WIDTH) - kept_count
        )
        if majority <= 0:
            return min(most, 1 + kept_count // _REFRESHES_PER_WINDOW)
        outliers = (np.abs(next_bps[1:most] / rate_bps - 1) >= kde.WIDTH).cumsum()
        return min(
            most,
            1 + max(kept_count // _REFRESHES_PER_WINDOW, int(outliers.searchsorted(majority / 2))),
        )

    def follow(self, rates: BandwidthSamples) -> tuple[list[int], list[CapacityEstimate]]:
        """Adds the samples. Returns the estimates after them, and for how many each stands."""
        counts, estimates, done = list[int](), list[CapacityEstimate](), 0
        while done < len(rates.time_ns):
            self.add(rates, slice(done, done + 1))
            estimates.append(estimate := self.estimate())
            # The last sample gets an estimate of its own, so that a series ends at the result.
            ahead_bps = rates.measured_bps[done : max(done + 1, len(rates.time_ns) - 1)]
            counts.append(self._samples_until_refresh(estimate, ahead_bps))
            self.add(rates, slice(done + 1, done := done + counts[-1]))
        return counts, estimates
