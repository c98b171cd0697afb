"""The RTT, the direction in which it grew, and the receive window, at some of a stream's packets.

An RTT has two halves: downstream, from the capture to the receiver and back; and upstream, likewise
to the sender. Their sum is the same wherever the capture was taken.
"""

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows import groups, tcp_timestamps
from nettimer.flows.connections import Connections, sample_rows
from nettimer.flows.messages import messages
from nettimer.flows.receive_windows import ReceiveWindows
from nettimer.flows.rtt import MIN_RTO_NS, PROXY_NS, PROXY_PART
from nettimer.flows.streams import Streams

_SAMPLE_EVERY_NS, _MIN_SAMPLES, _MAX_SAMPLES = 6_000_000, 12, 256  # about eight in an interval
_NEAR_MINIMUM, TICK_NS = 1.05, 1_500_000  # an RTT this near the minimum holds no idle time
HERE_NS = 1_000_000  # a host this near has no queue of the path's before it
_NEIGHBOURS = 2  # retransmissions on either side, of which the quickest is taken
_FAR_NS = 2_000_000  # a receiver at the capture acks its quickest sooner

_FROZEN_TICKS = 8  # an echo that stood still while the acks' clock ticked so often is stuck
_OLDEST_TICKS = 60_000  # an echo has 16 bits, so one that seems older is newer than its ack
_OVERRUN, _MAX_OVERRUNS = 1.5, 0.25  # no sender exceeds its window so far, in so many samples


class RttSamples:
    """`at` are the sampled data packets. `min_*` and `has_frozen_echo` are per stream."""

    def __init__(self, streams: Streams) -> None:
        self.connections, self.streams = (connections := streams.shared(Connections)), streams
        wanted = (connections.ended_ns - connections.began_ns) // _SAMPLE_EVERY_NS
        self.at = sample_rows(streams.data.edges, wanted.clip(_MIN_SAMPLES, _MAX_SAMPLES))
        self.stream = streams.data.stream[self.at]
        self.clock_ns, self.windows = streams.data.clock_ns[self.at], ReceiveWindows(connections)
        self.window = self._window()  # at once, since it also settles the scales of `windows`

    def _min_by_direction(self, by_stream: Array) -> Array:
        way = self.streams.way
        least: Array = groups.minimum(by_stream, way, self.streams.paths)[way]
        return least

    def _min_by_stream(self, values: Array) -> Array:
        return groups.minimum(values, self.stream, self.streams.count)

    @lazy
    def _acked_by(self) -> tuple[Array, Array]:
        return self.streams.first_report(self.at)

    @lazy
    def downstream_rtt_ns(self) -> Array:
        """From each packet to its ack. NaN where a retransmission came between (Karn's rule)."""
        streams, (ack, is_acked) = self.streams, self._acked_by
        if not is_acked.any():
            return np.full(len(self.at), np.nan)
        acked_ns = streams.acks.clock_ns[ack]
        is_unambiguous = is_acked & (acked_ns >= self.clock_ns) & (streams.new_bytes[self.at] > 0)
        is_unambiguous &= ~self.connections.lacks_acks[self.stream]
        if len(out_of_sequence := streams.out_of_sequence):
            following = out_of_sequence.take(out_of_sequence.searchsorted(self.at), mode="clip")
            is_clear = (following < self.at) | (streams.data.clock_ns[following] > acked_ns)
            is_unambiguous &= is_clear | (streams.acks.cumulative[ack] < streams.data.end[self.at])
        took_ns = acked_ns - self.clock_ns
        return np.where(
            is_unambiguous & ~(took_ns < self._early_ack_ns[self.stream]), took_ns, np.nan
        )

    @lazy
    def _early_ack_ns(self) -> Array:
        """For each stream: a sooner ack is a firewall's, as no handshake or reply was as quick."""
        streams, sent = self.streams, self.streams.shared(messages)
        peers_ns = streams.on_clock_of(sent.start_ns[sent.peers_last], sent.stream)
        numbers = streams.packets["ack"][streams.data.row[sent.first]]
        asked = streams.data.end[sent.first[sent.peers_last]]
        is_reply = sent.is_reply & (streams.to_sequence_space(numbers, sent.stream ^ 1) >= asked)
        took_ns = np.where(is_reply, sent.start_ns - peers_ns, np.nan)
        reply_ns = self._min_by_direction(groups.minimum(took_ns, sent.stream ^ 1, streams.count))
        both_ns = np.minimum(reply_ns, self._min_by_direction(self.connections.handshake_ns))
        return np.where(both_ns > PROXY_NS, PROXY_PART * both_ns, 0)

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
        age = (tsval[last] - columns.timestamp_echo(streams.packets, rows)).astype(np.uint16)
        wanted, is_known = ticks[last] - age, is_known & (age < _OLDEST_TICKS)
        first = np.minimum(ticks.searchsorted(wanted), last)
        is_known &= ticks[first] == wanted
        return first, np.minimum(ticks.searchsorted(wanted, "right") - 1, last).clip(0), is_known

    @lazy
    def _echoes(self) -> tuple[Array, Array, Array]:
        return self.echoed(self.at)

    @lazy
    def has_frozen_echo(self) -> Array:
        """Old BSD takes a new timestamp to echo only from packets with data."""
        (first, answered, is_known), count = self._echoes, self.streams.count
        if not is_known.any():
            return np.zeros(count, bool)
        at, stream = self.at[is_known], self.stream[is_known]
        ticks, answered = self._ack_ticks[1], answered[is_known]
        latest = ticks[self._latest[0][is_known]]
        samples = np.bincount(stream, minlength=count)
        echoes = np.bincount(stream, groups.firsts(first[is_known]), count)
        is_stuck = (echoes <= 2) & (
            np.bincount(stream, groups.firsts(latest), count) > _FROZEN_TICKS
        )
        overruns = self.windows.overrun(at, answered) > _OVERRUN
        mask: Array = is_stuck | (np.bincount(stream, overruns, count) > _MAX_OVERRUNS * samples)
        return mask

    @lazy
    def _echo_ns(self) -> Array:
        first, _, is_known = self._echoes
        if not (is_known := is_known & ~self.has_frozen_echo[self.stream]).any():
            return np.full(len(self.at), np.nan)
        return np.where(is_known, self.clock_ns - self.streams.acks.clock_ns[first], np.nan)

    @lazy
    def min_downstream_rtt_ns(self) -> Array:
        return self._min_by_direction(
            np.fmin(self._min_by_stream(self.downstream_rtt_ns), self.connections.handshake_ns)
        )

    @lazy
    def min_upstream_rtt_ns(self) -> Array:
        connections = self.connections
        echo_ns = self._min_by_direction(self._min_by_stream(self._echo_ns))
        is_timed = self._min_by_direction(connections.handshake_ns)[connections.other] >= 0
        # A TTL that no router lowered may also have crossed a slow link. Late acks settle it.
        is_far = self.min_downstream_rtt_ns > _FAR_NS
        is_here = (is_far | (connections.first["flags"] & p.OUTGOING != 0)) & connections.is_seen
        is_here &= ~(is_timed | (echo_ns >= 0) | connections.has_arrived)
        return np.where(is_here, 0, np.fmin(echo_ns, self.min_downstream_rtt_ns[connections.other]))

    @lazy
    def min_rtt_ns(self) -> Array:
        min_ns: Array = self.min_downstream_rtt_ns + self.min_upstream_rtt_ns
        return min_ns

    @lazy
    def _answered(self) -> tuple[Array, Array]:
        """The last ack that the sender had received; and whether that is known."""
        answered, is_known = self._echoes[1].copy(), self._echo_ns >= 0
        min_ns = np.where(self._has_echoes, np.nan, self.min_upstream_rtt_ns)[self.stream]
        at = np.flatnonzero(min_ns >= 0)
        answered[at], is_known[at] = self.streams.last_ack(
            self.clock_ns[at] - min_ns[at].astype(np.int64)
        )
        return answered, is_known

    @lazy
    def _has_echoes(self) -> Array:
        return self._min_by_stream(self._echo_ns) >= 0

    def _add_from_retransmissions(self, upstream_rtt_ns: Array) -> None:
        """With no timestamps, as on Windows, only a retransmission times the upstream RTT."""
        streams, data = self.streams, self.streams.data
        retransmission = streams.out_of_sequence[streams.fills_a_hole]
        after_hole = streams.first_passed_by[streams.fills_a_hole]
        is_first = np.unique(after_hole, return_index=True)[1]
        retransmission, after_hole = retransmission[is_first], after_hole[is_first]
        stream = data.stream[retransmission]
        took_ns = data.clock_ns[retransmission] - data.clock_ns[after_hole]
        idle_ns = self.min_upstream_rtt_ns[stream]
        is_rtt = (
            (took_ns > idle_ns / _NEAR_MINIMUM)
            & (took_ns < idle_ns + MIN_RTO_NS)
            & (idle_ns >= HERE_NS)
        )
        near = self.at.searchsorted(after_hole).clip(max=len(self.at) - 1)
        is_rtt &= ~self._has_echoes[stream] & (self.stream[near] == stream)
        # A sender with a small flight is slow to notice a loss, so the quickest around is taken.
        upstream_rtt_ns[near[is_rtt]] = groups.moving_minimum(
            took_ns[is_rtt], stream[is_rtt], _NEIGHBOURS
        )

    @lazy
    def upstream_rtt_ns(self) -> Array:
        min_ns, upstream_rtt_ns = self.min_upstream_rtt_ns[self.stream], self._echo_ns.copy()
        if self._has_echoes.any():
            # The echo of an ack that none soon followed includes the time the sender then sat idle.
            acked_ns, answered = self.streams.acks.clock_ns, self._echoes[1]
            following_ns = acked_ns.take(answered + 1, mode="clip") - acked_ns[answered]
            is_loose = (following_ns > (upstream_rtt_ns - min_ns) / 2) | (following_ns <= 0)
            upstream_rtt_ns[is_loose & (upstream_rtt_ns > min_ns * _NEAR_MINIMUM + TICK_NS)] = (
                np.nan
            )
        is_here = (min_ns < HERE_NS) & ~(min_ns > self.min_downstream_rtt_ns[self.stream])
        upstream_rtt_ns = np.where(
            is_here & ~self._has_echoes[self.stream], min_ns, upstream_rtt_ns
        )
        self._add_from_retransmissions(upstream_rtt_ns)
        return upstream_rtt_ns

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
    def ack_path_delay_ns(self) -> Array:
        """The part of the RTT's rise that the acks met. It needs timestamps."""
        streams, (ack, is_acked) = self.streams, self._acked_by
        downstream_rise_ns = self.downstream_rtt_ns - self.min_downstream_rtt_ns[self.stream]
        upstream_rise_ns = self.upstream_rtt_ns - self.min_upstream_rtt_ns[self.stream]
        has_risen = (
            np.bincount(self.stream, downstream_rise_ns + upstream_rise_ns > TICK_NS)[self.stream]
            > 0
        )
        if not has_risen.any():
            unknown_ns: Array = downstream_rise_ns * np.nan
            return unknown_ns
        there_ns = self._rise_ns(
            streams.data.row[self.at], has_risen & self._has_echoes[self.stream]
        )
        back_ns = self._rise_ns(
            streams.acks.row[ack],
            is_acked & (np.bincount(self.stream, downstream_rise_ns > TICK_NS)[self.stream] > 0),
        )
        before_ns = np.where(upstream_rise_ns < TICK_NS, 0, (upstream_rise_ns - there_ns).clip(0))
        delay_ns: Array = before_ns + np.where(
            downstream_rise_ns < TICK_NS, 0, np.minimum(back_ns, downstream_rise_ns)
        )
        return np.where(has_risen, delay_ns, np.nan)

    @lazy
    def answered_ack_ns(self) -> Array:
        """When the ack that each packet answered passed here."""
        answered, is_known = self._answered
        if not is_known.any():
            return self.clock_ns
        return np.where(is_known, self.streams.acks.clock_ns[answered], self.clock_ns)

    def _window(self) -> tuple[Array, Array, Array]:
        """The window that each was sent into, the share then in flight, and whether it shrank."""
        answered, is_known = self._answered
        table = np.full((3, len(self.at)), np.nan)
        if is_known.any():
            table[:, is_known] = self.windows.fill(self.at[is_known], answered[is_known])
        return table[0], table[1], table[2] > 0
