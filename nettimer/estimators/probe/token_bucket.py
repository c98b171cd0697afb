"""A token bucket: streams at different rates are all limited to one, below that of the trains.

The idea is ShaperProbe's (Kanuparthy and Dovrolis 2011), with streams only as long as needed. A
stream at r through a queue of capacity C and load u gets 1 / (1 / C + u / r) (Kang and others
2004), so three streams give both. It misses a bucket deeper than the streams were long.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.capacity import Bucket, BucketKind
from nettimer.estimators.base import (
    VERY_STRONG,
    NoEstimate,
    Outcome,
    as_token_bucket,
    capacity,
    ceiling,
    with_ceiling,
)
from nettimer.estimators.probe import available_bandwidth, stream_response
from nettimer.estimators.probe.trains import HEAVY_LOSS, TrainFeatures
from nettimer.models import token_bucket
from nettimer.models.bursts import Burst, Role
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_MIN_DEPTH_BYTES = 12_000  # cross traffic alone gains or loses a few packets
_MIN_DEPTH_NS = 15_000_000  # a slotted link saves up less for one turn
_BELOW_TRAINS = 0.85
_FAST_ENOUGH, _STARK = 0.5, 0.4  # a slow stream on a busy path wavers a good deal by chance
_SLOWED = 0.66  # of its own rate: on a path with clear gaps, cross traffic leaves more
_SHARED = 0.4  # of its own rate: the least that a stream gets of a link with room for its trains
_MIN_PART = 0.95  # of its share: a full queue does not drop quite in proportion
_GAINING = 0.05
_MIN_ARRIVALS = 24
_LOADS = -0.1, 0.6  # a bucket that is fuller than this is out of reach
_MAX_CORRECTION = 1.15  # the fastest stream gets nearly all of a queue, however loaded
_UNTOUCHED = 0.03
_MISFIT, _UNEVEN = 0.06, 1.35
_POLICED_LOSS, _POLICED_WAIT_NS = 0.1, 5_000_000
_ERROR, _SPARE_ERROR = 0.02, 0.05
_LOAD_ERROR = 0.3  # of the load: a queue that overflows does not share out in proportion


class RateLimit(NamedTuple):
    rate_bps: float
    load: float
    error: float
    bucket: Bucket | None
    peak_bps: float

    @property
    def margin_bps(self) -> float:
        return self.rate_bps * (_SPARE_ERROR + self.error + self.load / 2)


def _late_bps(burst: Burst, start: int) -> float:
    time_ns = burst.received_ns[start:] - burst.received_ns[start]
    return float(
        burst.spec.size_bytes * BIT_NS / max(1, np.polyfit(np.arange(len(time_ns)), time_ns, 1)[0])
    )


def _lossy_bps(burst: Burst) -> float:
    """From its first loss on; where hardly any got through, that is only roughly so."""
    first = int(np.count_nonzero(burst.index == np.arange(len(burst.index))))
    span_ns = (burst.spec.count - first) * max(1, burst.spec.gap_ns)
    return max(1, len(burst.index) - first) * burst.spec.size_bytes * BIT_NS / span_ns


def slowed_to_bps(stream: Burst, features: TrainFeatures) -> float | None:
    """The rate that a stream was held to, if cross traffic would hardly have done that."""
    if stream.spec.role is not Role.STREAM:
        return None
    if stream.is_spoiled and not stream.lost:
        return None
    knee = stream_response.knee(*stream.curve)
    if knee and knee.depth * stream.spec.size_bytes > _MIN_DEPTH_BYTES:
        is_stark = (
            knee.before_bps > _FAST_ENOUGH * features.rate_bps
            and (
                bool(features.pair_estimate or features.is_aggregated)
                or knee.after_bps < _FAST_ENOUGH * knee.before_bps
            )
        ) or knee.after_bps < _STARK * knee.before_bps
        is_stark &= (
            np.ptp(stream.sent_ns[knee.at :])
            < _BELOW_TRAINS * np.ptp(stream.received_ns[knee.at :])
            or stream.lost > 0
        )
        if is_stark and knee.after_bps < _BELOW_TRAINS * features.rate_bps:
            return knee.after_bps
    max_bps = _SLOWED * min(
        features.rate_bps, stream.spec.size_bytes * BIT_NS / max(1, stream.spec.gap_ns)
    )
    if stream.lost > HEAVY_LOSS * stream.spec.count and (rate_bps := _lossy_bps(stream)) < max_bps:
        return rate_bps
    if len(stream.index) < _MIN_ARRIVALS or not (features.pair_estimate or features.is_aggregated):
        return None
    late_bps = _late_bps(stream, half := len(stream.index) // 2)
    # By what it sent, not by its delay, which stops growing once the queue overflows.
    sent_bits = int(np.ptp(stream.index[half:])) * stream.spec.size_bytes * BIT_NS
    sent_bps = sent_bits / max(1, int(np.ptp(stream.sent_ns[half:])))
    # However full cross traffic makes a link as fast as the trains, a stream gets this much of it.
    limited_bps = (
        _late_bps(stream, min(knee.at + 1, len(stream.index) - _MIN_ARRIVALS)) if knee else late_bps
    )
    if (stream.lost or knee) and limited_bps < _MIN_PART / (1 / sent_bps + 1 / features.rate_bps):
        return limited_bps
    if late_bps > _SLOWED * sent_bps:
        return None  # the sender itself fell behind
    is_slowed = max(late_bps, _late_bps(stream, 0)) < max_bps or 2 * late_bps < max_bps
    return late_bps if is_slowed else None


def may_be_shared(stream: Burst, rate_bps: float) -> bool:
    return rate_bps * stream.spec.gap_ns > _SHARED * stream.spec.size_bytes * BIT_NS


def is_shared(bursts: Sequence[Burst], rate_bps: float) -> bool:
    """Whether a stream below that rate gained delay too, as only cross traffic would have it."""
    return any(
        stream.rate_bps < rate_bps and stream.growth > _GAINING
        for stream in available_bandwidth.streams(bursts)
    )


def _drained_bps(after: Sequence[Burst]) -> float | None:
    """What the drain that followed a slowed stream got in the end."""
    drain = next((burst for burst in after[:2] if burst.spec.role is Role.DRAIN), None)
    if not drain or len(drain.index) < _MIN_ARRIVALS:
        return None
    return _late_bps(drain, len(drain.index) // 2)


def _was_transient(after: Sequence[Burst], rate_bps: float) -> bool:
    return _SLOWED * (_drained_bps(after) or 0) > rate_bps * _BELOW_TRAINS


def slowed_bps(bursts: Sequence[Burst], features: TrainFeatures) -> list[float]:
    """The rates that streams were held to, and that nothing since has explained."""
    return [
        min(rate_bps, _drained_bps(bursts[at + 1 :]) or rate_bps)
        for at, burst in enumerate(bursts)
        if (rate_bps := slowed_to_bps(burst, features))
        and not (may_be_shared(burst, rate_bps) and is_shared(bursts, rate_bps))
        and (
            burst.lost > HEAVY_LOSS * burst.spec.count
            or not _was_transient(bursts[at + 1 :], rate_bps)
        )
    ]


def _arrivals(bursts: Sequence[Burst]) -> tuple[Array, Array]:
    """When each came, and the bytes by then."""
    time_ns = np.concatenate([burst.received_ns for burst in bursts])
    size_bytes = np.concatenate(
        [np.full(len(burst.index), burst.spec.size_bytes) for burst in bursts]
    )
    return time_ns, size_bytes.cumsum()


def ruled_out_bytes(bursts: Sequence[Burst], capacity_bps: float) -> int:
    """How deep a bucket the probes would have emptied."""
    return round(token_bucket.ruled_out_bytes(*_arrivals(bursts), capacity_bps))


def _kind(drain: Burst) -> BucketKind:
    """Loss without delay is a policer's sign."""
    delay_ns = quantile(drain.delay_ns[len(drain.index) // 2 :]) - drain.delay_ns.min()
    is_policed = drain.lost > _POLICED_LOSS * drain.spec.count and delay_ns < _POLICED_WAIT_NS
    return BucketKind.POLICER if is_policed else BucketKind.SHAPER


def _confirmed(
    bursts: Sequence[Burst], first: Burst, first_bps: float, features: TrainFeatures
) -> RateLimit | None:
    """The bursts end in a drain above the rate that `first` got, and one at that rate."""
    drain, tail = bursts[-2:]
    if min(len(drain.index), len(tail.index)) < _MIN_ARRIVALS:
        return None
    knee = stream_response.knee(*drain.curve)
    start = max(knee.at + 1 if knee else 0, len(drain.index) // 3)
    quarters_ns = np.diff(
        drain.received_ns[np.linspace(start, len(drain.index) - 1, 5).astype(int)]
    )
    points = [(drain.sent_bps, _late_bps(drain, start)), (tail.sent_bps, _late_bps(tail, 0))]
    if (
        quarters_ns.max() > _UNEVEN * quarters_ns.min()
        or points[0][1] > _BELOW_TRAINS * points[0][0]
    ):
        return None
    if stream_response.knee(*first.curve) or not first.lost:
        points.append((first.sent_bps, first_bps))
    if _kind(drain) is BucketKind.POLICER and tail.lost < _UNTOUCHED * tail.spec.count:
        points = [points[0], (points[0][1], points[0][1])]  # the tail had room, so it shows no load
    sent_inverse, received_inverse = 1 / np.array(points).T
    load, intercept = np.polyfit(sent_inverse, received_inverse, 1)
    misfit = float(np.abs(received_inverse / (load * sent_inverse + intercept) - 1).max())
    if (
        misfit > _MISFIT
        or not _LOADS[0] < load < _LOADS[1]
        or intercept * _BELOW_TRAINS * features.rate_bps < 1
    ):
        return None
    rate_bps = max(float(1 / intercept), points[0][1]) if load > 0 else points[0][1]
    rate_bps = min(rate_bps, _MAX_CORRECTION * max(received_bps for _, received_bps in points))
    depth_bytes = round(token_bucket.spent_bytes(*_arrivals(bursts), rate_bps))
    is_deep = depth_bytes > max(_MIN_DEPTH_BYTES, _MIN_DEPTH_NS * rate_bps / BIT_NS)
    kind = _kind(drain)
    bucket = Bucket(kind, depth_bytes) if is_deep or kind is BucketKind.POLICER else None
    peak_bps = features.pair_estimate.rate_bps if features.pair_estimate else features.rate_bps
    return RateLimit(
        rate_bps,
        max(0, float(load)),
        _ERROR + misfit + max(0, float(load)) * _LOAD_ERROR,
        bucket,
        peak_bps,
    )


def rate_limit(bursts: Sequence[Burst], features: TrainFeatures) -> RateLimit | None:
    for at in range(1, len(bursts) - 1):
        if not bursts[at].spec.role is bursts[at + 1].spec.role is Role.DRAIN:
            continue
        for first in bursts[max(0, at - 2) : at]:
            first_bps = slowed_to_bps(first, features)
            if first_bps and (limit := _confirmed(bursts[: at + 2], first, first_bps, features)):
                return limit
    return None


def estimate(bursts: Sequence[Burst], features: TrainFeatures, limit: RateLimit | None) -> Outcome:
    if limit:
        note = Note(NoteCode.STREAMS_LIMITED)
        claim = capacity(
            VERY_STRONG, limit.rate_bps, limit.error, Span(len(bursts[-2].index)), note
        )
        return (
            as_token_bucket(claim, limit.bucket, limit.peak_bps)
            if limit.bucket
            else with_ceiling(claim)
        )
    if (
        (features.pair_estimate or features.is_aggregated or features.peak_bps)
        and not features.is_variable
        and (rates_bps := slowed_bps(bursts, features))
    ):
        return [ceiling(VERY_STRONG, min(rates_bps), Note(NoteCode.STREAM_SLOWED))]
    return NoEstimate(Decline.NO_BURST)
