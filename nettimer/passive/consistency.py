"""Make the figures of one result agree. Throughput stands, and estimates give way to it."""

from collections.abc import Sequence

from nettimer.capacity import ReasonCode, Verdict
from nettimer.report.reasons.capture import REASONS
from nettimer.result import Cause, Figured, Link, PathResult, amend
from nettimer.result.paths import NO_AVAILABLE, guess_bps

_THROUGHPUT_ERROR = 1.1  # a short transfer's throughput reads this much too high
# Behind these, packets wait for the receiver and not for a link.
_NO_QUEUE = Cause.RECEIVER, Cause.RECEIVE_WINDOW


def _raise_to_throughput(result: Figured, throughput_bps: int) -> None:
    if result.capacity_bps and result.high_bps:
        if result.bucket or result.varies or result.changes or throughput_bps <= result.high_bps:
            return
        if throughput_bps <= _THROUGHPUT_ERROR * result.high_bps:
            return amend(result, high_bps=throughput_bps)
        amend(result, capacity_bps=None, high_bps=None, peak_bps=None)
        amend(result, estimators=(), delay_under_load=None)
        amend(
            result,
            reason=REASONS[ReasonCode.BELOW_THROUGHPUT],
            reason_code=ReasonCode.BELOW_THROUGHPUT,
        )
    if low_bps := max(result.low_bps or 0, throughput_bps):
        likely_bps = guess_bps(result.likely_bps, low_bps)
        amend(result, verdict=Verdict.AT_LEAST, low_bps=low_bps, likely_bps=likely_bps)


def _throughput_bps(path: PathResult) -> int:
    return (path.transfer and path.transfer.throughput_bps) or 0


def reconcile_path(path: PathResult) -> None:
    """In place, for a path that has not been returned yet."""
    if path.judged_by != "auto" or path.probe:
        return
    was_measured = path.capacity_bps
    _raise_to_throughput(path, _throughput_bps(path))
    if was_measured and not path.capacity_bps:  # these rested on that capacity
        amend(path, limit=None, **NO_AVAILABLE)


def reconcile_available(path: PathResult) -> None:
    """Once the path has its transfer's cause."""
    if path.probe or not (
        path.available_bps and path.available_low_bps and path.available_high_bps
    ):
        return
    if path.transfer and path.transfer.cause in _NO_QUEUE:
        return amend(path, **NO_AVAILABLE)
    if path.capacity_bps and path.low_bps and path.high_bps:
        amend(
            path,
            available_bps=min(path.available_bps, path.capacity_bps),
            available_low_bps=min(path.available_low_bps, path.low_bps),
            available_high_bps=min(path.available_high_bps, path.high_bps),
        )


def reconcile_link(link: Link, paths: Sequence[PathResult]) -> None:
    """An access link is no slower than any transfer that crossed it since it last changed."""
    since_ns = link.past[-1][0] if link.past else 0
    current = (path for path in paths if (path.start_ns or 0) >= since_ns and not path.bucket)
    _raise_to_throughput(link, max(map(_throughput_bps, current), default=0))
