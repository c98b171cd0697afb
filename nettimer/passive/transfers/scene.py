"""Many paths' moments beside their capacities, with the views that the causes share.

Every view has a value for each moment. Comparisons with NaN are false, so what is not known is
evidence of nothing.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.flows import groups
from nettimer.passive.transfers.ledger import Ledger
from nettimer.units import BIT_NS

FULL, _RADIO_FULL = 0.8, 0.5  # of the capacity; a radio's own rate dips below its mean
_ROOM = 0.7  # of a rate that the path is known to carry
_QUEUE_NS, _QUEUE_PART = 4_000_000, 0.1  # of the round trip: hosts and pacing add less
_DEEP_NS, _DEEP_PART = 20_000_000, 0.3  # Wi-Fi adds less to a moment's least round trip
_OWN_PACKETS = 2  # a packet's own time on the link is no queue, nor is that of its pair
_ONE_WAY = 2 / 3  # of the rise
_WINDOW_FULL = 0.9  # a sender holds back a last part-segment, and acks are matched roughly
_WINDOWS_A_TRIP = 0.6  # Wi-Fi and delayed acks stretch a round trip by less
_IDLE = 0.4  # of the time: losses and stalls idle a full line for less
_LOSSY = 0.001  # of the bytes: less would not hold TCP far below a home line
_MIN_LOSSES = 3  # round trips: fewer may be slow start overshooting a line that it had filled
_AGAIN, _FAR_BELOW = 2, 0.25  # enough where it never came within two doublings of the capacity
_MIN_FLIGHT = 0.25  # segments times the root of the loss; Mathis's model gives 1.22
_STARTING = 0.3  # growth by half each round trip, as with delayed acks, gives a third
_LEVEL = 0.04  # of the rate: a packet more or less in a moment


class Known(NamedTuple):
    """What the results say of the path at each moment. NaN is not known."""

    capacity_bps: Array
    line_bps: Array
    carried_bps: Array  # a rate that the path is known to reach
    available_bps: Array
    rivals_bps: Array  # the host's traffic with its other peers
    varies: Array
    is_policed: Array
    has_cross_traffic: Array  # the packets' spacing shows it

    @staticmethod
    def nothing(count: int) -> "Known":
        unknown, no = np.full(count, np.nan), np.zeros(count, bool)
        return Known(unknown, unknown, np.zeros(count), unknown, np.zeros(count), no, no, no)


class Scene:
    def __init__(self, ledger: Ledger, known: Known) -> None:
        self.ledger, self.known, self.capacity_bps = ledger, known, known.capacity_bps
        self.path, self.paths = ledger.moments["path"].astype(np.intp), len(ledger.totals)
        self.min_rtt_ns, self.is_rtt_idle = self.of_path("rtt_ns"), self.of_path("is_rtt_idle")
        self.narrowest_bps = np.fmin(known.capacity_bps, known.line_bps)

    def __getitem__(self, name: str) -> Array:
        column: Array = self.ledger.moments[name]
        return column

    def of_path(self, name: str) -> Array:
        column: Array = self.ledger.totals[name][self.path]
        return column

    def time_ns(self, among: Array) -> Array:
        """For each path."""
        return np.bincount(self.path, self["weight_ns"] * among, self.paths)

    @lazy
    def flowing_ns(self) -> Array:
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
        return self["fill"] >= _WINDOW_FULL

    @lazy
    def is_window_open(self) -> Array:
        return self["fill"] < _WINDOW_FULL

    @lazy
    def is_unread(self) -> Array:
        """The window had been wider, and the sender had filled what was left of it."""
        return self["shrunk_fill"] >= _WINDOW_FULL

    @lazy
    def is_window_bound(self) -> Array:
        """The window was full, and about one went through each idle round trip."""
        windows = self["rate_bps"] * (self.min_rtt_ns / BIT_NS) / (self["window_bytes"] + 1)
        mask: Array = self.is_window_full & (windows > _WINDOWS_A_TRIP)
        return mask

    @lazy
    def rtt_ns(self) -> Array:
        """A receiver with no room holds back its acks, which is no delay of the path's."""
        return np.where(self.is_unread, np.nan, self["rtt_ns"])

    @lazy
    def loaded_rtt_ns(self) -> Array:
        return self.typical(self.rtt_ns)

    @lazy
    def _packet_ns(self) -> Array:
        """A full packet's own time on the link."""
        packet_ns: Array = np.nan_to_num(
            self.of_path("segment_bytes") * BIT_NS / self.narrowest_bps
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
    def is_waiting(self) -> Array:
        """The same for the moment alone."""
        return self._has_risen(self.rtt_ns, _QUEUE_NS, _QUEUE_PART)

    @lazy
    def is_calm(self) -> Array:
        mask: Array = (self.loaded_rtt_ns > 0) & ~self.is_queued
        return mask

    @lazy
    def is_deeply_queued(self) -> Array:
        return self._has_risen(self.rtt_ns, _DEEP_NS, _DEEP_PART)

    @lazy
    def is_queued_back(self) -> Array:
        mask: Array = self["way_back_ns"] > _ONE_WAY * (self.rtt_ns - self.min_rtt_ns)
        return mask

    @lazy
    def is_queued_there(self) -> Array:
        mask: Array = self["way_back_ns"] < (1 - _ONE_WAY) * (self.rtt_ns - self.min_rtt_ns)
        return mask

    @lazy
    def is_full(self) -> Array:
        share = np.where(self.known.varies & self.is_deeply_queued, _RADIO_FULL, FULL)
        mask: Array = self["rate_bps"] >= share * self.narrowest_bps
        return mask

    @lazy
    def has_room(self) -> Array:
        mask: Array = self["rate_bps"] < _ROOM * np.fmax(self.capacity_bps, self.known.carried_bps)
        return mask

    @lazy
    def _top_bps(self) -> Array:
        top_bps = groups.quantile(self["rate_bps"], self.path, self.paths, 0.95, self["weight_ns"])
        return top_bps[self.path]

    @lazy
    def is_spare(self) -> Array:
        """Some of the path went unused: it lay idle, or carries well more at other times."""
        mask: Array = self["rate_bps"] < FULL * np.fmax(self._top_bps, self.capacity_bps)
        return mask | self.has_room | self.pauses

    @lazy
    def pauses(self) -> Array:
        """The path lay idle for much of the time."""
        return self["idle_share"] > _IDLE

    @lazy
    def is_starting(self) -> Array:
        """An even pace also adds much to a young reply, but has stopped multiplying."""
        rate_bps, is_busy = self["rate_bps"], self["idle_share"] == 0
        is_level = np.abs(np.diff(rate_bps)) < _LEVEL * rate_bps[1:]
        is_level &= is_busy[1:] & is_busy[:-1] & (np.diff(self.path) == 0)
        is_even = np.append(is_level, False) | np.append(False, is_level)
        mask: Array = (self["growth"] > _STARTING) & ~is_even[: len(rate_bps)]
        return mask

    @lazy
    def _resent_share(self) -> Array:
        share: Array = self.of_path("resent_bytes") / self.of_path("sent_bytes").clip(1)
        return share

    @lazy
    def is_lossy(self) -> Array:
        return self._resent_share >= _LOSSY

    @lazy
    def is_marked(self) -> Array:
        return self.of_path("marks") >= _MIN_LOSSES

    @lazy
    def loses_data(self) -> Array:
        """Again and again, and not only seemingly."""
        is_real = 2 * self.of_path("needless_bytes") < self.of_path("resent_bytes")
        least = np.where(self._top_bps < _FAR_BELOW * self.capacity_bps, _AGAIN, _MIN_LOSSES)
        mask: Array = is_real & (self.of_path("losses") >= least)
        return mask

    @lazy
    def is_held_by_resends(self) -> Array:
        """They have begun, and the flight is not far below what they allow."""
        trip_ns = self.min_rtt_ns + self._packet_ns
        flight = self["rate_bps"] * trip_ns / BIT_NS / self.of_path("segment_bytes").clip(1)
        mask: Array = (flight * self._resent_share**0.5 > _MIN_FLIGHT) & (self["has_resent"] != 0)
        return mask
