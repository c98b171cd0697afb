"""Many paths' intervals beside their capacities, with the features that the causes share.

Every feature has a value for each interval. Comparisons with NaN are false, so what is not known
is evidence of nothing.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.diagnosis.stats import TransferStats
from nettimer.flows import groups
from nettimer.units import BIT_NS

FULL, _RADIO_FULL = 0.8, 0.5  # of the capacity; a radio's own rate dips below its mean
_HEADROOM = 0.7  # of a rate that the path is known to carry
_QUEUE_NS, _QUEUE_PART = 4_000_000, 0.1  # of the RTT: hosts and pacing add less
_DEEP_NS, _DEEP_PART = 20_000_000, 0.3  # Wi-Fi adds less to an interval's least RTT
_OWN_PACKETS = 2  # a packet's own time on the link is no queue, nor is that of its pair
_ONE_WAY = 2 / 3  # of the rise
_WINDOW_FULL = 0.9  # a sender holds back a last part-segment, and acks are matched roughly
_MIN_WINDOWS_PER_RTT = 0.6  # Wi-Fi and delayed acks lengthen an RTT by less
_IDLE = 0.4  # of the time: losses and stalls idle a saturated link for less
_LOSSY = 0.001  # of the bytes: less would not hold TCP far below a home link
_MIN_LOSSES = 3  # RTTs: fewer may be slow start overshooting a link that it had filled
# Enough where it never came within two doublings of the capacity.
_MIN_LOSSES_FAR_BELOW, _FAR_BELOW = 2, 0.25
_MIN_FLIGHT = 0.25  # segments times the root of the loss; Mathis's model gives 1.22
_SLOW_START_GROWTH = 0.3  # growth by half each RTT, as with delayed acks, gives a third
_LEVEL = 0.04  # of the rate: a packet more or less in an interval


class PathFacts(NamedTuple):
    """What the results say of the path at each interval. NaN is not known."""

    capacity_bps: Array
    access_link_bps: Array
    lower_bound_bps: Array  # a rate that the path is known to reach
    available_bps: Array
    host_traffic_bps: Array  # the host's traffic with its other peers
    varies: Array
    is_policed: Array
    has_cross_traffic: Array  # the packets' spacing shows it

    @staticmethod
    def unknown(count: int) -> "PathFacts":
        unknown, no = np.full(count, np.nan), np.zeros(count, bool)
        return PathFacts(unknown, unknown, np.zeros(count), unknown, np.zeros(count), no, no, no)


class IntervalFeatures:
    def __init__(self, stats: TransferStats, facts: PathFacts) -> None:
        self.stats, self.facts, self.capacity_bps = stats, facts, facts.capacity_bps
        self.path, self.paths = stats.intervals["path"].astype(np.intp), len(stats.totals)
        self.min_rtt_ns, self.is_rtt_idle = (
            self.path_total("rtt_ns"),
            self.path_total("is_rtt_idle"),
        )
        self.bottleneck_bps = np.fmin(facts.capacity_bps, facts.access_link_bps)

    def __getitem__(self, name: str) -> Array:
        column: Array = self.stats.intervals[name]
        return column

    def path_total(self, name: str) -> Array:
        column: Array = self.stats.totals[name][self.path]
        return column

    def time_ns(self, among: Array) -> Array:
        """For each path."""
        return np.bincount(self.path, self["weight_ns"] * among, self.paths)

    @lazy
    def active_ns(self) -> Array:
        return self.time_ns(np.ones(len(self.path)))

    def median(self, values: Array, among: Array | bool = True) -> Array:
        """For each path, weighted by time."""
        wanted = np.where(among, values, np.nan)
        return groups.quantile(wanted, self.path, self.paths, weights=self["weight_ns"])

    def typical(self, values: Array) -> Array:
        return self.median(values)[self.path]

    def mean(self, values: Array, among: Array) -> Array:
        mean: Array = self.time_ns(values * among) / self.time_ns(among).clip(1)
        return mean[self.path]

    @lazy
    def is_window_full(self) -> Array:
        return self["window_fill"] >= _WINDOW_FULL

    @lazy
    def is_window_open(self) -> Array:
        return self["window_fill"] < _WINDOW_FULL

    @lazy
    def is_receiver_limited(self) -> Array:
        """The window had been wider, and the sender had filled what was left of it."""
        return self["shrunk_window_fill"] >= _WINDOW_FULL

    @lazy
    def is_window_limited(self) -> Array:
        """The receive window was full, and about one went through per minimum RTT."""
        windows = self["rate_bps"] * (self.min_rtt_ns / BIT_NS) / (self["window_bytes"] + 1)
        mask: Array = self.is_window_full & (windows > _MIN_WINDOWS_PER_RTT)
        return mask

    @lazy
    def rtt_ns(self) -> Array:
        """A receiver with no room holds back its acks, which is no delay of the path's."""
        return np.where(self.is_receiver_limited, np.nan, self["rtt_ns"])

    @lazy
    def loaded_rtt_ns(self) -> Array:
        return self.typical(self.rtt_ns)

    @lazy
    def _packet_ns(self) -> Array:
        """A full packet's own time on the link."""
        packet_ns: Array = np.nan_to_num(
            self.path_total("segment_bytes") * BIT_NS / self.bottleneck_bps
        )
        return packet_ns

    def _has_risen(self, rtt_ns: Array, min_ns: int, part: float) -> Array:
        rise_ns = np.maximum(_OWN_PACKETS * self._packet_ns, part * self.min_rtt_ns)
        mask: Array = rtt_ns > self.min_rtt_ns + np.maximum(min_ns, rise_ns)
        return mask

    @lazy
    def is_queued(self) -> Array:
        return self._has_risen(self.loaded_rtt_ns, _QUEUE_NS, _QUEUE_PART)

    @lazy
    def has_queue_now(self) -> Array:
        """`is_queued` for the interval alone."""
        return self._has_risen(self.rtt_ns, _QUEUE_NS, _QUEUE_PART)

    @lazy
    def has_no_queue(self) -> Array:
        mask: Array = (self.loaded_rtt_ns > 0) & ~self.is_queued
        return mask

    @lazy
    def is_deeply_queued(self) -> Array:
        return self._has_risen(self.rtt_ns, _DEEP_NS, _DEEP_PART)

    @lazy
    def has_ack_path_queue(self) -> Array:
        mask: Array = self["ack_path_delay_ns"] > _ONE_WAY * (self.rtt_ns - self.min_rtt_ns)
        return mask

    @lazy
    def has_forward_queue(self) -> Array:
        mask: Array = self["ack_path_delay_ns"] < (1 - _ONE_WAY) * (self.rtt_ns - self.min_rtt_ns)
        return mask

    @lazy
    def is_full(self) -> Array:
        share = np.where(self.facts.varies & self.is_deeply_queued, _RADIO_FULL, FULL)
        mask: Array = self["rate_bps"] >= share * self.bottleneck_bps
        return mask

    @lazy
    def has_headroom(self) -> Array:
        mask: Array = self["rate_bps"] < _HEADROOM * np.fmax(
            self.capacity_bps, self.facts.lower_bound_bps
        )
        return mask

    @lazy
    def _top_bps(self) -> Array:
        top_bps = groups.quantile(self["rate_bps"], self.path, self.paths, 0.95, self["weight_ns"])
        return top_bps[self.path]

    @lazy
    def has_unused_capacity(self) -> Array:
        """Some of the path went unused: it lay idle, or carries well more at other times."""
        mask: Array = self["rate_bps"] < FULL * np.fmax(self._top_bps, self.capacity_bps)
        return mask | self.has_headroom | self.is_often_idle

    @lazy
    def rate_spread(self) -> Array:
        """How far the rate usually is from its median."""
        return self.typical(np.abs(self["rate_bps"] / (self.typical(self["rate_bps"]) + 1) - 1))

    @lazy
    def is_often_idle(self) -> Array:
        """The path lay idle for much of the time."""
        return self["idle_share"] > _IDLE

    @lazy
    def is_in_slow_start(self) -> Array:
        """An even pace also adds much to a young reply, but has stopped multiplying."""
        rate_bps, is_busy = self["rate_bps"], self["idle_share"] == 0
        is_level = np.abs(np.diff(rate_bps)) < _LEVEL * rate_bps[1:]
        is_level &= is_busy[1:] & is_busy[:-1] & (np.diff(self.path) == 0)
        is_even = np.append(is_level, False) | np.append(False, is_level)
        mask: Array = (self["growth"] > _SLOW_START_GROWTH) & ~is_even[: len(rate_bps)]
        return mask

    @lazy
    def _retransmitted_share(self) -> Array:
        share: Array = self.path_total("retransmitted_bytes") / self.path_total("sent_bytes").clip(
            1
        )
        return share

    @lazy
    def is_lossy(self) -> Array:
        return self._retransmitted_share >= _LOSSY

    @lazy
    def has_ecn_marks(self) -> Array:
        return self.path_total("ecn_marks") >= _MIN_LOSSES

    @lazy
    def has_real_loss(self) -> Array:
        """Repeated losses, whose retransmissions were mostly not spurious."""
        is_real = 2 * self.path_total("spurious_bytes") < self.path_total("retransmitted_bytes")
        min_losses = np.where(
            self._top_bps < _FAR_BELOW * self.capacity_bps, _MIN_LOSSES_FAR_BELOW, _MIN_LOSSES
        )
        mask: Array = is_real & (self.path_total("losses") >= min_losses)
        return mask

    @lazy
    def is_limited_by_retransmissions(self) -> Array:
        """They have begun, and the flight is not far below Mathis's limit."""
        unqueued_rtt_ns = self.min_rtt_ns + self._packet_ns
        flight = (
            self["rate_bps"] * unqueued_rtt_ns / BIT_NS / self.path_total("segment_bytes").clip(1)
        )
        mask: Array = (flight * self._retransmitted_share**0.5 > _MIN_FLIGHT) & (
            self["has_retransmitted"] != 0
        )
        return mask
