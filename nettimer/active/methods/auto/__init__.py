"""The default method. `stages` choose what to send, each only while the answer is uncertain.

1. Short trains give a lower bound, and on most paths the capacity too.
2. Long trains see past aggregation, outrun a multi-gigabit link, and follow a variable rate.
3. If cross traffic disturbed the gaps, pairs of many sizes single out each link.
4. Streams just above the available bandwidth measure it, and empty any token bucket.

`fusion` runs the estimators on what came back.
"""

from collections.abc import Iterator

from nettimer.active.methods.auto.fusion import estimate as estimate
from nettimer.active.methods.auto.stages import pairs, streams, trains
from nettimer.active.methods.base import Probing
from nettimer.active.plan import Plan
from nettimer.capacity import ReasonCode
from nettimer.estimators.probe.trains import train_features


def plans(probing: Probing) -> Iterator[Plan]:
    yield from trains.short(probing)
    yield from trains.long(probing)
    if (features := train_features(probing.bursts)) and features.is_variable:
        yield from trains.following(probing)
    capacity = estimate(probing.bursts).capacity
    if not (features := train_features(probing.bursts)) or capacity.varies:
        return
    if features.was_sent_faster and not (
        features.pair_estimate or features.is_aggregated or features.is_variable
    ):
        yield from pairs.plans(probing, features)
        capacity = estimate(probing.bursts).capacity
    yield from streams.plans(probing, features, capacity.capacity_bps)
    capacity = estimate(probing.bursts).capacity
    is_suspect = features.is_slotted or capacity.reason_code is ReasonCode.UNSTEADY
    if not capacity.capacity_bps and is_suspect and not features.is_variable:
        yield from trains.following(probing)
