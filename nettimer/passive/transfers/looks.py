"""The round trip, the way on which it grew, and the window, at some of each stream's packets.

A round trip has two halves: ahead, from the capture to the receiver and back; and behind, likewise
to the sender. Their sum is the same wherever the capture was taken.
"""

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.capture import packets as p
from nettimer.flows import groups, tcp_timestamps
from nettimer.passive.transfers.connections import Connections, spread
from nettimer.passive.transfers.windows import Windows

_LOOK_NS, _FEWEST_LOOKS, _MAX_LOOKS = 6_000_000, 12, 256  # about eight in a moment
_CALM, TICK_NS = 1.05, 1_500_000  # a round trip this near the least is right, idle time or not
HERE_NS = 1_000_000  # a host this near has no queue of the path's before it
_REPAIRS = 2  # on either side
_FAR_NS = 2_000_000  # a receiver at the capture acks its quickest sooner
_TIMER_NS = 200_000_000  # a later repair waited for the sender's timer
_FROZEN_TICKS = 8  # an echo that stood still while the acks' clock ticked so often is stuck
_OLDEST_TICKS = 60_000  # an echo has 16 bits, so one that seems older is newer than its ack
_OVERRUN, _MAX_OVERRUNS = 1.5, 0.25  # no sender exceeds its window so far, in so many looks


class Looks:
    """`at` are the data packets looked at. Columns `by_stream` have a value for each stream."""

    def __init__(self, connections: Connections) -> None:
        self.connections, self.streams = connections, (streams := connections.streams)
        wanted = (connections.ended_ns - connections.began_ns) // _LOOK_NS
        self.at = spread(streams.data.edges, wanted.clip(_FEWEST_LOOKS, _MAX_LOOKS))
        self.stream = streams.data.stream[self.at]
        self.clock_ns, self.windows = streams.data.clock_ns[self.at], Windows(connections)
        self.window = self._window()  # at once, since it also settles the scales of `windows`

    def _least_of_way(self, by_stream: Array) -> Array:
        way = self.streams.way
        least: Array = groups.minimum(by_stream, way, self.streams.paths)[way]
        return least

    def _least(self, values: Array) -> Array:
        return groups.minimum(values, self.stream, self.streams.count)

    @lazy
    def _acked_by(self) -> tuple[Array, Array]:
        return self.streams.first_report(self.at)

    @lazy
    def ahead_ns(self) -> Array:
        """From each packet to its ack. NaN where a repair came between (Karn's rule)."""
        streams, (ack, is_acked) = self.streams, self._acked_by
        if not is_acked.any():
            return np.full(len(self.at), np.nan)
        acked_ns = streams.acks.clock_ns[ack]
        is_plain = is_acked & (acked_ns >= self.clock_ns) & (streams.new_bytes[self.at] > 0)
        if len(old := streams.out_of_sequence):
            following = old.take(old.searchsorted(self.at), mode="clip")
            is_clear = (following < self.at) | (streams.data.clock_ns[following] > acked_ns)
            is_plain &= is_clear | (streams.acks.cumulative[ack] < streams.data.end[self.at])
        return np.where(is_plain, acked_ns - self.clock_ns, np.nan)

    @lazy
    def _ack_ticks(self) -> tuple[Array, Array]:
        """The acks' timestamps; and the same as one rising count, with a jump between streams."""
        acks = self.streams.acks
        tsval = self.streams.packets["tsval"][acks.row]
        ticks = np.maximum(differences(tsval).view(np.int32), 0)
        ticks[acks.edges[acks.edges < len(ticks)]] = 1 << 17
        return tsval, ticks.cumsum(dtype=np.int64)

    @lazy
    def _latest(self) -> tuple[Array, Array]:
        return self.streams.last_ack(self.clock_ns)

    def echoed(self, at: Array) -> tuple[Array, Array, Array]:
        """The first and the last ack with the timestamp that each packet echoes; and if any."""
        streams = self.streams
        last, is_known = (
            self._latest if at is self.at else streams.last_ack(streams.data.clock_ns[at])
        )
        rows = streams.data.row[at]
        is_known = is_known & (streams.flags[rows] & (p.HAS_TSVAL | p.HAS_SACK) == p.HAS_TSVAL)
        if not is_known.any():
            return last, last, is_known
        tsval, ticks = self._ack_ticks
        age = (tsval[last] - streams.packets["sack_left"][rows]).astype(np.uint16)
        wanted, is_known = ticks[last] - age, is_known & (age < _OLDEST_TICKS)
        first = np.minimum(ticks.searchsorted(wanted), last)
        is_known &= ticks[first] == wanted
        return first, np.minimum(ticks.searchsorted(wanted, "right") - 1, last).clip(0), is_known

    @lazy
    def _echoes(self) -> tuple[Array, Array, Array]:
        return self.echoed(self.at)

    @lazy
    def is_frozen_by_stream(self) -> Array:
        """Old BSD takes a new timestamp to echo only from packets with data."""
        (first, answered, is_known), count = self._echoes, self.streams.count
        if not is_known.any():
            return np.zeros(count, bool)
        at, stream = self.at[is_known], self.stream[is_known]
        ticks, answered = self._ack_ticks[1], answered[is_known]
        latest = ticks[self._latest[0][is_known]]
        looks = np.bincount(stream, minlength=count)
        echoes = np.bincount(stream, groups.firsts(first[is_known]), count)
        is_stuck = (echoes <= 2) & (
            np.bincount(stream, groups.firsts(latest), count) > _FROZEN_TICKS
        )
        overruns = self.windows.overrun(at, answered) > _OVERRUN
        mask: Array = is_stuck | (np.bincount(stream, overruns, count) > _MAX_OVERRUNS * looks)
        return mask

    @lazy
    def _echo_ns(self) -> Array:
        first, _, is_known = self._echoes
        if not (is_known := is_known & ~self.is_frozen_by_stream[self.stream]).any():
            return np.full(len(self.at), np.nan)
        return np.where(is_known, self.clock_ns - self.streams.acks.clock_ns[first], np.nan)

    @lazy
    def ahead_by_stream_ns(self) -> Array:
        return self._least_of_way(
            np.fmin(self._least(self.ahead_ns), self.connections.handshake_ns)
        )

    @lazy
    def behind_by_stream_ns(self) -> Array:
        connections = self.connections
        echo_ns = self._least_of_way(self._least(self._echo_ns))
        is_timed = self._least_of_way(connections.handshake_ns)[connections.other] >= 0
        # A TTL that no router lowered may also have crossed a slow link. Late acks settle it.
        is_far = self.ahead_by_stream_ns > _FAR_NS
        is_here = (is_far | (connections.first["flags"] & p.OUTGOING != 0)) & connections.is_seen
        is_here &= ~(is_timed | (echo_ns >= 0) | connections.has_arrived)
        return np.where(is_here, 0, np.fmin(echo_ns, self.ahead_by_stream_ns[connections.other]))

    @lazy
    def rtt_by_stream_ns(self) -> Array:
        min_ns: Array = self.ahead_by_stream_ns + self.behind_by_stream_ns
        return min_ns

    @lazy
    def _answered(self) -> tuple[Array, Array]:
        """The last ack that the sender had heard; and whether that is known."""
        answered, is_known = self._echoes[1].copy(), self._echo_ns >= 0
        min_ns = np.where(self._has_echoes, np.nan, self.behind_by_stream_ns)[self.stream]
        at = np.flatnonzero(min_ns >= 0)
        answered[at], is_known[at] = self.streams.last_ack(
            self.clock_ns[at] - min_ns[at].astype(np.int64)
        )
        return answered, is_known

    @lazy
    def _has_echoes(self) -> Array:
        return self._least(self._echo_ns) >= 0

    def _by_repairs(self, behind_ns: Array) -> None:
        """With no timestamps, as on Windows, only a loss's repair times the way to the sender."""
        streams, data = self.streams, self.streams.data
        filler, opener = (
            streams.out_of_sequence[streams.fills_a_hole],
            streams.first_passed_by[streams.fills_a_hole],
        )
        is_first = np.unique(opener, return_index=True)[1]
        filler, opener = filler[is_first], opener[is_first]
        stream, took_ns = data.stream[filler], data.clock_ns[filler] - data.clock_ns[opener]
        idle_ns = self.behind_by_stream_ns[stream]
        is_trip = (
            (took_ns > idle_ns / _CALM) & (took_ns < idle_ns + _TIMER_NS) & (idle_ns >= HERE_NS)
        )
        near = self.at.searchsorted(opener).clip(max=len(self.at) - 1)
        is_trip &= ~self._has_echoes[stream] & (self.stream[near] == stream)
        # A sender with a small flight is slow to notice a loss, so the quickest around is taken.
        behind_ns[near[is_trip]] = groups.moving_minimum(
            took_ns[is_trip], stream[is_trip], _REPAIRS
        )

    @lazy
    def behind_ns(self) -> Array:
        min_ns, behind_ns = self.behind_by_stream_ns[self.stream], self._echo_ns.copy()
        if self._has_echoes.any():
            # The echo of an ack that none soon followed includes the time the sender then sat idle.
            acked_ns, answered = self.streams.acks.clock_ns, self._echoes[1]
            following_ns = acked_ns.take(answered + 1, mode="clip") - acked_ns[answered]
            is_loose = (following_ns > (behind_ns - min_ns) / 2) | (following_ns <= 0)
            behind_ns[is_loose & (behind_ns > min_ns * _CALM + TICK_NS)] = np.nan
        is_here = (min_ns < HERE_NS) & ~(min_ns > self.ahead_by_stream_ns[self.stream])
        behind_ns = np.where(is_here & ~self._has_echoes[self.stream], min_ns, behind_ns)
        self._by_repairs(behind_ns)
        return behind_ns

    def _rise_ns(self, rows: Array, is_known: Array) -> Array:
        """How much longer than the quickest each packet took to come here, by its timestamp."""
        streams, rise_ns = self.streams, np.full(len(rows), np.nan)
        if not len(at := (is_known & (streams.flags[rows] & p.HAS_TSVAL != 0)).nonzero()[0]):
            return rise_ns
        tsval, time_ns = streams.packets["tsval"][rows[at]], streams.time_ns[rows[at]]
        group = (is_first := groups.firsts(self.stream[at])).cumsum() - 1
        first = is_first.nonzero()[0]
        ticks = (tsval - tsval[first][group]).view(np.int32).astype(np.int64)
        time_ns, last = time_ns - time_ns[first][group], np.append(first[1:], len(at)) - 1
        tick_ns = tcp_timestamps.ticks_per_flow_ns(time_ns[last], ticks[last])[group]
        delay_ns = np.where(tick_ns > 0, time_ns - ticks * tick_ns, np.nan)
        rise_ns[at] = delay_ns - groups.minimum(delay_ns, group, len(first))[group]
        return rise_ns

    @lazy
    def way_back_ns(self) -> Array:
        """The part of the round trip's rise that the acks met. It needs timestamps."""
        streams, (ack, is_acked) = self.streams, self._acked_by
        ahead_ns = self.ahead_ns - self.ahead_by_stream_ns[self.stream]
        behind_ns = self.behind_ns - self.behind_by_stream_ns[self.stream]
        has_risen = np.bincount(self.stream, ahead_ns + behind_ns > TICK_NS)[self.stream] > 0
        if not has_risen.any():
            way_back_ns: Array = ahead_ns * np.nan
            return way_back_ns
        there_ns = self._rise_ns(
            streams.data.row[self.at], has_risen & self._has_echoes[self.stream]
        )
        back_ns = self._rise_ns(
            streams.acks.row[ack],
            is_acked & (np.bincount(self.stream, ahead_ns > TICK_NS)[self.stream] > 0),
        )
        before_ns = np.where(behind_ns < TICK_NS, 0, (behind_ns - there_ns).clip(0))
        found: Array = before_ns + np.where(ahead_ns < TICK_NS, 0, np.minimum(back_ns, ahead_ns))
        return np.where(has_risen, found, np.nan)

    @lazy
    def heard_ns(self) -> Array:
        """When the ack that each packet answered passed here."""
        answered, is_known = self._answered
        if not is_known.any():
            return self.clock_ns
        return np.where(is_known, self.streams.acks.clock_ns[answered], self.clock_ns)

    def _window(self) -> tuple[Array, Array, Array]:
        """The window that each was sent into, the share then in flight, and whether it shrank."""
        answered, is_known = self._answered
        found = np.full((3, len(self.at)), np.nan)
        if is_known.any():
            found[:, is_known] = self.windows.fill(self.at[is_known], answered[is_known])
        return found[0], found[1], found[2] > 0
