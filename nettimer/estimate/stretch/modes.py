"""The peaks of the density over the rates of pairs or bulks.

Cross packets of the common size put peaks at whole multiples of a link's packet time (MultiQ:
Katti and others 2004). Such an echo names a link that may be faster than the narrow one.
"""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array, approximate_median, lazy
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.packetpair.kde import Density
from nettimer.packetpair.samples import Samples, Span
from nettimer.units import BIT_NS

SHARP, BROAD = 0.025, 0.13  # kernel half-widths: a link's own precision, and a jittery host's
_FASTER = 1.2  # beyond what jitter and one small packet can do to a gap
_HARDLY_ANY = 0.02  # of the pairs: a host's hiccups make this many faster
_CLEAR_SHARE = 0.3  # a sharp peak that holds this much is no part of a smear
_SMEAR_SHARE, _SMEAR_EXCESS = 0.33, 0.35  # of the samples, and of its own, for a broad peak
_SHARP_PART = 0.4  # a broad peak with this much in one sharp peak is that peak and its neighbours
_ECHOES = 1.5, 4.5  # a gap rarely holds more cross packets and still makes a peak
_ECHO_ERROR = 0.045  # a small packet may ride along
_ECHO_SOURCE = 0.15  # an echo can be this many times stronger than its source, inverted
_OVERTAKING = 4  # times the rate: more than jitter or a smaller packet explains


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
        rows = self.rows
        inner = int((rows[1:] - rows[:-1]).max()) if len(rows) > 1 else 0
        return max(inner, int(rows[0]), len(self.support) - int(rows[-1])) - 1

    @property
    def span(self) -> Span:
        samples, rows = self.pairs.samples, self.rows
        first_ns, last_ns = (
            samples.time_ns.item(rows[0]),
            samples.time_ns.item(rows[-MIN_AGREEING:][0]),
        )
        return Span(int(samples.packets[rows].sum()), first_ns, last_ns)

    @lazy
    def error(self) -> float:
        """The standard error of the rate, as a share of it."""
        off_ns = self.gaps_ns - self.sizes_bytes * (BIT_NS / self.rate_bps)
        return math.sqrt(off_ns.dot(off_ns)) / max(1.0, self.gap_ns * len(off_ns))

    @lazy
    def faster_share(self) -> float:
        return self.pairs.above((_FASTER + self.width) * self.rate_bps) / self.pairs.count

    @property
    def overtaken_share(self) -> float:
        """Of its gaps, those that a far shorter one follows. At a link's own pace none can."""
        after = self.rows[self.rows < len(self.support) - 1] + 1
        samples = self.pairs.samples
        is_fast = samples.measured_bps.take(after) > _OVERTAKING * self.rate_bps
        return np.count_nonzero(is_fast & samples.is_contiguous.take(after)) / max(1, len(after))

    def is_echo_of(self, other: "Mode") -> bool:
        multiple = other.rate_bps / self.rate_bps
        if not _ECHOES[0] < multiple < _ECHOES[1] or other.excess < _ECHO_SOURCE * self.excess:
            return False
        return abs(multiple / round(multiple) - 1) < _ECHO_ERROR


class Pairs:
    """The samples that are fit to show a mode."""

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
        """Its rate is all its bytes over all its time, so that clock noise cancels."""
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
        found = [
            Mode(self, rate, width, rate, count, excess)
            for rate, count, excess in zip(*columns, strict=True)
        ]
        exact = self.around(found[0].rate_bps, width)
        exact.excess, found[0] = found[0].excess, exact
        return [mode for mode in found if mode.count]

    def modes(self, width: float) -> list[Mode]:
        """Strongest first, under the kernel of that width or, if they are smeared, a broad one."""
        if self.count < MIN_AGREEING:
            return []
        # Where most samples lie under one kernel and none is faster, the density peaks there.
        median_bps = float(self.ranked_bps[self.count // 2])
        if self.above((_FASTER + width) * median_bps) < _HARDLY_ANY * self.count:
            majority = self.around(median_bps, width)
            if 2 * majority.count > self.count:
                return [majority]
        sharp = self.peaks(width)
        if width >= BROAD or (sharp and sharp[0].share > _CLEAR_SHARE):
            return sharp
        # A jittery clock smears one mode; cross traffic adds sharp ones.
        some = int(self.count * _SMEAR_SHARE)
        if (self._logs[some:] - self._logs[: self.count - some]).min() > 2 * BROAD:
            return sharp
        broad = self.peaks(BROAD)
        if not broad or broad[0].share < _SMEAR_SHARE:
            return sharp
        top = broad[0]
        is_sharp = sharp and sharp[0].excess > _SHARP_PART * top.excess and 2 * top.share < 1
        return sharp if is_sharp or top.excess < _SMEAR_EXCESS * top.count else broad
