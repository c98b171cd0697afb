"""Candidates: groups of estimates that agree on a rate, and the evidence against each."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from nettimer.estimators.base import NEAR, SAME, Claim, RateEstimate

_EDGE_DISCOUNT = 3  # an approximate estimate loses 1 / this of its weight at its range's ends


class NamedEstimate(NamedTuple):
    estimator: str
    claim: RateEstimate


class Candidate(NamedTuple):
    lead: RateEstimate  # it gives the rate
    backers: dict[NamedEstimate, float]  # each with the weight that it lends
    features: dict[str, float]  # the value of each feature that `weights.py` names


def contradicts(bound: RateEstimate, claim: RateEstimate, is_loose: bool = True) -> bool:
    if bound.kind is Claim.CEILING:
        return claim.low_bps > SAME * bound.rate_bps
    # These lines outrun their own figure at times.
    if claim.kind is Claim.SUSTAINED or claim.varies:
        return False
    is_loose &= claim.is_approximate
    max_bps = claim.high_bps if is_loose else min(claim.high_bps, SAME * claim.rate_bps)
    return SAME * max_bps < bound.rate_bps


def covers(claim: RateEstimate, rate_bps: float, room: float = SAME) -> bool:
    is_not_below = rate_bps >= claim.low_bps or rate_bps >= claim.rate_bps / room
    return is_not_below and (rate_bps <= claim.high_bps or rate_bps <= claim.rate_bps * room)


def _are_apart(one: RateEstimate, other: RateEstimate) -> bool:
    return one.low_bps > other.high_bps or one.high_bps < other.low_bps


def _backing(claim: RateEstimate, lead: RateEstimate) -> float:
    """The weight that one estimate lends to another's rate."""
    if claim is lead:
        return claim.weight
    if not claim.is_approximate:
        return claim.weight * (not lead.is_approximate and covers(lead, claim.rate_bps))
    distance = math.log(lead.rate_bps / claim.rate_bps) / math.log(claim.high_bps / claim.rate_bps)
    return (
        claim.weight
        * max(0, 1 - distance * distance / _EDGE_DISCOUNT)
        * covers(claim, lead.rate_bps)
    )


def _rivalry(
    lead: RateEstimate,
    backers: dict[NamedEstimate, float],
    claims: list[NamedEstimate],
    bounds: list[NamedEstimate],
) -> dict[str, float]:
    """The features that come from the estimators: the backers' weights, rivals and bounds."""
    features, backing_estimators = dict[str, float](), {estimator for estimator, _ in backers}

    def record(name: str, amount: float) -> None:
        features[name] = max(features.get(name, 0), amount)

    for (estimator, _), weight in backers.items():
        record(estimator, weight)
    claimants = {estimator for estimator, _ in claims}
    rivals = [claim for _, claim in claims if _are_apart(claim, lead)]
    for rival in (claim for claim in rivals if not covers(lead, claim.rate_bps, NEAR)):
        own_bounds = [
            bound
            for estimator, bound in bounds
            if estimator in backing_estimators or estimator not in claimants
        ]
        # A rate is no rival if this candidate's own bound explains it, or a third estimator's does.
        strongest = max(
            (other.weight for other in own_bounds if contradicts(other, rival)), default=0
        )
        if strongest < rival.weight:
            record(
                "faster rival" if rival.rate_bps > lead.rate_bps else "slower rival", rival.weight
            )
        else:
            record("outvoted", sum(_backing(claim, rival) for claim in rivals) - strongest)
    for estimator, bound in bounds:  # a rival has been counted once already
        if estimator not in claimants and bound.weight >= lead.weight and contradicts(bound, lead):
            record("bound", bound.weight)
    return features


def candidates(claims: list[NamedEstimate], bounds: list[NamedEstimate]) -> Iterator[Candidate]:
    """One for each rate that is claimed, the best backed first."""
    remaining = claims
    while remaining:
        rates = [claim for _, claim in remaining]
        best = max(
            rates,
            key=lambda target: (sum([_backing(claim, target) for claim in rates]), target.weight),
        )
        backers = {named: weight for named in claims if (weight := _backing(named.claim, best))}
        # A wide range gathers the most backers; the heaviest exact estimate gives the rate.
        exact = [claim for claim in rates if not claim.is_approximate and _backing(claim, best)]
        lead = max([best, *exact], key=lambda claim: claim.weight)
        yield Candidate(lead, backers, _rivalry(lead, backers, claims, bounds))
        remaining = [named for named in remaining if named not in backers]
        remaining = [
            named
            for named in remaining
            if not named.claim.is_approximate or _are_apart(named.claim, lead)
        ]
