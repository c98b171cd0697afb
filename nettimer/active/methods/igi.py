"""IGI, as Kang, Liu, Dai and Loguinov 2004 state it in equations 30 and 31.

Trains are sent ever more slowly until they arrive as they left. It needs the capacity, which
CapProbe supplies, and it errs widely on a busy link, as that paper's table I shows.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from nettimer.active.methods import capprobe
from nettimer.active.methods.base import Estimate, Probing
from nettimer.active.plan import Plan
from nettimer.models.bursts import Burst, BurstSpec, Role, intact, time_ns

PACKETS = 60
_REPEATS, _MAX_STEPS = 3, 100
_TURNING = 1.02  # output over input gap that counts as equal


def _turned(trains: Sequence[Burst]) -> bool:
    return bool(trains) and float(np.mean([t.sent_bps / t.rate_bps for t in trains])) < _TURNING


def train_plans(probing: Probing, capacity_bps: float) -> Iterator[Plan]:
    packet_ns = time_ns(probing.mtu_bytes, capacity_bps)
    gap_ns = packet_ns / 2
    for _ in range(_MAX_STEPS):
        yield [
            BurstSpec(
                Role.STREAM, PACKETS, probing.mtu_bytes, round(gap_ns), 4 * PACKETS * packet_ns
            )
        ] * _REPEATS
        if _turned(intact(probing.bursts[-_REPEATS:], Role.STREAM)):
            return
        gap_ns += max(packet_ns, gap_ns) / 8


def available(bursts: Sequence[Burst], capacity_bps: float) -> tuple[float, float] | None:
    """The mean over the trains at the turning point, and half their spread."""
    for _, group in itertools.groupby(intact(bursts, Role.STREAM), lambda train: train.spec.gap_ns):
        if not _turned(trains := list(group)):
            continue
        packet_ns, spare_bps = time_ns(trains[0].spec.size_bytes, capacity_bps), []
        for train in trains:
            gaps_ns = np.diff(train.received_ns)
            grown_ns = gaps_ns[gaps_ns > max(packet_ns, train.spec.gap_ns)] - packet_ns
            spare_bps.append(
                capacity_bps * (1 - grown_ns.sum() / (len(gaps_ns) * train.spec.gap_ns))
            )
        return float(np.mean(spare_bps)), float(np.ptp(spare_bps)) / 2
    return None


def plans(probing: Probing) -> Iterator[Plan]:
    return capprobe.plans_then(probing, train_plans)


def estimate(bursts: Sequence[Burst]) -> Estimate:
    return capprobe.estimate_with(bursts, available)
