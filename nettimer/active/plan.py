"""What a method asks to have sent, and what came of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nettimer.arrays import Array
from nettimer.models.bursts import Burst, BurstSpec, time_ns

MAX_PACKETS = 4096  # in one plan
MAX_DURATION_NS = 5_000_000_000
MIN_BYTES, MAX_BYTES = 96, 1500
RATE_ALLOWANCE_BYTES = 100_000  # may go back to back under any rate limit
MAX_BATCH = 44  # full packets in the 64 KiB that one call may send


Plan = Sequence[BurstSpec]


def within_rate(plan: Plan, rate_bps: float, allowance_bytes: int) -> list[BurstSpec]:
    """The plan, slowed where needed to stay within a rate plus a burst allowance."""
    slowed, owed_ns, allowance_ns = [], 0, time_ns(allowance_bytes, rate_bps)
    for spec in plan:
        cost_ns = time_ns(spec.total_bytes, rate_bps)
        gap_ns = max(spec.gap_ns, -(-(cost_ns - allowance_ns) // max(1, spec.count - 1)))
        net_ns = max(cost_ns - gap_ns * (spec.count - 1), 0)
        pause_ns = max(spec.pause_ns, owed_ns + net_ns - allowance_ns)
        owed_ns = max(0, owed_ns - pause_ns) + net_ns
        slowed.append(replace(spec, gap_ns=gap_ns, pause_ns=pause_ns))
    return slowed


def bursts_of(plan: Plan, sent_ns: Array, received_ns: Array) -> list[Burst]:
    """From a time for each packet of the plan in order; a lost one was received at 0."""
    bursts, start = [], 0
    for spec in plan:
        part = slice(start, start := start + spec.count)
        index = received_ns[part].nonzero()[0]
        bursts.append(Burst(spec, index, sent_ns[part][index], received_ns[part][index]))
    return bursts


def offsets_ns(plan: Plan) -> Array:
    """When each packet is due, from the start of the plan."""
    counts = np.array([spec.count for spec in plan])
    gaps_ns = np.repeat([spec.gap_ns for spec in plan], counts)
    gaps_ns[counts.cumsum() - counts] = [spec.pause_ns for spec in plan]
    return gaps_ns.cumsum()


def batches(plan: Plan) -> list[int]:
    """The packets in each call that sends the plan."""
    return [
        min(spec.batch, spec.count - at) for spec in plan for at in range(0, spec.count, spec.batch)
    ]
