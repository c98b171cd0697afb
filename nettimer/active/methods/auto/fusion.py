"""The bursts so far to a capacity estimate, through the same fusion as a capture's.

The short trains are read by the captures' own `pair_modes`, and the rest by the same models.
"""

from collections.abc import Sequence

from nettimer.active.methods.base import Estimate
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators.base import CERTAIN, Outcome, floor
from nettimer.estimators.fusion.ranking import fuse
from nettimer.estimators.probe import (
    available_bandwidth,
    pair_sizes,
    token_bucket,
    train_dispersion,
    trains,
)
from nettimer.estimators.probe.trains import TrainFeatures
from nettimer.models.bursts import Burst
from nettimer.notes import Note, NoteCode

_FLOOR = 0.9  # of the trains' rate: a later queue may have squeezed them
_LIMITED_FLOOR = 0.8  # of what a stream was held to, which a bucket may still have helped


def _floor_bps(features: TrainFeatures, slowed_bps: list[float]) -> float:
    trains_bps = features.rate_bps * (_FLOOR if features.was_sent_faster else 1)
    return min(features.sent_bps, trains_bps, *(_LIMITED_FLOOR * bps for bps in slowed_bps))


def _reason_code(features: TrainFeatures, slowed_bps: list[float]) -> ReasonCode:
    if slowed_bps or features.is_variable:
        return ReasonCode.UNSTEADY
    if not features.was_sent_faster:
        return ReasonCode.NEVER_QUEUED
    return ReasonCode.BATCHED if features.is_aggregated else ReasonCode.CROSS_TRAFFIC


def _capacity(
    bursts: Sequence[Burst], features: TrainFeatures, limit: token_bucket.RateLimit | None
) -> CapacityEstimate:
    slowed_bps = token_bucket.slowed_bps(bursts, features)
    bound = floor(CERTAIN, _floor_bps(features, slowed_bps), Note(NoteCode.PROBES_DELIVERED))
    outcomes: dict[str, Outcome] = {"sustained_bound": [bound]}
    outcomes["token_bucket"] = token_bucket.estimate(bursts, features, limit)
    if features.pair_estimate:
        outcomes["pair_modes"] = [features.pair_estimate]
    outcomes |= {
        "variable_rate" if features.is_variable else "train_dispersion": train_dispersion.estimate(
            bursts, features
        ),
        "pair_sizes": pair_sizes.estimate(bursts, features),
    }
    result = fuse(outcomes, explain=True)
    if not result.capacity_bps:
        result.reason_code, result.likely_bps = _reason_code(features, slowed_bps), None
    return result


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if not (features := trains.train_features(bursts)):
        return Estimate()
    capacity = _capacity(bursts, features, limit := token_bucket.rate_limit(bursts, features))
    result = Estimate(capacity, peak_bps=capacity.peak_bps)
    if limit and capacity.capacity_bps:
        return result.set_available(capacity.capacity_bps * (1 - limit.load), limit.margin_bps)
    if capacity.reason_code is ReasonCode.UNSTEADY or capacity.varies:
        return result
    result.ruled_out_bytes = token_bucket.ruled_out_bytes(
        bursts, capacity.capacity_bps or features.rate_bps
    )
    if not features.was_sent_faster:
        return result
    result.peak_bps = features.peak_bps
    available = available_bandwidth.available(bursts, capacity.capacity_bps or features.guess_bps)
    return result.set_available(*available) if available else result
