"""How well a rate explains the packets, whoever proposed it. `weights.py` prices each sign."""

import math

import numpy as np

from nettimer.estimate.candidates import NEAR, SAME, Candidate, covers
from nettimer.estimate.testimony import STRONG
from nettimer.models.backlog import EXACT_DRAIN_SPREAD
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.units import BIT_NS

_TRAIN = 4  # gaps: a later queue squeezes a pair far more often than so many
_LONGEST_GAP = 2.5  # packet times; a timer's longer gap is at most twice its shorter
_IDLE = 20  # times what was carried: few lines are left so empty, and many LANs


def _of_the_gaps(window: SampleWindow, candidate: Candidate) -> dict[str, float]:
    samples, pairs, rate_bps = window.samples, window.pairs, candidate.lead.rate_bps
    at, busy = (pairs.between(rate_bps / each, rate_bps * SAME) for each in (SAME, _LONGEST_GAP))
    masks = at, at[1:] & at[:-1], busy, busy[1:] & at[:-1]
    count, repeats, gaps, chances = map(int, map(np.count_nonzero, masks))
    # Other traffic leaves a link's own gap twice running by chance. A timer never does, nor does
    # one steady stream, but that shows as a share of the queue.
    expected = chances * count / max(1, gaps)
    lacking = 0 if window.is_shared else max(0, 1 - (2 * repeats + 1) / (expected + 1))
    span_ns = samples.time_ns[_TRAIN:] - samples.time_ns[:-_TRAIN]
    size_bytes = samples.total_bytes[_TRAIN:] - samples.total_bytes[:-_TRAIN]
    is_faster = size_bytes * BIT_NS > NEAR**2 * rate_bps * span_ns
    faster = np.count_nonzero(is_faster & (span_ns > _TRAIN * HOST_GAP_NS))  # no host's batch
    return {
        "pairs at it": count / max(1, pairs.count) * ("pairs" in candidate.signs),
        "never twice running": lacking,
        "faster trains": math.sqrt(faster / len(samples)),
    }


def signs(window: SampleWindow, candidate: Candidate, carried_bps: float) -> dict[str, float]:
    lead, backers, fit = candidate.lead, [told for _, told in candidate.backers], window.backlog
    found = {
        "few packets": 1 / math.sqrt(1 + max(told.span.packets for told in backers)),
        "wide range": max(0, math.log(lead.high_bps / lead.low_bps / NEAR**2)),
        "crowded queue": min(1, fit.slope.cross_share) if fit and window.is_shared else 0,
    }
    # A bucket, a radio or rival flows have their own story for every gap and loss.
    if not (is_whole := any(told.is_whole for told in backers)):
        busiest_bps = max(carried_bps, fit.drain_bps if fit else 0) or lead.rate_bps
        found["far above the traffic"] = max(0, math.log(lead.rate_bps / busiest_bps / _IDLE))
        found["losses go on"] = window.has_persistent_loss
    is_clockwork = fit and fit.max_cross_share < EXACT_DRAIN_SPREAD and covers(lead, fit.drain_bps)
    if is_whole or is_clockwork or window.aggregation:
        return found | {"no gaps to check": min(1, sum(candidate.backers.values()) / STRONG)}
    return found | _of_the_gaps(window, candidate)
