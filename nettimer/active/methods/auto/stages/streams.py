"""Steady streams a little above the available bandwidth, long enough to empty a token bucket."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nettimer.active.methods.base import Probing
from nettimer.active.plan import MAX_PACKETS, Plan
from nettimer.estimators.probe import available_bandwidth, stream_response, token_bucket, trains
from nettimer.estimators.probe.trains import TrainFeatures
from nettimer.models.bursts import BATCH, Burst, BurstSpec, Role, time_ns
from nettimer.units import BIT_NS

_MIN_BUDGET_BYTES, _BUDGET_NS = 2_700_000, 750_000_000  # or this long at the capacity
_USUAL_NS, _BUSY_NS, _BUSY = 5_200_000_000, 25_500_000_000, 0.33  # a nearly full path takes longer
# A policer commonly holds a second of its rate; these empty one of a few tens of Mb/s.
_DEEP_BYTES, _DEEP_NS = 10_000_000, 450_000_000
SUSTAINED_BYTES, SUSTAINED_NS = 48_000_000, 8_000_000_000  # cable modems allow up to about 20 MB
_MAX_QUEUE_NS, _MIN_QUEUE_BYTES, _EXCESS = 25_000_000, 60_000, 0.06  # that a stream may build
_MIN_PAUSE_NS, _LONGEST_NS = 5_000_000, 2_000_000_000
_FIRST_PACKETS, _MIN_PACKETS, _GROWTH, _MAX_STREAMS = 60, 30, 4, 60
_FIRST_RATE, _FIRST_BUSY_RATE = 1.05, 0.85  # of the trains'
_STEP_UP, _HIGHEST = 1.2, 1.3
_MARGINS, _MIN_AVAILABLE = (0.05, 0.1), 0.02  # of the capacity
_SURE, _SURE_OF_CAPACITY, _MIN_STREAMS = 0.012, 0.005, 3
_MIN_BYTES, _LONGEST_GAP_NS = 300, 4_000_000  # on a slow path, small packets keep the steps fine
_CALL_NS = 25_000  # a batch goes no more often than this
_TIME_MARGIN = 1.3
_LOSSY, _MAX_DRAINS = 0.1, 3
_DRAIN_RATE, _DRAIN_NS, _DRAIN_PACKETS, _TAIL_PACKETS = 1.6, 200_000_000, 100, 120
_RETRANSMISSION_NS = 250_000_000  # a policer drops the control channel's packets too
_CHECK_RATE = 0.9
_SLOWEST_DRAIN_NS = 1_500_000_000
_DELAY_JUMP = 3, 0.6  # times the earlier gain in delay, plus this part of the time


def _is_running_out(stream: Burst) -> bool:
    """Whether delay shot up, or packets went missing, only at the end: too late to show a rate."""
    if len(stream.index) < _MIN_PACKETS:
        return False
    delay_ns, most = stream.delay_ns, len(stream.index) * 2 // 3
    early_ns, late_ns = abs(delay_ns[most] - delay_ns[0]), delay_ns[-1] - delay_ns[most]
    is_delayed = late_ns > _DELAY_JUMP[0] * early_ns + _DELAY_JUMP[1] * (
        stream.sent_ns[-1] - stream.sent_ns[most]
    )
    return bool(is_delayed or (stream.lost > 2 * trains.MIN_PACKETS and stream.index[most] == most))


@dataclass
class _Streams:
    probing: Probing
    features: TrainFeatures
    capacity_bps: float

    def _spec(
        self, role: Role, count: float, size_bytes: int, rate_bps: float, pause_ns: int
    ) -> BurstSpec:
        gap_ns = max(1, time_ns(size_bytes, rate_bps))
        batch = min(BATCH, 1 + _CALL_NS // gap_ns) if self.features.is_batched else 1
        return BurstSpec(role, int(count), size_bytes, gap_ns, pause_ns, batch)

    def _available(self) -> tuple[float, float] | None:
        return stream_response.available(
            available_bandwidth.streams(self.probing.bursts), self.capacity_bps
        )

    def next_rate_bps(self, last_bps: float) -> tuple[float, bool]:
        """A rate just above the available bandwidth, and whether that is known well enough."""
        capacity_bps = self.capacity_bps
        if not (available := self._available()):
            return min(_STEP_UP * last_bps, _HIGHEST * capacity_bps), False
        available_bps = min(max(available[0], _MIN_AVAILABLE * capacity_bps), capacity_bps)
        rate_bps = available_bps + max(
            _MARGINS[0] * capacity_bps, min(available[1], _MARGINS[1] * capacity_bps)
        )
        is_sure = available[1] < max(_SURE * rate_bps, _SURE_OF_CAPACITY * capacity_bps)
        return rate_bps, is_sure and len(
            available_bandwidth.streams(self.probing.bursts)
        ) >= _MIN_STREAMS

    def _pause_ns(self) -> int:
        """Long enough for the queue that the last stream built to empty."""
        last, available = self.probing.bursts[-1], self._available()
        if last.spec.role is not Role.STREAM or len(last.index) < 2 or not available:
            return _MIN_PAUSE_NS
        queue_ns = max(0, int(last.delay_ns[-1] - last.delay_ns[0]))
        busy_ns = queue_ns / max(available[0] / self.capacity_bps, _MARGINS[1])
        return _MIN_PAUSE_NS + round(min(busy_ns, _LONGEST_NS / 2)) * (not self.probing.sustained)

    def stream(
        self, rate_bps: float, count: float, left_bytes: float, left_ns: float
    ) -> BurstSpec | None:
        size_bytes = int(
            min(self.probing.mtu_bytes, max(_MIN_BYTES, rate_bps * _LONGEST_GAP_NS / BIT_NS))
        )
        gap_ns = max(1, time_ns(size_bytes, rate_bps))
        queue_ns = max(_MAX_QUEUE_NS, time_ns(_MIN_QUEUE_BYTES, self.capacity_bps))
        if (
            fitting := min(left_bytes / size_bytes, left_ns / _TIME_MARGIN / gap_ns)
        ) < _MIN_PACKETS:
            return None
        count = min(count, fitting, min(queue_ns / _EXCESS, _LONGEST_NS) / gap_ns, MAX_PACKETS)
        return self._spec(
            Role.STREAM, max(_MIN_PACKETS, count), size_bytes, rate_bps, self._pause_ns()
        )

    def check(self, first: Burst, limited_bps: float) -> BurstSpec:
        """Just below the rate that the first was held to, which a bucket passes untouched."""
        return self._spec(
            Role.STREAM,
            _TAIL_PACKETS,
            first.spec.size_bytes,
            _CHECK_RATE * limited_bps,
            self._pause_ns(),
        )

    def drain(self, first: Burst, limited_bps: float) -> Plan:
        """Empty what the bucket has regained and go on above its rate, then at its rate."""
        size_bytes = first.spec.size_bytes
        slow_ns = time_ns(size_bytes, limited_bps)
        is_policed = first.lost > 0 and np.ptp(first.delay_ns) < _MAX_QUEUE_NS
        idle_ns = 2 * self.probing.rtt_ns + (_RETRANSMISSION_NS if is_policed else 0)
        regained_ns = idle_ns / (_DRAIN_RATE - 1)
        limited_ns = min(max(_DRAIN_NS, _DRAIN_PACKETS * slow_ns), _SLOWEST_DRAIN_NS)
        duration_ns = min(regained_ns + limited_ns, 2 * _SLOWEST_DRAIN_NS)
        count = min(duration_ns * _DRAIN_RATE / slow_ns, MAX_PACKETS - _TAIL_PACKETS)
        tail = min(_TAIL_PACKETS, max(_MIN_PACKETS, _SLOWEST_DRAIN_NS // 2 // slow_ns))
        return [
            self._spec(
                Role.DRAIN, max(count, _MIN_PACKETS), size_bytes, _DRAIN_RATE * limited_bps, 0
            ),
            self._spec(Role.DRAIN, tail, size_bytes, limited_bps, 0),
        ]


def plans(probing: Probing, features: TrainFeatures, capacity_bps: float | None) -> Iterator[Plan]:
    sender = _Streams(probing, features, capacity_bps or features.guess_bps)
    start_bytes = probing.sent_bytes
    is_clear = features.pair_estimate or features.is_aggregated
    rate_bps = min(
        features.rate_bps * (_FIRST_RATE if is_clear else _FIRST_BUSY_RATE), features.sent_bps
    )
    max_bytes = min(
        max(_MIN_BUDGET_BYTES, sender.capacity_bps * _BUDGET_NS / BIT_NS),
        start_bytes + 2 * _DEEP_BYTES,
    )
    max_bytes = max(max_bytes, start_bytes + _MIN_BUDGET_BYTES // 4)
    usual_end_ns = max(_USUAL_NS, probing.elapsed_ns + _USUAL_NS // 4)
    deep_bytes, deep_ns = _DEEP_BYTES, _DEEP_NS
    if features.is_batched:  # so fast a link's bucket is out of reach anyway
        max_bytes = start_bytes + (deep_bytes := _DEEP_BYTES // 2)
    if probing.sustained:
        deep_bytes, deep_ns = SUSTAINED_BYTES, SUSTAINED_NS
        max_bytes, usual_end_ns = max_bytes + deep_bytes, usual_end_ns + deep_ns
    count, drains, is_sure = _FIRST_PACKETS, 0, not features.was_sent_faster
    for _ in range(_MAX_STREAMS):
        end_ns = max(usual_end_ns, _BUSY_NS * (rate_bps < _BUSY * sender.capacity_bps))
        left_ns = min(end_ns, probing.max_time_ns) - probing.elapsed_ns - 2 * probing.rtt_ns
        if probing.sent_bytes == start_bytes:
            left_ns = max(left_ns, _LONGEST_NS)
        if not (
            spec := sender.stream(
                rate_bps, count, min(max_bytes, probing.max_bytes) - probing.sent_bytes, left_ns
            )
        ):
            return
        yield [spec]
        burst = probing.bursts[-1]
        if limited_bps := token_bucket.slowed_to_bps(burst, features):
            may_be_shared = token_bucket.may_be_shared(burst, limited_bps)
            if may_be_shared and not token_bucket.is_shared(probing.bursts, limited_bps):
                yield [sender.check(burst, limited_bps)]
            if not (may_be_shared and token_bucket.is_shared(probing.bursts, limited_bps)):
                yield sender.drain(burst, limited_bps)
                if (
                    token_bucket.rate_limit(probing.bursts, features)
                    or (drains := drains + 1) == _MAX_DRAINS
                ):
                    return
                drained, tail = probing.bursts[-2:]
                if burst.lost > trains.HEAVY_LOSS * spec.count and drained.dispersion_ns:
                    rate_bps = min(rate_bps, _GROWTH * drained.rate_bps)
                    count = _GROWTH * _FIRST_PACKETS
                max_bytes += (drained.spec.total_bytes + tail.spec.total_bytes) * bool(is_clear)
                continue
        if _is_running_out(burst) and (is_clear or burst.lost):
            count = 2 * spec.count
            max_bytes = max(max_bytes, min(max_bytes + spec.total_bytes, deep_bytes))
            continue
        if features.was_sent_faster:
            rate_bps, is_sure = sender.next_rate_bps(rate_bps)
        wanted_bytes = min(deep_bytes, rate_bps * deep_ns / BIT_NS) - (
            probing.sent_bytes - start_bytes
        )
        if is_sure and wanted_bytes <= 0:
            return
        count = spec.count // 2 if burst.lost > _LOSSY * spec.count else spec.count * _GROWTH
        count = (
            min(count, _FIRST_PACKETS + int(wanted_bytes / spec.size_bytes)) if is_sure else count
        )
