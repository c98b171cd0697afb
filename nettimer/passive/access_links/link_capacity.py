"""An access link's capacity, from pooled traffic and its paths; and how it bounds those paths."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

from nettimer.capacity import ReasonCode, Verdict
from nettimer.passive.access_links.access_link import AccessLink, changes, levels
from nettimer.passive.options import Options
from nettimer.report.reasons.capture import REASONS
from nettimer.result import TRANSFER_BYTES, Limit, Link, PathResult, Way
from nettimer.result.paths import NO_AVAILABLE, SHARED_FIELDS, guess_bps
from nettimer.tracking.comparison import SAME

_SLOWER = 1.25  # a path this much slower than its link is clearly limited elsewhere
_SURE_SAMPLES = 50  # fewer can all fit in one grant of a slotted link, or in a small bucket
_MIN_SAMPLES = 20  # two first flights: a link is not named after a few pairs
_AGGREGATION_SAMPLES = 200  # a radio takes about this many to tell from a wire


def _capacity_bps(path: PathResult) -> int:
    return path.capacity_bps or 0


def _without_capacity(
    path: PathResult, low_bps: int | None, likely_bps: int | None, reason_code: ReasonCode
) -> PathResult:
    """The path with at most a lower bound."""
    return replace(
        path,
        verdict=Verdict.AT_LEAST if low_bps else Verdict.UNKNOWN,
        capacity_bps=None,
        low_bps=low_bps or None,
        high_bps=None,
        likely_bps=guess_bps(likely_bps, low_bps),
        reason=path.reason if reason_code == path.reason_code else REASONS[reason_code],
        reason_code=reason_code,
        peak_bps=None,
        bucket=None,
        varies=None,
        changes=[],
        estimators=(),
        **NO_AVAILABLE,
    )


def _overrules(path: PathResult, pooled: PathResult, pooled_ns: int) -> bool:
    """Whether a long transfer knows what the short ones could not: a bucket, or a later change."""
    if path.changes and path.changes[-1].time_ns > pooled_ns:
        return True
    return bool(path.bucket or path.varies) and not (pooled.bucket or pooled.varies)


def _by_paths(paths: Sequence[PathResult], pooled: PathResult) -> PathResult | None:
    """No path is faster than its link, so the fastest is the link unless it stands alone."""
    measured = [path for path in paths if path.capacity_bps]
    if not (sure := [path for path in measured if path.samples >= _SURE_SAMPLES] or measured):
        return None
    fastest = max(sure, key=_capacity_bps)
    agreeing = [path for path in sure if _capacity_bps(path) * SAME > _capacity_bps(fastest)]
    busiest = max(agreeing, key=lambda path: path.bytes)
    # Far more packets, taken together, did not confirm them; unless a host merged those.
    pooled_bps, rate_bps = pooled.likely_bps or pooled.low_bps or 0, _capacity_bps(busiest)
    is_merged = pooled.reason_code == ReasonCode.BATCHED and len(agreeing) > 1
    is_confirmed = busiest.samples >= _SURE_SAMPLES and (
        is_merged or rate_bps < _SLOWER * pooled_bps
    )
    if pooled_bps > _SLOWER * rate_bps or (
        2 * busiest.samples < pooled.samples and not is_confirmed
    ):
        return None
    if sum(path.samples for path in agreeing) < _MIN_SAMPLES:
        return _without_capacity(
            busiest,
            max(busiest.sustained_bps, pooled.sustained_bps),
            rate_bps,
            ReasonCode.FEW_SAMPLES,
        )
    if len(agreeing) > 1 or 2 * busiest.bytes > sum(path.bytes for path in sure):
        return busiest
    low_bps = max(_capacity_bps(path) for path in sure if path is not fastest)
    return _without_capacity(fastest, low_bps, fastest.capacity_bps, ReasonCode.PATHS_DIFFER)


def _figures(pooled: PathResult, pooled_ns: int, paths: Sequence[PathResult]) -> PathResult:
    busiest = max(paths, key=lambda path: path.bytes, default=pooled)
    if pooled.capacity_bps:
        is_dominant = 2 * busiest.bytes > sum(path.bytes for path in paths)
        result = busiest if is_dominant and _overrules(busiest, pooled, pooled_ns) else pooled
    else:
        result = _by_paths(paths, pooled) or (pooled if pooled.samples else busiest)
    since_ns = result.changes[-1].time_ns if result.changes else 0
    recent = [path for path in paths if (path.start_ns or 0) >= since_ns and path is not result]
    if result is pooled:  # it has seen the short paths' packets, and their stalls in context
        recent = [
            path for path in recent if not result.capacity_bps or 2 * path.samples > result.samples
        ]
    floor_bps = max((path.sustained_bps for path in (pooled, *recent)), default=0)
    if not result.capacity_bps:
        low_bps = max(floor_bps, result.low_bps or 0)
        return _without_capacity(
            result,
            low_bps,
            result.likely_bps,
            ReasonCode(result.reason_code or ReasonCode.FEW_SAMPLES),
        )
    if not (result.bucket or result.varies or since_ns) and floor_bps > SAME * (
        result.high_bps or 0
    ):
        return _without_capacity(result, floor_bps, None, ReasonCode.BELOW_THROUGHPUT)
    return result


def _since(
    pooled: PathResult,
    pooled_ns: int,
    paths: Sequence[PathResult],
    since_ns: int,
    reason_code: ReasonCode,
) -> PathResult:
    """From what came since the link may have become another. `reason_code` says why it may have."""
    later = [path for path in paths if (path.start_ns or 0) >= since_ns]
    if pooled_ns >= since_ns:
        return _figures(pooled, pooled_ns, later)
    unsure = _without_capacity(pooled, None, None, reason_code)
    result = _figures(replace(unsure, sustained_bps=0, samples=0), pooled_ns, later)
    return (
        result
        if result.capacity_bps
        else _without_capacity(result, result.low_bps, None, reason_code)
    )


def link(
    access_link: AccessLink,
    direction: Way,
    paths: Sequence[PathResult],
    options: Options,
    woke_ns: int = 0,
) -> Link | None:
    """`paths` are the host's in that direction. The last long idle period ended at `woke_ns`."""
    pooled = getattr(access_link, direction)
    if not (paths or pooled.tracker.samples):
        return None
    host = min(access_link.addresses, key=lambda address: ":" in address)
    latest, past = pooled.tracker.latest(), access_link.before.get(direction, [])
    # What came before a long idle period counts only if no transfer came after it.
    awake_bytes = woke_ns and sum(path.bytes for path in paths if (path.start_ns or 0) >= woke_ns)
    since = max(
        (access_link.moved_ns, ReasonCode.MOVED),
        (woke_ns * (awake_bytes >= TRANSFER_BYTES), ReasonCode.AFTER_IDLE),
    )
    result = _since(pooled.result("", "", options), latest.end_ns, paths, *since)
    if result.changes:
        past = past + [(change.time_ns, change.from_bps) for change in result.changes]
    elif since[0] > access_link.moved_ns:
        past = past + levels(pooled, since[0])
    elif not result.capacity_bps and pooled.tracker.levels:
        past = past + levels(pooled, pooled.tracker.levels[-1].end_ns + 1)
    if past and result.capacity_bps:
        result = replace(result, changes=changes(past, result.capacity_bps))
    return Link(
        host=host,
        direction=direction,
        peers=len(paths) + access_link.unlisted_peers,
        packets=sum(path.packets for path in paths),
        bytes=sum(path.bytes for path in paths),
        start_ns=min((path.start_ns for path in paths if path.start_ns), default=None),
        end_ns=max((path.end_ns for path in paths if path.end_ns), default=None),
        addresses=sorted(access_link.addresses),
        is_bunched=latest.is_aggregated,
        past=past,
        is_server=access_link.served_bytes > 0 or None,
        **{name: getattr(result, name) for name in SHARED_FIELDS},
    )


def _during(link: Link, path: PathResult) -> tuple[Link, bool]:
    """The link at its fastest while the path crossed it, and whether it was ever otherwise."""
    stops_ns = [until_ns for until_ns, _ in link.past]
    first, last = (bisect(stops_ns, time_ns or 0) for time_ns in (path.start_ns, path.end_ns))
    rates_bps = [*(rate_bps for _, rate_bps in link.past), link.capacity_bps or 0][first : last + 1]
    if first < len(stops_ns):
        rate_bps = max(rates_bps) if all(rates_bps) else None
        link = replace(
            link,
            capacity_bps=rate_bps,
            low_bps=rate_bps and round(rate_bps / SAME),
            is_bunched=False,
        )
    return link, len(rates_bps) > 1


def bounded(path: PathResult, link: Link | None) -> PathResult:
    """The path, no faster than its access link, and with where its bottleneck lies."""
    if not (link and path.low_bps):
        return path
    link, has_changed = _during(link, path) if link.past else (link, False)
    if not link.capacity_bps:
        # Too few of its own packets came to show the aggregates that all of them together do.
        may_be_aggregated = link.is_bunched and path.samples < _AGGREGATION_SAMPLES < link.samples
        if may_be_aggregated and (path.capacity_bps or 0) > _SLOWER * (
            link.likely_bps or link.low_bps or 0
        ):
            return _without_capacity(path, path.sustained_bps, None, ReasonCode.SLOTTED)
        return path
    if not path.capacity_bps:
        if max(path.low_bps, path.likely_bps or 0) <= link.capacity_bps:
            return path
        low_bps = min(path.low_bps, link.low_bps or 0)
        likely_bps = guess_bps(path.likely_bps and link.capacity_bps, low_bps)
        return replace(path, low_bps=low_bps, likely_bps=likely_bps)
    if path.capacity_bps > SAME * link.capacity_bps:
        low_bps = min(path.sustained_bps, link.low_bps or 0)
        return _without_capacity(path, low_bps, link.capacity_bps, ReasonCode.ABOVE_ACCESS_LINK)
    if (path.high_bps or 0) * _SLOWER < link.capacity_bps:
        return path if has_changed else replace(path, limit=Limit.BEYOND)
    capacity_bps = min(path.capacity_bps, link.capacity_bps)
    is_at_the_link = link.peers > 1 and capacity_bps * SAME > link.capacity_bps
    return replace(
        path,
        capacity_bps=capacity_bps,
        low_bps=min(path.low_bps, link.low_bps or 0)
        if capacity_bps < path.capacity_bps
        else path.low_bps,
        limit=Limit.LINE if is_at_the_link else None,
    )
