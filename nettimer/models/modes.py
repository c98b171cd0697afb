"""The modes of the kernel density over the rates of packet pairs or bulks.

Full-size cross packets add modes at whole multiples of a link's transmission time (MultiQ: Katti
and others 2004). Such a harmonic points to a link that may be faster than the bottleneck.
"""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array, approximate_median, lazy
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.packetpair.kde import Density
from nettimer.packetpair.samples import Samples, Span
from nettimer.units import BIT_NS

# Kernel half-widths: a link's own precision, and a jittery host's.
SHARP_WIDTH, BROAD_WIDTH = 0.025, 0.13
_FASTER = 1.2  # beyond what jitter and one small packet can do to a gap
_NEGLIGIBLE_SHARE = 0.02  # of the pairs: a host's scheduling makes this many faster
_CLEAR_SHARE = 0.3  # a sharp peak that holds this much is no part of a broad one
# A broad peak holds the first share of the samples, and stands out by the second share of its own.
_BROAD_SHARE, _BROAD_EXCESS = 0.33, 0.35
_SHARP_PART = 0.4  # a broad peak with this much in one sharp peak is that peak and its neighbours
_HARMONICS = 1.5, 4.5  # a gap rarely holds more cross packets and still makes a peak
_HARMONIC_ERROR = 0.045  # a small cross packet may be in the gap too
_MIN_FUNDAMENTAL = 0.15  # of a harmonic's strength: the faster mode that explains it
_COMPRESSED_RATIO = 4  # times the rate: more than jitter or a smaller packet explains


@dataclass
class Mode:
    pairs: "Pairs"
    centre_bps: float
    width: float
    rate_bps: float
    count: int  # of the samples under the kernel
    excess: float  # their weight above the neighbouring rates'

    @property
    def share(self) -> float:
        return self.count / self.pairs.count

    @lazy
    def support(self) -> Array:
        """Which samples lie under the mode's kernel."""
        return self.pairs.between(
            self.centre_bps / (1 + self.width), self.centre_bps / (1 - self.width)
        )

    @lazy
    def rows(self) -> Array:
        return self.support.nonzero()[0]

    @lazy
    def gaps_ns(self) -> Array:
        return self.pairs.samples.gap_ns.take(self.rows)

    @lazy
    def sizes_bytes(self) -> Array:
        return self.pairs.samples.size_bytes.take(self.rows)

    @lazy
    def gap_ns(self) -> float:
        return approximate_median(self.gaps_ns) if len(self.rows) else 0

    @property
    def longest_absence(self) -> int:
        """The longest run of samples that are not in the mode."""
        rows = self.rows
        inner = int((rows[1:] - rows[:-1]).max()) if len(rows) > 1 else 0
        return max(inner, int(rows[0]), len(self.support) - int(rows[-1])) - 1

    @property
    def span(self) -> Span:
        samples, rows = self.pairs.samples, self.rows
        first_ns = samples.time_ns.item(rows[0])
        last_ns = samples.time_ns.item(rows[-MIN_AGREEING:][0])
        return Span(int(samples.packets[rows].sum()), first_ns, last_ns)

    @lazy
    def error(self) -> float:
        """The standard error of the rate, as a share of it."""
        residual_ns = self.gaps_ns - self.sizes_bytes * (BIT_NS / self.rate_bps)
        return math.sqrt(residual_ns.dot(residual_ns)) / max(1.0, self.gap_ns * len(residual_ns))

    @lazy
    def faster_share(self) -> float:
        return self.pairs.above((_FASTER + self.width) * self.rate_bps) / self.pairs.count

    @property
    def compressed_next_share(self) -> float:
        """The share of its gaps that a far shorter one follows. None can at a link's own rate."""
        after = self.rows[self.rows < len(self.support) - 1] + 1
        samples = self.pairs.samples
        is_fast = samples.measured_bps.take(after) > _COMPRESSED_RATIO * self.rate_bps
        return np.count_nonzero(is_fast & samples.is_contiguous.take(after)) / max(1, len(after))

    def is_harmonic_of(self, other: "Mode") -> bool:
        multiple = other.rate_bps / self.rate_bps
        if (
            not _HARMONICS[0] < multiple < _HARMONICS[1]
            or other.excess < _MIN_FUNDAMENTAL * self.excess
        ):
            return False
        return abs(multiple / round(multiple) - 1) < _HARMONIC_ERROR


class Pairs:
    """The samples that the density is taken over."""

    def __init__(self, samples: Samples, usable: Array) -> None:
        self.samples, self.usable = samples, usable
        self.count = int(np.count_nonzero(usable))

    @lazy
    def rates_bps(self) -> Array:
        rates_bps: Array = self.samples.measured_bps.compress(self.usable)
        return rates_bps

    @lazy
    def ranked_bps(self) -> Array:
        ranked_bps = self.rates_bps.copy()
        ranked_bps.sort()
        return ranked_bps

    def above(self, rate_bps: float) -> int:
        return self.count - int(self.ranked_bps.searchsorted(rate_bps))

    @lazy
    def _logs(self) -> Array:
        logs: Array = np.log(self.ranked_bps)
        return logs

    @lazy
    def _density(self) -> Density:
        return Density(self._logs)

    def between(self, low_bps: float, high_bps: float) -> Array:
        rate_bps = self.samples.measured_bps
        mask: Array = self.usable & (rate_bps >= low_bps) & (rate_bps <= high_bps)
        return mask

    def around(self, rate_bps: float, width: float) -> Mode:
        """The mode at this rate. It is total bytes over total time, so that clock noise cancels."""
        mode = Mode(self, rate_bps, width, rate_bps, 0, 0)
        if total_ns := int(mode.gaps_ns.sum()):
            mode.rate_bps = int(mode.sizes_bytes.sum()) * BIT_NS / total_ns
            mode.excess = mode.count = len(mode.rows)
        return mode

    def peaks(self, width: float) -> list[Mode]:
        if self.count < MIN_AGREEING or not (peaks := self._density.peaks(width)):
            return []
        centres, excesses = zip(*peaks, strict=True)
        counts, means = self._density.under(np.array(centres), width)
        columns = np.exp(means).tolist(), counts.tolist(), excesses
        modes = [
            Mode(self, rate, width, rate, count, excess)
            for rate, count, excess in zip(*columns, strict=True)
        ]
        exact = self.around(modes[0].rate_bps, width)
        exact.excess, modes[0] = modes[0].excess, exact
        return [mode for mode in modes if mode.count]

    def modes(self, width: float) -> list[Mode]:
        """Strongest first, under a kernel of that width or, if jitter spread them, a broad one."""
        if self.count < MIN_AGREEING:
            return []
        # Where most samples lie under one kernel and none is faster, the density peaks there.
        median_bps = float(self.ranked_bps[self.count // 2])
        if self.above((_FASTER + width) * median_bps) < _NEGLIGIBLE_SHARE * self.count:
            majority = self.around(median_bps, width)
            if 2 * majority.count > self.count:
                return [majority]
        sharp = self.peaks(width)
        if width >= BROAD_WIDTH or (sharp and sharp[0].share > _CLEAR_SHARE):
            return sharp
        # A jittery clock broadens one mode; cross traffic adds sharp ones.
        span = int(self.count * _BROAD_SHARE)
        if (self._logs[span:] - self._logs[: self.count - span]).min() > 2 * BROAD_WIDTH:
            return sharp
        broad = self.peaks(BROAD_WIDTH)
        if not broad or broad[0].share < _BROAD_SHARE:
            return sharp
        top = broad[0]
        is_sharp = sharp and sharp[0].excess > _SHARP_PART * top.excess and 2 * top.share < 1
        return sharp if is_sharp or top.excess < _BROAD_EXCESS * top.count else broad
