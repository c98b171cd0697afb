"""PBProbe: CapProbe with bulks long enough for the clock. Chen and others 2005, section 3.

Its two phases are the two directions. Reads low under load, since few long bulks go untouched.
"""

from collections.abc import Iterator, Sequence

from nettimer.active.methods.base import PROBE_LOAD, Estimate, Probing
from nettimer.active.methods.capprobe import SAMPLES, by_least_delay
from nettimer.active.plan import Plan
from nettimer.models.bursts import Burst, BurstSpec, Role, intact

THRESHOLD_NS = 1_000_000  # section 3.2
UTILISATION = 2 * PROBE_LOAD  # U; long bulks use about half of it (corollary 2)
_LONGEST = 1000
_ROUND = 10


def period_ns(dispersion_ns: int) -> int:
    """Equation 6."""
    return round(2 * dispersion_ns / UTILISATION)


def _longest(bursts: Sequence[Burst]) -> list[Burst]:
    bulks = intact(bursts, Role.TRAIN)
    count = max((bulk.spec.count for bulk in bulks), default=0)
    return [bulk for bulk in bulks if bulk.spec.count == count]


def plans(probing: Probing) -> Iterator[Plan]:
    """Algorithm 1."""
    length, sent, pause_ns = 1, 0, period_ns(THRESHOLD_NS)
    while sent < SAMPLES:
        number = min(_ROUND, SAMPLES - sent) if sent else 1
        yield [BurstSpec(Role.TRAIN, length + 1, probing.mtu_bytes, 0, pause_ns)] * number
        sent += number
        bulks = [bulk for bulk in _longest(probing.bursts) if bulk.spec.count == length + 1]
        min_ns = min((bulk.dispersion_ns for bulk in bulks), default=THRESHOLD_NS)
        if min_ns < THRESHOLD_NS and length < _LONGEST:
            length, sent, min_ns = length * 10, 0, min_ns * 10
        pause_ns = period_ns(min_ns)


def estimate(bursts: Sequence[Burst]) -> Estimate:
    return Estimate(by_least_delay(_longest(bursts)))
