"""The witnesses that only a download has, since it wanted to go faster and could add connections.

A rate that holds while a queue stands is the line's; one that doubles with the connections is a
server's, or that of random loss. A steady share beside other downloads passes for the line.
"""

from dataclasses import dataclass

import numpy as np

from nettimer.active.download import levels
from nettimer.active.download.levels import Level
from nettimer.active.download.reads import MOST_CONNECTIONS, Reads
from nettimer.estimate.finding import Bucket, BucketKind, Doubt, Varies
from nettimer.estimate.samples import BIT_NS, Traffic, lazy, middle
from nettimer.estimate.stretch import Stretch
from nettimer.estimate.stretch.modes import SHARP
from nettimer.estimate.testimony import (
    DECISIVE,
    EXPLAINS,
    FAIR,
    Claim,
    Silence,
    Span,
    Statement,
    Testimony,
    capacity,
    final,
    sustained,
)
from nettimer.estimate.witnesses.radio import is_a_turn

_STEPS = 16  # in a level: enough for a quantile of them to outvote a loss
# A level is this long, or on a fast line this large.
_LEVEL_NS, _LEVEL_BYTES = 900_000_000, 7_000_000
_LEVEL_PACKETS, _SLOW_LEVEL_NS = 500, 3_000_000_000  # so that one packet is little of a step
_LEVEL_TRIPS = 4  # a sender changes its rate once a round trip
_QUEUE_NS, _QUEUE_PART = 5_000_000, 0.15  # of the round trip: less is a server's or Wi-Fi's own
# Other traffic with share u moves a step of k packets by about sqrt(u k) of them.
_MOST_WANDER = 0.01  # a tenth of the line, in small packets, as the earliest reads show it
_JITTER_NS = 500_000  # what Wi-Fi adds to the earliest read of a step
_CUT = 1.2  # packets: where a slot ends moves a step by about one
_MOST_UNEVEN = 0.04  # a radio's steps differ by more
_FAST_BPS = 300e6  # above it, the reader's own work may move the steps that much
_MOST_DRIFT = 0.03  # a sender that is still speeding up gains more
_STILL = 0.93  # of a level: with a last moment any slower, the burst is only now ending
_LEAST_WAITED = 0.15  # of its time: a reader with less to spare may be the limit
_LEAST_DEPTH_BYTES, _LEAST_DEPTH_NS = 300_000, 150_000_000  # a repair or a stall releases less
_SPENT = 0.85  # of the depth: the rest may go in losses
TRIAL_NS = 900_000_000  # TCP behind a policer stalls for a quarter of this at a time
_SAME_TRIAL = 0.2  # twice the connections would get twice as much of a lossy path
POLICED_QUEUE_NS = 20_000_000  # a burst may queue for less at the faster link
RADIO_NS, _RADIO_STEP_NS = 4_500_000_000, 500_000_000  # several fades, each several steps
_DEEP_BYTES, _BOOST = 1_500_000, 2.2  # a radio's good first second seldom gains so much, so fast
_AFTER_PART = 0.7  # of the run, long after any such burst
_LEAST_MOVE = 0.08  # from step to step: other traffic on a wire averages out to less
_WIRE_SHARE, _WIRE_ABOVE = 0.3, 3  # pairs this common and under so many times the mean are a wire's
_ERROR, _POLICED_ERROR, _RADIO_ERROR = 0.025, 0.06, 0.15  # header sizes; stalls; idle good spells


@dataclass(frozen=True)
class Seen:
    """Views of the reads that these witnesses and the plan share."""

    reads: Reads

    @lazy
    def recent_bps(self) -> float:
        reads = self.reads
        return reads.rate_bps(reads.now_ns - min(_LEVEL_NS, reads.span_ns / 3) - 1, reads.now_ns)

    @lazy
    def burst(self) -> tuple[int, int] | None:
        """When a fast start ended, and the bytes that it gained on the later rate."""
        reads = self.reads
        earned_bytes = (reads.time_ns - reads.time_ns[0]) * (self.recent_bps / BIT_NS)
        lead_bytes = reads.total_bytes - earned_bytes
        depth_bytes = lead_bytes[-1]
        if depth_bytes < max(_LEAST_DEPTH_BYTES, _LEAST_DEPTH_NS * self.recent_bps / BIT_NS):
            return None
        return int(reads.time_ns[(lead_bytes > _SPENT * depth_bytes).argmax()]), round(depth_bytes)

    @property
    def since_ns(self) -> int:
        return self.burst[0] if self.burst else 0

    @lazy
    def stretch(self) -> Stretch:
        """After any burst."""
        start = min(self.reads.between(self.since_ns, 0).start, len(self.reads) - 1)
        return Stretch(self.reads.samples[start:], Traffic(is_tcp=True))

    @lazy
    def level_ns(self) -> float:
        """It grows with the run, since longer steps tell jitter from other traffic better."""
        reads, byte_ns = self.reads, BIT_NS / (self.recent_bps + 1)
        packets_ns = min(_LEVEL_PACKETS * reads.packet_bytes * byte_ns, _SLOW_LEVEL_NS)
        since_ns = reads.now_ns - max(self.since_ns, int(reads.time_ns[0]))
        least_ns = max(
            packets_ns, _LEVEL_TRIPS * reads.rtt_ns, since_ns / 2 * (since_ns > 2 * _LEVEL_NS)
        )
        return max(min(_LEVEL_NS, _LEVEL_BYTES * byte_ns), least_ns)

    @lazy
    def level(self) -> Level | None:
        start_ns = self.reads.now_ns - self.level_ns
        if start_ns < max(self.since_ns, self.reads.time_ns[0]):
            return None
        return levels.between(self.reads, start_ns, self.reads.now_ns, _STEPS)

    @lazy
    def is_steady(self) -> bool:
        if not (level := self.level):
            return False
        packet_ns = self.reads.packet_bytes * BIT_NS / level.rate_bps
        allowed_ns = max(
            (_MOST_WANDER * level.step_ns * packet_ns) ** 0.5, _JITTER_NS, _CUT * packet_ns
        )
        most = min(allowed_ns / level.step_ns, _MOST_UNEVEN)
        most = _MOST_UNEVEN if level.rate_bps > _FAST_BPS else most
        is_current = not self.burst or self.recent_bps > _STILL * level.rate_bps
        return is_current and level.unevenness < most and abs(level.drift - 1) < _MOST_DRIFT + most

    @property
    def is_queued(self) -> bool:
        return self.reads.queue_ns > max(_QUEUE_NS, _QUEUE_PART * self.reads.rtt_ns)

    @property
    def is_reader_bound(self) -> bool:
        return self.reads.waited_share < _LEAST_WAITED

    @lazy
    def is_moving(self) -> bool:
        """Whether the rate moves from moment to moment, and no wire's pairs show a link."""
        reads = self.reads
        steps = reads.span_ns // _RADIO_STEP_NS
        level = levels.between(reads, reads.time_ns[0], reads.now_ns, steps) if steps > 3 else None
        return bool(level and level.unevenness > _LEAST_MOVE) and not any(
            top.width <= SHARP
            and top.share > _WIRE_SHARE
            and top.rate_bps < _WIRE_ABOVE * reads.rate_bps(reads.time_ns[0], reads.now_ns)
            and not is_a_turn(top.gap_ns)
            for top in Stretch(reads.samples, self.stretch.traffic).modes[:1]
        )

    def told(self, weight: float, rate_bps: float, error: float, sentence: str) -> Testimony:
        samples = self.stretch.samples
        span = Span(int(samples.total_packets[-1]), *samples.time_ns[[0, -1]].tolist())
        return capacity(weight, rate_bps, error, span, sentence)

    def as_a_bucket(self, told: Testimony, kind: BucketKind) -> Statement:
        assert self.burst
        # Its later half: the first is TCP's slow start.
        reads, (end_ns, depth_bytes) = self.reads, self.burst
        half_ns = reads.time_ns[reads.total_bytes.searchsorted(depth_bytes / 3)]
        peak_bps = reads.rate_bps(half_ns, end_ns) if end_ns > half_ns else None
        return sustained(told, Bucket(kind, depth_bytes), peak_bps)


def held(seen: Seen) -> Statement:
    """One rate, while the download's own later handshakes waited in a queue."""
    if seen.is_reader_bound:
        return Silence("This computer was reading all the time.", Doubt.READER)
    if not (seen.level and seen.is_steady):
        doubt = Doubt.CROSS_TRAFFIC if seen.is_queued else Doubt.PACED
        return Silence("The rate did not hold steady.", doubt)
    rate_bps = seen.level.rate_bps
    if not seen.is_queued:
        joined_ns = seen.reads.joined_ns
        if len(joined_ns) < MOST_CONNECTIONS or rate_bps > (1 + _SAME_TRIAL) * seen.reads.rate_bps(
            joined_ns[2] - TRIAL_NS / 3, joined_ns[2]
        ):
            return Silence("No queue built up, so the server may have set the rate.", Doubt.PACED)
        sentence = "More connections got no more than {rate}, but no queue built up."
        return [seen.told(FAIR, rate_bps, _ERROR, sentence)._replace(claim=Claim.GUESS)]
    sentence = (
        f"The download held {{rate}}, and waited {seen.reads.queue_ns / 1e6:.0f} ms in a queue."
    )
    told = seen.told(DECISIVE if seen.burst else EXPLAINS, rate_bps, _ERROR, sentence)
    return seen.as_a_bucket(told, BucketKind.SHAPER) if seen.burst else final(told)


def trial_ns(seen: Seen) -> int | None:
    """When the last connections joined, if that was well after a burst."""
    joined_ns = seen.reads.joined_ns
    is_tried = seen.burst and len(joined_ns) == MOST_CONNECTIONS
    return joined_ns[-1] if is_tried and joined_ns[2] > seen.since_ns + TRIAL_NS / 2 else None


def policed(seen: Seen) -> Statement:
    """After a burst, one mean rate however many connections ask, and no queue."""
    reads, turn_ns = seen.reads, trial_ns(seen)
    if not turn_ns or reads.now_ns < turn_ns + TRIAL_NS or seen.is_reader_bound:
        return Silence("No burst was followed by more connections.")
    before = levels.between(reads, seen.since_ns, reads.joined_ns[2], _STEPS // 4)
    after = levels.between(reads, turn_ns, reads.now_ns, _STEPS // 4)
    whole = levels.between(reads, seen.since_ns, reads.now_ns, _STEPS // 2)
    if not (before and after and whole) or abs(after.rate_bps / before.rate_bps - 1) > _SAME_TRIAL:
        return Silence("After the burst, the rate followed the number of connections.")
    if reads.queue_ns > POLICED_QUEUE_NS:
        return Silence("A queue built up, so nothing merely dropped the excess.")
    sentence = "After a burst, two connections or four got {rate}, with no queue: a policer."
    return seen.as_a_bucket(
        seen.told(DECISIVE, whole.rate_bps, _POLICED_ERROR, sentence), BucketKind.POLICER
    )


def _after_a_bucket(seen: Seen) -> Statement | None:
    """Repairs can keep a shaper's rate from looking steady. Its mean leaves out the burst."""
    reads = seen.reads
    mean_bps = _mean_bps(reads, reads.now_ns - _AFTER_PART * reads.span_ns)
    lead_bytes = reads.total_bytes - (reads.time_ns - reads.time_ns[0]) * (mean_bps / BIT_NS)
    if (depth_bytes := round(lead_bytes[-1])) < _DEEP_BYTES:
        return None
    half_ns = reads.time_ns[(lead_bytes > depth_bytes / 2).argmax()]
    if reads.rate_bps(reads.time_ns[0], half_ns) < _BOOST * mean_bps:
        return None
    sentence = "After a burst, the download averaged {rate} while a queue stood."
    told = seen.told(EXPLAINS, mean_bps, _POLICED_ERROR, sentence)
    return sustained(told, Bucket(BucketKind.SHAPER, depth_bytes), None)


def _mean_bps(reads: Reads, start_ns: float) -> float:
    """It ends where no bytes were waiting behind a lost packet."""
    last = reads.between(reads.now_ns - TRIAL_NS, reads.now_ns)
    mean_bps = reads.rate_bps(start_ns, reads.now_ns)
    if len(lead_bits := 8 * reads.total_bytes[last] - reads.time_ns[last] * (mean_bps / 1e9)):
        return reads.rate_bps(start_ns, reads.time_ns[last][lead_bits.argmax()])
    return mean_bps


def moving(seen: Seen) -> Statement:
    """A queue that drains at a rate that moves, as a radio's does."""
    reads = seen.reads
    if reads.span_ns < RADIO_NS or seen.is_reader_bound or not (seen.is_queued and seen.is_moving):
        return Silence("No queue was followed for long at a moving rate.")
    if seen.is_steady:
        return Silence("The rate has settled.")
    if shaped := _after_a_bucket(seen):
        return shaped
    start_ns = reads.time_ns[0] + _LEVEL_TRIPS * reads.rtt_ns
    ends_ns = np.arange(start_ns + 10**9, reads.now_ns, _RADIO_STEP_NS)
    seconds_bps = np.array([reads.rate_bps(end_ns - 10**9, end_ns) for end_ns in ends_ns])
    if not len(seconds_bps):
        return Silence("The round trips were too long to follow the rate.")
    sentence = "While a queue stood, the line's own rate moved around {rate}."
    told = seen.told(EXPLAINS, _mean_bps(reads, start_ns), _RADIO_ERROR, sentence)
    low_bps, high_bps = middle(seconds_bps, 0.1), middle(seconds_bps, 0.9)
    varies = Varies(round(min(low_bps, told.low_bps)), round(max(high_bps, told.high_bps)))
    return final(told._replace(varies=varies))
