"""A line's figures as a reading, which names no host; and a reading as a line again."""

import zlib

from nettimer.capacity import Bucket, BucketKind, Varies, Verdict
from nettimer.result import Delay, Figured, Link, Reading, Way
from nettimer.result.notebook import printable

_NEVER_FULL = "No run has shown this link's capacity. `nettimer line` measures it."


def mark(server: str) -> int:
    """Twelve bits: a million IPv4 addresses share each value, but two servers seldom do."""
    return zlib.crc32(server.encode()) & 0xFFF


def of(
    found: Figured,
    *,
    direction: Way,
    interface: str,
    source: str,
    span_ns: tuple[int, int],
    busy_ns: int,
    server: str | None,
    is_of_line: bool,
) -> Reading:
    bucket, varies, delay = found.bucket, found.varies, found.delay_under_load
    return Reading(
        direction=direction,
        interface=printable(interface),
        source=source,
        start_ns=span_ns[0],
        end_ns=span_ns[1],
        capacity_bps=found.capacity_bps,
        low_bps=found.low_bps or 0,
        high_bps=found.high_bps,
        reason_code=found.reason_code and str(found.reason_code),
        samples=found.samples,
        busy_ns=busy_ns,
        is_of_line=is_of_line,
        bucket_kind=str(bucket.kind) if bucket else None,
        bucket_depth_bytes=bucket.depth_bytes if bucket else None,
        peak_bps=found.peak_bps,
        varies_low_bps=varies.low_bps if varies else None,
        varies_high_bps=varies.high_bps if varies else None,
        rtt_ns=delay.rtt_ns if delay else None,
        loaded_rtt_ns=delay.loaded_rtt_ns if delay else None,
        full_ns=delay.full_ns if delay else None,
        mark=mark(server) if server else None,
    )


def delay(each: Reading | None) -> Delay | None:
    if not (each and each.rtt_ns and each.loaded_rtt_ns):
        return None
    return Delay(each.rtt_ns, each.loaded_rtt_ns, each.full_ns or 0)


def as_link(each: Reading, end_ns: int, delay_under_load: Delay | None) -> Link:
    """No host or traffic was kept, so those fields are empty."""
    bucket = varies = None
    if each.bucket_kind:
        bucket = Bucket(BucketKind(each.bucket_kind), each.bucket_depth_bytes or 0)
    if each.varies_low_bps and each.varies_high_bps:
        varies = Varies(each.varies_low_bps, each.varies_high_bps)
    return Link(
        host="",
        direction=each.direction,
        peers=0,
        packets=0,
        bytes=0,
        verdict=Verdict.MEASURED if each.capacity_bps else Verdict.AT_LEAST,
        capacity_bps=each.capacity_bps,
        low_bps=each.low_bps,
        high_bps=each.high_bps,
        method=each.source,
        samples=each.samples,
        reason=None if each.capacity_bps else _NEVER_FULL,
        reason_code=each.reason_code,
        peak_bps=each.peak_bps,
        changes=[],
        start_ns=each.start_ns,
        end_ns=end_ns,
        addresses=[],
        bucket=bucket,
        varies=varies,
        delay_under_load=delay_under_load,
    )
