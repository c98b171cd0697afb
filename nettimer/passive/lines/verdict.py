"""A host's line, from its pooled traffic and its paths; and what the line says of those paths."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

from nettimer.capacity import ReasonCode, Verdict
from nettimer.passive.lines.line import Line, changes, levels
from nettimer.passive.options import Options
from nettimer.report.reasons.capture import REASONS
from nettimer.result import TRANSFER_BYTES, Limit, Link, PathResult, Way
from nettimer.result.paths import NO_AVAILABLE, SHARED_FIELDS, guess_bps
from nettimer.tracking.comparison import SAME

_SLOWER = 1.25  # a path this much slower than its line is clearly limited elsewhere
_SURE_SAMPLES = 50  # fewer can all fit in one turn of a slotted line, or in a small bucket
_MIN_SAMPLES = 20  # two first flights: a line is not named after a few pairs
_BUNCHED_SAMPLES = 200  # a radio takes about this many to tell from a wire


def _capacity_bps(path: PathResult) -> int:
    return path.capacity_bps or 0


def _only(
    path: PathResult, low_bps: int | None, likely_bps: int | None, reason_code: ReasonCode
) -> PathResult:
    """The path with no capacity."""
    return replace(
        path,
        verdict=Verdict.AT_LEAST if low_bps else Verdict.UNKNOWN,
        capacity_bps=None,
        low_bps=low_bps or None,
        high_bps=None,
        likely_bps=guess_bps(likely_bps, low_bps),
        reason=REASONS[reason_code],
        reason_code=reason_code,
        peak_bps=None,
        bucket=None,
        varies=None,
        changes=[],
        **NO_AVAILABLE,
    )


def _overrules(path: PathResult, pooled: PathResult, pooled_ns: int) -> bool:
    """Whether a long transfer knows what the short ones could not: a bucket, or a later change."""
    if path.changes and path.changes[-1].time_ns > pooled_ns:
        return True
    return bool(path.bucket or path.varies) and not (pooled.bucket or pooled.varies)


def _by_paths(paths: Sequence[PathResult], pooled: PathResult) -> PathResult | None:
    """No path is faster than its line, so the fastest is the line unless it stands alone."""
    measured = [path for path in paths if path.capacity_bps]
    if not (sure := [path for path in measured if path.samples >= _SURE_SAMPLES] or measured):
        return None
    fastest = max(sure, key=_capacity_bps)
    agreeing = [path for path in sure if _capacity_bps(path) * SAME > _capacity_bps(fastest)]
    busiest = max(agreeing, key=lambda path: path.bytes)
    # Far more packets, taken together, did not bear them out; unless a host merged those.
    pooled_bps, rate_bps = pooled.likely_bps or pooled.low_bps or 0, _capacity_bps(busiest)
    is_merged = pooled.reason_code == ReasonCode.BATCHED and len(agreeing) > 1
    is_borne_out = busiest.samples >= _SURE_SAMPLES and (
        is_merged or rate_bps < _SLOWER * pooled_bps
    )
    if pooled_bps > _SLOWER * rate_bps or (
        2 * busiest.samples < pooled.samples and not is_borne_out
    ):
        return None
    if sum(path.samples for path in agreeing) < _MIN_SAMPLES:
        return _only(
            busiest,
            max(busiest.sustained_bps, pooled.sustained_bps),
            rate_bps,
            ReasonCode.FEW_SAMPLES,
        )
    if len(agreeing) > 1 or 2 * busiest.bytes > sum(path.bytes for path in sure):
        return busiest
    low_bps = max(_capacity_bps(path) for path in sure if path is not fastest)
    return _only(fastest, low_bps, fastest.capacity_bps, ReasonCode.PATHS_DIFFER)


def _figures(pooled: PathResult, pooled_ns: int, paths: Sequence[PathResult]) -> PathResult:
    busiest = max(paths, key=lambda path: path.bytes, default=pooled)
    if pooled.capacity_bps:
        is_dominant = 2 * busiest.bytes > sum(path.bytes for path in paths)
        found = busiest if is_dominant and _overrules(busiest, pooled, pooled_ns) else pooled
    else:
        found = _by_paths(paths, pooled) or (pooled if pooled.samples else busiest)
    since_ns = found.changes[-1].time_ns if found.changes else 0
    recent = [path for path in paths if (path.start_ns or 0) >= since_ns and path is not found]
    if found is pooled:  # it has seen the short paths' packets, and their stalls in context
        recent = [
            path for path in recent if not found.capacity_bps or 2 * path.samples > found.samples
        ]
    floor_bps = max((path.sustained_bps for path in (pooled, *recent)), default=0)
    if not found.capacity_bps:
        low_bps = max(floor_bps, found.low_bps or 0)
        return _only(
            found,
            low_bps,
            found.likely_bps,
            ReasonCode(found.reason_code or ReasonCode.FEW_SAMPLES),
        )
    if not (found.bucket or found.varies or since_ns) and floor_bps > SAME * (found.high_bps or 0):
        return _only(found, floor_bps, None, ReasonCode.BELOW_THROUGHPUT)
    return found


def _since(
    pooled: PathResult,
    pooled_ns: int,
    paths: Sequence[PathResult],
    since_ns: int,
    reason_code: ReasonCode,
) -> PathResult:
    """From what came since the line may have become another. `reason_code` says why it may have."""
    later = [path for path in paths if (path.start_ns or 0) >= since_ns]
    if pooled_ns >= since_ns:
        return _figures(pooled, pooled_ns, later)
    unsure = _only(pooled, None, None, reason_code)
    found = _figures(replace(unsure, sustained_bps=0, samples=0), pooled_ns, later)
    return found if found.capacity_bps else _only(found, found.low_bps, None, reason_code)


def link(
    line: Line, direction: Way, paths: Sequence[PathResult], options: Options, woke_ns: int = 0
) -> Link | None:
    """`paths` are the host's in that direction. The last long silence ended at `woke_ns`."""
    pooled = getattr(line, direction)
    if not (paths or pooled.history.samples):
        return None
    host = min(line.addresses, key=lambda address: ":" in address)
    latest, past = pooled.history.latest(), line.before.get(direction, [])
    # What came before a long silence counts only if no transfer came after it.
    awake_bytes = woke_ns and sum(path.bytes for path in paths if (path.start_ns or 0) >= woke_ns)
    since = max(
        (line.moved_ns, ReasonCode.MOVED),
        (woke_ns * (awake_bytes >= TRANSFER_BYTES), ReasonCode.AFTER_IDLE),
    )
    found = _since(pooled.result("", "", options), latest.end_ns, paths, *since)
    if found.changes:
        past = past + [(change.time_ns, change.from_bps) for change in found.changes]
    elif since[0] > line.moved_ns:
        past = past + levels(pooled, since[0])
    elif not found.capacity_bps and pooled.history.levels:
        past = past + levels(pooled, pooled.history.levels[-1].end_ns + 1)
    if past and found.capacity_bps:
        found = replace(found, changes=changes(past, found.capacity_bps))
    return Link(
        host=host,
        direction=direction,
        peers=len(paths) + line.unlisted_peers,
        packets=sum(path.packets for path in paths),
        bytes=sum(path.bytes for path in paths),
        start_ns=min((path.start_ns for path in paths if path.start_ns), default=None),
        end_ns=max((path.end_ns for path in paths if path.end_ns), default=None),
        addresses=sorted(line.addresses),
        is_bunched=latest.is_aggregated,
        past=past,
        is_server=line.served_bytes > 0 or None,
        **{name: getattr(found, name) for name in SHARED_FIELDS},
    )


def _during(line: Link, path: PathResult) -> tuple[Link, bool]:
    """The line at its fastest while the path crossed it, and whether it was ever otherwise."""
    stops_ns = [until_ns for until_ns, _ in line.past]
    first, last = (bisect(stops_ns, each or 0) for each in (path.start_ns, path.end_ns))
    rates_bps = [*(rate_bps for _, rate_bps in line.past), line.capacity_bps or 0][first : last + 1]
    if first < len(stops_ns):
        rate_bps = max(rates_bps) if all(rates_bps) else None
        line = replace(
            line,
            capacity_bps=rate_bps,
            low_bps=rate_bps and round(rate_bps / SAME),
            is_bunched=False,
        )
    return line, len(rates_bps) > 1


def bounded(path: PathResult, line: Link | None) -> PathResult:
    """The path as its line leaves it: no faster than the line, and with where its limit lies."""
    if not (line and path.low_bps):
        return path
    line, has_changed = _during(line, path) if line.past else (line, False)
    if not line.capacity_bps:
        # Too few of its own packets came to show the bunches that all of them together do.
        is_doubted = line.is_bunched and path.samples < _BUNCHED_SAMPLES < line.samples
        if is_doubted and (path.capacity_bps or 0) > _SLOWER * (
            line.likely_bps or line.low_bps or 0
        ):
            return _only(path, path.sustained_bps, None, ReasonCode.SLOTTED)
        return path
    if not path.capacity_bps:
        if max(path.low_bps, path.likely_bps or 0) <= line.capacity_bps:
            return path
        low_bps = min(path.low_bps, line.low_bps or 0)
        likely_bps = guess_bps(path.likely_bps and line.capacity_bps, low_bps)
        return replace(path, low_bps=low_bps, likely_bps=likely_bps)
    if path.capacity_bps > SAME * line.capacity_bps:
        low_bps = min(path.sustained_bps, line.low_bps or 0)
        return _only(path, low_bps, line.capacity_bps, ReasonCode.ABOVE_ACCESS_LINK)
    if (path.high_bps or 0) * _SLOWER < line.capacity_bps:
        return path if has_changed else replace(path, limit=Limit.BEYOND)
    capacity_bps = min(path.capacity_bps, line.capacity_bps)
    is_line = line.peers > 1 and capacity_bps * SAME > line.capacity_bps
    return replace(
        path,
        capacity_bps=capacity_bps,
        low_bps=min(path.low_bps, line.low_bps or 0)
        if capacity_bps < path.capacity_bps
        else path.low_bps,
        limit=Limit.LINE if is_line else None,
    )
