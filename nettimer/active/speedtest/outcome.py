"""A finished download or upload as a path, and paths as their link."""

from dataclasses import replace

import numpy as np

from nettimer.active.speedtest.transfer import HttpTransfer
from nettimer.arrays import quantile
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators.speedtest import fusion
from nettimer.estimators.speedtest.deliveries import Deliveries
from nettimer.estimators.speedtest.features import TransferFeatures
from nettimer.models import token_bucket
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.report.evidence import explanation
from nettimer.report.reasons import speed_test
from nettimer.result import (
    TRANSFER_BYTES,
    Cause,
    Delay,
    Judge,
    Link,
    PathResult,
    ProbeCost,
    Trace,
    Transfer,
    figures,
    qualities,
    whole,
)
from nettimer.result.paths import SHARED_FIELDS, Way, estimator_names

_TRACE_POINTS = 8000
_FULL = 0.7  # of the capacity: so short a run includes slow start
_MIN_PINGS = 3  # so that one which was lost is outvoted


def _loaded_rtt_ns(run: HttpTransfer, deliveries: Deliveries) -> int | None:
    """As another program would feel it: under fair queueing, less than the transfer does."""
    pings_ns = run.pings.rtts_ns if run.pings and not deliveries.is_proxied else []
    if len(pings_ns) >= _MIN_PINGS:
        later_ns = pings_ns[-max(_MIN_PINGS, len(pings_ns) // 2) :]
        return max(deliveries.rtt_ns, round(quantile(np.array(later_ns), 0.45)))
    return (
        deliveries.rtt_ns + deliveries.queue_ns
        if any(len(delays_ns) > 1 for delays_ns in deliveries.handshake_delays_ns)
        else None
    )


def _transfer(
    run: HttpTransfer, features: TransferFeatures, estimate: CapacityEstimate
) -> Transfer | None:
    deliveries = features.deliveries
    if (
        len(deliveries) < 2
        or deliveries.total_bytes[-1] < TRANSFER_BYTES
        or (deliveries.is_upload and deliveries.is_proxied)
    ):
        return None
    rate_bps, cause = deliveries.rate_bps(deliveries.time_ns[0], deliveries.now_ns), None
    if estimate.capacity_bps and features.others_bps:
        cause = Cause.OTHER_TRAFFIC
    elif estimate.capacity_bps and rate_bps > _FULL * estimate.capacity_bps:
        cause = Cause.CAPACITY
    elif estimate.reason_code is ReasonCode.SLOW_READER:
        cause = Cause.SENDER if deliveries.is_upload else Cause.RECEIVER
    return Transfer(
        round(rate_bps), deliveries.rtt_ns, _loaded_rtt_ns(run, deliveries), None, cause
    )


def _delay(
    features: TransferFeatures, estimate: CapacityEstimate, transfer: Transfer | None
) -> Delay | None:
    """Pairs can show the capacity of a link that the transfer never filled."""
    is_full = estimate.capacity_bps and features.recent_bps > _FULL * estimate.capacity_bps
    if not (is_full and transfer and transfer.loaded_rtt_ns) or features.others_bps:
        return None
    return Delay(
        features.deliveries.rtt_ns, transfer.loaded_rtt_ns, int(features.deliveries.span_ns)
    )


def _ruled_out_bytes(deliveries: Deliveries, estimate: CapacityEstimate) -> int | None:
    if not estimate.capacity_bps or estimate.bucket or estimate.varies:
        return None
    return token_bucket.ruled_out_bytes(
        deliveries.time_ns, deliveries.total_bytes, estimate.capacity_bps
    )


def _trace(deliveries: Deliveries, estimate: CapacityEstimate) -> Trace:
    rates = BandwidthSamples.from_samples(deliveries.samples)
    some = slice(None, None, 1 + len(deliveries) // _TRACE_POINTS)
    curve = deliveries.time_ns[some], deliveries.total_bytes[some]
    span = replace(estimate, is_aggregated=True)  # the gaps between reads say little to the eye
    return Trace(rates.time_ns[some], rates.measured_bps[some], None, [span], curve=curve)


def path(
    run: HttpTransfer, sustained: bool, explain: bool, trace: bool, expect_bps: float | None
) -> PathResult:
    features = TransferFeatures(deliveries := run.deliveries())
    estimate, stopped_by, reason = fusion.estimate(features, explain), run.stopped_by, None
    if expect_bps and (estimate.low_bps or 0) >= expect_bps and not estimate.capacity_bps:
        stopped_by = stopped_by or "expected"
    if estimate.reason_code:
        reason = speed_test.sentence(
            estimate.reason_code, stopped_by, deliveries.is_upload, features.others_bps
        )
    size_bytes = int(deliveries.size_bytes.sum())
    cost = ProbeCost(
        bytes_sent=size_bytes,
        duration_ns=run.elapsed_ns,
        packets_lost=0,
        bursts_spoiled=0,
        stopped_by=stopped_by,
        direction="up" if deliveries.is_upload else "down",
        bucket_ruled_out_bytes=_ruled_out_bytes(deliveries, estimate),
        sustained=sustained or None,
        url=str(run.address),
        connections=run.connections,
        asked_url=str(run.asked) if str(run.asked) != str(run.address) else None,
    )
    method = "upload" if deliveries.is_upload else "download"
    name = run.address.host if run.address.host != run.server else None
    return PathResult(
        *((run.local, run.server) if deliveries.is_upload else (run.server, run.local)),
        -(-size_bytes // deliveries.packet_bytes),
        size_bytes,
        **figures(estimate),
        method=method,
        samples=estimate.samples,
        reason=reason,
        reason_code=estimate.reason_code,
        peak_bps=whole(estimate.peak_bps),
        start_ns=run.epoch_ns,
        end_ns=run.epoch_ns + run.elapsed_ns,
        probe=cost,
        explanation=explanation(estimate) if explain else None,
        trace=_trace(deliveries, estimate) if trace and len(deliveries) > 1 else None,
        transfer=(transfer := _transfer(run, features, estimate)),
        delay_under_load=_delay(features, estimate, transfer),
        **qualities(estimate),
        estimators=estimator_names(estimate, method),
        judged_by=Judge.AUTO,
        src_name=None if deliveries.is_upload else name,
        dst_name=name if deliveries.is_upload else None,
    )


def access_links(paths: list[PathResult]) -> list[Link]:
    """The paths come fastest first. None is faster than its link, so the first stands for it."""
    ways: dict[tuple[str, Way], list[PathResult]] = {}
    for path in paths:
        is_up = path.probe and path.probe.direction == "up"
        ways.setdefault((path.src, "up") if is_up else (path.dst, "down"), []).append(path)
    return [
        Link(
            host=host,
            direction=way,
            peers=len(own),
            packets=sum(path.packets for path in own),
            bytes=sum(path.bytes for path in own),
            start_ns=min(path.start_ns or 0 for path in own),
            end_ns=max(path.end_ns or 0 for path in own),
            addresses=[host],
            **{name: getattr(own[0], name) for name in SHARED_FIELDS},
        )
        for (host, way), own in ways.items()
    ]
