"""What a witness tells the arbiter: testimony, or a named reason for having none."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from nettimer.capacity import Bucket, ReasonCode, Varies
from nettimer.packetpair.samples import Span

# The weights of testimony that agrees add up.
HINT = 1.0  # needs a second witness, or packets that bear it out
FAIR = 2.0  # stands unless a rival or the packets speak against it
STRONG = 3.0  # outweighs a fair rival
EXPLAINS = 4.0  # also accounts for the strong pattern that another rate leaves
DECISIVE = 5.0  # leaves no sample for another witness to explain
CERTAIN = math.inf  # what was delivered outweighs every inference

_MIN_ERROR = 0.012  # link-layer overhead makes the IP-layer rate vary with packet size
_FEW_ERROR = 0.25  # over the root of the packets: a few can all share one disturbance


class Claim(Enum):
    CAPACITY = "the capacity"
    SUSTAINED = "a bucket's sustained rate"
    GUESS = "a guess"  # it never measures, and seconds nothing
    CARRIED = "a brief floor"  # a bucket or a radio may have passed more than the capacity
    FLOOR = "a floor"
    CEILING = "a ceiling"

    __hash__ = object.__hash__  # testimony is a key, and Enum's own hash is slow


class Testimony(NamedTuple):
    claim: Claim
    weight: float
    rate_bps: float
    low_bps: float
    high_bps: float
    span: Span
    sentence: str  # with {rate} for the rate in words
    bucket: Bucket | None = None
    peak_bps: float | None = None  # a bucket's burst rate
    varies: Varies | None = None
    is_whole: bool = False  # it accounts for every pace in the stretch, so none is a change
    is_rough: bool = False  # it vouches for any rate in its range that another reads exactly


class Silence(NamedTuple):
    """`reason_code` is set where the cause would also be the reason for having no capacity."""

    sentence: str
    reason_code: ReasonCode | None = None
    closer: Callable[[], "Statement"] | None = None  # a costly look, taken if a reason is wanted


_NO_SPAN = Span()
Statement = Sequence[Testimony] | Silence


def capacity(weight: float, rate_bps: float, error: float, span: Span, sentence: str) -> Testimony:
    """`error` is half the 95% range, as a share of the rate."""
    margin = 1 + max(error, _MIN_ERROR, _FEW_ERROR / math.sqrt(max(1, span.packets)))
    low_bps, high_bps = rate_bps / margin, rate_bps * margin
    return Testimony(Claim.CAPACITY, weight, rate_bps, low_bps, high_bps, span, sentence)


def floor(weight: float, rate_bps: float, sentence: str = "") -> Testimony:
    return Testimony(Claim.FLOOR, weight, rate_bps, rate_bps, math.inf, _NO_SPAN, sentence)


def ceiling(weight: float, rate_bps: float, sentence: str = "") -> Testimony:
    return Testimony(Claim.CEILING, weight, rate_bps, 0, rate_bps, _NO_SPAN, sentence)


def final(told: Testimony) -> tuple[Testimony, ...]:
    """Testimony that also explains away faster rates, as bursts or as later links."""
    return told, ceiling(told.weight, told.high_bps)


def sustained(told: Testimony, bucket: Bucket, peak_bps: float | None) -> tuple[Testimony, ...]:
    return final(
        told._replace(claim=Claim.SUSTAINED, bucket=bucket, peak_bps=peak_bps, is_whole=True)
    )
