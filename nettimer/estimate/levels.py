"""Propose where a path's capacity may have changed: where one steady pace gives way to another.

A proposal is only that. Each side is then judged on its own, since load moves the pace too.
"""

import itertools

import numpy as np

from nettimer.estimate.samples import Array, Samples, middle

_PAIRS, _BULK = 16, 96  # samples in a block; two blocks make a level
_STEADY, _DIFFERENT = 0.05, 0.12  # on the logarithm of the pace
MAX_LEVELS = 64


def _levels(pace: Array) -> list[tuple[int, int, float]]:
    """First block, last block and log pace of each level."""
    steady = (np.abs(pace[1:] - pace[:-1]) < _STEADY).nonzero()[0]
    if 3 * len(steady) < len(pace) - 1 or not len(steady):
        return []
    value = pace[steady]
    if value.max() - value.min() < _DIFFERENT:
        return [(0, len(pace) - 1, float(value[0]))]
    jumps = [0, *((np.abs(value[1:] - value[:-1]) > _DIFFERENT).nonzero()[0] + 1), len(steady)]
    return [
        (int(steady[low]), int(steady[high - 1]) + 1, middle(value[low:high]))
        for low, high in itertools.pairwise(jumps)
    ]


def boundaries(samples: Samples) -> list[int]:
    """Indices of the first sample at each new pace."""
    rows = (samples.linked & (samples.size_bytes > 0)).nonzero()[0]
    gap_ns, size_bytes = samples.gap_ns[rows], samples.size_bytes[rows]
    pace = np.maximum(gap_ns, 1) / size_bytes
    for block in (_PAIRS, _BULK):
        if len(rows) < 4 * block:
            return []
        skip = len(rows) % block  # from the start, so that the newest samples count
        if block == _PAIRS:
            each = np.sort(pace[skip:].reshape(-1, block))[:, block // 2 - 1]
        else:  # pairs show nothing of a change when they arrive in bunches
            spans, sizes = (v[skip:].reshape(-1, block).sum(axis=1) for v in (gap_ns, size_bytes))
            each = np.maximum(spans, 1) / sizes
        levels = _levels(np.log(each))
        if 1 < len(levels) <= MAX_LEVELS:
            break
        # One pair pace that fills the time leaves no room for a change in bulks.
        if len(levels) == 1 and 2 * middle(pace, 0.25) > middle(pace, 0.9):
            return []
    else:
        return []
    found = []
    for (_, last, before), (first, _, after) in itertools.pairwise(levels):
        low, high = skip + (last - 1) * block, skip + (first + 2) * block
        if block == _PAIRS:
            logs = np.log(pace[low:high])
            score = (np.abs(logs - before) < _STEADY) * 1.0 - (np.abs(logs - after) < _STEADY)
        else:
            lead_ns = gap_ns[low:high] - size_bytes[low:high] * np.exp((before + after) / 2)
            score = lead_ns * np.sign(before - after)
        found.append(int(rows[min(low + int(score.cumsum().argmax()) + 1, len(rows) - 1)]))
    return sorted(set(found))
