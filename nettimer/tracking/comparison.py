"""Whether two capacity estimates are of one link, or show a change."""

import math

from nettimer.capacity import CapacityEstimate
from nettimer.estimators.base import STRONG

SAME = 1.1  # capacities within this ratio are one
_ALONE_PACKETS = 100  # a share of a link is not that fast for so long


def agree(one: CapacityEstimate, other: CapacityEstimate) -> bool:
    assert one.capacity_bps and other.capacity_bps
    return 1 / SAME < one.capacity_bps / other.capacity_bps < SAME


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
