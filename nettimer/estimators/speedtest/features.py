"""Features of a speed test so far, which its estimators and its plan share."""

from dataclasses import dataclass

import numpy as np

from nettimer.arrays import lazy
from nettimer.capacity import Bucket
from nettimer.estimators.base import RateEstimate, capacity
from nettimer.estimators.speedtest import cross_traffic, queue_delay, rate_fit
from nettimer.estimators.speedtest.deliveries import MAX_CONNECTIONS, Deliveries
from nettimer.estimators.speedtest.rate_fit import RateFit
from nettimer.models import token_bucket, variable_rate
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import INITIAL_WINDOW_PACKETS
from nettimer.models.token_bucket import BucketFit
from nettimer.models.traffic import Traffic
from nettimer.models.variable_rate import VariableRate
from nettimer.notes import Note
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

STEPS = 16  # in a fit: enough for a quantile of them to ignore a loss
# A fit spans this long, or on a fast link this many bytes.
_FIT_NS, _FIT_BYTES = 900_000_000, 7_000_000
_FIT_PACKETS, _SLOW_FIT_NS = 500, 3_000_000_000  # so that one packet is little of a step
MIN_FIT_RTTS = 4  # a sender changes its rate once an RTT
_QUEUE_NS, _QUEUE_PART = 5_000_000, 0.15  # of the RTT: less is a server's or Wi-Fi's own
# cross traffic with share u moves a step of k packets by about sqrt(u k) of them.
_MAX_CROSS_SHARE = 0.01  # a tenth of the link, in small packets, as the earliest reads show it
_JITTER_NS = 500_000  # what Wi-Fi adds to the earliest read of a step
_CUT = 1.2  # packets: where a slot ends moves a step by about one
_MAX_UNEVEN = 0.04  # a radio's steps differ by more
_FAST_BPS = 300e6  # above it, the reader's own work may move the steps that much
_MAX_DRIFT = 0.03  # a sender that is still speeding up gains more
_STILL = 0.93  # of the fitted rate: if the latest rate is lower, the burst is only now ending
_MIN_IDLE_SHARE = 0.15  # of its time: a reader with less to spare may be the limit
_HELD_NS = 150_000_000  # a stall of Wi-Fi or of the reading program is shorter
TRIAL_NS = 900_000_000  # TCP behind a policer stalls for a quarter of this at a time
_GROWTH = 1.25  # slow start gains half or more in each RTT
_MAX_SLOW_START_RTTS = 25  # by then it has reached any rate, and growth is chance
_LASTING, _MOSTLY = 0.8, 0.25  # quantiles of the waits: stalls, and slow start, take less of a run
_HELD = 0.8  # of the later rate: an unshared link would have drained no slower
_LASTING_DRAIN_NS = 40_000_000  # an aggregate at either end is then little of its bytes
SAME_TRIAL = 0.2  # twice the connections would get twice as much of a lossy path


@dataclass(frozen=True)
class TransferFeatures:
    deliveries: Deliveries

    @lazy
    def _recent_ns(self) -> float:
        return self.deliveries.now_ns - min(_FIT_NS, self.deliveries.span_ns / 3) - 1

    @lazy
    def recent_bps(self) -> float:
        return self.deliveries.rate_bps(self._recent_ns, self.deliveries.now_ns)

    def bucket_at(self, rate_bps: float, held_ns: float) -> BucketFit | None:
        """The bucket that would be empty by now, if the transfer began faster than that rate."""
        deliveries, last = self.deliveries, slice(-1, None)
        curve = deliveries.time_ns, deliveries.total_bytes
        return token_bucket.fit(*curve, rate_bps + 1, last, deliveries.packet_bytes, held_ns)

    @lazy
    def burst(self) -> BucketFit | None:
        """A loss recovery holds bytes back for an RTT under load, and may take a second try."""
        rtt_ns = max(self.deliveries.rtt_ns + self.deliveries.queue_ns, self._longest_rtt_ns)
        return self.bucket_at(self.recent_bps, max(_HELD_NS, 2 * rtt_ns))

    @property
    def _longest_rtt_ns(self) -> int:
        return int(self.deliveries.readings.rtt_ns.max(initial=0))

    @property
    def burst_end_ns(self) -> int:
        return self.burst.empty_ns if self.burst else 0

    @lazy
    def window(self) -> SampleWindow:
        """The samples after any burst."""
        start = min(self.deliveries.between(self.burst_end_ns, 0).start, len(self.deliveries) - 1)
        return SampleWindow(self.deliveries.samples[start:], Traffic(is_tcp=True))

    @lazy
    def fit_span_ns(self) -> float:
        """It grows with the run, since longer steps tell jitter from cross traffic better."""
        deliveries, byte_ns = self.deliveries, BIT_NS / (self.recent_bps + 1)
        packets_ns = min(_FIT_PACKETS * deliveries.packet_bytes * byte_ns, _SLOW_FIT_NS)
        burst_end_ns = deliveries.now_ns - max(self.burst_end_ns, int(deliveries.time_ns[0]))
        min_ns = max(
            packets_ns,
            MIN_FIT_RTTS * deliveries.rtt_ns,
            burst_end_ns / 2 * (burst_end_ns > 2 * _FIT_NS),
        )
        return max(min(_FIT_NS, _FIT_BYTES * byte_ns), min_ns)

    @lazy
    def fit(self) -> RateFit | None:
        start_ns = self.deliveries.now_ns - self.fit_span_ns
        if start_ns < max(self.burst_end_ns, self.deliveries.time_ns[0]):
            return None
        return rate_fit.fit_between(self.deliveries, start_ns, self.deliveries.now_ns, STEPS)

    @lazy
    def is_steady(self) -> bool:
        if not (fit := self.fit):
            return False
        packet_ns = self.deliveries.packet_bytes * BIT_NS / fit.rate_bps
        allowed_ns = max(
            (_MAX_CROSS_SHARE * fit.step_ns * packet_ns) ** 0.5, _JITTER_NS, _CUT * packet_ns
        )
        max_unevenness = min(allowed_ns / fit.step_ns, _MAX_UNEVEN)
        max_unevenness = _MAX_UNEVEN if fit.rate_bps > _FAST_BPS else max_unevenness
        is_current = not self.burst or self.recent_bps > _STILL * fit.rate_bps
        return (
            is_current
            and fit.unevenness < max_unevenness
            and abs(fit.drift - 1) < _MAX_DRIFT + max_unevenness
        )

    @lazy
    def own_queue_ns(self) -> int:
        return queue_delay.standing_ns(self.deliveries, self.deliveries.now_ns - self.fit_span_ns)

    @lazy
    def drains(self) -> list[queue_delay.Drain]:
        return queue_delay.drains(self.deliveries)

    @property
    def lasting_drains(self) -> list[queue_delay.Drain]:
        return [drain for drain in self.drains if drain.end_ns - drain.start_ns > _LASTING_DRAIN_NS]

    @property
    def _min_queue_ns(self) -> float:
        return max(_QUEUE_NS, _QUEUE_PART * self.deliveries.rtt_ns)

    @lazy
    def shared_queue_ns(self) -> int:
        """The queueing delay of new connections, unless the sockets' RTTs show only a stall.

        One handshake is enough where those RTTs confirm it.
        """
        deliveries, longest_ns = self.deliveries, queue_delay.quantile_ns(self.deliveries, _LASTING)
        # On a fast link a window seldom exceeds the path by much, so half the wait must do.
        confirming_ns = self._min_queue_ns / (2 if self.recent_bps > _FAST_BPS else 1)
        is_refuted = longest_ns is not None and longest_ns < confirming_ns
        if is_refuted and not (self.own_queue_ns or deliveries.is_proxied):
            return 0
        single_ns = max(
            (delays_ns[0] for delays_ns in deliveries.handshake_delays_ns if delays_ns),
            default=0,
        )
        queue_ns = max(deliveries.queue_ns, min(single_ns, self.own_queue_ns))
        min_ns = max(
            self._min_queue_ns,
            queue_delay.min_standing_ns(deliveries, deliveries.now_ns - self.fit_span_ns),
        )
        return queue_ns if queue_ns > min_ns else 0

    @lazy
    def has_cross_traffic(self) -> bool:
        return cross_traffic.shares_the_queue(self.deliveries, self.burst_end_ns)

    @lazy
    def is_shared(self) -> bool:
        """Whether more connections took a larger share of a queue from cross traffic.

        A long first handshake is no sign without losses: a radio that saves power answers late too.
        """
        has_waited = cross_traffic.first_wait_ns(self.deliveries) > _QUEUE_NS + self._min_queue_ns
        was_held = any(
            lasting_drain.rate_bps < _HELD * self.recent_bps
            for lasting_drain in self.lasting_drains
        )
        met_a_queue = self.was_mostly_queued or (
            self.has_persistent_loss and (has_waited or was_held)
        )
        return self.deliveries.download.was_shared or (
            met_a_queue and cross_traffic.follows_connections(self.deliveries)
        )

    @property
    def queue_ns(self) -> int:
        return max(self.shared_queue_ns, self.own_queue_ns)

    @property
    def is_queued(self) -> bool:
        return self.queue_ns > 0

    @property
    def is_still_queued(self) -> bool:
        """Handshakes may have waited only during a burst, at a faster link."""
        return bool(self.own_queue_ns) if self.deliveries.readings.rtt_ns.any() else self.is_queued

    @lazy
    def was_mostly_queued(self) -> bool:
        """If not, the rate may have been the sender's for much of the run."""
        usual_ns = (
            None
            if self.deliveries.is_proxied
            else queue_delay.quantile_ns(self.deliveries, _MOSTLY)
        )
        return self.is_queued and (usual_ns is None or usual_ns > self._min_queue_ns)

    @lazy
    def connection_gain(self) -> float | None:
        """The rate of four connections over that of two, once all have got up to speed."""
        deliveries, first_data_ns = self.deliveries, self.deliveries.first_data_ns
        if len(first_data_ns) < MAX_CONNECTIONS:
            return None
        if deliveries.now_ns - first_data_ns[-1] < (span_ns := self.trial_ns):
            return None
        before = rate_fit.fit_between(
            deliveries, first_data_ns[2] - span_ns, first_data_ns[2], STEPS // 2
        )
        after = rate_fit.fit_between(
            deliveries, deliveries.now_ns - span_ns, deliveries.now_ns, STEPS // 2
        )
        if not (before and after):
            return None
        # Two may have been backing off just then. While they queued, they had their full share.
        early_bps = (
            lasting_drain.rate_bps
            for lasting_drain in self.lasting_drains
            if lasting_drain.end_ns < first_data_ns[2]
        )
        return after.rate_bps / max([before.rate_bps, *early_bps])

    @property
    def trial_ns(self) -> float:
        """Long enough for a connection to get its share."""
        return max(min(self.fit_span_ns, TRIAL_NS) / 2, MIN_FIT_RTTS * self.deliveries.rtt_ns)

    @lazy
    def has_persistent_loss(self) -> bool:
        """Whether losses went on after the first overshoot: in each of the last two thirds."""
        deliveries = self.deliveries
        marks_ns = deliveries.now_ns - deliveries.span_ns * np.array([2, 1, 0]) // 3
        return bool(deliveries.readings.lost_in(marks_ns).all())

    @lazy
    def others_bps(self) -> float:
        return cross_traffic.others_bps(self.deliveries)

    @lazy
    def is_in_slow_start(self) -> bool:
        """Whether each of the last RTTs carried clearly more than the one before."""
        deliveries = self.deliveries
        ends_ns = (deliveries.now_ns - back * deliveries.rtt_ns for back in range(3))
        last, before, first = (
            deliveries.rate_bps(end_ns - deliveries.rtt_ns, end_ns) for end_ns in ends_ns
        )
        is_growing = last > _GROWTH * before > _GROWTH**2 * first > 0
        return (
            deliveries.span_ns
            < (_MAX_SLOW_START_RTTS if is_growing else MIN_FIT_RTTS) * deliveries.rtt_ns
        )

    @property
    def is_cpu_bound(self) -> bool:
        return self.deliveries.idle_share < _MIN_IDLE_SHARE

    @lazy
    def variable_rate(self) -> VariableRate | None:
        """After slow start, which doubles the first window in each RTT until the path is full."""
        deliveries = self.deliveries
        first_bytes = INITIAL_WINDOW_PACKETS * deliveries.packet_bytes
        windows = self.recent_bps * deliveries.rtt_ns / BIT_NS / first_bytes
        rtts = max(MIN_FIT_RTTS, 2 + np.log2(1 + windows))
        rows = deliveries.between(
            deliveries.time_ns[0] + rtts * deliveries.rtt_ns, deliveries.now_ns
        )
        samples, modes = deliveries.samples, SampleWindow(deliveries.samples, Traffic()).modes
        return variable_rate.fit(samples.gap_ns[rows], samples.size_bytes[rows], modes)

    @property
    def span(self) -> Span:
        samples = self.window.samples
        return Span(int(samples.total_packets[-1]), *samples.time_ns[[0, -1]].tolist())

    def estimate(self, weight: float, rate_bps: float, error: float, note: Note) -> RateEstimate:
        return capacity(weight, rate_bps, error, self.span, note)

    @property
    def bucket(self) -> Bucket | None:
        """A transfer that tries to outrun a bucket either queues or loses packets."""
        return self.burst and self.burst.bucket(self.queue_ns * self.is_still_queued, True)
