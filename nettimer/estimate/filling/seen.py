"""The views of a transfer that its witnesses and its plan share."""

from dataclasses import dataclass

import numpy as np

from nettimer.arrays import lazy
from nettimer.capacity import Bucket, BucketKind
from nettimer.estimate.filling import levels, sharing, waiting
from nettimer.estimate.filling.deliveries import MAX_CONNECTIONS, Deliveries
from nettimer.estimate.filling.levels import Level
from nettimer.estimate.testimony import Statement, Testimony, capacity, sustained
from nettimer.models.cellular import is_whole_ttis
from nettimer.models.modes import SHARP_WIDTH
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

STEPS = 16  # in a level: enough for a quantile of them to outvote a loss
# A level is this long, or on a fast line this large.
_LEVEL_NS, _LEVEL_BYTES = 900_000_000, 7_000_000
_LEVEL_PACKETS, _SLOW_LEVEL_NS = 500, 3_000_000_000  # so that one packet is little of a step
LEVEL_TRIPS = 4  # a sender changes its rate once a round trip
_QUEUE_NS, _QUEUE_PART = 5_000_000, 0.15  # of the round trip: less is a server's or Wi-Fi's own
# Other traffic with share u moves a step of k packets by about sqrt(u k) of them.
_MAX_WANDER = 0.01  # a tenth of the line, in small packets, as the earliest reads show it
_JITTER_NS = 500_000  # what Wi-Fi adds to the earliest read of a step
_CUT = 1.2  # packets: where a slot ends moves a step by about one
_MAX_UNEVEN = 0.04  # a radio's steps differ by more
_FAST_BPS = 300e6  # above it, the reader's own work may move the steps that much
_MAX_DRIFT = 0.03  # a sender that is still speeding up gains more
_STILL = 0.93  # of a level: with a last moment any slower, the burst is only now ending
_MIN_WAITED = 0.15  # of its time: a reader with less to spare may be the limit
_MIN_DEPTH_BYTES, _MIN_DEPTH_NS = 300_000, 150_000_000  # a repair or a stall releases less
_SPENT = 0.85  # of the depth: the rest may go in losses
TRIAL_NS = 900_000_000  # TCP behind a policer stalls for a quarter of this at a time
_MIN_MOVE = 0.08  # from step to step: other traffic on a wire averages out to less
_WIRE_SHARE, _WIRE_ABOVE = 0.3, 3  # pairs this common and under so many times the mean are a wire's
_GROWTH = 1.25  # slow start gains half or more in each round trip
_STARTING_TRIPS = 25  # by then it has reached any rate, and growth is chance
_LASTING, _MOSTLY = 0.8, 0.25  # quantiles of the waits: stalls, and slow start, take less of a run
_HELD = 0.8  # of the later rate: a full line of its own would have drained no slower
_LASTING_DRAIN_NS = 40_000_000  # an aggregate at either end is then little of its bytes
SAME_TRIAL = 0.2  # twice the connections would get twice as much of a lossy path
RADIO_STEP_NS = 500_000_000  # a fade lasts several


@dataclass(frozen=True)
class Seen:
    got: Deliveries

    @lazy
    def recent_bps(self) -> float:
        got = self.got
        return got.rate_bps(got.now_ns - min(_LEVEL_NS, got.span_ns / 3) - 1, got.now_ns)

    @lazy
    def burst(self) -> tuple[int, int] | None:
        """When a fast start ended, and the bytes that it gained on the later rate."""
        got = self.got
        earned_bytes = (got.time_ns - got.time_ns[0]) * (self.recent_bps / BIT_NS)
        lead_bytes = got.total_bytes - earned_bytes
        depth_bytes = lead_bytes[-1]
        if depth_bytes < max(_MIN_DEPTH_BYTES, _MIN_DEPTH_NS * self.recent_bps / BIT_NS):
            return None
        return int(got.time_ns[(lead_bytes > _SPENT * depth_bytes).argmax()]), round(depth_bytes)

    @property
    def since_ns(self) -> int:
        return self.burst[0] if self.burst else 0

    @lazy
    def window(self) -> SampleWindow:
        """After any burst."""
        start = min(self.got.between(self.since_ns, 0).start, len(self.got) - 1)
        return SampleWindow(self.got.samples[start:], Traffic(is_tcp=True))

    @lazy
    def level_ns(self) -> float:
        """It grows with the run, since longer steps tell jitter from other traffic better."""
        got, byte_ns = self.got, BIT_NS / (self.recent_bps + 1)
        packets_ns = min(_LEVEL_PACKETS * got.packet_bytes * byte_ns, _SLOW_LEVEL_NS)
        since_ns = got.now_ns - max(self.since_ns, int(got.time_ns[0]))
        min_ns = max(
            packets_ns, LEVEL_TRIPS * got.rtt_ns, since_ns / 2 * (since_ns > 2 * _LEVEL_NS)
        )
        return max(min(_LEVEL_NS, _LEVEL_BYTES * byte_ns), min_ns)

    @lazy
    def level(self) -> Level | None:
        start_ns = self.got.now_ns - self.level_ns
        if start_ns < max(self.since_ns, self.got.time_ns[0]):
            return None
        return levels.between(self.got, start_ns, self.got.now_ns, STEPS)

    @lazy
    def is_steady(self) -> bool:
        if not (level := self.level):
            return False
        packet_ns = self.got.packet_bytes * BIT_NS / level.rate_bps
        allowed_ns = max(
            (_MAX_WANDER * level.step_ns * packet_ns) ** 0.5, _JITTER_NS, _CUT * packet_ns
        )
        most = min(allowed_ns / level.step_ns, _MAX_UNEVEN)
        most = _MAX_UNEVEN if level.rate_bps > _FAST_BPS else most
        is_current = not self.burst or self.recent_bps > _STILL * level.rate_bps
        return is_current and level.unevenness < most and abs(level.drift - 1) < _MAX_DRIFT + most

    @lazy
    def own_queue_ns(self) -> int:
        return waiting.standing_ns(self.got, self.got.now_ns - self.level_ns)

    @lazy
    def drains(self) -> list[waiting.Drain]:
        return waiting.drains(self.got)

    @property
    def lasting_drains(self) -> list[waiting.Drain]:
        return [each for each in self.drains if each.end_ns - each.start_ns > _LASTING_DRAIN_NS]

    @property
    def _min_queue_ns(self) -> float:
        return max(_QUEUE_NS, _QUEUE_PART * self.got.rtt_ns)

    @lazy
    def shared_queue_ns(self) -> int:
        """What new connections waited, unless the sockets show that it was only a stall.

        One handshake will do where they bear it out.
        """
        got, longest_ns = self.got, waiting.quantile_ns(self.got, _LASTING)
        # On a fast line a window seldom exceeds the path by much, so half the wait must do.
        borne_ns = self._min_queue_ns / (2 if self.recent_bps > _FAST_BPS else 1)
        is_refuted = longest_ns is not None and longest_ns < borne_ns
        if is_refuted and not (self.own_queue_ns or got.is_split):
            return 0
        single_ns = max((each[0] for each in got.added_ns if each), default=0)
        queue_ns = max(got.queue_ns, min(single_ns, self.own_queue_ns))
        min_ns = max(self._min_queue_ns, waiting.min_standing_ns(got, got.now_ns - self.level_ns))
        return queue_ns if queue_ns > min_ns else 0

    @lazy
    def is_a_share(self) -> bool:
        """Whether others gave way to more connections, in a queue.

        A wait before the load is no sign without losses: a radio that saves power answers late too.
        """
        has_waited = sharing.first_wait_ns(self.got) > _QUEUE_NS + self._min_queue_ns
        was_held = any(each.rate_bps < _HELD * self.recent_bps for each in self.lasting_drains)
        met_a_queue = self.was_mostly_queued or (
            self.has_persistent_loss and (has_waited or was_held)
        )
        return self.got.earlier.was_shared or (
            met_a_queue and sharing.follows_connections(self.got)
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
        return bool(self.own_queue_ns) if self.got.readings.rtt_ns.any() else self.is_queued

    @lazy
    def was_mostly_queued(self) -> bool:
        """If not, the rate may have been the sender's for much of the run."""
        usual_ns = None if self.got.is_split else waiting.quantile_ns(self.got, _MOSTLY)
        return self.is_queued and (usual_ns is None or usual_ns > self._min_queue_ns)

    @lazy
    def gain(self) -> float | None:
        """What four connections got over what two did, once they have had their chance."""
        got, joined_ns = self.got, self.got.joined_ns
        if len(joined_ns) < MAX_CONNECTIONS:
            return None
        if got.now_ns - joined_ns[-1] < (span_ns := self.trial_ns):
            return None
        before = levels.between(got, joined_ns[2] - span_ns, joined_ns[2], STEPS // 2)
        after = levels.between(got, got.now_ns - span_ns, got.now_ns, STEPS // 2)
        if not (before and after):
            return None
        # Two may have been backing off just then. While they queued, they had their full share.
        early_bps = (each.rate_bps for each in self.lasting_drains if each.end_ns < joined_ns[2])
        return after.rate_bps / max([before.rate_bps, *early_bps])

    @property
    def trial_ns(self) -> float:
        """Long enough for a connection to get its share."""
        return max(min(self.level_ns, TRIAL_NS) / 2, LEVEL_TRIPS * self.got.rtt_ns)

    @lazy
    def has_persistent_loss(self) -> bool:
        """Whether losses went on after the first overshoot: in each of the last two thirds."""
        got = self.got
        marks_ns = got.now_ns - got.span_ns * np.array([2, 1, 0]) // 3
        return bool(got.readings.lost_in(marks_ns).all())

    @lazy
    def others_bps(self) -> float:
        return sharing.others_bps(self.got)

    @lazy
    def is_starting(self) -> bool:
        """Whether each of the last round trips carried clearly more than the one before."""
        got = self.got
        ends_ns = (got.now_ns - back * got.rtt_ns for back in range(3))
        last, before, first = (got.rate_bps(end_ns - got.rtt_ns, end_ns) for end_ns in ends_ns)
        is_growing = last > _GROWTH * before > _GROWTH**2 * first > 0
        return got.span_ns < (_STARTING_TRIPS if is_growing else LEVEL_TRIPS) * got.rtt_ns

    @property
    def is_reader_bound(self) -> bool:
        return self.got.waited_share < _MIN_WAITED

    @lazy
    def is_moving(self) -> bool:
        """Whether the rate moves from moment to moment, and no wire's pairs show a link."""
        got = self.got
        steps = got.span_ns // RADIO_STEP_NS
        level = levels.between(got, got.time_ns[0], got.now_ns, steps) if steps > 3 else None
        return bool(level and level.unevenness > _MIN_MOVE) and not any(
            top.width <= SHARP_WIDTH
            and top.share > _WIRE_SHARE
            and top.rate_bps < _WIRE_ABOVE * got.rate_bps(got.time_ns[0], got.now_ns)
            and not is_whole_ttis(top.gap_ns)
            for top in SampleWindow(got.samples, self.window.traffic).modes[:1]
        )

    def told(self, weight: float, rate_bps: float, error: float, sentence: str) -> Testimony:
        samples = self.window.samples
        span = Span(int(samples.total_packets[-1]), *samples.time_ns[[0, -1]].tolist())
        return capacity(weight, rate_bps, error, span, sentence)

    def as_a_bucket(self, told: Testimony, kind: BucketKind) -> Statement:
        assert self.burst
        # Its later half: the first is TCP's slow start.
        got, (end_ns, depth_bytes) = self.got, self.burst
        half_ns = got.time_ns[got.total_bytes.searchsorted(depth_bytes / 3)]
        peak_bps = got.rate_bps(half_ns, end_ns) if end_ns > half_ns else None
        return sustained(told, Bucket(kind, depth_bytes), peak_bps)
