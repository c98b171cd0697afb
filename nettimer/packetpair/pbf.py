"""Potential Bandwidth Filtering (PBF): Lai and Baker 1999, section V-B.

Plot each pair's measured bandwidth y against its potential bandwidth x, the rate at which it was
sent. Samples follow y = x up to the capacity b, and y = b after it; b is the knee. It reads low
when cross traffic widens the gaps of most pairs that queued.
"""

import math

import numpy as np

from nettimer.arrays import Array

# Rates this close are on the line x = y: clocks are not exact.
TOLERANCE = 0.05
# Segments of one TSO packet share a send time. Errors are divided by x, so x is capped.
_MAX_POTENTIAL_RATIO = 4
_CANDIDATES = 256  # about as fine as the tolerance, over the rates that a path shows
_MAX_ERRORS = 200_000  # at once, to bound the memory
_MIN_OFF_LINE = 2  # one may be a timestamp error
_OFF_LINE_SHARE = 0.1  # fewer may be the sender's jitter
_QUEUED_GAP_RATIO = 0.7  # of send gap to arrival gap: a link widened it, not jitter


def is_uncompressed(potential_bps: Array, measured_bps: Array) -> Array:
    """False for samples above the line y = x: time compression by a later queue."""
    mask: Array = measured_bps <= potential_bps * (1 + TOLERANCE)
    return mask


def is_beyond_the_knee(sent_gap_ns: Array, gap_ns: Array) -> Array:
    """True for samples far below the line x = y: sent much faster than they arrived."""
    mask: Array = sent_gap_ns < _QUEUED_GAP_RATIO * gap_ns
    return mask


def has_queued(sent_gap_ns: Array, gap_ns: Array) -> bool:
    """Whether enough of these samples are beyond the knee to show that a link spaced them."""
    count = np.count_nonzero(is_beyond_the_knee(sent_gap_ns, gap_ns))
    return bool(count >= max(_MIN_OFF_LINE, _OFF_LINE_SHARE * len(gap_ns)))


def errors(potential_bps: Array, measured_bps: Array, knee_bps: Array) -> Array:
    """Each sample's distance to the nearer line, divided by its x; a row for each knee."""
    x, y, b = potential_bps, measured_bps, knee_bps[:, None]
    across, up = x - b, np.abs(y - b)
    corner = np.sqrt(across * across + up * up)  # several times faster than `hypot`
    to_diagonal = np.where(x + y <= 2 * b, np.abs(x - y) / math.sqrt(2), corner)
    relative: Array = np.minimum(to_diagonal, np.where(across >= 0, up, corner)) / x
    return relative


def levels_off(potential_bps: Array, measured_bps: Array, knee_bps: float) -> bool:
    """Whether the samples sent faster than the knee do run along y = b."""
    beyond = potential_bps > knee_bps * (1 + 4 * TOLERANCE)
    level = np.abs(measured_bps[beyond] / knee_bps - 1) <= 2 * TOLERANCE
    return bool(np.count_nonzero(level) >= max(_MIN_OFF_LINE, _OFF_LINE_SHARE * len(level)))


def knee_bps(potential_bps: Array, measured_bps: Array, tries: int = _CANDIDATES) -> float | None:
    """The capacity, or None if the samples never leave the line x = y."""
    keep = is_uncompressed(potential_bps, measured_bps)
    x, y = np.minimum(potential_bps, _MAX_POTENTIAL_RATIO * measured_bps)[keep], measured_bps[keep]
    candidates = np.sort(y[y < x * (1 - TOLERANCE)])
    if len(candidates) < _MIN_OFF_LINE:
        return None
    while True:  # a coarse pass over the measured rates, then finer ones around the best
        step = -(-len(candidates) // tries)
        tried = candidates[::step]
        chunk = max(1, _MAX_ERRORS // len(x))
        sums = [
            errors(x, y, tried[at : at + chunk]).sum(axis=1) for at in range(0, len(tried), chunk)
        ]
        best = int(np.concatenate(sums).argmin())
        if step == 1:
            return float(tried[best]) if levels_off(x, y, tried[best]) else None
        candidates = candidates[max(0, best - 1) * step : (best + 1) * step + 1]
