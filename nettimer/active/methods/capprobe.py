"""CapProbe: the pair with the least sum of delays met no queue. Chen and others 2005, 2.2.

Errs either way on a path so busy that no pair gets through untouched.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nettimer.active.methods.base import Estimate, Probing, measured, unless_sender_limited
from nettimer.active.plan import Plan
from nettimer.arrays import Array
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.models.bursts import Burst, Role, intact
from nettimer.models.delay import DRIFT
from nettimer.notes import Note, NoteCode

SAMPLES = 200  # section 3.3
_ROUND = 40
_RUNNERS_UP = 5


def without_drift(time_ns: Array, delay_ns: Array, max_drift: float) -> Array:
    """Delays above the line that lies under them all and closest to them (Moon and others 1999)."""
    time, delay = (time_ns - time_ns.mean()).astype(float), (delay_ns - delay_ns[0]).astype(float)
    low, high = -max_drift, max_drift
    for _ in range(30):  # the line's height at the mean time is concave in its slope
        slope = (low + high) / 2
        low, high = (slope, high) if time[(delay - slope * time).argmin()] < 0 else (low, slope)
    flat: Array = delay - slope * time
    return flat - float(flat.min())


def best_pairs(first_delay_ns: Array, second_delay_ns: Array, count: int) -> Array:
    """CapProbe's filter: the pairs with the least delay sums, best first."""
    return (first_delay_ns + second_delay_ns).argsort(kind="stable")[:count]


def end_delays_ns(bursts: Sequence[Burst]) -> tuple[Array, Array]:
    """The first and last packets' delays from the start of each burst, free of clock drift."""
    start_ns = np.array([burst.sent_ns[0] for burst in bursts])
    first_ns = np.array([burst.received_ns[0] for burst in bursts]) - start_ns
    first_ns = without_drift(start_ns, first_ns, DRIFT)
    return first_ns, first_ns + np.array([burst.dispersion_ns for burst in bursts])


def by_least_delay(bursts: Sequence[Burst]) -> CapacityEstimate:
    if len(bursts) < _RUNNERS_UP:
        return CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
    rates_bps = [bursts[at].rate_bps for at in best_pairs(*end_delays_ns(bursts), _RUNNERS_UP)]
    capacity = measured(rates_bps[0], 0, Note(NoteCode.CAPPROBE, samples=len(bursts)))
    # Untouched samples agree, so the runners-up show how far the winner can be trusted.
    capacity.low_bps, capacity.high_bps = 0.99 * min(rates_bps), 1.01 * max(rates_bps)
    return unless_sender_limited(capacity, bursts)


def plans(probing: Probing) -> Iterator[Plan]:
    yield probing.at_low_load(Role.PAIR, 2, 2)
    for _ in range(SAMPLES // _ROUND):
        yield probing.at_low_load(Role.PAIR, _ROUND, 2)


def estimate(bursts: Sequence[Burst]) -> Estimate:
    return Estimate(by_least_delay(intact(bursts, Role.PAIR)))


def plans_then(
    probing: Probing, follow: Callable[[Probing, float], Iterator[Plan]]
) -> Iterator[Plan]:
    """CapProbe's plans, then those of a method that must be told the capacity."""
    yield from plans(probing)
    if capacity_bps := estimate(probing.bursts).capacity.capacity_bps:
        yield from follow(probing, capacity_bps)


def estimate_with(
    bursts: Sequence[Burst],
    available: Callable[[Sequence[Burst], float], tuple[float, float] | None],
) -> Estimate:
    """CapProbe's capacity, with the available bandwidth that such a method finds from it."""
    result = estimate(bursts)
    bandwidth = result.capacity.capacity_bps and available(bursts, result.capacity.capacity_bps)
    return result.set_available(*bandwidth) if bandwidth else result
