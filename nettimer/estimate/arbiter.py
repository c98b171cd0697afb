"""Weigh the witnesses' testimony about one stretch of a path.

The model: a path is a chain of first-in first-out links, and its capacity is the rate of the
slowest. Packets show that rate only where they waited there together. Other traffic between them
widens their gaps. Later queues, slots, radios and hosts narrow some gaps and widen others, but
deliver no more over a long span. A token bucket passes a bounded burst above its rate, a radio's
rate moves, and a sender may set a pace of its own below all of these.

Each witness reads one kind of evidence and fails in its own way. Only what was delivered is a veto.
The rest adds up: testimony that agrees forms a candidate (`candidates.py`), each candidate is held
against the packets (`replay.py`), and the best is measured if its weights (`weights.py`) reach 0.
"""

import math
from collections.abc import Iterator, Mapping

from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimate import available, candidates, replay
from nettimer.estimate.candidates import NEAR, Candidate, Said, contradicts, covers
from nettimer.estimate.testimony import CERTAIN, DECISIVE, FAIR, STRONG, Claim, Silence, Statement
from nettimer.estimate.weights import FITTED, STATED, Weight
from nettimer.estimate.witnesses import SECONDERS, WITNESSES
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples
from nettimer.units import human_rate

MIN_SAMPLES = 4  # three gaps: two agree by chance
_TIMELESS_SAMPLES = 64  # fewer can share one stamp on a working clock: a batch, or one tick
_UNIT = Weight(1)  # of a witness that no fit has weighed
_GUESS = -1.5  # a candidate with this score is about as likely right as not
_RATES, _BOUNDS = (Claim.CAPACITY, Claim.SUSTAINED), (Claim.FLOOR, Claim.CARRIED, Claim.CEILING)
# These only say why the pairs are silent. The curve of bytes sees through them.
_LAST_RESORTS = ReasonCode.BATCHED, ReasonCode.ACK_COMPRESSION, ReasonCode.SLOTTED


def _heard(statements: Mapping[str, Statement]) -> list[Said]:
    return [
        Said(name, told)
        for name, each in statements.items()
        if not isinstance(each, Silence)
        for told in each
    ]


def _doubts(statements: Mapping[str, Statement]) -> Iterator[tuple[str, str, ReasonCode]]:
    """Each silent witness that has one, with its sentence."""
    for name, each in statements.items():
        if isinstance(each, Silence) and each.closer:
            each = each.closer()
        if isinstance(each, Silence) and each.reason_code:
            yield name, each.sentence, each.reason_code


def _reason(statements: Mapping[str, Statement], own: ReasonCode | None) -> ReasonCode:
    """The first doubt that is no last resort."""
    last_resort = None
    for _, _, reason_code in _doubts(statements):
        if reason_code not in _LAST_RESORTS:
            return reason_code
        last_resort = last_resort or reason_code
    return own or last_resort or ReasonCode.SCATTERED


class Hearing:
    """The testimony that the delivered bytes leave standing, as candidates."""

    def __init__(self, statements: Mapping[str, Statement], window: SampleWindow | None) -> None:
        self.heard = heard = _heard(statements)
        vetoes = [told for _, told in heard if told.weight == CERTAIN]
        self.carried_bps = max([told.rate_bps for told in vetoes], default=0)
        self.best_bps = max([t.rate_bps for _, t in heard if t.claim is Claim.CARRIED], default=0)
        claims = [said for said in heard if said.told.claim in _RATES]
        self.bounds = [said for said in heard if said.told.claim in _BOUNDS]
        self.vetoed = [s for s in claims if any(contradicts(v, s.told, False) for v in vetoes)]
        if self.vetoed:
            claims = [said for said in claims if said not in self.vetoed]
            # A witness that the delivered bytes refute loses its bounds too.
            refuted = {name for name, _ in self.vetoed} - {name for name, _ in claims}
            self.bounds = [said for said in self.bounds if said.witness not in refuted]
        self.candidates, self.weights = list(candidates.of(claims, self.bounds)), STATED
        # Decisive testimony leaves no packet to explain, and no fit is needed to trust it.
        if window and all(told.weight < DECISIVE for _, told in claims):
            self.weights = FITTED
            for each in self.candidates:
                each.signs.update(replay.signs(window, each, max(self.best_bps, self.carried_bps)))
        self.ranked = [(sum(self.worths(each).values()), each) for each in self.candidates]
        self.ranked.sort(key=lambda pair: -pair[0])

    def worths(self, candidate: Candidate) -> dict[str, float]:
        signs = {"start": 1, **candidate.signs}
        return {name: self.weights.get(name, _UNIT).worth * each for name, each in signs.items()}


def _measure(found: CapacityEstimate, best: Candidate, hearing: Hearing) -> None:
    lead, backers = best.lead, [told for _, told in best.backers]
    # The range takes in a close rival, and the witnesses that weak testimony had to lean on.
    near = (each.lead for each in hearing.candidates if covers(lead, each.lead.rate_bps, NEAR))
    ranges = [told for told in near if told.weight * STRONG > lead.weight * FAIR]
    ranges += backers if lead.weight < 1 / 2 else [lead]
    found.capacity_bps, found.weight = lead.rate_bps, sum(best.backers.values())
    found.low_bps = min(told.low_bps for told in ranges)
    found.high_bps = max(told.high_bps for told in ranges)
    found.support, found.support_start_ns, found.support_end_ns = lead.span
    found.varies, found.is_decisive = lead.varies, lead.weight == DECISIVE
    found.is_whole = found.is_decisive or any(told.is_whole for told in backers)
    if bucketed := next((told for told in backers if told.bucket), None):
        found.bucket, found.peak_bps = bucketed.bucket, bucketed.peak_bps


def _decline(found: CapacityEstimate, hearing: Hearing) -> None:
    """The lower bound and the guess, where there is no capacity."""
    heard, low_bps = [told for _, told in hearing.heard], found.sustained_bps
    ceiling_bps = min((t.rate_bps for t in heard if t.claim is Claim.CEILING), default=math.inf)
    if 0 < NEAR * low_bps < hearing.best_bps < ceiling_bps:  # any nearer is only jitter
        low_bps = hearing.best_bps
    guess_bps = next((told.rate_bps for told in heard if told.claim is Claim.GUESS), 0)
    likely_bps = guess_bps or found.likely_bps or 0
    if NEAR * likely_bps > low_bps:  # the best moment is a little faster than the line
        low_bps = max(found.sustained_bps, min(low_bps, likely_bps))
    found.low_bps = low_bps or None
    found.likely_bps = max(likely_bps, low_bps) if NEAR * likely_bps > low_bps else None
    if guess_bps:
        found.reason_code = ReasonCode.NEVER_QUEUED
    elif any(t.claim in _RATES and t.weight >= FAIR and t.high_bps < low_bps for t in heard):
        found.reason_code = ReasonCode.BELOW_THROUGHPUT


def weigh(
    statements: Mapping[str, Statement], explain: bool = False, window: SampleWindow | None = None
) -> CapacityEstimate:
    """The verdict on what each witness said. `window` is a capture's, if they all heard that."""
    hearing = Hearing(statements, window)
    found = CapacityEstimate(sustained_bps=hearing.carried_bps)
    best, first = hearing.ranked[0] if hearing.ranked else (-math.inf, None)
    # To contend, another must be enough by itself, and not far behind.
    enough = [each for score, each in hearing.ranked if score >= max(0, best + _GUESS)]
    rates_bps = [each.lead.rate_bps for each in enough]
    if winner := enough[0] if enough and max(rates_bps) < NEAR * min(rates_bps) else None:
        _measure(found, winner, hearing)
    else:
        found.likely_bps = first.lead.rate_bps if first and best >= _GUESS else None
        _decline(found, hearing)
        found.reason_code = _reason(statements, found.reason_code)
    for _, bound in hearing.bounds:
        if bound.weight >= STRONG and not (winner and contradicts(bound, winner.lead)):
            found.floor_bps = max(found.floor_bps, bound.low_bps)
            found.ceiling_bps = min(found.ceiling_bps, bound.high_bps)
    if explain:
        found.notes = _record(hearing, winner)
        found.notes += [f"{name}: {sentence}" for name, sentence, _ in _doubts(statements)]
    return found


def _record(hearing: Hearing, winner: Candidate | None) -> list[str]:
    """What each witness said, and why each loser lost."""
    fates = dict.fromkeys(hearing.vetoed, "The path carried more than that.")
    for score, each in reversed(hearing.ranked):
        worths = hearing.worths(each)
        against = [(worths.get(name, 0), why) for name, (_, why) in hearing.weights.items() if why]
        worth, why = min(against)
        fate = f"Outweighed: {why}." if worth <= _GUESS / 2 else "Too weak to stand alone."
        fate = "Another rate fits as well, or better." if score >= 0 else fate
        fates |= dict.fromkeys(each.backers, "" if each is winner else fate)
    return [
        f"{said.witness}: {said.told.sentence.format(rate=human_rate(said.told.rate_bps))} "
        f"{fates.get(said, '')}".rstrip()
        for said in hearing.heard
        if said.told.sentence
    ]


def _is_settled(statements: Mapping[str, Statement]) -> bool:
    """Whether the claims so far agree, and weigh more than hints could change."""
    spoken = [
        told for each in statements.values() if not isinstance(each, Silence) for told in each
    ]
    claims = [told for told in spoken if told.weight >= FAIR and told.claim is Claim.CAPACITY]
    exact = next((told for told in claims if not told.is_rough), None)
    if exact is None or (len(claims) == 1 and exact.weight < STRONG):
        return False
    return all(covers(told, exact.rate_bps) for told in claims)


def hear(window: SampleWindow) -> dict[str, Statement]:
    """Each witness in turn, until one leaves nothing for the others to explain."""
    statements = dict[str, Statement]()
    for name, witness in WITNESSES.items():
        if name == SECONDERS[0] and _is_settled(statements):
            break
        said = statements[name] = witness(window)
        if not isinstance(said, Silence) and said[0].weight == DECISIVE:
            break
    return statements


def judge(samples: Samples, traffic: Traffic, explain: bool = False) -> CapacityEstimate:
    if not len(samples):
        return CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
    window = SampleWindow(samples, traffic)
    if window.count < MIN_SAMPLES - 1 or samples.time_ns[-1] == samples.time_ns[0]:
        found = CapacityEstimate(
            reason_code=ReasonCode.NO_TIME
            if window.count > _TIMELESS_SAMPLES
            else ReasonCode.FEW_SAMPLES
        )
    else:
        found = weigh(hear(window), explain, window)
        found.available = available.of(window, found)
        found.is_bunched = bool(window.aggregation)
        found.modes = [(mode.rate_bps, mode.share) for mode in window.modes] if explain else []
    found.samples, found.size_bytes = window.count, int(window.known_bytes[-1])
    found.start_ns, found.end_ns = int(samples.time_ns[0]), int(samples.time_ns[-1])
    return found
