"""Pathload: search for the rate at which delays start to rise. Jain and Dovrolis 2002, IV.

Gives a range of available bandwidth and no capacity. Its short streams fit inside a token bucket,
so behind one it reports the burst rate.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nettimer.active.methods.base import Estimate, Probing
from nettimer.active.methods.pathload import trend
from nettimer.active.methods.pathload.trend import Trend
from nettimer.active.plan import MIN_BYTES, Plan
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.models.bursts import Burst, BurstSpec, Role, time_ns
from nettimer.models.delay import DRIFT
from nettimer.units import BIT_NS

PACKETS, STREAMS, MAJORITY = 100, 12, 0.7  # K, N and f
PERIOD_NS, SENDER_STALL_NS = 100_000, 10_000_000  # T and W
_BACKLOG_NS = 15_000  # Q: packets this close were waiting in the receiver
_MAX_FLEETS, _MIN_BPS = 40, 30e3


def stream_spec(rate_bps: float, mtu_bytes: int) -> BurstSpec:
    """Section IV-A."""
    size_bytes = min(max(int(rate_bps * PERIOD_NS / BIT_NS), MIN_BYTES), mtu_bytes) // 48 * 48
    gap_ns = time_ns(size_bytes, rate_bps)
    return BurstSpec(Role.STREAM, PACKETS, size_bytes, gap_ns, min(PACKETS * gap_ns, 20_000_000))


def stream_trend(stream: Burst) -> Trend:
    """Sections IV-J and IV-K: judge only what neither host's scheduler touched."""
    stalls = np.diff(stream.sent_ns) > np.diff(stream.index) * stream.spec.gap_ns + SENDER_STALL_NS
    rows = max(np.split(np.arange(len(stream.index)), stalls.nonzero()[0] + 1), key=len)
    if len(rows) < PACKETS / 2:
        return Trend.AMBIGUOUS
    waited = np.diff(stream.received_ns[rows]) < min(_BACKLOG_NS, stream.spec.gap_ns / 2)
    rows = rows[np.append(~waited, True)]
    # Without the allowance for drift, a quiet path's delay would rise.
    delay_ns = stream.delay_ns - DRIFT * (stream.sent_ns - stream.sent_ns[0])
    return trend.classify(delay_ns[rows]) if len(rows) >= 9 else Trend.AMBIGUOUS


def fleet_trend(streams: Sequence[Burst]) -> Trend | None:
    """Sections IV-E and IV-I. None while the fleet is unfinished."""
    lost = [stream.lost / PACKETS for stream in streams]
    if max(lost) > 0.1 or sum(share > 0.03 for share in lost) > STREAMS / 2:
        return Trend.INCREASING
    if len(streams) < STREAMS:
        return None
    trends = [stream_trend(stream) for stream in streams]
    clear = (
        trend
        for trend in (Trend.INCREASING, Trend.FLAT)
        if trends.count(trend) >= MAJORITY * STREAMS
    )
    return next(clear, Trend.AMBIGUOUS)


@dataclass
class Search:
    """Figure 7, with the exponential start of section IV-F."""

    next_bps: float = 1e6
    low_bps: float = 0
    high_bps: float = math.inf
    grey_low_bps: float = 0
    grey_high_bps: float = 0
    outran_sender: bool = False

    def update(self, rate_bps: float, outcome: Trend) -> None:
        if outcome is Trend.FLAT:
            self.low_bps = rate_bps
        elif outcome is Trend.INCREASING:
            self.high_bps = rate_bps
        else:
            self.grey_low_bps = min(self.grey_low_bps or rate_bps, rate_bps)
            self.grey_high_bps = max(self.grey_high_bps, rate_bps)
        if not self.low_bps < self.grey_low_bps <= self.grey_high_bps < self.high_bps:
            self.grey_low_bps = self.grey_high_bps = 0
        if self.high_bps == math.inf:
            self.next_bps = 2 * rate_bps
        elif not self.grey_high_bps:
            self.next_bps = (self.low_bps + self.high_bps) / 2
        elif self.high_bps - self.grey_high_bps > self.grey_low_bps - self.low_bps:
            self.next_bps = (self.high_bps + self.grey_high_bps) / 2
        else:
            self.next_bps = (self.low_bps + self.grey_low_bps) / 2

    @property
    def is_done(self) -> bool:
        resolution_bps = min(1e6, 0.1 * self.high_bps)  # the paper's, finer on slow paths
        margin_bps = max(self.grey_low_bps - self.low_bps, self.high_bps - self.grey_high_bps)
        return (
            self.high_bps - self.low_bps <= resolution_bps
            or margin_bps <= 1.5 * resolution_bps
            or self.next_bps < _MIN_BPS
            or self.outran_sender
        )

    def take(self, streams: Sequence[Burst]) -> bool:
        """Applies a fleet if it is finished, and says whether it was."""
        if (outcome := fleet_trend(streams)) is None:
            return False
        rate_bps = streams[0].spec.size_bytes * BIT_NS / streams[0].spec.gap_ns
        sent_bps = np.median(
            [burst.sent_bps for burst in streams if len(burst.index) > 1] or [rate_bps]
        )
        self.outran_sender = bool(sent_bps < 0.9 * rate_bps and outcome is not Trend.INCREASING)
        self.update(
            min(rate_bps, float(sent_bps)) if sent_bps < 0.9 * rate_bps else rate_bps, outcome
        )
        return True


def plans(probing: Probing) -> Iterator[Plan]:
    search = Search()
    for _ in range(_MAX_FLEETS):
        spec, first = stream_spec(search.next_bps, probing.mtu_bytes), len(probing.bursts)
        yield [spec]
        while not search.take(probing.bursts[first:]):
            yield [spec]
        if search.is_done:
            return


def estimate(bursts: Sequence[Burst]) -> Estimate:
    search, streams = Search(), (burst for burst in bursts if burst.spec.role is Role.STREAM)
    for _, fleet in itertools.groupby(
        streams, lambda burst: (burst.spec.size_bytes, burst.spec.gap_ns)
    ):
        search.take(list(fleet)[:STREAMS])
    estimate = Estimate(
        CapacityEstimate(low_bps=search.low_bps or None, reason_code=ReasonCode.NOT_SOUGHT)
    )
    if search.high_bps == math.inf:
        estimate.available_low_bps = search.low_bps or None
        return estimate
    half_bps = (search.high_bps - search.low_bps) / 2
    return estimate.set_available(search.low_bps + half_bps, half_bps)
