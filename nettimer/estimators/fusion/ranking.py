"""Rank the candidate rates, and take the best as the capacity or decline.

The model: a path is a chain of FIFO links, and its capacity is the rate of the slowest, the
bottleneck. Packets show that rate only where they queued there together. Cross traffic between them
widens their gaps. Later queues and aggregation narrow some gaps and widen others, but deliver no
more over a long span. A token bucket passes a bounded burst above its rate, a radio's rate varies,
and a sender may pace itself below all of these.

Each estimator reads one kind of evidence and fails in its own way. Only sustained throughput is a
veto. The rest adds up: estimates that agree form a candidate (`candidates.py`), each candidate is
checked against the samples (`residuals.py`), and the best is measured if its score (`weights.py`)
reaches 0. If an estimate is decisive, that check and the fitted weights are skipped.
"""

import math
from collections.abc import Iterator, Mapping

from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators.base import (
    CERTAIN,
    DECISIVE,
    FAIR,
    NEAR,
    STRONG,
    Claim,
    NoEstimate,
    Outcome,
)
from nettimer.estimators.fusion import residuals
from nettimer.estimators.fusion.candidates import (
    Candidate,
    NamedEstimate,
    candidates,
    contradicts,
    covers,
)
from nettimer.estimators.fusion.weights import FITTED, OBJECTIONS, UNFITTED
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Note, NoteCode

_GUESS_SCORE = -1.5  # a candidate with this score is about as likely right as not
_RATES, _BOUNDS = (Claim.CAPACITY, Claim.SUSTAINED), (Claim.FLOOR, Claim.PEAK_FLOOR, Claim.CEILING)
# These only say why the pairs gave nothing, and `delivery_slope` may have a better reason.
_LAST_RESORTS = ReasonCode.BATCHED, ReasonCode.ACK_COMPRESSION, ReasonCode.SLOTTED


def _estimates(outcomes: Mapping[str, Outcome]) -> list[NamedEstimate]:
    return [
        NamedEstimate(name, claim)
        for name, outcome in outcomes.items()
        if not isinstance(outcome, NoEstimate)
        for claim in outcome
    ]


def _declines(outcomes: Mapping[str, Outcome]) -> Iterator[tuple[str, NoEstimate]]:
    """Those that come with a reason code."""
    for name, outcome in outcomes.items():
        if isinstance(outcome, NoEstimate) and outcome.deferred:
            outcome = outcome.deferred()
        if isinstance(outcome, NoEstimate) and outcome.reason_code:
            yield name, outcome


def _reason_code(outcomes: Mapping[str, Outcome], fallback: ReasonCode | None) -> ReasonCode:
    """The first that an estimator gave and that is no last resort."""
    last_resort = None
    for _, declined in _declines(outcomes):
        if declined.reason_code and declined.reason_code not in _LAST_RESORTS:
            return declined.reason_code
        last_resort = last_resort or declined.reason_code
    return fallback or last_resort or ReasonCode.SCATTERED


class Ranking:
    """The estimates that sustained throughput does not refute, as scored candidates."""

    def __init__(self, outcomes: Mapping[str, Outcome], window: SampleWindow | None) -> None:
        self.estimates = estimates = _estimates(outcomes)
        vetoes = [claim for _, claim in estimates if claim.weight == CERTAIN]
        self.sustained_bps = max([claim.rate_bps for claim in vetoes], default=0)
        self.peak_floor_bps = max(
            [claim.rate_bps for _, claim in estimates if claim.kind is Claim.PEAK_FLOOR], default=0
        )
        rates = [named for named in estimates if named.claim.kind in _RATES]
        self.bounds = [named for named in estimates if named.claim.kind in _BOUNDS]
        self.vetoed = [
            named
            for named in rates
            if any(contradicts(veto, named.claim, False) for veto in vetoes)
        ]
        if self.vetoed:
            rates = [named for named in rates if named not in self.vetoed]
            # An estimator whose rates are all refuted loses its bounds too.
            refuted = {name for name, _ in self.vetoed} - {name for name, _ in rates}
            self.bounds = [named for named in self.bounds if named.estimator not in refuted]
        self.candidates, self.weights = list(candidates(rates, self.bounds)), UNFITTED
        if window and all(claim.weight < DECISIVE for _, claim in rates):
            self.weights = FITTED
            delivered_bps = max(self.peak_floor_bps, self.sustained_bps)
            for candidate in self.candidates:
                candidate.features.update(residuals.features(window, candidate, delivered_bps))
        self.ranked = [
            (sum(self.terms(candidate).values()), candidate) for candidate in self.candidates
        ]
        self.ranked.sort(key=lambda scored: -scored[0])

    def terms(self, candidate: Candidate) -> dict[str, float]:
        """Each feature's part of the score. An estimator that no fit has weighed counts in full."""
        features = {"intercept": 1, **candidate.features}
        return {name: self.weights.get(name, 1) * value for name, value in features.items()}


def _measure(result: CapacityEstimate, best: Candidate, ranking: Ranking) -> None:
    lead, backers = best.lead, [claim for _, claim in best.backers]
    # The range takes in a close rival, and the backers that a weak lead relied on.
    near = (other.lead for other in ranking.candidates if covers(lead, other.lead.rate_bps, NEAR))
    ranges = [claim for claim in near if claim.weight * STRONG > lead.weight * FAIR]
    ranges += backers if lead.weight < 1 / 2 else [lead]
    result.capacity_bps, result.weight = lead.rate_bps, sum(best.backers.values())
    by_weight = sorted(best.backers, key=lambda named: -best.backers[named])
    result.estimators = tuple(dict.fromkeys(named.estimator for named in by_weight))
    result.low_bps = min(claim.low_bps for claim in ranges)
    result.high_bps = max(claim.high_bps for claim in ranges)
    result.support, result.support_start_ns, result.support_end_ns = lead.span
    result.varies, result.is_decisive = lead.varies, lead.weight == DECISIVE
    result.explains_all = result.is_decisive or any(claim.explains_all for claim in backers)
    if bucketed := next((claim for claim in backers if claim.bucket), None):
        result.bucket, result.peak_bps = bucketed.bucket, bucketed.peak_bps


def _decline(result: CapacityEstimate, ranking: Ranking) -> None:
    """The lower bound and the guess, where there is no capacity."""
    claims, low_bps = [claim for _, claim in ranking.estimates], result.sustained_bps
    ceilings_bps = (claim.rate_bps for claim in claims if claim.kind is Claim.CEILING)
    # A peak any nearer to the sustained rate is only jitter.
    if 0 < NEAR * low_bps < ranking.peak_floor_bps < min(ceilings_bps, default=math.inf):
        low_bps = ranking.peak_floor_bps
    guess_bps = next((claim.rate_bps for claim in claims if claim.kind is Claim.GUESS), 0)
    likely_bps = guess_bps or result.likely_bps or 0
    if NEAR * likely_bps > low_bps:  # the peak can be a little above the capacity
        low_bps = max(result.sustained_bps, min(low_bps, likely_bps))
    result.low_bps = low_bps or None
    result.likely_bps = max(likely_bps, low_bps) if NEAR * likely_bps > low_bps else None
    if guess_bps:
        result.reason_code = ReasonCode.NEVER_QUEUED
    elif any(
        claim.kind in _RATES and claim.weight >= FAIR and claim.high_bps < low_bps
        for claim in claims
    ):
        result.reason_code = ReasonCode.BELOW_THROUGHPUT


def fuse(
    outcomes: Mapping[str, Outcome], explain: bool = False, window: SampleWindow | None = None
) -> CapacityEstimate:
    """One answer from the estimators'. `window` is the samples, if they all read the same ones."""
    ranking = Ranking(outcomes, window)
    result = CapacityEstimate(sustained_bps=ranking.sustained_bps)
    best_score, best = ranking.ranked[0] if ranking.ranked else (-math.inf, None)
    # To contend, another candidate must pass by itself, and not be far behind.
    min_score = max(0, best_score + _GUESS_SCORE)
    passed = [candidate for score, candidate in ranking.ranked if score >= min_score]
    rates_bps = [candidate.lead.rate_bps for candidate in passed]
    if winner := passed[0] if passed and max(rates_bps) < NEAR * min(rates_bps) else None:
        _measure(result, winner, ranking)
    else:
        result.likely_bps = best.lead.rate_bps if best and best_score >= _GUESS_SCORE else None
        _decline(result, ranking)
        result.reason_code = _reason_code(outcomes, result.reason_code)
    for _, bound in ranking.bounds:
        if bound.weight >= STRONG and not (winner and contradicts(bound, winner.lead)):
            result.floor_bps = max(result.floor_bps, bound.low_bps)
            result.ceiling_bps = min(result.ceiling_bps, bound.high_bps)
    if explain:
        result.notes = _record(ranking, winner)
        for name, declined in _declines(outcomes):
            result.notes.append(Note(NoteCode.DECLINED, estimator=name, why=declined.decline))
    return result


def _rejection(ranking: Ranking, score: float, candidate: Candidate) -> Note:
    if score >= 0:
        return Note(NoteCode.RIVAL_FITS)
    terms = ranking.terms(candidate)
    term, objection = min((terms.get(name, 0), name) for name in OBJECTIONS)
    if term <= _GUESS_SCORE / 2:
        return Note(NoteCode.OUTWEIGHED, objection=objection)
    return Note(NoteCode.TOO_WEAK)


def _record(ranking: Ranking, winner: Candidate | None) -> list[Note]:
    """Each estimator's answer, and why each loser lost."""
    rejections: dict[NamedEstimate, Note | None] = {}
    rejections |= dict.fromkeys(ranking.vetoed, Note(NoteCode.VETOED))
    for score, candidate in reversed(ranking.ranked):
        rejection = None if candidate is winner else _rejection(ranking, score, candidate)
        rejections |= dict.fromkeys(candidate.backers, rejection)
    return [
        Note(
            NoteCode.ESTIMATE,
            estimator=named.estimator,
            evidence=Note(note.code, rate_bps=named.claim.rate_bps, **note.values),
            rejection=rejections.get(named),
        )
        for named in ranking.estimates
        if (note := named.claim.note)
    ]
