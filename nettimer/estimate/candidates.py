"""Candidates: testimony that agrees on a rate, and what the other witnesses hold against it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from nettimer.estimate.testimony import Claim, Testimony

SAME = 1.05  # rates this close agree, and a bound gives this much room
NEAR = 1.115  # rates this close are not rivals: the range takes in both
_FADING = 3  # rough testimony loses one part in this many of its weight at the ends of its range


class Said(NamedTuple):
    witness: str
    told: Testimony


class Candidate(NamedTuple):
    lead: Testimony  # it gives the rate
    backers: dict[Said, float]  # each with the weight that it lends
    signs: dict[str, float]  # how much there is of each thing that `weights.py` names


def contradicts(bound: Testimony, told: Testimony, is_loose: bool = True) -> bool:
    if bound.claim is Claim.CEILING:
        return told.low_bps > SAME * bound.rate_bps
    if told.claim is Claim.SUSTAINED or told.varies:  # these lines outrun their own figure at times
        return False
    is_loose &= told.is_rough
    max_bps = told.high_bps if is_loose else min(told.high_bps, SAME * told.rate_bps)
    return SAME * max_bps < bound.rate_bps


def covers(told: Testimony, rate_bps: float, room: float = SAME) -> bool:
    is_not_below = rate_bps >= told.low_bps or rate_bps >= told.rate_bps / room
    return is_not_below and (rate_bps <= told.high_bps or rate_bps <= told.rate_bps * room)


def _are_apart(one: Testimony, other: Testimony) -> bool:
    return one.low_bps > other.high_bps or one.high_bps < other.low_bps


def _backing(told: Testimony, lead: Testimony) -> float:
    """The weight that one testimony lends to another's rate."""
    if told is lead:
        return told.weight
    if not told.is_rough:
        return told.weight * (not lead.is_rough and covers(lead, told.rate_bps))
    off = math.log(lead.rate_bps / told.rate_bps) / math.log(told.high_bps / told.rate_bps)
    return told.weight * max(0, 1 - off * off / _FADING) * covers(told, lead.rate_bps)


def _signs(
    lead: Testimony, backers: dict[Said, float], claims: list[Said], bounds: list[Said]
) -> dict[str, float]:
    signs, own = dict[str, float](), {witness for witness, _ in backers}

    def note(name: str, amount: float) -> None:
        signs[name] = max(signs.get(name, 0), amount)

    for (witness, _), weight in backers.items():
        note(witness, weight)
    claimants = {witness for witness, _ in claims}
    rivals = [told for _, told in claims if _are_apart(told, lead)]
    for rival in (told for told in rivals if not covers(lead, told.rate_bps, NEAR)):
        mine = [bound for witness, bound in bounds if witness in own or witness not in claimants]
        # A rate is no rival if this candidate says how it came about, or a third rules it out.
        most = max((each.weight for each in mine if contradicts(each, rival)), default=0)
        if most < rival.weight:
            note("faster rival" if rival.rate_bps > lead.rate_bps else "slower rival", rival.weight)
        else:
            note("outvoted", sum(_backing(told, rival) for told in rivals) - most)
    for witness, bound in bounds:  # a rival has been counted once already
        if witness not in claimants and bound.weight >= lead.weight and contradicts(bound, lead):
            note("bound", bound.weight)
    return signs


def of(claims: list[Said], bounds: list[Said]) -> Iterator[Candidate]:
    """One for each rate that is claimed, the best backed first."""
    left = claims
    while left:
        rates = [told for _, told in left]
        best = max(rates, key=lambda to: (sum([_backing(told, to) for told in rates]), to.weight))
        backers = {said: weight for said in claims if (weight := _backing(said.told, best))}
        # A wide range gathers the most backers; the weightiest exact one gives the rate.
        exact = [told for told in rates if not told.is_rough and _backing(told, best)]
        lead = max([best, *exact], key=lambda told: told.weight)
        yield Candidate(lead, backers, _signs(lead, backers, claims, bounds))
        left = [said for said in left if said not in backers]
        left = [said for said in left if not said.told.is_rough or _are_apart(said.told, lead)]
