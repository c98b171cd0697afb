"""A finished download as a path and its line."""

from dataclasses import replace

from nettimer.active.download import verdict
from nettimer.active.download.evidence import Seen
from nettimer.active.download.fetch import Fetch
from nettimer.active.download.reads import Reads
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.windows import Rates
from nettimer.result import (
    Cause,
    Delay,
    Explanation,
    Judge,
    PathResult,
    ProbeCost,
    Trace,
    Transfer,
    figures,
    qualities,
    whole,
)

_REASONS = {
    Doubt.FEW: "Too little came to time. Name a file of 20 MB or more.",
    Doubt.READER: "This computer could not read any faster. Use a faster one, or an http URL.",
    Doubt.CROSS_TRAFFIC: (
        "The line was full, but its rate did not hold steady: other traffic shares it, or it is "
        "Wi-Fi that sets the rate. Try at a quieter time, or nearer the access point."
    ),
    Doubt.PACED: (
        "The download never filled a queue, so the server, or loss on the way, may have held it "
        "back. Try another server."
    ),
}
_STOPS = {
    "max_time": "The time limit ended the run early. Raise --max-time.",
    "max_bytes": "The byte limit ended the run early. Raise --max-bytes.",
    "interrupted": "The run was interrupted. Let it finish for a full result.",
    "small_file": "The file is too small to keep the line busy. Name one of 20 MB or more.",
    "expected": "It stopped once it showed the expected rate. Leave out --expect for the limit.",
}
_TRACE_POINTS = 8000
_LEAST_BYTES, _FULL = 100_000, 0.7  # of the capacity: so short a run includes slow start


def _why(fetch: Fetch, found: Finding) -> tuple[str | None, Doubt | None]:
    if found.capacity_bps:
        return None, None
    doubt = found.doubt if found.doubt in _REASONS else Doubt.PACED
    if fetch.stopped_by == "failed":
        return "The server broke off the download. Try another.", doubt
    return _STOPS.get(fetch.stopped_by or "", _REASONS[doubt]), doubt


def _transfer(reads: Reads, found: Finding) -> Transfer | None:
    if len(reads) < 2 or reads.total_bytes[-1] < _LEAST_BYTES:
        return None
    rate_bps = reads.rate_bps(reads.time_ns[0], reads.now_ns)
    is_full = found.capacity_bps and rate_bps > _FULL * found.capacity_bps
    loaded_ns = round(reads.rtt_ns + reads.queue_ns) if len(reads.trips_ns) > 1 else None
    cause = Cause.CAPACITY if is_full else Cause.RECEIVER if found.doubt is Doubt.READER else None
    return Transfer(round(rate_bps), round(reads.rtt_ns), loaded_ns, None, cause)


def _delay(reads: Reads, transfer: Transfer | None) -> Delay | None:
    if not (transfer and transfer.cause is Cause.CAPACITY and transfer.loaded_rtt_ns):
        return None
    return Delay(round(reads.rtt_ns), transfer.loaded_rtt_ns, int(reads.span_ns))


def path(
    fetch: Fetch, sustained: bool, explain: bool, trace: bool, expect_bps: float | None
) -> PathResult:
    reads = fetch.reads()
    found = verdict.estimate(Seen(reads), explain)
    if expect_bps and (found.low_bps or 0) >= expect_bps and not found.capacity_bps:
        fetch.stopped_by = fetch.stopped_by or "expected"
    reason, doubt = _why(fetch, found)
    size_bytes, drawn = int(reads.size_bytes.sum()), None
    if trace and len(reads) > 1:
        rates, some = Rates.of(reads.samples), slice(None, None, 1 + len(reads) // _TRACE_POINTS)
        curve = reads.time_ns[some], reads.total_bytes[some]
        span = replace(found, is_bunched=True)  # the gaps between reads say little to the eye
        drawn = Trace(rates.time_ns[some], rates.measured_bps[some], None, [span], curve=curve)
    cost = ProbeCost(
        size_bytes, fetch.elapsed_ns, 0, 0, fetch.stopped_by, "down", None, sustained or None,
        url=str(fetch.address), connections=fetch.connections,
    )  # fmt: skip
    return PathResult(
        *fetch.ends,
        -(-size_bytes // reads.packet_bytes),
        size_bytes,
        **figures(found),
        method="download",
        samples=found.samples,
        reason=reason,
        reason_code=doubt,
        peak_bps=whole(found.peak_bps),
        start_ns=fetch.epoch_ns,
        end_ns=fetch.epoch_ns + fetch.elapsed_ns,
        probe=cost,
        explanation=Explanation.of(found) if explain else None,
        trace=drawn,
        transfer=(transfer := _transfer(reads, found)),
        delay_under_load=_delay(reads, transfer),
        **qualities(found),
        judged_by=Judge.AUTO,
        src_name=fetch.address.host if fetch.address.host != fetch.ends[0] else None,
    )
