"""Features of how well a candidate's rate fits the samples. `weights.py` gives their weights."""

import math

import numpy as np

from nettimer.estimators.base import DECISIVE, NEAR, SAME, STRONG
from nettimer.estimators.fusion.candidates import Candidate, covers
from nettimer.models.backlog import EXACT_DRAIN_SPREAD
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.units import BIT_NS

_TRAIN = 4  # gaps: a later queue squeezes a pair far more often than so many
_LONGEST_GAP = 2.5  # packet times; a timer's longer gap is at most twice its shorter
_MAX_IDLE_RATIO = 20  # of rate to throughput: few bottlenecks are left so idle, and many LANs


def _gap_features(window: SampleWindow, candidate: Candidate) -> dict[str, float]:
    samples, pairs, rate_bps = window.samples, window.pairs, candidate.lead.rate_bps
    at_rate, busy = (
        pairs.between(rate_bps / ratio, rate_bps * SAME) for ratio in (SAME, _LONGEST_GAP)
    )
    masks = at_rate, at_rate[1:] & at_rate[:-1], busy, busy[1:] & at_rate[:-1]
    count, repeats, gaps, chances = map(int, map(np.count_nonzero, masks))
    # Under cross traffic, a link's own gap comes twice running by chance. Under a timer it never
    # does, nor beside one steady stream, but that shows as a share of the queue.
    expected = chances * count / max(1, gaps)
    lacking = 0 if window.is_shared else max(0, 1 - (2 * repeats + 1) / (expected + 1))
    span_ns = samples.time_ns[_TRAIN:] - samples.time_ns[:-_TRAIN]
    size_bytes = samples.total_bytes[_TRAIN:] - samples.total_bytes[:-_TRAIN]
    is_faster = size_bytes * BIT_NS > NEAR**2 * rate_bps * span_ns
    faster = np.count_nonzero(is_faster & (span_ns > _TRAIN * HOST_GAP_NS))  # no host's batch
    return {
        "pairs at the rate": count / max(1, pairs.count) * ("pair_modes" in candidate.features),
        "no consecutive pairs": lacking,
        "faster trains": math.sqrt(faster / len(samples)),
    }


def features(window: SampleWindow, candidate: Candidate, delivered_bps: float) -> dict[str, float]:
    lead, backers, fit = candidate.lead, [claim for _, claim in candidate.backers], window.backlog
    values = {
        # Estimators read the same packets, so beyond a point they only repeat each other.
        "redundant": max(0, sum(candidate.backers.values()) - DECISIVE),
        "few packets": 1 / math.sqrt(1 + max(claim.span.packets for claim in backers)),
        "cross traffic": min(1, fit.slope.cross_share) if fit and window.is_shared else 0,
    }
    # A token bucket, a variable rate or competing flows already explain every gap.
    if not (explains_all := any(claim.explains_all for claim in backers)):
        busiest_bps = max(delivered_bps, fit.drain_bps if fit else 0) or lead.rate_bps
        values["far above throughput"] = max(
            0, math.log(lead.rate_bps / busiest_bps / _MAX_IDLE_RATIO)
        )

    is_exact_drain = (
        fit and fit.max_cross_share < EXACT_DRAIN_SPREAD and covers(lead, fit.drain_bps)
    )
    if explains_all or is_exact_drain or window.aggregation:
        return values | {"no gaps to check": min(1, sum(candidate.backers.values()) / STRONG)}
    return values | _gap_features(window, candidate)
