"""The bursts so far, before the same arbiter as captures go.

Witnesses that need no plan behind the packets are the passive mode's own: `pairs` hears the short
trains, `radio` the long ones, and `policer` and `shaper` the streams.
"""

from collections.abc import Sequence

import numpy as np

from nettimer.active.methods.auto.evidence import bucket, dispersion, sizes, spare, trains
from nettimer.active.methods.auto.evidence.trains import Trains
from nettimer.active.methods.base import Estimate
from nettimer.arrays import differences
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimate.arbiter import weigh
from nettimer.estimate.testimony import CERTAIN, Statement, floor
from nettimer.estimate.witnesses import policer, radio, shaper
from nettimer.flows.loss_events import Losses
from nettimer.models.bursts import Burst, Role, samples_of, time_ns
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic

_FLOOR = 0.9  # of the trains' rate: a later queue may have squeezed them
_STREAM_FLOOR, _LONG_STREAM_NS = 0.97, 100_000_000  # long enough for no burst to matter
_LONG_STREAM_BYTES = 2_000_000
_HELD_FLOOR = 0.8  # of what a stream was held to, which a bucket may still have helped


def _stretch(bursts: Sequence[Burst], *roles: Role) -> SampleWindow | None:
    own = [burst for burst in bursts if burst.spec.role in roles and len(burst.index) > 1]
    if not own or np.any(np.diff((samples := samples_of(own, across_losses=True)).time_ns) < 0):
        return None
    is_lost = differences(np.concatenate([burst.index for burst in own])) > 1
    return SampleWindow(
        samples, Traffic(losses=Losses(samples.time_ns, samples.total_bytes, is_lost))
    )


def _best_stream_bps(bursts: Sequence[Burst]) -> float:
    long = (
        each
        for each in spare.streams(bursts)
        if each.duration_ns > min(_LONG_STREAM_NS, time_ns(_LONG_STREAM_BYTES, each.rate_bps))
    )
    return _STREAM_FLOOR * max(
        (each.rate_bps / (1 + max(0, each.growth)) for each in long), default=0
    )


def _floor_bps(seen: Trains, stream_bps: float, slowed_bps: list[float]) -> float:
    held_bps = [_HELD_FLOOR * rate_bps for rate_bps in slowed_bps]
    floor_bps = min(seen.sent_bps, seen.rate_bps * (_FLOOR if seen.is_outrun else 1))
    if seen.is_long and seen.is_outrun:  # a stream beats such trains only on a bucket's tokens
        stream_bps = min(stream_bps, floor_bps)
    return min([max(floor_bps, stream_bps), *held_bps])


def _doubt(seen: Trains, stream_bps: float, slowed_bps: list[float]) -> ReasonCode:
    if slowed_bps or seen.is_wavering or stream_bps > seen.rate_bps:
        return ReasonCode.UNSTEADY
    return (
        ReasonCode.NEVER_QUEUED
        if not seen.is_outrun
        else ReasonCode.BATCHED
        if seen.is_bunched
        else ReasonCode.CROSS_TRAFFIC
    )


def _capacity(bursts: Sequence[Burst], seen: Trains, held: bucket.Held | None) -> CapacityEstimate:
    streams = _best_stream_bps(bursts), bucket.slowed_bps(bursts, seen)
    least = floor(CERTAIN, _floor_bps(seen, *streams), "The probes got at least {rate} through.")
    said: dict[str, Statement] = {"carried": [least]}
    if seen.is_wavering and (window := _stretch(bursts, Role.LONG_TRAIN)):
        said["radio"] = radio.testify(window)
    if held and held.bucket and (window := _stretch(bursts, Role.STREAM, Role.DRAIN)):
        said |= {"policer": policer.testify(window), "shaper": shaper.testify(window)}
    said["bucket"] = bucket.testify(bursts, seen, held)
    if seen.told:
        said["pairs"] = [seen.told]
    said |= {"dispersion": dispersion.testify(bursts, seen), "sizes": sizes.testify(bursts, seen)}
    found = weigh(said, explain=True)
    if not found.capacity_bps:
        found.reason_code, found.likely_bps = _doubt(seen, *streams), None
    elif held and found.bucket:
        found.bucket, found.peak_bps = held.bucket, held.peak_bps
    return found


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if not (seen := trains.read(bursts)):
        return Estimate()
    capacity = _capacity(bursts, seen, held := bucket.held(bursts, seen))
    found = Estimate(capacity, peak_bps=capacity.peak_bps)
    if held and capacity.capacity_bps:
        return found.set_available(capacity.capacity_bps * (1 - held.load), held.margin_bps)
    if capacity.reason_code is ReasonCode.UNSTEADY or capacity.varies:
        return found
    found.ruled_out_bytes = bucket.ruled_out_bytes(bursts, capacity.capacity_bps or seen.rate_bps)
    if not seen.is_outrun:
        return found
    found.peak_bps = seen.peak_bps
    available = spare.available(bursts, capacity.capacity_bps or seen.guess_bps)
    return found.set_available(*available) if available else found
