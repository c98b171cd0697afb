"""What every method is: a generator of plans, and a pure function from bursts to an estimate."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from nettimer.active.plan import Plan
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.models.bursts import Burst, BurstSpec, Role, time_ns
from nettimer.notes import Note

PROBE_LOAD = 0.05  # the share of a path that pairs and short trains may take
_MIN_PAUSE_NS = 2_000_000


@dataclass
class Probing:
    """The run so far. The driver brings it up to date before it resumes a method."""

    mtu_bytes: int
    rng: random.Random
    max_time_ns: int
    max_bytes: int
    bursts: list[Burst] = field(default_factory=list)
    elapsed_ns: int = 0
    rtt_ns: int = 0
    sent_bytes: int = 0
    sent_packets: int = 0
    sustained: bool = False  # spend what it takes to empty a deep token bucket

    def rough_bps(self) -> float:
        """The typical rate of recent back-to-back bursts; a modem's until there are any."""
        roles = Role.PAIR, Role.TRAIN, Role.LONG_TRAIN  # even spoiled, they are near enough
        recent = [b for b in self.bursts[-40:] if b.spec.role in roles and b.dispersion_ns > 0]
        return sorted(burst.rate_bps for burst in recent)[len(recent) // 2] if recent else 2e6

    def spaced(
        self, role: Role, shapes: Sequence[tuple[int, int]], rate_bps: float, gap_ns: int = 0
    ) -> Plan:
        """Bursts of each (count, size), at random intervals that average out to `rate_bps`."""
        return [
            BurstSpec(
                role, count, size, gap_ns, round(mean_ns * (0.3 + self.rng.expovariate(1 / 0.7)))
            )
            for count, size in shapes
            if (mean_ns := max(time_ns(count * size, rate_bps), _MIN_PAUSE_NS // 4))
        ]

    def at_low_load(self, role: Role, number: int, count: int) -> Plan:
        rate_bps = min(PROBE_LOAD * self.rough_bps(), count * self.mtu_bytes * 8e9 / _MIN_PAUSE_NS)
        return self.spaced(role, [(count, self.mtu_bytes)] * number, rate_bps)


@dataclass
class Estimate:
    capacity: CapacityEstimate = field(
        default_factory=lambda: CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
    )
    available_bps: float | None = None
    available_low_bps: float | None = None
    available_high_bps: float | None = None
    peak_bps: float | None = None
    ruled_out_bytes: int | None = None  # no token bucket is shallower than this

    def set_available(self, rate_bps: float, margin_bps: float) -> "Estimate":
        capacity = self.capacity
        self.available_bps = min(max(rate_bps, 0), capacity.capacity_bps or float("inf"))
        self.available_low_bps = max(0, self.available_bps - margin_bps)
        self.available_high_bps = min(
            self.available_bps + margin_bps, capacity.high_bps or float("inf")
        )
        return self


def measured(rate_bps: float, error: float, note: Note) -> CapacityEstimate:
    error = max(error, 0.01)
    return CapacityEstimate(rate_bps, rate_bps / (1 + error), rate_bps * (1 + error), notes=[note])


def unless_sender_limited(capacity: CapacityEstimate, bursts: Sequence[Burst]) -> CapacityEstimate:
    """PBF's rule: a rate that the probes were not sent faster than is only a lower bound."""
    rates_bps = sorted(burst.sent_bps for burst in bursts)
    if (
        capacity.capacity_bps
        and rates_bps
        and (sent_bps := rates_bps[len(rates_bps) // 2]) < 1.15 * capacity.capacity_bps
    ):
        typical_bps = sorted(burst.rate_bps for burst in bursts)[len(bursts) // 2]
        low_bps = min(capacity.capacity_bps, sent_bps, typical_bps)
        return CapacityEstimate(
            low_bps=low_bps, reason_code=ReasonCode.NEVER_QUEUED, notes=capacity.notes
        )
    return capacity


class Method(Protocol):
    def plans(self, probing: Probing) -> Iterator[Plan]: ...

    def estimate(self, bursts: Sequence[Burst]) -> Estimate: ...
