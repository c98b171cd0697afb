"""Candidate change points: where one steady rate gives way to another.

Each side is then estimated on its own, since cross traffic moves the rate too.
"""

import itertools

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.models.thresholds import HOST_GAP_NS, MAX_AGGREGATION_NS
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

_PAIRS, _BULK = 16, 96  # samples in a block; two blocks make a level
_STEADY, _DIFFERENT = 0.05, 0.12  # on the logarithm of the rate
_MAX_LEVELS = 64  # more are a variable rate, not changes
_PAIRS_SHARE, _BULKS_SHARE = 0.4, 0.6  # of the blocks must be steady, or the steady ones are chance
_JITTER, _EXACT = 1.12, 1.005  # between a block's fastest pairs and its common ones
_EVEN = 1.5  # between its fastest and slowest, when one rate fills it

_Level = tuple[int, int, float]  # first block, last block, log rate


def _levels(inverse_rate: Array, min_share: float) -> list[_Level]:
    steady = (np.abs(inverse_rate[1:] - inverse_rate[:-1]) < _STEADY).nonzero()[0]
    if len(steady) < max(1, min_share * (len(inverse_rate) - 1)):
        return []
    value = inverse_rate[steady]
    jumps = [0, *((np.abs(value[1:] - value[:-1]) > _DIFFERENT).nonzero()[0] + 1), len(steady)]
    if len(jumps) > _MAX_LEVELS:
        return []
    return [
        (int(steady[low]), int(steady[high - 1]) + 1, quantile(value[low:high]))
        for low, high in itertools.pairwise(jumps)
    ]


def _pair_levels(inverse_rate: Array, size_bytes: int) -> tuple[list[_Level], bool]:
    """Levels of the fastest common pair rate, and whether that rate fills most of the time."""
    ranked = np.sort(inverse_rate.reshape(-1, _PAIRS))
    fast, common, slow = ranked[:, 1], ranked[:, _PAIRS // 3], ranked[:, -2]
    # A capacity is a ceiling, so a block with faster pairs in it shows none.
    # Very short gaps may be a host's, unless they are exact.
    slack = np.where(common * (size_bytes * BIT_NS) > HOST_GAP_NS, _JITTER, _EXACT)
    ceiling = np.where(common < slack * fast, np.log(common), np.nan)
    even = int(np.count_nonzero(slow < _EVEN * fast))
    return _levels(ceiling, _PAIRS_SHARE), 2 * even > len(ranked)


def boundaries(samples: Samples) -> list[int]:
    """Indices of the first sample at each new rate."""
    rows = (samples.is_contiguous & (samples.size_bytes > 0)).nonzero()[0]
    if len(rows) < 4 * _PAIRS:
        return []
    # Leftovers are dropped from the start, so that the newest samples count.
    rows, block = rows[len(rows) % _PAIRS :], _PAIRS
    inverse_rate = 1 / samples.measured_bps.take(rows)
    levels, is_even = _pair_levels(inverse_rate, int(samples.size_bytes[rows[0]]))
    if len(levels) < 2:  # pairs show nothing of a change when they arrive in aggregates
        if (levels and is_even and quantile(samples.gap_ns) > 0) or len(rows) < 4 * _BULK:
            return []
        rows, block = rows[len(rows) % _BULK :], _BULK
        gap_ns, size_bytes = samples.gap_ns.take(rows), samples.size_bytes.take(rows)
        spans_ns, sizes = (column.reshape(-1, block).sum(axis=1) for column in (gap_ns, size_bytes))
        levels = _levels(np.log(np.maximum(spans_ns, 1) / sizes), _BULKS_SHARE)
    # Packets that a stall held back come out fast and steady too, but not for long.
    time_ns = samples.time_ns.take(rows[::block])
    levels[1:] = [
        level for level in levels[1:] if time_ns[level[1]] - time_ns[level[0]] > MAX_AGGREGATION_NS
    ]
    cuts = set()
    for (_, last, before), (first, _, after) in itertools.pairwise(levels):
        if abs(before - after) < _DIFFERENT:
            continue
        part = slice((last - 1) * block, (first + 2) * block)
        if block == _PAIRS:
            logs = np.log(inverse_rate[part])
            score = (np.abs(logs - before) < _STEADY) * 1.0 - (np.abs(logs - after) < _STEADY)
        else:
            lead_ns = gap_ns[part] - size_bytes[part] * np.exp((before + after) / 2)
            score = lead_ns * np.sign(before - after)
        cuts.add(int(rows[min(part.start + int(score.cumsum().argmax()) + 1, len(rows) - 1)]))
    return sorted(cuts)
