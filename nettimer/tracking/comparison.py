"""Whether two figures are of one link, or show a change. Every tracker compares them here."""

import math

from nettimer.capacity import CapacityEstimate
from nettimer.estimators.base import STRONG
from nettimer.models import token_bucket
from nettimer.tracking.reading import Reading

SAME = 1.1  # capacities within this ratio are one
_ALONE_PACKETS = 100  # a share of a link is not that fast for so long

Figure = CapacityEstimate | Reading


def is_same_rate(one_bps: float | None, other_bps: float | None) -> bool:
    return bool(one_bps and other_bps and 1 / SAME < one_bps / other_bps < SAME)


def rate_bps(figure: Figure) -> float:
    """The capacity, or else its lower bound."""
    return figure.capacity_bps or figure.low_bps or 0


def span_bps(figure: Figure) -> tuple[float, float]:
    """The rates that the link had: one, unless it varies."""
    varies = figure.varies
    return (varies.low_bps, varies.high_bps) if varies else (rate_bps(figure), rate_bps(figure))


def is_slower(one: Figure, other: Figure) -> bool:
    """By more than either's own range allows."""
    is_apart = (one.high_bps or 0) < (other.low_bps or 0)
    return is_apart and SAME * span_bps(one)[1] < span_bps(other)[0]


def agree(one: Figure, other: Figure) -> bool:
    return not (is_slower(one, other) or is_slower(other, one))


def is_a_burst(shaped: Figure, size_bytes: float, span_ns: float) -> bool:
    """Whether a faster period was too short to empty that figure's token bucket."""
    if not (shaped.bucket and shaped.capacity_bps):
        return False
    return token_bucket.allows(shaped.bucket.depth_bytes, shaped.capacity_bps, size_bytes, span_ns)


def is_firm(estimate: CapacityEstimate) -> bool:
    return estimate.weight >= STRONG


def differ(one: CapacityEstimate, other: CapacityEstimate) -> bool:
    """Whether each rules the other out: a fast mode may be a later link's, a slow one a share."""
    slow, fast = sorted((one, other), key=lambda estimate: estimate.capacity_bps or 0)
    # An even rate may be this flow's fair share, but hardly after it had the link alone.
    was_alone = slow.is_decisive and fast.is_decisive and fast.support > _ALONE_PACKETS
    is_own = slow.ceiling_bps < math.inf or was_alone
    is_apart = fast.floor_bps > SAME * (slow.capacity_bps or 0) and is_own
    is_steady = not (one.varies or other.varies)
    return is_firm(one) and is_firm(other) and is_steady and is_apart and not agree(one, other)


def is_limit_per_flow(slow: CapacityEstimate, fast: CapacityEstimate) -> bool:
    """Whether the faster is only more connections, none of which passed the slower one's rate."""
    slow_bps, fast_bps = slow.capacity_bps or 0, fast.capacity_bps or 0
    was_alone = SAME * slow.top_flow_bps > slow_bps
    return was_alone and fast.top_flow_bps < SAME * slow_bps < fast_bps / SAME
