"""A window of samples to a capacity estimate: run the estimators, then fuse what they return."""

import math
from collections.abc import Mapping

import numpy as np

from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators import available_bandwidth
from nettimer.estimators.base import DECISIVE, FAIR, STRONG, Claim, NoEstimate, Outcome
from nettimer.estimators.fusion.candidates import covers
from nettimer.estimators.fusion.ranking import fuse
from nettimer.estimators.registry import ESTIMATORS, TIE_BREAKERS
from nettimer.flows.groups import by_flow
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS

MIN_SAMPLES = 4  # three gaps: two agree by chance
_MIN_FLOW_SAMPLES = 48  # fewer are a first flight, which no limit has met
_TIMELESS_SAMPLES = 64  # fewer can share one timestamp on a working clock: a batch, or one tick


def _is_settled(outcomes: Mapping[str, Outcome]) -> bool:
    """Whether the estimates so far agree, and weigh more than the tie breakers could change."""
    estimates = [
        claim
        for outcome in outcomes.values()
        if not isinstance(outcome, NoEstimate)
        for claim in outcome
    ]
    claims = [claim for claim in estimates if claim.weight >= FAIR and claim.kind is Claim.CAPACITY]
    exact = next((claim for claim in claims if not claim.is_approximate), None)
    if exact is None or (len(claims) == 1 and exact.weight < STRONG):
        return False
    return all(covers(claim, exact.rate_bps) for claim in claims)


def run_estimators(window: SampleWindow) -> dict[str, Outcome]:
    """Each in turn, until one is decisive."""
    outcomes = dict[str, Outcome]()
    for name, estimator in ESTIMATORS.items():
        if name == TIE_BREAKERS[0] and _is_settled(outcomes):
            break
        outcome = outcomes[name] = estimator(window)
        if not isinstance(outcome, NoEstimate) and outcome[0].weight == DECISIVE:
            break
    return outcomes


def _top_flow_bps(samples: Samples, flow: Array) -> float:
    order, starts = by_flow(flow)
    edges = np.append(starts, len(order))
    span_ns = samples.time_ns[order[edges[1:] - 1]] - samples.time_ns[order[starts]] + 1
    rates_bps = np.add.reduceat(samples.size_bytes[order], starts) * BIT_NS / span_ns
    is_lasting = np.diff(edges) >= _MIN_FLOW_SAMPLES
    return float(rates_bps[is_lasting].max()) if is_lasting.any() else math.inf


def estimate_capacity(
    samples: Samples, traffic: Traffic, explain: bool = False
) -> CapacityEstimate:
    if not len(samples):
        return CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
    window = SampleWindow(samples, traffic)
    if window.count < MIN_SAMPLES - 1 or samples.time_ns[-1] == samples.time_ns[0]:
        result = CapacityEstimate(
            reason_code=ReasonCode.NO_TIME
            if window.count > _TIMELESS_SAMPLES
            else ReasonCode.FEW_SAMPLES
        )
    else:
        result = fuse(run_estimators(window), explain, window)
        result.available = available_bandwidth.estimate(window, result)
        result.is_aggregated = bool(window.aggregation)
        if result.capacity_bps and samples.flow is not None and samples.peer is None:
            result.top_flow_bps = _top_flow_bps(samples, samples.flow)
        if explain:
            result.modes = [(mode.rate_bps, mode.share) for mode in window.modes]
    result.samples, result.size_bytes = window.count, int(window.known_bytes[-1])
    result.start_ns, result.end_ns = int(samples.time_ns[0]), int(samples.time_ns[-1])
    return result
