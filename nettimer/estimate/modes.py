"""The peaks among pair rates, and which are echoes of others.

Cross packets of the common size put peaks at whole multiples of a link's packet time (MultiQ:
Katti and others 2004). Such an echo names a link that may be faster than the narrow one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nettimer.estimate.samples import BIT_NS, Array, Samples, middle

SHARP, BROAD = 0.025, 0.13  # kernel half-widths: a link's own precision, and a jittery host's
_BINS = 5  # to a half-width
_KERNEL = 1 - np.abs(np.arange(1 - _BINS, _BINS)) / _BINS
_RING = np.where(np.abs(np.arange(-4 * _BINS, 4 * _BINS + 1)) > _BINS, 1 / 6, 0)
_MOST = 8


@dataclass(frozen=True)
class Mode:
    rate_bps: float
    width: float
    support: Array  # mask of the samples under the kernel
    count: int
    share: float  # of the samples considered
    excess: float  # weight above the neighbouring rates'
    error: float  # standard error of the rate, as a share of it

    def is_echo_of(self, other: "Mode") -> bool:
        multiple = other.rate_bps / self.rate_bps
        near = abs(multiple / max(2, round(multiple)) - 1) < 0.045  # a small packet may ride along
        return near and multiple < 4.5 and other.excess > 0.15 * self.excess


def around(samples: Samples, usable: Array, rate_bps: float, width: float) -> Mode:
    """The mode near a rate. Averaging gaps, not rates, lets clock noise cancel."""
    support = usable & (np.abs(rate_bps / samples.measured_bps - 1) <= width)
    gap_ns, size_bytes = samples.gap_ns[support], samples.size_bytes[support]
    count, total_ns = len(gap_ns), int(gap_ns.sum())
    if not total_ns:
        return Mode(rate_bps, width, support, 0, 0, 0, width)
    rate_bps = int(size_bytes.sum()) * BIT_NS / total_ns
    off_ns = gap_ns - size_bytes * (BIT_NS / rate_bps)
    error = math.sqrt(off_ns @ off_ns) / total_ns
    return Mode(rate_bps, width, support, count, count / np.count_nonzero(usable), count, error)


def majority(samples: Samples, usable: Array, width: float) -> Mode | None:
    """The mode that holds most samples, if hardly any are faster: far cheaper than a density."""
    mode = around(samples, usable, middle(samples.measured_bps[usable]), width)
    return mode if mode.share > 0.5 and faster_share(samples, usable, mode) < 0.02 else None


def faster_share(samples: Samples, usable: Array, mode: Mode) -> float:
    faster = usable & (samples.measured_bps > (1.2 + mode.width) * mode.rate_bps)
    return np.count_nonzero(faster) * mode.share / mode.count


def find(samples: Samples, usable: Array, width: float) -> list[Mode]:
    """Peaks that stand out from their neighbourhood, strongest first."""
    logs, step = np.log(samples.measured_bps[usable]), width / _BINS
    origin = logs.min() - 4.5 * width
    bins = ((logs - origin) / step).astype(np.intp)
    counts = np.bincount(bins, minlength=bins.max() + 4 * _BINS + 2).astype(float)
    background = np.convolve(counts, _RING, "same")
    excess = np.convolve(counts, _KERNEL, "same") - background
    excess[excess < np.maximum(1.5, 2.5 * np.sqrt(background))] = 0
    found: list[Mode] = []
    while len(found) < _MOST and excess[at := int(excess.argmax())] > 0:
        if found and excess[at] < 0.02 * found[0].excess:
            break
        mode = around(samples, usable, math.exp(origin + (at + 0.5) * step), width)
        if mode.count:
            found.append(replace(mode, excess=float(excess[at])))
        excess[max(0, at - 3 * _BINS) : at + 3 * _BINS + 1] = 0
    return found
