"""A method's estimate as a path's result."""

from collections.abc import Sequence

import numpy as np

from nettimer.active.driver import Run
from nettimer.active.methods import capprobe
from nettimer.active.methods.base import Estimate, Probing
from nettimer.arrays import quantile
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.models.bursts import (
    UNSTAMPED_PAIRS_BPS,
    UNSTAMPED_TRAINS_BPS,
    Burst,
    Role,
    intact,
    samples_of,
)
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.report.evidence import explanation
from nettimer.report.reasons.probe import REASONS, STOPS
from nettimer.result import (
    Delay,
    Judge,
    PathResult,
    ProbeCost,
    Trace,
    Way,
    figures,
    qualities,
)
from nettimer.result import whole as rounded
from nettimer.result.paths import estimator_names

_STREAMS_SHOWN = 6
# Of the fastest rate that a reader's clock can time: its stalls squeeze probes too.
_SAFE_SHARE = 0.5


def stop_notice(run: Run) -> str | None:
    if run.failure:
        return f"One direction failed: {run.failure}"
    stopped_by = run.stopped_by
    return STOPS.get(stopped_by or "")


def _trace(bursts: Sequence[Burst], estimate: Estimate) -> Trace | None:
    pairs = [
        burst for burst in bursts if burst.spec.role in (Role.PAIR, Role.TRAIN, Role.SPACED_PAIR)
    ]
    streams = [b for b in bursts if b.spec.role in (Role.STREAM, Role.DRAIN) and len(b.index) > 9]
    rates = BandwidthSamples.from_samples(
        samples_of([burst for burst in pairs or streams if not burst.is_spoiled])
    )
    if not len(rates.time_ns):
        return None
    shown = streams[:: 1 + len(streams) // _STREAMS_SHOWN]
    sums = None
    if len(bulks := max((intact(bursts, role) for role in (Role.PAIR, Role.TRAIN)), key=len)) > 1:
        sums = np.sum(capprobe.end_delays_ns(bulks), axis=0), np.array([b.rate_bps for b in bulks])
    trends = [(burst.sent_bps, burst.delay_ns - burst.delay_ns[0]) for burst in shown]
    return Trace(
        rates.time_ns, rates.measured_bps, rates.potential_bps, [estimate.capacity], sums, trends
    )


def _delay(probing: Probing, estimate: CapacityEstimate) -> Delay | None:
    """The queue that the probes met where they outran the path. A longer load may build more."""
    bursts = [burst for burst in probing.bursts if len(burst.index) > 1 and not burst.is_spoiled]
    full = [
        burst
        for burst in bursts
        if burst.spec.role in (Role.STREAM, Role.DRAIN, Role.LONG_TRAIN)
        and burst.sent_bps > (estimate.capacity_bps or np.inf)
    ]
    if not (full and probing.rtt_ns):
        return None
    min_ns = min(burst.delay_ns.min() for burst in bursts)
    rise_ns = round(max(quantile(burst.delay_ns) for burst in full) - min_ns)
    full_ns = sum(int(burst.dispersion_ns) for burst in full)
    return Delay(probing.rtt_ns, probing.rtt_ns + rise_ns, full_ns)


def judged_by(method: str) -> Judge:
    return Judge.AUTO if method in ("auto", "roundtrip", "icmp", "tcp") else Judge.PAPER


def reason(estimate: Estimate) -> str | None:
    return REASONS.get(estimate.capacity.reason_code) if estimate.capacity.reason_code else None


def _by_own_clock(estimate: Estimate, bursts: Sequence[Burst], max_bps: float) -> Estimate:
    late = [burst for burst in bursts if burst.spec.role is Role.TRAIN and len(burst.index) > 1]
    if late and not estimate.capacity.low_bps:
        # Each was over before its reader woke, which is still no sooner than it arrived.
        train = late[-1]
        slowed = train.dispersion_ns / max(1, train.dispersion_ns + train.late_ns)
        low_bps = min(_SAFE_SHARE * max_bps, train.rate_bps * slowed)
        return (
            Estimate(CapacityEstimate(low_bps=low_bps, reason_code=ReasonCode.COARSE_CLOCK))
            if train.is_spoiled
            else estimate
        )
    if (estimate.capacity.capacity_bps or estimate.capacity.low_bps or 0) <= max_bps:
        return estimate
    return Estimate(
        CapacityEstimate(low_bps=_SAFE_SHARE * max_bps, reason_code=ReasonCode.COARSE_CLOCK)
    )


def result(
    run: Run,
    estimate: Estimate,
    ends: tuple[str, str],
    method: str,
    explain: bool,
    trace: bool,
    way: Way | None = None,
) -> PathResult:
    if not run.has_stamps:
        estimate = _by_own_clock(
            estimate,
            run.probing.bursts,
            UNSTAMPED_TRAINS_BPS if method == "auto" else UNSTAMPED_PAIRS_BPS,
        )
    probing, capacity = run.probing, estimate.capacity
    arrived = [burst for burst in probing.bursts if len(burst.index)]
    why = reason(estimate)
    if capacity.reason_code is ReasonCode.FEW_SAMPLES:
        why = stop_notice(run) or why
    cost = ProbeCost(
        probing.sent_bytes,
        probing.elapsed_ns,
        sum(burst.lost for burst in probing.bursts),
        sum(burst.is_spoiled for burst in probing.bursts),
        run.stopped_by,
        way,
        estimate.ruled_out_bytes if not (capacity.bucket or estimate.peak_bps) else None,
        probing.sustained or None,
    )
    return PathResult(
        *ends,
        probing.sent_packets,
        probing.sent_bytes,
        **figures(capacity),
        method=method,
        samples=sum(len(burst.index) - 1 for burst in arrived if not burst.is_spoiled),
        reason=why,
        reason_code=ReasonCode.BLOCKED
        if run.failure and capacity.reason_code is ReasonCode.FEW_SAMPLES
        else capacity.reason_code,
        available_bps=rounded(estimate.available_bps),
        peak_bps=rounded(estimate.peak_bps),
        start_ns=int(arrived[0].received_ns[0]) if arrived else None,
        end_ns=int(arrived[-1].received_ns[-1]) if arrived else None,
        available_low_bps=rounded(estimate.available_low_bps),
        available_high_bps=rounded(estimate.available_high_bps),
        probe=cost,
        judged_by=judged_by(method),
        delay_under_load=_delay(probing, capacity),
        **qualities(capacity),
        estimators=estimator_names(capacity, method),
        explanation=explanation(capacity) if explain else None,
        trace=_trace(probing.bursts, estimate) if trace else None,
    )
