"""The result of `hops`."""

from dataclasses import dataclass

from nettimer.capacity import Verdict
from nettimer.result.document import Document


@dataclass(frozen=True, slots=True)
class Hop:
    """The link that leads to the router, or the target, at distance `ttl`."""

    ttl: int
    address: str | None
    verdict: Verdict
    capacity_bps: int | None = None
    low_bps: int | None = None
    high_bps: int | None = None
    rtt_ns: int | None = None
    latency_ns: int | None = None
    narrow: bool = False
    probes: int = 0
    replies: int = 0
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class Route(Document):
    src: str
    dst: str
    reached: bool
    bytes_sent: int
    duration_ns: int
    warnings: list[str]
    hops: list[Hop]
