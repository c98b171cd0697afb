"""What an estimator returns: rate estimates, or a code for why it has none."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from nettimer.capacity import Bucket, ReasonCode, Varies
from nettimer.models import variable_rate
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span

# The weights of estimates that agree add up.
WEAK = 1.0  # needs a second estimator, or samples that support it
FAIR = 2.0  # stands unless a rival or the samples contradict it
STRONG = 3.0  # outweighs a fair rival
VERY_STRONG = 4.0  # also explains the strong pattern that another rate leaves
DECISIVE = 5.0  # leaves no sample unexplained, so later estimators and the fit are skipped
CERTAIN = math.inf  # what was delivered outweighs every inference

SAME = 1.05  # rates this close agree, and a bound allows this much
NEAR = 1.115  # rates this close are not rivals: one range takes in both
_MIN_ERROR = 0.012  # link-layer overhead makes the IP-layer rate vary with packet size
_FEW_ERROR = 0.25  # over the root of the packet count: a few can share one disturbance


class Claim(Enum):
    """What a rate is claimed to be."""

    CAPACITY = "the capacity"
    SUSTAINED = "a bucket's sustained rate"
    GUESS = "a guess"  # it never gives a capacity, and backs no other estimate
    PEAK_FLOOR = "a brief floor"  # a bucket or a radio may have passed more than the capacity
    FLOOR = "a floor"
    CEILING = "a ceiling"

    __hash__ = object.__hash__  # estimates are dictionary keys, and Enum's own hash is slow


class RateEstimate(NamedTuple):
    kind: Claim
    weight: float
    rate_bps: float
    low_bps: float
    high_bps: float
    span: Span
    note: Note | None  # the evidence, for --explain
    bucket: Bucket | None = None
    peak_bps: float | None = None  # a bucket's burst rate
    varies: Varies | None = None
    explains_all: bool = False  # it explains every rate in the window, so no change is sought
    # It backs any rate in its range that another estimator reads exactly.
    is_approximate: bool = False


class NoEstimate(NamedTuple):
    """`reason_code` is set where this would also be the path's reason for having no capacity."""

    decline: Decline
    reason_code: ReasonCode | None = None
    # Costly work, done only if a reason is needed.
    deferred: Callable[[], "Outcome"] | None = None


_NO_SPAN = Span()
Outcome = Sequence[RateEstimate] | NoEstimate


def capacity(weight: float, rate_bps: float, error: float, span: Span, note: Note) -> RateEstimate:
    """`error` is half the 95% range, as a share of the rate."""
    margin = 1 + max(error, _MIN_ERROR, _FEW_ERROR / math.sqrt(max(1, span.packets)))
    low_bps, high_bps = rate_bps / margin, rate_bps * margin
    return RateEstimate(Claim.CAPACITY, weight, rate_bps, low_bps, high_bps, span, note)


def floor(weight: float, rate_bps: float, note: Note | None = None) -> RateEstimate:
    return RateEstimate(Claim.FLOOR, weight, rate_bps, rate_bps, math.inf, _NO_SPAN, note)


def ceiling(weight: float, rate_bps: float, note: Note | None = None) -> RateEstimate:
    return RateEstimate(Claim.CEILING, weight, rate_bps, 0, rate_bps, _NO_SPAN, note)


def with_ceiling(claim: RateEstimate) -> tuple[RateEstimate, ...]:
    """An estimate that also explains faster rates, as bursts or as later links."""
    return claim, ceiling(claim.weight, claim.high_bps)


def as_variable_rate(fit: variable_rate.VariableRate, span: Span) -> tuple[RateEstimate, ...]:
    note = Note(NoteCode.VARIABLE_RATE, busy_s=fit.busy_ns / 1e9)
    claim = capacity(VERY_STRONG, fit.mean_bps, variable_rate.ERROR, span, note)
    return with_ceiling(claim._replace(varies=fit.varies, explains_all=True))


def as_token_bucket(
    claim: RateEstimate, bucket: Bucket, peak_bps: float | None
) -> tuple[RateEstimate, ...]:
    return with_ceiling(
        claim._replace(kind=Claim.SUSTAINED, bucket=bucket, peak_bps=peak_bps, explains_all=True)
    )
