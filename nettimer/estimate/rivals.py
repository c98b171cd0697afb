"""Choose among modes when cross traffic has made several.

The tallest is often not the capacity (Dovrolis, Ramanathan and Moore 2004). Modes under the train
rate are ruled out, and the rest weighed by the queue's regression, by echoes and by least delay.
When the capacity left no mode of its own, a later link's may be taken for it.
"""

import math

import numpy as np

from nettimer.estimate import delaysum
from nettimer.estimate.backlog import Backlog
from nettimer.estimate.modes import SHARP, Mode
from nettimer.estimate.samples import BIT_NS, Array, Samples, middle

# Busy links after the narrow one pull the regression down by anything up to twice this.
REGRESSION_BIAS = 1.07
_TRAIN_PACKETS = 12
_ECHO_WEIGHT = 0.3


def is_the_share(fit: Backlog, mode: Mode) -> bool:
    """Whether a wide mode is just the scatter around this flow's share of a busy link."""
    shared = fit.wander > 0.08 or fit.is_shared()
    return mode.width > 2 * SHARP and shared and mode.rate_bps < 1.15 * fit.drain_bps


def _train_bps(samples: Samples) -> float:
    if len(samples) <= _TRAIN_PACKETS:
        return 0
    span_ns = samples.time_ns[_TRAIN_PACKETS:] - samples.time_ns[:-_TRAIN_PACKETS]
    size_bytes = samples.total_bytes[_TRAIN_PACKETS:] - samples.total_bytes[:-_TRAIN_PACKETS]
    return BIT_NS * middle(size_bytes / np.maximum(span_ns, 1), 0.95)


def _untouched_bps(samples: Samples, waited_ns: Array | None) -> list[float]:
    """The rates of the pairs sent back to back that met the least queueing."""
    if waited_ns is None or samples.sent_gap_ns is None or samples.sent_tick_ns:
        return []
    rows = (samples.even & (samples.sent_gap_ns < 0.3 * samples.gap_ns)).nonzero()[0]
    best = rows[delaysum.least(waited_ns[rows - 1], waited_ns[rows], 3)]
    return list(samples.measured_bps[best])


def choose(
    modes: list[Mode], fit: Backlog | None, waited_ns: Array | None
) -> tuple[Mode, float, str] | None:
    """The mode that is the capacity, its relative error and why; None if the choice is open."""
    if not modes or (fit and is_the_share(fit, modes[0])):
        return None
    top, samples = modes[0], modes[0].pairs.samples
    if top.share > 0.35 and top.faster_share < 0.03:
        return top, 0, "It is the strongest mode, and hardly any pair is faster."
    floor_bps = 0 if top.share > 0.4 else 0.97 * _train_bps(samples)
    floor_bps = max(floor_bps, 0.95 * fit.drain_bps if fit else 0)
    expected_bps, sigma = None, math.inf
    if fit and fit.capacity_bps and fit.error < 0.3 and fit.cross_share < 0.8:
        expected_bps, sigma = fit.capacity_bps * REGRESSION_BIAS, math.hypot(fit.error, 0.07)
    untouched_bps = _untouched_bps(samples, waited_ns)

    def distance(mode: Mode) -> float:
        return abs(math.log(mode.rate_bps / (expected_bps or mode.rate_bps)))

    def is_echo(mode: Mode) -> bool:
        return any(mode.is_echo_of(other) for other in modes)

    def weigh(mode: Mode) -> float:
        votes = sum(abs(mode.rate_bps / rate - 1) <= mode.width for rate in untouched_bps)
        weight = mode.excess * math.exp(-((distance(mode) / sigma) ** 2) / 2) * (1 + votes)
        return weight * (_ECHO_WEIGHT if is_echo(mode) else 1)

    weighed = [(weigh(mode), mode) for mode in modes if mode.rate_bps >= floor_bps]
    best = max(weighed, key=lambda each: each[0], default=(0, top))[1]
    near = sum(weight for weight, mode in weighed if abs(mode.rate_bps / best.rate_bps - 1) < 0.1)
    if not near or near < 0.6 * sum(weight for weight, _ in weighed) or len(best.rows) < 3:
        return None
    if best.share > 0.3 and distance(best) < 4 * sigma:
        return best, 0, "It is the strongest mode at or above the rate of packet trains."
    # An echo near the capacity is a coincidence, so the regression must stand on its own.
    most_cross, most_sigma, spread = (0.42, 0.13, 1) if is_echo(best) else (0.55, 0.2, 0.7)
    fits = distance(best) < min(0.2, 2 * sigma) and sigma < most_sigma
    if fit and fits and fit.cross_share < most_cross:
        return best, sigma * spread, "It is the strongest mode that fits the queue's rate."
    if expected_bps is None and best.share > 0.15 and best.rate_bps < 1.5 * floor_bps:
        return best, 0.08, "It is the strongest mode, and just above the rate of packet trains."
    return None
