"""The available bandwidth, from all the steady streams so far."""

import weakref
from collections.abc import Sequence
from dataclasses import replace

from nettimer.estimators.probe import stream_response
from nettimer.estimators.probe.stream_response import Stream
from nettimer.models.bursts import Burst, Role

_ERROR, _MAX_LOSS_ERROR = 0.01, 0.1  # of the capacity
_RECENT_BURSTS = 3
_EXCESS_ERROR = 0.9
_MEASURED = weakref.WeakKeyDictionary[Burst, Stream | None]()


def _stream(burst: Burst) -> Stream | None:
    stream, kept = stream_response.measure(*burst.curve), 1 - burst.lost / burst.spec.count
    if not stream or not burst.lost:
        return stream
    # A full queue drops what it would have delayed.
    return replace(stream, rate_bps=stream.rate_bps / kept, growth=(1 + stream.growth) / kept - 1)


def _measured_once(burst: Burst) -> Stream | None:
    """Each estimate and each plan asks again about every stream so far."""
    if burst not in _MEASURED:
        _MEASURED[burst] = _stream(burst)
    return _MEASURED[burst]


def streams(bursts: Sequence[Burst]) -> list[Stream]:
    kept = (burst for burst in bursts if burst.spec.role is Role.STREAM and not burst.is_spoiled)
    return [stream for burst in kept if (stream := _measured_once(burst))]


def available(bursts: Sequence[Burst], capacity_bps: float) -> tuple[float, float] | None:
    """The available bandwidth, and half the range that should hold it."""
    if not (fit := stream_response.available(sent := streams(bursts), capacity_bps)):
        return None
    rate_bps, error_bps = fit
    # The fullest link may be faster than the narrow one, which matters more the further above A.
    excess_bps = abs(sent[-1].rate_bps - rate_bps) * (rate_bps < (1 - 2 * _ERROR) * capacity_bps)
    # Where probes were dropped, cross traffic was too, which makes the path look emptier.
    lost = max(burst.lost / burst.spec.count for burst in bursts[-_RECENT_BURSTS:])
    margin_bps = 2 * error_bps + (_ERROR + min(lost, _MAX_LOSS_ERROR)) * capacity_bps
    return rate_bps, margin_bps + _EXCESS_ERROR * excess_bps
