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
from nettimer.estimators.probe import available_bandwidth
from nettimer.estimators.probe.trains import HEAVY_LOSS, TrainFeatures
from nettimer.models import token_bucket
from nettimer.models.bursts import Burst, Role
from nettimer.models.token_bucket import BucketFit
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_BELOW_TRAINS = 0.85  # a limit any nearer to the trains' rate is the link's own
_SLOWED = 0.66  # of its own rate: on a path with clear gaps, cross traffic leaves more
_SHARED = 0.4  # of its own rate: the least that a stream gets of a link with room for its trains
_GAINING = 0.05  # of the time, as delay: a stream below the available bandwidth gains less
_MIN_ARRIVALS = 24  # one packet is then little of a rate
_MAX_LOAD = 0.6  # a bucket that is fuller than this is out of reach
_MAX_CORRECTION = 1.15  # the fastest stream gets nearly all of a queue, however loaded
_MISFIT = 0.06  # of Kang's line through the streams' rates
_ERROR = 0.02  # shapers count headers in different ways
_LOAD_ERROR = 0.3  # of the load: a queue that overflows does not share out in proportion


class RateLimit(NamedTuple):
    rate_bps: float
    load: float
    error: float
    bucket: Bucket | None
    peak_bps: float

    @property
    def margin_bps(self) -> float:
        return self.rate_bps * (2 * _ERROR + self.error + self.load / 2)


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


def _bucket_in(stream: Burst) -> BucketFit | None:
    """Where a stream that first got through was held to a lower rate for good."""
    _, time_ns, total_bytes = stream.curve
    if len(time_ns) <= _MIN_ARRIVALS:
        return None
    if len(time_ns) - (start := token_bucket.knee(time_ns, total_bytes) + 1) < _MIN_ARRIVALS:
        return None
    rate_bps, limited = _late_bps(stream, start), slice(start, None)
    fit = token_bucket.fit(time_ns, total_bytes, rate_bps, limited, stream.spec.size_bytes)
    return fit if fit and fit.stayed_empty and rate_bps < _BELOW_TRAINS * stream.sent_bps else None


def slowed_to_bps(stream: Burst, features: TrainFeatures) -> float | None:
    """The rate that a stream was held to, if cross traffic would hardly have done that."""
    if stream.spec.role is not Role.STREAM or (stream.is_spoiled and not stream.lost):
        return None
    is_clear = features.pair_estimate or features.is_aggregated
    sent_bps = stream.spec.size_bytes * BIT_NS / max(1, stream.spec.gap_ns)
    offered_bps = min(features.rate_bps, sent_bps)
    fit = _bucket_in(stream)
    if fit and fit.rate_bps < (_BELOW_TRAINS**2 if is_clear else _SHARED) * offered_bps:
        return fit.rate_bps
    if stream.lost > HEAVY_LOSS * stream.spec.count:
        rate_bps = _lossy_bps(stream)
    elif is_clear and len(stream.index) >= _MIN_ARRIVALS:
        rate_bps = max(_late_bps(stream, start) for start in (0, len(stream.index) // 2))
        offered_bps = min(offered_bps, stream.sent_bps)
    else:
        return None
    return rate_bps if rate_bps < _SLOWED * offered_bps else None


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
    return token_bucket.ruled_out_bytes(*_arrivals(bursts), capacity_bps)


def _confirmed(
    bursts: Sequence[Burst], first: Burst, first_bps: float, features: TrainFeatures
) -> RateLimit | None:
    """The bursts end in a drain above the rate that `first` got, and one at that rate."""
    drain, tail = bursts[-2:]
    if min(len(drain.index), len(tail.index)) < _MIN_ARRIVALS:
        return None
    knee = token_bucket.knee(*drain.curve[1:]) if _bucket_in(drain) else 0
    drained_bps = _late_bps(drain, start := max(knee + 1, len(drain.index) // 3))
    parts_ns = [np.ptp(part) / len(part) for part in np.array_split(drain.received_ns[start:], 4)]
    if drained_bps > _BELOW_TRAINS * drain.sent_bps or _BELOW_TRAINS**2 * max(parts_ns) > min(
        parts_ns
    ):
        return None
    points = [(drain.sent_bps, drained_bps), (tail.sent_bps, _late_bps(tail, 0))]
    if _bucket_in(first) or not first.lost:
        points.append((first.sent_bps, first_bps))
    time_ns, total_bytes = _arrivals(bursts)
    limited = (time_ns >= drain.received_ns[start]) & (time_ns <= drain.received_ns[-1])
    fit = token_bucket.fit(time_ns, total_bytes, drained_bps, limited, drain.spec.size_bytes)
    queue_ns = quantile(drain.delay_ns[start:]) - drain.delay_ns.min()
    bucket = fit.bucket(queue_ns, drain.lost > 0) if fit else None
    if bucket and bucket.kind is BucketKind.POLICER:  # it drops in no proportion to the load
        points = [points[0], (drained_bps, drained_bps)]
    sent_inverse, received_inverse = 1 / np.array(points).T
    slope, intercept = np.polyfit(sent_inverse, received_inverse, 1)
    misfit = float(np.abs(received_inverse / (slope * sent_inverse + intercept) - 1).max())
    if misfit > _MISFIT or slope > _MAX_LOAD or intercept * _BELOW_TRAINS * features.rate_bps < 1:
        return None
    load, best_bps = max(0, float(slope)), max(received_bps for _, received_bps in points)
    rate_bps = float(np.clip(1 / intercept, drained_bps, _MAX_CORRECTION * best_bps))
    peak_bps = features.pair_estimate.rate_bps if features.pair_estimate else features.rate_bps
    return RateLimit(rate_bps, load, _ERROR + misfit + load * _LOAD_ERROR, bucket, peak_bps)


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
