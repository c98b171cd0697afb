"""A path's moments beside its capacity, with the views that the causes share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettimer.estimate.samples import BIT_NS, Array, lazy
from nettimer.passive.transfers.account import Account

FULL, _RADIO_FULL = 0.8, 0.5  # of the capacity; a radio's own rate dips below its mean
_ROOM = 0.7  # of a rate that the path is known to carry
_QUEUE_NS, _QUEUE_PART = 4_000_000, 0.1  # of the round trip: hosts and pacing add less
_DEEP_NS, _DEEP_PART = 20_000_000, 0.3  # Wi-Fi adds less to a moment's least round trip
_WINDOW_FULL = 0.9  # a sender holds back a last part-segment, and acks are matched roughly
_WINDOWS_A_TRIP = 0.6  # Wi-Fi and delayed acks stretch a round trip by less
_IDLE = 0.4  # of the time: losses and stalls idle a full line for less
_LOSSY = 0.001  # of the bytes: less would not hold TCP far below a home line
_FIRST_FLIGHT_BYTES = 14_600  # RFC 6928
_SLACK_TRIPS = 1  # a paced sender spreads its last flight over a round trip


class Blame(NamedTuple):
    """The moments that a cause explains, and its evidence in a sentence."""

    moments: Array
    evidence: str


def typical(values: Array, weights: Array) -> float:
    """The weighted median of those that are known; NaN if none is."""
    order = values.argsort()[: np.count_nonzero(values == values)]
    if not len(order):
        return np.nan
    total = weights[order].cumsum()
    return float(values[order[total.searchsorted(total[-1] / 2)]])


@dataclass(frozen=True)
class Scene:
    """Comparisons with NaN are false, so what is not known is evidence of nothing."""

    account: Account
    capacity_bps: Array | float  # at each moment; NaN if not measured
    carried_bps: float = 0  # a rate that the path is known to reach
    line_bps: Array | float = np.nan
    varies: bool = False
    has_cross_traffic: bool = False  # the packets' spacing shows it

    def __getitem__(self, name: str) -> Array:
        column: Array = self.account.moments[name]
        return column

    def typical(self, values: Array, among: Array | bool = True) -> float:
        return typical(
            values if among is True else np.where(among, values, np.nan), self["weight_ns"]
        )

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
        windows = self["rate_bps"] * (self.account.rtt_ns / BIT_NS) / (self["window_bytes"] + 1)
        mask: Array = self.is_window_full & (windows > _WINDOWS_A_TRIP)
        return mask

    @lazy
    def rtt_ns(self) -> Array:
        """A receiver with no room holds back its acks, which is no delay of the path's."""
        return np.where(self.is_unread, np.nan, self["rtt_ns"])

    @lazy
    def loaded_rtt_ns(self) -> float:
        return self.typical(self.rtt_ns)

    def _has_risen(self, rtt_ns: Array | float, least_ns: int, part: float) -> Array:
        idle_ns = self.account.rtt_ns
        mask: Array = np.greater(rtt_ns, idle_ns + max(least_ns, part * idle_ns))
        return mask

    @lazy
    def is_queued(self) -> bool:
        return bool(self._has_risen(self.loaded_rtt_ns, _QUEUE_NS, _QUEUE_PART))

    @lazy
    def is_calm(self) -> bool:
        return self.loaded_rtt_ns > 0 and not self.is_queued

    @lazy
    def is_deeply_queued(self) -> Array:
        return self._has_risen(self.rtt_ns, _DEEP_NS, _DEEP_PART)

    @lazy
    def is_full(self) -> Array:
        share = np.where(self.is_deeply_queued, _RADIO_FULL, FULL) if self.varies else FULL
        mask: Array = self["rate_bps"] >= share * np.fmin(self.capacity_bps, self.line_bps)
        return mask

    @lazy
    def has_room(self) -> Array:
        return self["rate_bps"] < _ROOM * np.fmax(self.capacity_bps, self.carried_bps)

    @lazy
    def pauses(self) -> Array:
        """The path lay idle for much of the time."""
        return self["idle_share"] > _IDLE

    @property
    def resent_share(self) -> float:
        return self.account.resent_bytes / max(self.account.sent_bytes, 1)

    @property
    def is_lossy(self) -> bool:
        return self.resent_share >= _LOSSY

    @lazy
    def start_ns(self) -> Array:
        """How long each moment's reply would take with its flight doubling every round trip."""
        trips: Array = np.log2(1 + self["reply_bytes"] / _FIRST_FLIGHT_BYTES) + _SLACK_TRIPS
        return trips * self.account.rtt_ns

    @lazy
    def is_brief(self) -> Array:
        """The reply was over by then, and the path had room or lay idle meanwhile."""
        is_quick = self["reply_ns"] <= self.start_ns
        waits = self.pauses | (self["reply_ns"] < self.account.rtt_ns)
        mask: Array = is_quick & (self.has_room | waits) & ~self.is_deeply_queued
        return mask
