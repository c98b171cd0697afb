"""The times in which a stream brought nothing new, and what the packets around each say of it.

After Barford and Crovella's critical path analysis (2000): the packet that ends an idle period
shows what it waited for. Each stream also has an idle period before its first byte, and one after
its last.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, lazy
from nettimer.capture import packets as p
from nettimer.diagnosis.delivery import DELAYED_ACK_NS, Delivery
from nettimer.flows import groups
from nettimer.flows.classes import IDLE_NS
from nettimer.flows.connections import MIN_BULK_BYTES
from nettimer.flows.rtt import MIN_RTO_NS
from nettimer.flows.rtt_samples import TICK_NS

_MIN_RTO_RTTS = 2.5  # no retransmission timeout is shorter
_MIN_GAP_RTTS = 1 / 8  # after a message's end, a shorter gap is a packet's own time
# A program answers within this, or half an RTT, unless it must think.
_MIN_THINK_TIME_NS = 10_000_000
_SOONEST = 0.75  # of the least time to the sender and back: what came sooner was no answer
MIN_REPLY_BYTES = 100  # a ping, its answer or a notice of closing is smaller
NONE = -1


class Attribution(NamedTuple):
    """The idle periods that a cause explains, and which part of each."""

    mask: Array
    since_ns: Array
    until_ns: Array


class IdlePeriods:
    """`last` and `next` are the data packets on either side, or NONE."""

    def __init__(self, delivery: Delivery) -> None:
        self.delivery = delivery
        self.rtt_samples = delivery.rtt_samples
        self.streams = delivery.streams
        self.connections, self.data = (connections := delivery.connections), self.streams.data
        edges, at, clock_ns, _ = delivery.progress
        rtt_ns = np.nan_to_num(self.rtt_samples.min_rtt_ns).astype(np.int64)
        idle_ns = np.minimum(rtt_ns * _MIN_GAP_RTTS, DELAYED_ACK_NS).astype(np.int64)
        gap_ns = np.diff(clock_ns)
        inner = (gap_ns > idle_ns.repeat(np.diff(edges))[1:]).nonzero()[0]
        inner = inner[(gap_ns[inner] >= DELAYED_ACK_NS) | connections.is_short(at[inner])]
        inner = inner[self.data.stream[at[inner]] == self.data.stream[at[inner + 1]]] + 1
        sending = np.diff(self.data.edges).nonzero()[0]
        ending = np.diff(edges).nonzero()[0]
        stream = np.concatenate((sending, self.data.stream[at[inner]], ending))
        place = np.concatenate((edges[sending], inner, edges[ending + 1]))
        order = np.lexsort((place, stream))
        self.stream, self.place = stream, place = stream[order], place[order]
        self.is_first, self.is_last = place == edges[stream], place == edges[stream + 1]
        at, clock_ns = np.append(at, NONE), np.append(clock_ns, 0)
        self.last = np.where(self.is_first, NONE, at[place - 1])
        self.next = np.where(self.is_last, NONE, at[place])
        self.stop_ns = np.where(self.is_last, connections.ended_ns[stream], clock_ns[place])
        # A client's handshake began before it reached a capture at the server.
        early_ns = delivery.shift_ns * (connections.has_syn & ~connections.is_client)
        self.began_ns = (connections.began_ns - early_ns)[stream]
        opened_ns = (connections.opened_ns - early_ns)[stream]
        start_ns = np.where(self.is_first, opened_ns, clock_ns[place - 1])
        self.start_ns = np.minimum(start_ns, self.stop_ns)
        self.gap_ns, self.rtt_ns = self.stop_ns - self.start_ns, rtt_ns[stream]
        self.is_by_acks, self.shift_ns = delivery.is_by_acks[stream], delivery.shift_ns[stream]
        self.upstream_rtt_ns = (self.rtt_ns - delivery.downstream_rtt_ns[stream]).clip(0)
        self.is_timed = self.rtt_samples.min_rtt_ns[stream] >= 0
        self.is_transfer = delivery.is_transfer[stream]

    def payload_bytes(self, at: Array) -> Array:
        size_bytes: Array = (self.data.end[at] - self.data.start[at]) * (at != NONE)
        return size_bytes

    def is_pushed(self, at: Array) -> Array:
        mask: Array = self.streams.flags[self.data.row[at]] & p.PSH != 0
        return mask

    @lazy
    def _sent_ns(self) -> Array:
        """When the first packet that had yet to get through passed here."""
        waiting = np.minimum.accumulate(self.delivery.progress.at[::-1])[::-1]
        first = np.append(waiting, NONE)[self.place]
        first = np.where(self.is_first, self.data.edges[self.stream], first)
        sent_ns: Array = np.where(
            self.is_last & ~self.is_first, self.stop_ns, self.data.clock_ns[first]
        )
        return sent_ns

    @lazy
    def resumed_ns(self) -> Array:
        """When the sender went on. At the sender, that may be well before the idle period ends."""
        resumed_ns: Array = self._sent_ns.clip(self.start_ns, self.stop_ns)
        return resumed_ns

    @lazy
    def has_capture_gap(self) -> Array:
        """The capture missed packets here: the sequence jumps, and nothing fills the hole."""
        jumps_ns = self.data.clock_ns[self.delivery.after_capture_gaps]
        until_ns = self.stop_ns + self.shift_ns + self.rtt_ns * self.is_by_acks
        mask: Array = jumps_ns.searchsorted(until_ns, "right") > jumps_ns.searchsorted(
            self.start_ns, "right"
        )
        return mask

    @lazy
    def is_app_limited(self) -> Array:
        """Nothing was on its way or missing: the next bytes in order had yet to be sent."""
        is_in_order = self.data.start[self.next] == self.data.max_end.take(
            self.next - 1, mode="clip"
        )
        is_later = (self._sent_ns > self.start_ns) & (is_in_order | self.is_by_acks)
        mask: Array = self.is_first | (is_later & ~self.is_last & ~self.has_capture_gap)
        return mask

    @lazy
    def is_mid_message(self) -> Array:
        """It follows a full packet, so the sender had more."""
        mask: Array = ~self.is_first & ~self.connections.is_short(self.last)
        return mask

    @lazy
    def request(self) -> Array:
        """The other end's last data packet that the next one could be answering, or NONE."""
        other, data = self.stream ^ 1, self.data
        latest_ns = self.resumed_ns - (_SOONEST * self.upstream_rtt_ns).astype(np.int64)
        at = data.clock_ns.searchsorted(self.streams.on_clock_of(latest_ns, other), "right") - 1
        is_own = (at >= 0) & (data.stream[at] == other) & (self.payload_bytes(at) > 1)
        return np.where(is_own, at, NONE)

    @lazy
    def request_ns(self) -> Array:
        sent_ns = self.streams.on_clock_of(self.data.clock_ns[self.request], self.stream)
        request_ns: Array = np.where(
            self.request == NONE,
            self.start_ns,
            sent_ns - self.delivery.downstream_rtt_ns[self.stream],
        )
        return request_ns

    @lazy
    def follows_request(self) -> Array:
        """The other end sent data after it had acked everything."""
        numbers = self.streams.packets["ack"][self.data.row[self.request]]
        has_acked_all = (
            self.streams.to_sequence_space(numbers, self.stream) >= self.data.end[self.last]
        )
        mask: Array = (self.request != NONE) & (has_acked_all | self.is_first)
        return mask

    @lazy
    def due_ns(self) -> Array:
        """The soonest that an answer could have come: to the request, or else to the handshake."""
        opening_ns = self.rtt_ns * ~self.connections.is_client[self.stream]
        unasked_ns = self.start_ns + opening_ns * self.is_first
        soonest_ns = np.where(self.follows_request, self.request_ns + self.rtt_ns, unasked_ns)
        due_ns: Array = soonest_ns.clip(self.start_ns, self.resumed_ns)
        return due_ns

    @lazy
    def think_time_ns(self) -> Array:
        think_time_ns: Array = np.maximum(self.rtt_ns // 2, _MIN_THINK_TIME_NS)
        return think_time_ns

    @lazy
    def is_prompt(self) -> Array:
        """The request followed from what came before, with no person in between."""
        mask: Array = self.follows_request & (
            self.request_ns - self.start_ns <= 2 * self.think_time_ns
        )
        return mask

    @lazy
    def current_rtt_ns(self) -> Array:
        """The RTT just before or just after, whichever is longer."""
        rtt_samples = self.rtt_samples
        current_rtt_ns: Array = self.rtt_ns.astype(float)
        rtt_ns = rtt_samples.downstream_rtt_ns + rtt_samples.upstream_rtt_ns
        if not len(known := (rtt_ns >= 0).nonzero()[0]):
            return current_rtt_ns
        # They err long.
        rtt_ns[known] = groups.moving_minimum(rtt_ns[known], rtt_samples.stream[known], 1)
        before = rtt_samples.at[known].searchsorted(self.last, "right") - 1
        answered_ack_ns = np.maximum.accumulate(rtt_samples.answered_ack_ns[known])
        for near in (before, answered_ack_ns.searchsorted(self.stop_ns + self.shift_ns)):
            sample = known.take(near, mode="clip")
            is_near = (
                (near >= 0) & (near < len(known)) & (rtt_samples.stream[sample] == self.stream)
            )
            current_rtt_ns = np.where(
                is_near, np.maximum(current_rtt_ns, rtt_ns[sample]), current_rtt_ns
            )
        return current_rtt_ns

    @lazy
    def is_long(self) -> Array:
        mask: Array = self.gap_ns > IDLE_NS + np.where(self.is_timed, self.current_rtt_ns, IDLE_NS)
        return mask

    @lazy
    def total_bytes(self) -> Array:
        """What the whole batch had delivered before each."""
        total: Array = groups.edges_of(self.delivery.progress.size_bytes)[self.place]
        return total

    @lazy
    def _message_bytes(self) -> tuple[Array, Array]:
        """The bytes that came since the last request or long idle period, and until the next."""
        total = self.total_bytes
        is_boundary = (
            self.is_first
            | self.is_last
            | self.is_long
            | (self.follows_request & self.is_app_limited)
        )
        boundaries = total[is_boundary]
        before = is_boundary.cumsum() - is_boundary
        after_bytes = boundaries.take(before + is_boundary, mode="clip") - total
        return (total - boundaries[before - 1]) * ~self.is_first, after_bytes * ~self.is_last

    @property
    def before_bytes(self) -> Array:
        return self._message_bytes[0]

    @property
    def reply_bytes(self) -> Array:
        return self._message_bytes[1]

    @lazy
    def is_after_upload(self) -> Array:
        """The request was a transfer of its own."""
        other = self.stream ^ 1
        acked = self.streams.to_sequence_space(
            self.streams.packets["ack"][self.data.row[self.last]], other
        )
        acked = np.where(
            self.is_first, self.data.start.take(self.data.edges[other], mode="clip"), acked
        )
        mask: Array = self.follows_request & (
            self.data.max_end[self.request] - acked >= MIN_BULK_BYTES
        )
        return mask

    @lazy
    def blocked_ns(self) -> Array:
        """From when data could have been getting through."""
        is_sent = self.is_by_acks & (self.is_app_limited | self.follows_request) & ~self.is_last
        return np.where(is_sent, self.resumed_ns, self.due_ns)

    @lazy
    def retransmissions(self) -> tuple[Array, Array]:
        """The range of `Delivery.retransmitted` that falls in each, or ends it."""
        clock_ns = self.data.clock_ns[self.delivery.retransmitted]
        first = clock_ns.searchsorted(self.start_ns, "right")
        return first, clock_ns.searchsorted(self.stop_ns, "right")

    @lazy
    def tried_ns(self) -> Array:
        """When the last of those passed, where there is one."""
        last = np.append(self.delivery.retransmitted, NONE)[self.retransmissions[1] - 1]
        tried_ns: Array = self.data.clock_ns[last]
        return tried_ns

    @lazy
    def unacked_bytes(self) -> Array:
        """As it ended, of what had passed here."""
        data, streams = self.data, self.streams
        until_ns = self.stop_ns + self.is_last
        top = data.clock_ns.searchsorted(until_ns) - 1
        ack, has_ack = streams.last_ack(until_ns + self.shift_ns - 1)
        if not has_ack.any():
            return np.zeros(len(top), np.int64)
        is_own = has_ack & (top >= 0) & (data.stream[top] == self.stream)
        is_own &= ~self.connections.lacks_acks[self.stream]
        unacked: Array = (data.max_end[top] - streams.acks.cumulative[ack]).clip(0) * is_own
        return unacked

    @lazy
    def echo(self) -> tuple[Array, Array]:
        """Whether the next packet shows that the sender had received the last ack; or had not."""
        _, answered, is_known = self.rtt_samples.echoed(self.next)
        is_known &= ~self.is_last & ~self.rtt_samples.has_frozen_echo[self.stream]
        last, has_ack = self.streams.last_ack(self.start_ns + self.gap_ns // 2)
        return is_known & has_ack & (answered >= last), is_known & has_ack & (answered < last)

    @lazy
    def has_sender_seen_ack(self) -> Array:
        """At the receiver, a pause in mid-message may as well be a wait for acks that were lost."""
        mask: Array = self.is_by_acks | (self.echo[0] & self.is_pushed(self.last))
        return mask

    @lazy
    def _is_restart(self) -> Array:
        """One packet of a longer message, and more only after its ack, as after a timeout."""
        progress = self.delivery.progress
        wait_ns = np.append(progress.clock_ns, 0).take(self.place + 1, mode="clip") - self.stop_ns
        is_alone = (wait_ns > _SOONEST * self.rtt_ns) & (
            wait_ns < 2 * self.current_rtt_ns + IDLE_NS
        )
        is_alone &= self.payload_bytes(self.next) < 2 * self.connections.segment_bytes[self.stream]
        mask: Array = (
            is_alone & (self.rtt_ns > TICK_NS) & ~self.is_pushed(self.next) & ~self.is_last
        )
        return mask & (self.is_mid_message | self.follows_request)

    @lazy
    def is_overdue(self) -> Array:
        due_ns = self.blocked_ns + np.maximum(
            MIN_RTO_NS, _MIN_RTO_RTTS * self.current_rtt_ns
        ).astype(np.int64)
        mask: Array = (self.stop_ns > due_ns) & ~self.has_capture_gap
        return mask

    @lazy
    def has_timed_out(self) -> Array:
        """A retransmission timeout ended it."""
        (first, stop), streams = self.retransmissions, self.streams
        is_owed = (self.unacked_bytes > 0) | self.is_mid_message | ~self.is_app_limited
        is_owed = np.where(self.is_last, self.unacked_bytes > MIN_REPLY_BYTES, is_owed)
        # At the receiver: it ends with a retransmission, or beyond a hole that one fills.
        is_retransmission = np.isin(self.next, streams.first_passed_by[streams.fills_a_hole])
        is_retransmission |= (streams.new_bytes[self.next] == 0) | self._is_restart
        is_retransmission &= ~self.is_by_acks & ~self.is_last
        mask: Array = (((stop > first) & is_owed) | is_retransmission) & self.is_overdue
        return mask
