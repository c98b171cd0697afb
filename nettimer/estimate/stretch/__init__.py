"""A stretch of samples, and the views of it that witnesses share. Each is worked out at most once.

A view describes the samples and draws no conclusion from them.
"""

import numpy as np

from nettimer.arrays import Array, approximate_median, differences, lazy
from nettimer.capacity import ReasonCode
from nettimer.estimate.stretch import backlog, bunches, spells, steady
from nettimer.estimate.stretch.backlog import Backlog
from nettimer.estimate.stretch.bunches import Bunching
from nettimer.estimate.stretch.modes import BROAD, SHARP, Mode, Pairs
from nettimer.estimate.stretch.spells import Spell
from nettimer.estimate.stretch.steady import Steady
from nettimer.flows.loss_events import Losses
from nettimer.models.delay import queue_delay_ns
from nettimer.models.thresholds import BUCKET_PACKETS, HOST_GAP_NS
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples

_COARSE = 0.35  # a tick of this share of a gap leaves pairs only two or three values
_TICK_WIDTH = 1.1  # a kernel must span the two values that a tick splits a gap between
_LOSS_SPELL_NS, _LOSS_SPELLS = 100_000_000, 5  # one overflow is repaired within fewer round trips
_SLOWER_SHARE = 0.22  # of the packets in a third of the time: a slowdown by half
_LOSSY = 0.02  # a queue that TCP fills drops less than this, and a policer more


class Stretch:
    def __init__(self, samples: Samples, traffic: Traffic) -> None:
        self.samples, self.traffic = samples, traffic
        self.count = int(np.count_nonzero(samples.is_contiguous))

    @lazy
    def known_bytes(self) -> Array:
        """Delivered so far, leaving out the samples whose bytes are not known."""
        total: Array = (self.samples.size_bytes * self.samples.is_contiguous).cumsum()
        return total

    @property
    def delivered_bytes(self) -> Array:
        """The same with all that was seen to arrive. Acks after a loss skip bytes that did not."""
        is_unsure = self.traffic.by_acks and self.traffic.losses
        return self.known_bytes if is_unsure else self.samples.total_bytes

    @lazy
    def tick_ns(self) -> int:
        return self.traffic.tick_ns or bunches.tick_ns(self.samples)

    @lazy
    def slack_ns(self) -> int:
        """What the two clocks may add to a delay."""
        return self.samples.sent_tick_ns + self.tick_ns

    @lazy
    def waited_ns(self) -> Array | None:
        delay_ns = self.samples.delay_ns
        return None if delay_ns is None else queue_delay_ns(self.samples.time_ns, delay_ns)

    @lazy
    def queued(self) -> Array | None:
        """Already waiting when the one before arrived."""
        if self.waited_ns is None:
            return None
        mask: Array = self.samples.is_contiguous & (
            self.waited_ns - self.slack_ns > self.samples.gap_ns
        )
        return mask

    @lazy
    def current(self) -> slice:
        """The last third of the time, if the path was slower then although packets were waiting."""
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
    def keeps_losing(self) -> bool:
        """Whether losses are common and go on, and are not one queue's overflow."""
        if not (losses := self.losses):
            return False
        lost_ns = losses.time_ns[losses.is_lost]
        spells = np.count_nonzero(differences(lost_ns // _LOSS_SPELL_NS))
        return bool(spells >= _LOSS_SPELLS and len(lost_ns) > _LOSSY * len(losses.is_lost))

    @lazy
    def pairs(self) -> Pairs:
        usable = self.samples.is_pair
        if self.waited_ns is not None:  # a packet that met no queue says nothing of any link
            usable = usable & (2 * (self.waited_ns + self.slack_ns) > self.samples.gap_ns)
        return Pairs(self.samples, usable)

    @lazy
    def usual_gap_ns(self) -> float:
        usable = self.pairs.usable if self.pairs.count else self.samples.is_contiguous
        return approximate_median(self.samples.gap_ns.compress(usable))

    @lazy
    def modes(self) -> list[Mode]:
        """Of the pairs, strongest first."""
        if self.tick_ns > _COARSE * self.usual_gap_ns:
            return []
        found = self.pairs.modes(max(SHARP, _TICK_WIDTH * self.tick_ns / self.usual_gap_ns))
        if self.tick_ns < HOST_GAP_NS:
            return found
        # A gap that one tick would move out of the kernel is the clock's, whatever bytes it holds.
        return [m for m in found if self.tick_ns < min(_COARSE, 2 * m.width) * m.gap_ns]

    @lazy
    def bunching(self) -> Bunching | None:
        """What made bunches of the arrivals, if their gaps are not a link's."""
        if self.modes:
            return bunches.behind(self.modes[0], self.tick_ns, self.traffic)
        if self.tick_ns > HOST_GAP_NS and self.tick_ns > _COARSE * self.usual_gap_ns:
            return Bunching(ReasonCode.COARSE_CLOCK, 0)
        return bunches.by_a_host(self.traffic) if self.usual_gap_ns < HOST_GAP_NS else None

    @lazy
    def bulk_mode(self) -> Mode | None:
        """The strongest mode of bulks that run from bunch to bunch."""
        if not self.bunching:
            return None
        bulks = bunches.lengthen(self.samples, self.bunching.inside_ns)
        return next(iter(Pairs(bulks, bulks.is_pair).modes(BROAD)), None)

    @lazy
    def backlog(self) -> Backlog | None:
        if self.queued is None:
            return None
        inside_ns = self.bunching.inside_ns if self.bunching else 0
        return backlog.fit(self.samples, self.queued, self.tick_ns, inside_ns)

    @lazy
    def queued_share(self) -> float:
        """Of the time. A sender's own bursts also queue for a moment, at any fast link."""
        gap_ns = self.samples.gap_ns
        return 0 if self.queued is None else float(gap_ns @ self.queued / (gap_ns.sum() + 1))

    @property
    def is_shared(self) -> bool:
        """Whether other traffic took a share of a standing queue."""
        return bool(self.backlog and self.backlog.slope.is_shared)

    @lazy
    def spells(self) -> list[Spell]:
        return spells.find(self.samples, self.samples.total_bytes)

    @lazy
    def steady(self) -> Steady | None:
        return steady.find(self.samples, bool(self.bunching))

    @lazy
    def common_steady(self) -> Steady | None:
        """The same, if it may hold for half of the bulks. That is ruled out cheaply."""
        return self.steady if steady.may_be_common(self.samples) else None
