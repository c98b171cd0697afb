"""A link's figures as a reading, which names no host; and a reading as a link again."""

import zlib

from nettimer.capacity import Verdict
from nettimer.result.history import NO_CAPACITY
from nettimer.result.notebook import printable
from nettimer.result.paths import Figured, Link, Way
from nettimer.result.transfers import Delay
from nettimer.tracking.current_estimate import CurrentEstimate
from nettimer.tracking.reading import Reading


def mark(server: str) -> int:
    """Twelve bits: a million IPv4 addresses share each value, but two servers seldom do."""
    return zlib.crc32(server.encode()) & 0xFFF


def from_result(
    result: Figured,
    *,
    direction: Way,
    interface: str,
    source: str,
    span_ns: tuple[int, int],
    busy_ns: int,
    server: str | None,
    is_of_line: bool,
) -> Reading:
    bucket, varies, delay = result.bucket, result.varies, result.delay_under_load
    return Reading(
        direction=direction,
        interface=printable(interface),
        source=source,
        start_ns=span_ns[0],
        end_ns=span_ns[1],
        capacity_bps=result.capacity_bps,
        low_bps=result.low_bps or 0,
        high_bps=result.high_bps,
        reason_code=result.reason_code and str(result.reason_code),
        samples=result.samples,
        busy_ns=busy_ns,
        is_of_line=is_of_line,
        bucket_kind=str(bucket.kind) if bucket else None,
        bucket_depth_bytes=bucket.depth_bytes if bucket else None,
        peak_bps=result.peak_bps,
        varies_low_bps=varies.low_bps if varies else None,
        varies_high_bps=varies.high_bps if varies else None,
        rtt_ns=delay.rtt_ns if delay else None,
        loaded_rtt_ns=delay.loaded_rtt_ns if delay else None,
        full_ns=delay.full_ns if delay else None,
        mark=mark(server) if server else None,
    )


def delay(reading: Reading | None) -> Delay | None:
    if not (reading and reading.rtt_ns and reading.loaded_rtt_ns):
        return None
    return Delay(reading.rtt_ns, reading.loaded_rtt_ns, reading.full_ns or 0)


def as_link(reading: Reading, end_ns: int, delay_under_load: Delay | None) -> Link:
    """No host or traffic was kept, so those fields are empty."""
    return Link(
        host="",
        direction=reading.direction,
        peers=0,
        packets=0,
        bytes=0,
        verdict=Verdict.MEASURED if reading.capacity_bps else Verdict.AT_LEAST,
        capacity_bps=reading.capacity_bps,
        low_bps=reading.low_bps,
        high_bps=reading.high_bps,
        method=reading.source,
        samples=reading.samples,
        reason=None if reading.capacity_bps else NO_CAPACITY,
        reason_code=reading.reason_code,
        peak_bps=reading.peak_bps,
        changes=[],
        start_ns=reading.start_ns,
        end_ns=end_ns,
        addresses=[],
        bucket=reading.bucket,
        varies=reading.varies,
        delay_under_load=delay_under_load,
    )


def current_link(current: CurrentEstimate) -> Link | None:
    if not current.figure:
        return None
    return as_link(current.figure, current.confirmed_ns, delay(current.delayed))
