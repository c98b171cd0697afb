"""Choose among modes when cross traffic has made several.

The tallest is often not the capacity (Dovrolis, Ramanathan and Moore 2004). Modes under the train
rate are ruled out, and the rest weighed by the queue's regression, by echoes and by least delay.
When the capacity left no mode of its own, a later link's may be taken for it.
"""

import math

import numpy as np

from nettimer.estimate import delaysum
from nettimer.estimate.backlog import Backlog
from nettimer.estimate.modes import SHARP, Mode, faster_share
from nettimer.estimate.samples import BIT_NS, Array, Samples, middle

# Busy links after the narrow one pull the regression down by anything up to twice this.
REGRESSION_BIAS = 1.07
_TRAIN_PACKETS = 12


def prefer_broad(sharp: list[Mode], broad: list[Mode]) -> list[Mode]:
    """A jittery clock smears one mode; cross traffic adds sharp ones."""
    if not broad or broad[0].share < 0.33 or broad[0].excess < 0.35 * broad[0].count:
        return sharp
    if sharp and sharp[0].excess > 0.4 * broad[0].excess and broad[0].share < 0.5:
        return sharp
    return broad


def is_alone(fit: Backlog, bunched: bool = False) -> bool:
    """Whether the queue drained at a rate that no other traffic shared."""
    share, error = fit.cross_share, fit.cross_error
    if share + error < 0.1 + 0.03 * bunched and error < 0.12 and share < 2 * error + 0.03:
        return True
    return fit.queue_moved and fit.wander < 0.05 + 0.04 * bunched and share - 2 * error < 0.05


def shows_a_queue(fit: Backlog, mode: Mode) -> bool:
    """Whether the path, not the sender, set the pace of the bulks."""
    return fit.cross_share + 2 * fit.cross_error < 0.8 or (
        fit.queue_moved and abs(fit.drain_bps / mode.rate_bps - 1) < 0.05
    )


def is_the_share(fit: Backlog, mode: Mode) -> bool:
    """Whether a wide mode is just the scatter around this flow's share of a busy link."""
    shared = fit.wander > 0.08 or fit.cross_share - 2 * fit.cross_error > 0.08
    return mode.width > 2 * SHARP and shared and mode.rate_bps < 1.15 * fit.drain_bps


def _train_bps(samples: Samples) -> float:
    if len(samples) <= _TRAIN_PACKETS:
        return 0
    span_ns = samples.time_ns[_TRAIN_PACKETS:] - samples.time_ns[:-_TRAIN_PACKETS]
    size_bytes = samples.total_bytes[_TRAIN_PACKETS:] - samples.total_bytes[:-_TRAIN_PACKETS]
    return middle(size_bytes * BIT_NS / np.maximum(span_ns, 1), 0.95)


def _untouched(samples: Samples, waited_ns: Array | None) -> Array:
    """The pairs sent back to back that met the least queueing."""
    if waited_ns is None or samples.sent_gap_ns is None or samples.sent_tick_ns:
        return np.empty(0, np.intp)
    rows = (samples.even & (samples.sent_gap_ns < 0.3 * samples.gap_ns)).nonzero()[0]
    best: Array = rows[delaysum.least(waited_ns[rows - 1], waited_ns[rows], 3)]
    return best


def choose(
    samples: Samples, modes: list[Mode], fit: Backlog | None, waited_ns: Array | None
) -> tuple[Mode, float, str] | None:
    """The mode that is the capacity, its relative error and why; None if the choice is open."""
    if not modes:
        return None
    top = modes[0]
    if fit and is_the_share(fit, top):
        return None
    if top.share > 0.35 and faster_share(samples, samples.even, top) < 0.03:
        return top, 0, "It is the strongest mode, and hardly any pair is faster."
    floor_bps = 0 if top.share > 0.4 else 0.97 * _train_bps(samples)
    floor_bps = max(floor_bps, 0.95 * fit.drain_bps if fit else 0)
    expected_bps, sigma = None, math.inf
    if fit and fit.capacity_bps and fit.error < 0.3 and fit.cross_share < 0.8:
        expected_bps, sigma = fit.capacity_bps * REGRESSION_BIAS, math.hypot(fit.error, 0.07)
    untouched = _untouched(samples, waited_ns)
    weights, offs = [], []
    for mode in modes:
        offs.append(abs(math.log(mode.rate_bps / (expected_bps or mode.rate_bps))) / sigma)
        weight = mode.excess * math.exp(-(offs[-1] ** 2) / 2) * (mode.rate_bps >= floor_bps)
        weight *= 0.3 if any(mode.is_echo_of(other) for other in modes) else 1
        weights.append(weight * (1 + np.count_nonzero(mode.support[untouched])))
    at = int(np.argmax(weights))
    best = modes[at]
    near = sum(w for m, w in zip(modes, weights) if abs(m.rate_bps / best.rate_bps - 1) < 0.1)
    if not near or near < 0.6 * sum(weights) or best.count < 3:
        return None
    if best.share > 0.3 and offs[at] < 4:
        return best, 0, "It is the strongest mode at or above the rate of packet trains."
    # An echo near the capacity is a coincidence, so the regression must stand on its own.
    is_echo = any(best.is_echo_of(other) for other in modes)
    most_cross, most_sigma = (0.42, 0.13) if is_echo else (0.55, 0.2)
    if (
        fit
        and offs[at] * sigma < min(0.2, 2 * sigma)
        and sigma < most_sigma
        and fit.cross_share < most_cross
    ):
        return (
            best,
            sigma * (1 if is_echo else 0.7),
            "It is the strongest mode that fits the queue's rate.",
        )
    if expected_bps is None and best.share > 0.15 and best.rate_bps < 1.5 * floor_bps:
        return best, 0.08, "It is the strongest mode, and just above the rate of packet trains."
    return None
