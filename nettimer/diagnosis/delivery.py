"""When each stream's bytes got through, and which were retransmitted.

Near the sender only the acks know. Their times, less the downstream RTT, are what a capture
at the receiver would have shown. What nothing acked was not delivered, as far as the capture shows.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, lazy
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.classes import INTERACTIVE, classes
from nettimer.flows.connections import MIN_BULK_BYTES
from nettimer.flows.rtt_samples import HERE_NS, RttSamples
from nettimer.flows.streams import MAX_SEQUENCE_JUMP_BYTES

_REORDERING_NS = 5_000_000  # half of a short RTT, where none is known
DELAYED_ACK_NS = 30_000_000  # Linux waits 40 ms for a second packet, and others up to 500
_TOO_SOON = 0.75  # of the least wait for an ack: a sooner one was for the first copy


class Progress(NamedTuple):
    """The data packets that brought something new, stream by stream, as they got through."""

    edges: Array
    at: Array
    clock_ns: Array
    size_bytes: Array


class Delivery:
    def __init__(self, rtt_samples: RttSamples, is_by_acks: Array) -> None:
        """`is_by_acks` marks the paths that are known to be downstream of the capture."""
        self.rtt_samples = rtt_samples
        self.connections = rtt_samples.connections
        self.streams = rtt_samples.streams
        downstream_rtt_ns = rtt_samples.min_downstream_rtt_ns
        self.is_by_acks = (is_by_acks[self.streams.path] & (downstream_rtt_ns >= 0)) | (
            downstream_rtt_ns > HERE_NS
        )
        self.is_by_acks &= ~self.connections.lacks_acks
        self.downstream_rtt_ns = np.nan_to_num(downstream_rtt_ns).astype(np.int64)
        self.shift_ns = self.downstream_rtt_ns * self.is_by_acks

    @lazy
    def is_interactive(self) -> Array:
        mask: Array = self.streams.shared(classes).kind == INTERACTIVE
        return mask

    @lazy
    def is_transfer(self) -> Array:
        """For each stream, whether someone waits for its last byte."""
        is_large = self.streams.sent_bytes >= MIN_BULK_BYTES
        mask: Array = (self.connections.is_awaited | is_large) & ~self.is_interactive
        return mask

    @lazy
    def after_capture_gaps(self) -> Array:
        """The data packets after a jump in sequence that nothing fills."""
        at: Array = self.streams.holes[self.streams.unfilled_bytes > 0]
        return at

    @lazy
    def _skipped_bytes(self) -> Array:
        """For each stream, those of the jumps that also skip time."""
        streams, data, at = self.streams, self.streams.data, self.streams.holes
        is_long = data.clock_ns[at] - data.clock_ns[at - 1] > DELAYED_ACK_NS
        is_long &= streams.unfilled_bytes < MAX_SEQUENCE_JUMP_BYTES
        return np.bincount(data.stream[at], streams.unfilled_bytes * is_long, streams.count)

    def _own_bytes(self) -> Array:
        """No more than each packet held, whatever its sequence number says."""
        streams, data = self.streams, self.streams.data
        size_bytes: Array = np.minimum(streams.new_bytes, data.end - data.start)
        filled_holes = streams.out_of_sequence[streams.fills_a_hole]
        size_bytes[filled_holes] = data.end[filled_holes] - data.start[filled_holes]
        return size_bytes

    @lazy
    def _is_delayed(self) -> Array:
        """For each ack, whether it came late for a segment or less, around a message's end."""
        acks, data, is_short = self.streams.acks, self.streams.data, self.connections.is_short
        is_delayed = (differences(acks.clock_ns) > DELAYED_ACK_NS) & ~groups.firsts(acks.stream)
        ack = is_delayed.nonzero()[0]
        is_alone = (
            differences(acks.cumulative)[ack] <= self.connections.segment_bytes[acks.stream[ack]]
        )
        last = self.streams.last_covered(acks.cumulative[ack])
        following = (last + 1).clip(max=len(data.end) - 1)
        after_ns = data.clock_ns[following] - acks.clock_ns[ack]
        is_last = (following == last) | (after_ns > -self.downstream_rtt_ns[acks.stream[ack]])
        is_held = is_short(following) & (after_ns >= 0) & (after_ns < HERE_NS)
        is_delayed[ack] = is_alone & is_last & (is_short(last) | is_held)
        return is_delayed

    def _by_acks(self, at: Array) -> tuple[Array, Array]:
        """When each packet got through; and whether it did."""
        acks, data = self.streams.acks, self.streams.data
        stream, sent_ns = data.stream[at], data.clock_ns[at]
        ack, is_acked = self.streams.first_report(at)
        done_ns = np.where(is_acked, acks.clock_ns[ack] - self.downstream_rtt_ns[stream], 0).clip(
            sent_ns
        )
        late = (is_acked & (done_ns - sent_ns > DELAYED_ACK_NS) & self._is_delayed[ack]).nonzero()[
            0
        ]
        # Those that waited only for the receiver's timer had come with the packets before them.
        before_ns = acks.clock_ns[ack[late] - 1] - self.downstream_rtt_ns[stream[late]]
        done_ns[late] = np.maximum(sent_ns[late], before_ns)
        return done_ns, is_acked

    @lazy
    def progress(self) -> Progress:
        data, size_bytes = self.streams.data, self._own_bytes()
        clock_ns = data.clock_ns
        if self.is_by_acks.any():
            rows = groups.ranges(data.edges[:-1], np.diff(data.edges) * self.is_by_acks)
            clock_ns = clock_ns.copy()
            clock_ns[rows], is_acked = self._by_acks(rows)
            size_bytes[rows] *= is_acked
        at = size_bytes.nonzero()[0]
        edges, clock_ns = at.searchsorted(data.edges), clock_ns.take(at)
        if np.count_nonzero(clock_ns[1:] < clock_ns[:-1]):
            order = clock_ns.argsort(kind="stable")
            at, clock_ns = at[order], clock_ns[order]
        return Progress(edges, at, clock_ns, size_bytes.take(at))

    @lazy
    def uncaptured_factor(self) -> Array:
        """For each stream, what got through over what the capture holds of it.

        Packets that the capture lacks count if both the sequence and the acks passed them, and
        their time counts too. Without a handshake, the acks at the sender also cover what was in
        flight when the capture began.
        """
        streams, acks = self.streams, self.streams.acks
        own = groups.reduce(np.add, self.progress.size_bytes, self.progress.edges)
        if not len(acks.row):
            return np.ones(streams.count)
        first = acks.edges[:-1].clip(max=len(acks.row) - 1)
        acked = (acks.cumulative[acks.edges[1:] - 1] - streams.highest_reported[first]) * (
            np.diff(acks.edges) > 0
        )
        passed = np.minimum(acked, groups.reduce(np.add, streams.new_bytes, streams.data.edges))
        passed = passed - self._skipped_bytes
        is_whole = self.connections.has_syn | ~self.is_by_acks
        return np.where(is_whole & (own > 0), passed / own.clip(1), 1).clip(1)

    @lazy
    def _is_retransmitted(self) -> Array:
        """For each out-of-sequence packet. A reordered one is sooner; a window probe is a byte."""
        streams, data, rows = self.streams, self.streams.data, self.streams.out_of_sequence
        rtt_ns = self.rtt_samples.min_rtt_ns[data.stream[rows]]
        waited_ns = data.clock_ns[rows] - data.clock_ns[streams.first_passed_by]
        is_late = waited_ns > np.where(rtt_ns > 0, rtt_ns / 2, _REORDERING_NS)
        is_near = data.max_end[rows] - data.end[rows] < MAX_SEQUENCE_JUMP_BYTES
        mask: Array = is_late & is_near & (data.end[rows] - data.start[rows] > 1)
        return mask

    @lazy
    def retransmitted(self) -> Array:
        """The rows of the data packets that are retransmissions."""
        retransmitted: Array = self.streams.out_of_sequence[self._is_retransmitted]
        return retransmitted

    @lazy
    def is_spurious(self) -> Array:
        """For each of `retransmitted`, whether the first copy arrived too."""
        streams = self.streams
        data = self.streams.data
        acks = self.streams.acks
        at = self.retransmitted
        stream = data.stream[at]
        ack, is_acked = streams.first_ack(data.end[at], stream)
        if not is_acked.any():
            return is_acked
        wait_ns = acks.clock_ns[ack] - data.clock_ns[at]
        is_spurious: Array = is_acked & (wait_ns < _TOO_SOON * self.downstream_rtt_ns[stream] - 1)
        # The receiver says so itself, with a D-SACK (RFC 2883).
        left, right = streams.sacked
        twice = np.sort(left[(acks.flags & p.HAS_SACK != 0) & (right <= acks.number)])
        is_spurious |= twice.searchsorted(data.end[at]) > twice.searchsorted(data.start[at])
        return is_spurious & ~streams.fills_a_hole[self._is_retransmitted]

    @lazy
    def was_reordered(self) -> Array:
        """For each of `retransmitted`, whether it was spurious, after acks that reported a hole."""
        if not self.is_spurious.any():
            return self.is_spurious
        acks, data = self.streams.acks, self.streams.data
        before = (
            self.streams.first_ack(data.end[self.retransmitted], data.stream[self.retransmitted])[0]
            - 1
        )
        is_duplicate = acks.number[before] == acks.number.take(before - 1, mode="wrap")
        mask: Array = self.is_spurious & (
            is_duplicate | (self.streams.highest_reported[before] > acks.cumulative[before])
        )
        return mask
