"""Steady streams a little above the available bandwidth, long enough to empty a token bucket."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from nettimer.active.methods.auto import bucket, response
from nettimer.active.methods.auto.response import Stream
from nettimer.active.methods.auto.trains import Trains
from nettimer.active.methods.base import Probing
from nettimer.active.plan import Burst, Plan, Role, Shot, time_ns
from nettimer.estimate.samples import BIT_NS

_LEAST_BUDGET_BYTES, _BUDGET_NS = 2_700_000, 750_000_000  # or this long at the capacity
_USUAL_NS, _BUSY_NS = 5_200_000_000, 25_500_000_000
_MOST_QUEUE_NS = 25_000_000  # that a stream may build
_LEAST_PAUSE_NS, _LONGEST_NS = 15_000_000, 2_000_000_000
_BUCKET_BYTES = 1_000_000
_RANDOM_LOSS = 0.06
_LEAST_PACKETS, _MOST_PACKETS, _MOST_STREAMS = 30, 2000, 60


def _stream(burst: Burst) -> Stream | None:
    stream, kept = response.measure(*burst.curve), 1 - burst.lost / burst.shot.count
    if not stream or kept > 1 - _RANDOM_LOSS:
        return stream
    # A full queue drops what it would have delayed.
    return replace(stream, rate_bps=stream.rate_bps / kept, growth=(1 + stream.growth) / kept - 1)


def _streams(bursts: Sequence[Burst], role: Role = Role.STREAM) -> list[Stream]:
    kept = (burst for burst in bursts if burst.shot.role is role and not burst.is_spoiled)
    return [stream for burst in kept if (stream := _stream(burst))]


def available(bursts: Sequence[Burst], capacity_bps: float) -> tuple[float, float] | None:
    """The available bandwidth, and half the range that should hold it."""
    if not (found := response.available(streams := _streams(bursts), capacity_bps)):
        return None
    rate_bps, error_bps = found
    # The fullest link may be faster than the narrow one, which matters more the further above A.
    excess_bps = abs(streams[-1].rate_bps - rate_bps)
    # Where probes were dropped, other traffic was too, which makes the path look emptier.
    lost = max(burst.lost / burst.shot.count for burst in bursts[-3:])
    return rate_bps, 2 * error_bps + (0.01 + min(lost, 0.1)) * capacity_bps + 0.9 * excess_bps * (
        rate_bps < 0.97 * capacity_bps
    )


def unexplained_bps(bursts: Sequence[Burst], capacity_bps: float, spare_bps: float) -> float | None:
    """The rate that streams got, if several got far less than one such link would give them."""
    slow_bps = [
        stream.rate_bps / (1 + stream.growth)
        for stream in _streams(bursts)
        if stream.growth > 0.25 + 2 * max(0, stream.rate_bps - spare_bps) / capacity_bps
    ]
    return min(slow_bps) if len(slow_bps) >= 2 else None


def _next_rate_bps(
    bursts: Sequence[Burst], capacity_bps: float, last_bps: float
) -> tuple[float, float]:
    """A rate just above the available bandwidth, and the standard error of that bandwidth."""
    if not (found := response.available(_streams(bursts), capacity_bps)):
        return min(1.2 * last_bps, 1.3 * capacity_bps), capacity_bps
    spare_bps = min(max(found[0], 0.02 * capacity_bps), capacity_bps)
    return spare_bps + max(0.05 * capacity_bps, min(found[1], 0.1 * capacity_bps)), found[1]


def _drain_ns(probing: Probing, capacity_bps: float) -> int:
    """Long enough for the queue that the last stream built to empty."""
    last, spare = probing.bursts[-1], response.available(_streams(probing.bursts), capacity_bps)
    if last.shot.role is not Role.STREAM or len(last.index) < 2 or not spare:
        return _LEAST_PAUSE_NS
    queue_ns = max(0, int(last.delay_ns[-1] - last.delay_ns[0]))
    return _LEAST_PAUSE_NS + round(
        min(queue_ns / max(spare[0] / capacity_bps, 0.1), _LONGEST_NS / 2)
    )


def _tail_was_lost(burst: Burst) -> bool:
    """As at a policer, whose rate shows only in a longer stream."""
    third = burst.shot.count // 3
    return len(burst.index) > third and burst.index[third] == third and len(burst.index) < 1000


def plans(probing: Probing, seen: Trains, capacity_bps: float, only_bucket: bool) -> Iterator[Plan]:
    count, longest_bytes, drains, lossy = 60, 0, 0, 0
    most_bytes = max(_LEAST_BUDGET_BYTES, capacity_bps * _BUDGET_NS / BIT_NS)
    most_bytes, error_bps = min(most_bytes, probing.max_bytes), capacity_bps
    rate_bps = min(seen.rate_bps * (1.05 if seen.mode or seen.is_bunched else 0.85), seen.sent_bps)
    usual_end_ns = max(_USUAL_NS, probing.elapsed_ns + _USUAL_NS // 4)
    for _ in range(_MOST_STREAMS):
        end_ns = _BUSY_NS if rate_bps < 0.33 * capacity_bps else usual_end_ns
        left_ns = min(end_ns, probing.max_time_ns) - probing.elapsed_ns - 2 * probing.rtt_ns
        # On a slow path, smaller packets keep a stream's steps fine.
        size_bytes = int(min(probing.mtu_bytes, max(300, rate_bps * 4e6 / BIT_NS)))
        gap_ns = time_ns(size_bytes, rate_bps)
        longest_ns = min(max(_MOST_QUEUE_NS, time_ns(60_000, capacity_bps)) / 0.06, _LONGEST_NS)
        fitting = min((most_bytes - probing.sent_bytes) / size_bytes, left_ns / 1.3 / gap_ns)
        if fitting < _LEAST_PACKETS and (longest_bytes or probing.sent_bytes > most_bytes):
            return
        count = int(max(_LEAST_PACKETS, min(count, fitting, longest_ns / gap_ns, _MOST_PACKETS)))
        yield [Shot(Role.STREAM, count, size_bytes, gap_ns, _drain_ns(probing, capacity_bps))]
        burst = probing.bursts[-1]
        if (knee := bucket.knee(burst, seen)) and drains < 2:
            drains, plan = drains + 1, bucket.drain(probing, burst, knee)
            fits = probing.sent_bytes + sum(shot.total_bytes for shot in plan) < most_bytes
            if fits or knee.after_bps < 0.6 * knee.before_bps:
                yield plan
            if bucket.estimate(probing.bursts, seen):
                return
        longest_bytes = max(longest_bytes, count * size_bytes)
        lossy += (is_lossy := burst.lost > 0.1 * count)
        if bucket.is_running_out(burst) or (is_lossy and lossy <= 2 and _tail_was_lost(burst)):
            count = count * 8 // 5
            if count * size_bytes < 2 * _BUCKET_BYTES:
                continue
        if not only_bucket:
            rate_bps, error_bps = _next_rate_bps(probing.bursts, capacity_bps, rate_bps)
        is_sure = error_bps < max(0.012 * rate_bps, 0.005 * capacity_bps)
        is_long = longest_bytes >= min(_BUCKET_BYTES, 0.9 * rate_bps * longest_ns / BIT_NS)
        if is_long and (only_bucket or (is_sure and len(_streams(probing.bursts)) >= 3)):
            return
        grown = min(count * 5 // 2, max(_BUCKET_BYTES // size_bytes + 1, 50_000_000 // gap_ns))
        count = count // 2 if is_lossy else grown
