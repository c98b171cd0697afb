"""Token buckets: a stream slows for good part of the way through, and does so again when asked.

The idea is ShaperProbe's (Kanuparthy and Dovrolis 2011), with streams only as long as needed.
"""

from collections.abc import Sequence

from nettimer.active.methods.auto import response
from nettimer.active.methods.auto.response import Knee
from nettimer.active.methods.auto.trains import Trains
from nettimer.active.methods.base import Estimate, Probing, measured
from nettimer.active.plan import MAX_PACKETS, Burst, Plan, Role, Shot, time_ns
from nettimer.estimate.finding import Doubt, Finding
from nettimer.units import human_bytes

_LEAST_DEPTH_BYTES = 12_000  # cross traffic alone gains or loses a few packets
_LONGEST_NS = 1_500_000_000
_SLOW_PACKETS, _TAIL_PACKETS = 50, 150


def knee(burst: Burst, seen: Trains) -> Knee | None:
    if burst.shot.role not in (Role.STREAM, Role.DRAIN):
        return None
    found = response.knee(*burst.curve)
    if not found or found.depth * burst.shot.size_bytes < _LEAST_DEPTH_BYTES:
        return None
    # A slow stream on a busy path wavers a good deal by chance.
    is_stark = found.before_bps > 0.5 * seen.rate_bps or found.after_bps < 0.4 * found.before_bps
    return found if is_stark and found.after_bps < 0.85 * seen.rate_bps else None


def is_running_out(stream: Burst) -> bool:
    """Whether delay shot up only at the very end, too late to show a rate."""
    if len(stream.index) < 30:
        return False
    delay_ns, most = stream.delay_ns, len(stream.index) * 2 // 3
    early_ns, late_ns = abs(delay_ns[most] - delay_ns[0]), delay_ns[-1] - delay_ns[most]
    return bool(late_ns > 3 * early_ns + 0.6 * (stream.sent_ns[-1] - stream.sent_ns[most]))


def drain(probing: Probing, first: Burst, found: Knee) -> Plan:
    """Empty the bucket again, then go on at its own rate to see how much of that is spare."""
    size_bytes = first.shot.size_bytes
    slow_ns = time_ns(size_bytes, found.after_bps)
    refill_ns = min(round(1.2 * found.depth * slow_ns), _LONGEST_NS)
    refilled = (
        (refill_ns + 1.5 * probing.rtt_ns) / slow_ns / (1 - found.after_bps / found.before_bps)
    )
    delivered = (len(first.index) - found.at) / (first.shot.count - found.at)
    count = min(
        round(1.1 * refilled + _SLOW_PACKETS / max(delivered, 0.15)), MAX_PACKETS - _TAIL_PACKETS
    )
    tail = Shot(
        Role.DRAIN, min(_TAIL_PACKETS, max(30, _LONGEST_NS // slow_ns)), size_bytes, slow_ns
    )
    return [Shot(Role.DRAIN, count, size_bytes, first.shot.gap_ns, refill_ns), tail]


def _confirmed(first: Knee, drained: Burst, tail: Burst | None, seen: Trains) -> Estimate | None:
    again = knee(drained, seen)
    if (
        not again
        or not 0.8 < again.after_bps / first.after_bps < 1.25
        or again.depth < first.depth / 2
    ):
        return None
    share_bps, offered_bps = (first.after_bps + again.after_bps) / 2, drained.sent_bps
    rate_bps, error = share_bps, 0.02 + abs(again.after_bps / first.after_bps - 1)
    if stream := tail and response.measure(*tail.curve):
        # Two rates through one queue give its capacity and its load (Kang's regression).
        stretch = offered_bps / share_bps - (1 + stream.growth)
        rate_bps = max(share_bps, (offered_bps - stream.rate_bps) / max(stretch, 1e-3))
        rate_bps = min(rate_bps, 1.5 * share_bps)
    depth = human_bytes(again.depth * drained.shot.size_bytes)
    note = f"Twice, after a burst of about {depth}, the path slowed to one rate: a token bucket."
    peak_bps = seen.mode.rate_bps if seen.mode else max(seen.rate_bps, first.before_bps)
    found = Estimate(measured(rate_bps, error, note), peak_bps=peak_bps)
    if stream:
        margin = 0.03 + 4 * (stream.noise / stream.duration_ns) ** 0.5  # one short stream
        found.set_available(stream.rate_bps - rate_bps * stream.growth, rate_bps * margin)
    return found


def estimate(bursts: Sequence[Burst], seen: Trains) -> Estimate | None:
    """The estimate behind a token bucket, if a stream ran into one."""
    for at, burst in enumerate(bursts):
        if burst.shot.role is not Role.STREAM or not (first := knee(burst, seen)):
            continue
        drains = [each for each in bursts[at + 1 : at + 3] if each.shot.role is Role.DRAIN]
        if drains and (found := _confirmed(first, drains[0], next(iter(drains[1:]), None), seen)):
            return found
        if at == len(bursts) - 1 and first.after_bps < 0.6 * first.before_bps:  # cut short
            return Estimate(Finding(low_bps=0.9 * first.after_bps, doubt=Doubt.UNSTEADY))
    return None
