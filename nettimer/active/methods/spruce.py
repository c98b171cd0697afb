"""Spruce, as Kang, Liu, Dai and Loguinov 2004 state it in equations 32 and 33.

It needs the capacity, which CapProbe supplies, and an error in that is magnified under load.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nettimer.active.methods import capprobe
from nettimer.active.methods.base import Estimate, Probing
from nettimer.active.methods.kang import poisson_pairs
from nettimer.active.plan import Plan
from nettimer.models.bursts import Burst, Role, intact, time_ns

PAIRS = 1000


def pair_plans(probing: Probing, capacity_bps: float) -> Iterator[Plan]:
    yield poisson_pairs(probing, [time_ns(probing.mtu_bytes, capacity_bps)] * PAIRS, capacity_bps)


def available(bursts: Sequence[Burst], capacity_bps: float) -> tuple[float, float] | None:
    """The mean of the samples, and half its 95% interval."""
    if len(pairs := intact(bursts, Role.SPACED_PAIR)) < 10:
        return None
    samples_bps = np.array([capacity_bps * (2 - capacity_bps / pair.rate_bps) for pair in pairs])
    return float(samples_bps.mean()), 1.96 * float(samples_bps.std()) / len(pairs) ** 0.5


def plans(probing: Probing) -> Iterator[Plan]:
    return capprobe.plans_then(probing, pair_plans)


def estimate(bursts: Sequence[Burst]) -> Estimate:
    return capprobe.estimate_with(bursts, available)
