"""Whether one-way delays rise along a stream: Jain and Dovrolis 2002, section IV-D."""

import math
from enum import Enum

import numpy as np

from nettimer.arrays import Array


class Trend(Enum):
    INCREASING = 1
    AMBIGUOUS = 0
    FLAT = -1


def metrics(delay_ns: Array) -> tuple[float, float]:
    """The pairwise comparison and pairwise difference tests, on the medians of groups."""
    medians = np.array([np.median(g) for g in np.array_split(delay_ns, math.isqrt(len(delay_ns)))])
    rises = np.diff(medians)
    return float((rises > 0).mean()), float(rises.sum() / max(np.abs(rises).sum(), 1))


def classify(delay_ns: Array) -> Trend:
    pct, pdt = metrics(delay_ns)
    votes = (pct > 0.66) - (pct < 0.54) + (pdt > 0.55) - (pdt < 0.45)
    return Trend(max(-1, min(1, votes)))
