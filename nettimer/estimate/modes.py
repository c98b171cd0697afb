"""The peaks among pair rates, and which are echoes of others.

Cross packets of the common size put peaks at whole multiples of a link's packet time (MultiQ:
Katti and others 2004). Such an echo names a link that may be faster than the narrow one.
"""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.estimate.samples import BIT_NS, Array, Samples, lazy, middle

SHARP, BROAD = 0.025, 0.13  # kernel half-widths: a link's own precision, and a jittery host's
_BINS = 5  # to a half-width
_KERNEL = 1 - np.abs(np.arange(1 - _BINS, _BINS)) / _BINS
_RING = np.where(np.abs(np.arange(-4 * _BINS, 4 * _BINS + 1)) > _BINS, 1 / 6, 0)
_PAUSE_LOG = 1.5
_MOST = 8
_MIN_PAIRS = 3


@dataclass
class Mode:
    pairs: "Pairs"
    centre_bps: float
    width: float
    rate_bps: float  # all their bytes over all their time, so that clock noise cancels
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
    def gap_ns(self) -> float:
        return middle(self.gaps_ns) if len(self.rows) else 0

    @property
    def longest_absence(self) -> int:
        rows = self.rows
        inner = int((rows[1:] - rows[:-1]).max()) if len(rows) > 1 else 0
        return max(inner, int(rows[0]), len(self.support) - int(rows[-1])) - 1

    @lazy
    def error(self) -> float:
        """The standard error of the rate, as a share of it."""
        size_bytes = self.pairs.samples.size_bytes.take(self.rows)
        off_ns = self.gaps_ns - size_bytes * (BIT_NS / self.rate_bps)
        return math.sqrt(off_ns @ off_ns) / max(1.0, self.gap_ns * len(off_ns))

    @property
    def faster_share(self) -> float:
        return self.pairs.above((1.2 + self.width) * self.rate_bps) / self.pairs.count

    def is_echo_of(self, other: "Mode") -> bool:
        multiple = other.rate_bps / self.rate_bps
        if not 1.5 < multiple < 4.5 or other.excess < 0.15 * self.excess:
            return False
        return abs(multiple / round(multiple) - 1) < 0.045  # a small packet may ride along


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
        return np.sort(self.rates_bps)

    def above(self, rate_bps: float) -> int:
        return self.count - int(self.ranked_bps.searchsorted(rate_bps))

    @lazy
    def _logs(self) -> Array:
        logs: Array = np.log(self.ranked_bps)
        return logs

    def between(self, low_bps: float, high_bps: float) -> Array:
        rate_bps = self.samples.measured_bps
        mask: Array = self.usable & (rate_bps >= low_bps) & (rate_bps <= high_bps)
        return mask

    def around(self, rate_bps: float, width: float) -> Mode:
        mode = Mode(self, rate_bps, width, rate_bps, 0, 0)
        if total_ns := int(mode.gaps_ns.sum()):
            mode.rate_bps = int(self.samples.size_bytes.take(mode.rows).sum()) * BIT_NS / total_ns
            mode.excess = mode.count = len(mode.rows)
        return mode

    def _peaks(self, width: float) -> list[Mode]:
        """Peaks that stand out from their neighbourhood, strongest first."""
        step = width / _BINS
        # Far below the bulk of the samples there are only the sender's pauses.
        logs = self._logs[self._logs.searchsorted(self._logs[self.count // 4] - _PAUSE_LOG) :]
        origin = float(logs[0]) - 4.5 * width
        bins = ((logs - origin) * (1 / step)).astype(np.intp)
        counts = np.bincount(bins, minlength=int(bins[-1]) + 4 * _BINS + 2).astype(float)
        background = np.correlate(counts, _RING, "same")
        excess = np.correlate(counts, _KERNEL, "same") - background
        excess *= (excess >= 1.5) & (excess * excess >= 2.5**2 * background)
        found: list[Mode] = []
        while len(found) < _MOST and (height := float(excess[at := int(excess.argmax())])) > 0:
            if found and height < 0.02 * found[0].excess:
                break
            under = counts[at - _BINS + 1 : at + _BINS].tolist()
            mean = sum(count * place for place, count in enumerate(under)) / sum(under)
            rate_bps = math.exp(origin + (at - _BINS + 1.5 + mean) * step)
            found.append(Mode(self, rate_bps, width, rate_bps, int(sum(under)), height))
            excess[max(0, at - 3 * _BINS) : at + 3 * _BINS + 1] = 0
        if found and (exact := self.around(found[0].rate_bps, width)).count:
            exact.excess, found[0] = found[0].excess, exact
        return [mode for mode in found[:1] if len(mode.rows)] + found[1:]

    def modes(self, width: float) -> list[Mode]:
        if self.count < _MIN_PAIRS:
            return []
        # A majority with hardly any faster samples needs no density, which is far dearer.
        median_bps = float(self.ranked_bps[self.count // 2])
        if self.above((1.2 + width) * median_bps) < 0.02 * self.count:
            majority = self.around(median_bps, width)
            if majority.share > 0.5:
                return [majority]
        sharp = self._peaks(width)
        if width >= BROAD or (sharp and sharp[0].share > 0.3):
            return sharp
        # A jittery clock smears one mode; cross traffic adds sharp ones.
        third = self.count // 3
        if (self._logs[third:] - self._logs[: self.count - third]).min() > 2 * BROAD:
            return sharp
        broad = self._peaks(BROAD)
        if not broad or broad[0].share < 0.33 or broad[0].excess < 0.35 * broad[0].count:
            return sharp
        is_sharp = sharp and sharp[0].excess > 0.4 * broad[0].excess and broad[0].share < 0.5
        return sharp if is_sharp else broad
