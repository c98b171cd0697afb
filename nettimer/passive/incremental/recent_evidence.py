"""The evidence that bears on a link as it is now.

In a capture, what any path once delivered is a floor for its link. Live, that floor would hide a
link that has slowed since.
"""

from dataclasses import replace

from nettimer.passive.incremental.direction_state import SURE_SAMPLES, DirectionState
from nettimer.passive.incremental.now import Now
from nettimer.passive.path import Path
from nettimer.result import OLD_NS, PathResult
from nettimer.tracking.comparison import SAME
from nettimer.tracking.debouncer import PAST_NS

SideAndPath = tuple[DirectionState, PathResult]


def _newest(own: list[SideAndPath], pooled: Path, now: Now) -> tuple[int, float]:
    """When a rate was last sure, and that rate."""
    sure = ((side.sampled_ns, path.capacity_bps) for side, path in own if not side.provisional)
    time_ns, rate_bps = max(((ns, bps) for ns, bps in sure if bps), default=(0, 0))
    latest = pooled.tracker.latest()
    pooled_ns = now.to_monotonic_ns(latest.end_ns)
    if latest.capacity_bps and latest.support >= SURE_SAMPLES and pooled_ns > time_ns - PAST_NS:
        return max(time_ns, pooled_ns), latest.capacity_bps  # it has seen those paths' packets too
    return time_ns, rate_bps


def evidence(
    own: list[SideAndPath], pooled: Path, changed_ns: int, now: Now
) -> tuple[list[SideAndPath], Path]:
    """Without what is old, or was faster before the newest sure rate or the last change."""
    newest_ns, newest_bps = _newest(own, pooled, now)
    since_ns = max(newest_ns - PAST_NS, changed_ns)
    measured_ns = max((side.sampled_ns for side, path in own if path.capacity_bps), default=0)

    def is_past(time_ns: int, rate_bps: float | None) -> bool:
        return time_ns < since_ns and (rate_bps or 0) > SAME * newest_bps

    recent = []
    for side, path in own:
        is_old = side.sampled_ns <= measured_ns - OLD_NS
        if not (is_old or is_past(side.sampled_ns, path.capacity_bps or path.low_bps)):
            spans_a_change = now.to_monotonic_ns(path.start_ns or 0) < changed_ns
            recent.append((side, replace(path, sustained_bps=0) if spans_a_change else path))
    latest = pooled.tracker.latest()
    is_gone = is_past(now.to_monotonic_ns(latest.end_ns), latest.capacity_bps or latest.low_bps)
    return recent or own, Path() if is_gone else pooled
