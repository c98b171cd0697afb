"""The samples that are estimated together, and each model's view of them, computed once."""

import numpy as np

from nettimer.arrays import Array, approximate_median, differences, lazy
from nettimer.capacity import ReasonCode
from nettimer.flows.loss_events import Losses
from nettimer.models import aggregation, backlog, linear_segments, steady_rate
from nettimer.models.aggregation import Aggregation
from nettimer.models.backlog import Backlog
from nettimer.models.delay import queue_delay_ns
from nettimer.models.linear_segments import LinearSegment
from nettimer.models.modes import BROAD_WIDTH, SHARP_WIDTH, Mode, Pairs
from nettimer.models.steady_rate import SteadyRate
from nettimer.models.thresholds import BUCKET_PACKETS, HOST_GAP_NS, MAX_INNER_GAP_NS
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples

_COARSE_TICK_SHARE = 0.35  # a tick of this share of a gap leaves pairs only two or three values
_TICK_WIDTH = 1.1  # a kernel must span the two values that a tick splits a gap between
_LOSS_PERIOD_NS, _MIN_LOSS_PERIODS = 100_000_000, 5  # one overflow is recovered sooner
_SLOWER_SHARE = 0.22  # of the packets in a third of the time: a slowdown by half
_MIN_LOSS_SHARE = 0.02  # a queue that TCP fills drops less than this, and a policer more


class SampleWindow:
    def __init__(self, samples: Samples, traffic: Traffic) -> None:
        self.samples, self.traffic = samples, traffic
        self.count = int(np.count_nonzero(samples.is_contiguous))

    @lazy
    def known_bytes(self) -> Array:
        """The running total delivered, without the samples whose bytes are not known."""
        total: Array = (self.samples.size_bytes * self.samples.is_contiguous).cumsum()
        return total

    @property
    def delivered_bytes(self) -> Array:
        """The running total of all that arrived.

        After a loss, acks also span bytes that did not.
        """
        is_unsure = self.traffic.by_acks and self.traffic.losses
        return self.known_bytes if is_unsure else self.samples.total_bytes

    @lazy
    def packet_bytes(self) -> float:
        return float(self.samples.total_bytes[-1] / self.samples.total_packets[-1])

    @lazy
    def tick_ns(self) -> int:
        return self.traffic.tick_ns or aggregation.tick_ns(self.samples)

    @lazy
    def clock_error_ns(self) -> int:
        """What the resolution of the two clocks may add to a delay."""
        return self.samples.sent_tick_ns + self.tick_ns

    @lazy
    def queue_delay_ns(self) -> Array | None:
        delay_ns = self.samples.delay_ns
        return None if delay_ns is None else queue_delay_ns(self.samples.time_ns, delay_ns)

    @lazy
    def queued(self) -> Array | None:
        """Whether each packet was already queued when the one before it arrived."""
        if self.queue_delay_ns is None:
            return None
        mask: Array = self.samples.is_contiguous & (
            self.queue_delay_ns - self.clock_error_ns > self.samples.gap_ns
        )
        return mask

    @lazy
    def current_rows(self) -> slice:
        """The last third of the time, if the path was slower then despite a queue; or else all."""
        time_ns, queued = self.samples.time_ns, self.queued
        start = int(time_ns.searchsorted(time_ns[-1] - (time_ns[-1] - time_ns[0]) // 3))
        count = len(time_ns) - start
        if queued is None or not BUCKET_PACKETS < count < _SLOWER_SHARE * len(time_ns):
            return slice(None)
        return slice(start if 2 * np.count_nonzero(queued[start:]) > count else 0, None)

    @lazy
    def losses(self) -> Losses | None:
        losses, time_ns = self.traffic.losses, self.samples.time_ns
        return losses and losses.during(time_ns[0], time_ns[-1])

    @lazy
    def has_persistent_loss(self) -> bool:
        """Whether losses are frequent and go on, unlike one queue's overflow."""
        if not (losses := self.losses):
            return False
        lost_ns = losses.time_ns[losses.is_lost]
        periods = np.count_nonzero(differences(lost_ns // _LOSS_PERIOD_NS))
        return bool(
            periods >= _MIN_LOSS_PERIODS and len(lost_ns) > _MIN_LOSS_SHARE * len(losses.is_lost)
        )

    @lazy
    def pairs(self) -> Pairs:
        usable = self.samples.is_pair
        if self.queue_delay_ns is not None:  # a packet that met no queue says nothing of any link
            usable = usable & (
                2 * (self.queue_delay_ns + self.clock_error_ns) > self.samples.gap_ns
            )
        return Pairs(self.samples, usable)

    @lazy
    def median_gap_ns(self) -> float:
        usable = self.pairs.usable if self.pairs.count else self.samples.is_contiguous
        return approximate_median(self.samples.gap_ns.compress(usable))

    @lazy
    def modes(self) -> list[Mode]:
        """The modes of the pairs' kernel density, strongest first."""
        if self.tick_ns > _COARSE_TICK_SHARE * self.median_gap_ns:
            return []
        return self.pairs.modes(max(SHARP_WIDTH, _TICK_WIDTH * self.tick_ns / self.median_gap_ns))

    @lazy
    def aggregation(self) -> Aggregation | None:
        """What aggregated the arrivals, if their gaps are not a link's transmission times."""
        if self.modes:
            return aggregation.from_mode(self.modes[0], self.tick_ns, self.traffic)
        if self.tick_ns > HOST_GAP_NS and self.tick_ns > _COARSE_TICK_SHARE * self.median_gap_ns:
            return Aggregation(ReasonCode.COARSE_CLOCK, 0)
        return aggregation.at_a_host(self.traffic) if self.median_gap_ns < HOST_GAP_NS else None

    @lazy
    def aggregate_ends(self) -> Array:
        inner_ns = self.aggregation.max_inner_gap_ns if self.aggregation else 0
        return aggregation.ends(self.samples.gap_ns, inner_ns)

    @lazy
    def bulk_mode(self) -> Mode | None:
        """The strongest mode of bulks of whole aggregates."""
        if not self.aggregation:
            return None
        bulks = aggregation.to_bulks(self.samples, self.aggregate_ends)
        return next(iter(Pairs(bulks, bulks.is_pair).modes(BROAD_WIDTH)), None)

    @lazy
    def backlog(self) -> Backlog | None:
        if self.queued is None:
            return None
        return backlog.fit(self.samples, self.queued, self.aggregate_ends, self.tick_ns)

    @lazy
    def queued_share(self) -> float:
        """The share of the time with a queue. A sender's own bursts queue briefly at any link."""
        gap_ns = self.samples.gap_ns
        return 0 if self.queued is None else float(gap_ns @ self.queued / (gap_ns.sum() + 1))

    @property
    def is_shared(self) -> bool:
        """Whether cross traffic took a share of a standing queue."""
        return bool(self.backlog and self.backlog.slope.is_shared)

    @lazy
    def linear_segments(self) -> list[LinearSegment]:
        return linear_segments.find(
            self.samples, aggregation.ends(self.samples.gap_ns, MAX_INNER_GAP_NS)
        )

    @lazy
    def steady_rate(self) -> SteadyRate | None:
        return steady_rate.find(self.samples, bool(self.aggregation))

    @lazy
    def dominant_steady_rate(self) -> SteadyRate | None:
        """`steady_rate`, unless a cheap test shows that it cannot hold for half of the bulks."""
        return self.steady_rate if steady_rate.may_be_common(self.samples) else None
