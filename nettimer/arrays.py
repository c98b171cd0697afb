"""NumPy helpers that stay cheap on short arrays, where the cost of a call dominates."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """`functools.cached_property` without the lock that it takes in Python 3.11."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, owner: object, _: object = None) -> _Value:
        value = owner.__dict__[self._name] = self._compute(owner)
        return value


def differences(values: Array) -> Array:
    """Each value less the one before it; 0 for the first."""
    out = np.zeros(len(values), values.dtype)
    np.subtract(values[1:], values[:-1], out[1:])
    return out


def quantile(values: Array, share: float = 0.5) -> float:
    """A quantile without interpolation, ten times cheaper than NumPy's on short arrays."""
    rank = int(share * (len(values) - 1) + 0.5)
    ranked = values.copy()
    ranked.partition(rank)
    return float(ranked.item(rank))


def approximate_median(values: Array) -> float:
    """The median of a few hundred evenly spaced values."""
    return quantile(values[:: len(values) >> 8 | 1])


def runs(mask: Array) -> tuple[Array, Array]:
    """Start and stop indices of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges[::2], edges[1::2]


def above_running_min(level: Array) -> Array:
    """How far a level that starts at 0 is above its minimum so far: Lindley's recursion.

    For a cumulative sum of arrivals less service, this is the queue's length.
    """
    above: Array = level - np.minimum.accumulate(np.minimum(level, 0))
    return above
