"""Why probing gave no capacity, and what to do about it."""

from nettimer.capacity import ReasonCode
from nettimer.report.reasons import stops

REASONS = {
    ReasonCode.FEW_SAMPLES: (
        "Too few probes came through whole. Try again, or with a larger --max-time."
    ),
    ReasonCode.NEVER_QUEUED: (
        "The sending host, or the server's --max-rate, is the limit: the path carried the probes "
        "as fast as they were sent. Use faster hosts that run Linux and this release."
    ),
    ReasonCode.COARSE_CLOCK: (
        "The receiving system gives no kernel timestamps, and the program's own clock cannot time "
        "a path this fast. Receive the probes on Linux or macOS."
    ),
    ReasonCode.CROSS_TRAFFIC: (
        "Cross traffic (other flows' packets) disturbed nearly every probe. Try at a quieter time."
    ),
    ReasonCode.BATCHED: (
        "The probes were delivered in bursts (aggregation), on a path too busy or too fast to "
        "correct for that. Try at a quieter time, with `nettimer serve` at the far end."
    ),
    ReasonCode.UNSTEADY: (
        "The path's rate did not hold steady, and followed no pattern that nettimer knows. "
        "Try again at a quieter time."
    ),
    ReasonCode.NOT_SOUGHT: (
        "This method measures only available bandwidth. Use --method auto for both."
    ),
}
STOPS = {
    **stops.BY_THE_USER,
    "loss": "The run stopped because many probes were lost. Try at a quieter time.",
    "rate_limited": (
        "The host answers only some of each burst: its replies are rate limited. "
        "Try the other --via, or run `nettimer serve` there."
    ),
}
