"""Pathrate's local modes: Dovrolis, Ramanathan and Moore 2004, appendix and equation 19.

Small changes of the bin width can change the set of modes a good deal.
"""

from dataclasses import dataclass

import numpy as np

from nettimer.arrays import Array

_MIN_COUNT = 3


@dataclass(frozen=True)
class LocalMode:
    centre: float  # the mean of the central bin
    strength: int  # measurements in the central bin
    members: Array

    @property
    def merit(self) -> float:
        """Strength times kurtosis."""
        off = self.members - self.members.mean()
        variance = float((off**2).mean())
        return self.strength * (float((off**4).mean()) / variance**2 if variance else 3)


def _extent(values: Array, marked: Array, low: int, high: int, width: float) -> int:
    """The last index of the mode whose central bin is low..high, going up the sorted values."""
    ends = values.searchsorted(values + width, "right") - 1
    blocked = marked[high:].nonzero()[0]
    limit = high + int(blocked[0]) - 1 if len(blocked) else len(values) - 1
    while low < high:
        counts = np.minimum(ends[low + 1 : high + 1], limit) - np.arange(low, high)
        best = len(counts) - 1 - int(counts[::-1].argmax())
        if counts[best] > high - low + 1:
            break
        low, high = low + 1 + best, low + best + int(counts[best])
    return high


def find(measurements: Array, width: float) -> list[LocalMode]:
    """Strongest first."""
    values, modes = np.sort(measurements), []
    marked, index = np.zeros(len(values), bool), np.arange(len(values))
    while not marked.all():
        next_marked = np.minimum.accumulate(np.where(marked, index, len(values))[::-1])[::-1]
        counts = np.minimum(values.searchsorted(values + width, "right"), next_marked) - index
        low = int(counts.argmax())
        if counts[low] < _MIN_COUNT:
            break
        high, last = low + int(counts[low]) - 1, len(values) - 1
        top = _extent(values, marked, low, high, width)
        bottom = last - _extent(-values[::-1], marked[::-1], last - high, last - low, width)
        centre = float(values[low : high + 1].mean())
        modes.append(LocalMode(centre, high - low + 1, values[bottom : top + 1]))
        marked[bottom : top + 1] = True
    return modes
