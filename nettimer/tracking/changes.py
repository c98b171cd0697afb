"""Split a path's samples where its capacity changed, and estimate each part."""

import itertools
import math
from collections.abc import Callable

from nettimer.capacity import CapacityEstimate
from nettimer.packetpair.samples import Samples
from nettimer.tracking import change_points
from nettimer.tracking.comparison import SAME, differ, is_firm
from nettimer.units import BIT_NS

_TAIL_SAMPLES = 48  # fewer, and a transfer's end would pass for a change


def _parts(
    samples: Samples, cuts: list[int], estimator: Callable[[Samples], CapacityEstimate]
) -> list[CapacityEstimate] | None:
    """The estimates between the cuts, if they are mostly firm and show a change."""
    edges = list(zip([1, *cuts], [*cuts, len(samples)], strict=True))
    by_start, unsure_samples = {}, 0
    parts_left = len(edges)
    # Of a few parts the shorter is the likelier to fail; of many, the longest settles most.
    for low, high in sorted(edges, key=lambda edge: edge[1] - edge[0], reverse=len(edges) > 3):
        by_start[low] = part = estimator(samples[low - 1 : high])
        if not is_firm(part):
            unsure_samples, parts_left = unsure_samples + high - low, parts_left - 1
        if 2 * unsure_samples > len(samples) or parts_left < 2:
            return None
    parts = [by_start[low] for low, _ in edges]
    pairs = itertools.pairwise(filter(is_firm, parts))
    return parts if any(differ(*pair) for pair in pairs) else None


def split(
    samples: Samples, estimator: Callable[[Samples], CapacityEstimate]
) -> list[CapacityEstimate]:
    """An estimate for each capacity in the samples."""
    whole = estimator(samples)
    if whole.explains_all:
        return [whole]
    cuts = change_points.boundaries(samples)
    if cuts and (parts := _parts(samples, cuts, estimator)):
        return parts
    # A capacity that the last samples no longer show may be out of date.
    cut = int(samples.time_ns.searchsorted(whole.support_end_ns)) + 1
    for start in (cut, (cut + len(samples)) // 2):  # the change itself may bring losses
        if (
            not (whole.capacity_bps and whole.support_end_ns)
            or len(samples) - start < _TAIL_SAMPLES
        ):
            break
        rest = samples[start:]
        span_ns = int(rest.time_ns[-1] - rest.time_ns[0])
        if SAME * rest.total_bytes[-1] * BIT_NS > whole.capacity_bps * span_ns:
            break  # it carried too much for a slower link
        tail = estimator(rest)
        is_clear = (
            tail.is_decisive or tail.sustained_bps < tail.floor_bps < tail.ceiling_bps < math.inf
        )
        if is_clear and (tail.capacity_bps or 0) * SAME < whole.capacity_bps:
            return [estimator(samples[:cut]), tail]
    return [whole]
