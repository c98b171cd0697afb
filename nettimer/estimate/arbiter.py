"""Weigh the witnesses' testimony about one stretch of a path.

The model: a path is a chain of first-in first-out links, and its capacity is the rate of the
slowest. Packets show that rate only where they waited there together. Other traffic between them
widens their gaps. Later queues, slots, radios and hosts narrow some gaps and widen others, but
deliver no more over a long span. A token bucket passes a bounded burst above its rate, a radio's
rate moves, and a sender may set a pace of its own below all of these.

Each witness reads one kind of evidence and fails in its own way. The arbiter drops testimony that a
weightier bound refutes, joins what agrees, and measures if one account outweighs the rest.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.samples import Samples, Traffic
from nettimer.estimate.stretch import Stretch
from nettimer.estimate.testimony import (
    CERTAIN,
    DECISIVE,
    FAIR,
    HINT,
    STRONG,
    Claim,
    Silence,
    Statement,
    Testimony,
)
from nettimer.estimate.witnesses import SECONDERS, WITNESSES, brief
from nettimer.units import human_rate

MIN_SAMPLES = 4  # three gaps: two agree by chance
_TIMELESS_SAMPLES = 64  # fewer can share one stamp on a working clock: a batch, or one tick
_SLACK = 1.05  # rates this close agree, and a bound gives this much room
_NEAR = 1.115  # rates this close are not rivals: the range takes in both
_FADING = 3  # rough testimony loses one part in this many of its weight at the ends of its range
_BRIEF_LEAD = 1.11  # a best moment any nearer the sustained rate is only its jitter
_LEAD = 1.5  # the winner's own weight over a rival's
_BOUNDS = Claim.FLOOR, Claim.CARRIED, Claim.CEILING  # the claims that only refute
# These only say why the pairs are silent. The curve of bytes sees through them.
_LAST_RESORTS = Doubt.BATCHED, Doubt.ACKS_BUNCHED, Doubt.IN_TURNS


class Said(NamedTuple):
    witness: str
    told: Testimony


def _refutes(bound: Testimony, told: Testimony) -> bool:
    if bound.claim is Claim.CEILING:
        return bound.weight >= told.weight and told.low_bps > _SLACK * bound.rate_bps
    if told.claim is Claim.SUSTAINED or told.varies:  # these lines outrun their own figure at times
        return False
    is_loose = told.is_rough and bound.weight < CERTAIN
    most_bps = told.high_bps if is_loose else min(told.high_bps, _SLACK * told.rate_bps)
    return bound.weight >= told.weight and _SLACK * most_bps < bound.rate_bps


def _covers(told: Testimony, rate_bps: float, room: float = _SLACK) -> bool:
    low_bps, high_bps = told.rate_bps / room, told.rate_bps * room
    return min(told.low_bps, low_bps) <= rate_bps <= max(told.high_bps, high_bps)


def _backing(told: Testimony, lead: Testimony) -> float:
    """The weight that one testimony lends to another's rate."""
    if told is lead:
        return told.weight
    if not told.is_rough:
        return told.weight * (not lead.is_rough and _covers(lead, told.rate_bps))
    off = math.log(lead.rate_bps / told.rate_bps) / math.log(told.high_bps / told.rate_bps)
    return told.weight * max(0, 1 - off * off / _FADING) * _covers(told, lead.rate_bps)


def _account(standing: list[Said]) -> tuple[Testimony, float, list[Said]]:
    """The testimony with the most weight behind it, that weight, and all that lends it."""

    def merit(lead: Testimony) -> tuple[float, float]:
        return sum(_backing(told, lead) for _, told in standing), lead.weight

    best = max((told for _, told in standing), key=merit)
    backers = [said for said in standing if _backing(said.told, best)]
    # A wide range gathers the most backers; the weightiest exact one gives the rate.
    exact = [told for _, told in backers if not told.is_rough]
    return max([best, *exact], key=lambda told: told.weight), merit(best)[0], backers


def _decide(found: Finding, standing: list[Said], fates: dict[Said, str]) -> None:
    best, weight, backers = _account(standing)
    others = [said for said in standing if said not in backers]
    near = [said for said in others if _covers(best, said.told.rate_bps, _NEAR)]
    fates.update(dict.fromkeys(others, "Outweighed."))
    found.likely_bps = best.rate_bps if weight >= HINT else None
    if rest := [said for said in others if said not in near]:
        rival, against, rivals = _account(rest)
        if weight - sum(_backing(told, rival) for _, told in backers) < _LEAD * against:
            fates.update(dict.fromkeys(backers + rivals, "Another rate is about as likely."))
            return
    if weight < FAIR:
        fates.update(dict.fromkeys(backers, "Too weak to stand alone."))
        return
    # The range takes in a close rival, and the witness that weak testimony had to lean on.
    ranges = [best, *(told for _, told in near if _LEAD * told.weight > best.weight)]
    ranges += [told for _, told in backers if best.weight < HINT / 2]
    found.capacity_bps, found.weight, found.likely_bps = best.rate_bps, weight, None
    found.low_bps = min(told.low_bps for told in ranges)
    found.high_bps = max(told.high_bps for told in ranges)
    found.support, _, found.seen_until_ns = best.span
    found.varies, found.is_decided = best.varies, best.weight == DECISIVE
    found.is_whole = found.is_decided or any(told.is_whole for _, told in backers)
    if bucketed := next((told for _, told in backers if told.bucket), None):
        found.bucket, found.peak_bps = bucketed.bucket, bucketed.peak_bps


def _sift(heard: list[Said], fates: dict[Said, str]) -> tuple[list[Said], list[Said]]:
    """The claims that stand, and the bounds. A witness that is refuted loses its bounds too."""
    bounds = [said for said in heard if said.told.claim in _BOUNDS]
    standing = [said for said in heard if said.told.claim in (Claim.CAPACITY, Claim.SUSTAINED)]
    claimants, kept = {said.witness for said in standing}, []
    for bound in sorted(bounds, key=lambda said: -said.told.weight):
        if bound.witness in claimants and all(bound.witness != name for name, _ in standing):
            continue
        kept.append(bound)
        for said in [said for said in standing if _refutes(bound.told, said.told)]:
            fates[said] = f"Refuted by {bound.told.claim.value} from {bound.witness}."
            standing.remove(said)
    return standing, kept


def _decline(found: Finding, heard: list[Said], fates: dict[Said, str]) -> None:
    """The lower bound and the guess, where there is no capacity."""
    said = {told.claim: told.rate_bps for _, told in heard}
    ceilings_bps = [told.rate_bps for _, told in heard if told.claim is Claim.CEILING]
    brief_bps = said.get(Claim.CARRIED, 0)
    is_news = _BRIEF_LEAD * found.sustained_bps < brief_bps < min(ceilings_bps, default=math.inf)
    low_bps = brief_bps if is_news and found.sustained_bps else found.sustained_bps
    likely_bps = said.get(Claim.GUESS) or found.likely_bps or 0
    if _NEAR * likely_bps > low_bps:  # the best moment is a little faster than the line
        low_bps = max(found.sustained_bps, min(low_bps, likely_bps))
    found.low_bps = low_bps or None
    found.likely_bps = max(likely_bps, low_bps) if _NEAR * likely_bps > low_bps else None
    if Claim.GUESS in said:
        found.doubt = Doubt.PACED
    elif any(told.weight >= FAIR and told.high_bps < low_bps for _, told in fates):
        found.doubt = Doubt.OUTGROWN


def weigh(statements: Mapping[str, Statement], explain: bool = False) -> Finding:
    """The verdict on what each witness said."""
    heard = [
        Said(name, told)
        for name, statement in statements.items()
        if not isinstance(statement, Silence)
        for told in statement
    ]
    found, fates = Finding(), dict[Said, str]()
    standing, bounds = _sift(heard, fates)
    for _, bound in bounds:
        if bound.weight >= STRONG:
            found.floor_bps = max(found.floor_bps, bound.low_bps)
            found.ceiling_bps = min(found.ceiling_bps, bound.high_bps)
        if bound.weight == CERTAIN:
            found.sustained_bps = bound.rate_bps
    if standing:
        _decide(found, standing, fates)
    if not found.capacity_bps:
        _decline(found, heard, fates)
        doubts = [each.doubt for each in statements.values() if isinstance(each, Silence)]
        named = filter(None, [*doubts, found.doubt])
        found.doubt = min(named, key=_LAST_RESORTS.__contains__, default=Doubt.SCATTERED)
    if explain:
        found.notes = _record(statements, heard, fates)
    return found


def _record(
    statements: Mapping[str, Statement], heard: list[Said], fates: dict[Said, str]
) -> list[str]:
    spoke = [
        f"{said.witness}: {said.told.sentence.format(rate=human_rate(said.told.rate_bps))} "
        f"{fates.get(said, '')}".rstrip()
        for said in heard
        if said.told.sentence
    ]
    silent = ((name, each) for name, each in statements.items() if isinstance(each, Silence))
    return spoke + [f"{name}: {each.sentence}" for name, each in silent if each.doubt]


def _is_settled(statements: Mapping[str, Statement]) -> bool:
    """Whether the claims so far agree, and weigh more than hints could change."""
    claims = [
        told
        for said in statements.values()
        if not isinstance(said, Silence)
        for told in said
        if told.claim is Claim.CAPACITY and told.weight >= FAIR
    ]
    exact = next((told for told in claims if not told.is_rough), None)
    return (
        exact is not None
        and (len(claims) > 1 or exact.weight >= STRONG)
        and all(_covers(told, exact.rate_bps) for told in claims)
    )


def judge(
    samples: Samples,
    traffic: Traffic,
    explain: bool = False,
    witnesses: Mapping[str, Callable[[Stretch], Statement]] = WITNESSES,
) -> Finding:
    """Hears the witnesses in turn, until one leaves nothing for the others to explain."""
    if not len(samples):
        return Finding(doubt=Doubt.FEW)
    stretch, statements = Stretch(samples, traffic), dict[str, Statement]()
    if stretch.count < MIN_SAMPLES - 1 or samples.time_ns[-1] == samples.time_ns[0]:
        found = Finding(doubt=Doubt.NO_TIME if stretch.count > _TIMELESS_SAMPLES else Doubt.FEW)
    else:
        for name, witness in witnesses.items():
            if name == SECONDERS[0] and _is_settled(statements):
                break
            said = statements[name] = witness(stretch)
            if not isinstance(said, Silence) and said[0].weight == DECISIVE:
                break
        found = weigh(statements, explain)
        if found.weight <= FAIR and witnesses is WITNESSES:  # only then can this bound matter
            found = weigh(statements | {"brief": brief.testify(stretch)}, explain)
        found.is_bunched = bool(stretch.bunching)
        found.modes = [(mode.rate_bps, mode.share) for mode in stretch.modes] if explain else []
    found.samples, found.size_bytes = stretch.count, int(stretch.known_bytes[-1])
    found.start_ns, found.end_ns = int(samples.time_ns[0]), int(samples.time_ns[-1])
    return found
