"""Full packets vanished, and smaller ones got through: RFC 2923's black hole.

At the receiver the vanished packets are not seen, so it needs the handshake's MSS.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.causes import loss, stall
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.flows import groups
from nettimer.flows.connections import MIN_SEGMENT_BYTES
from nettimer.result import PARTS, Cause

_SMALLER = 0.96  # of a full packet: TCP's options take less


def _is_undersized(idle: IdlePeriods, at: Array, full_bytes: Array) -> Array:
    """A packet in mid-message that is smaller than it could be."""
    size_bytes = idle.payload_bytes(at)
    is_smaller = (size_bytes > MIN_SEGMENT_BYTES) & (size_bytes < _SMALLER * full_bytes)
    mask: Array = is_smaller & ~idle.is_pushed(at)
    return mask


def _were_resegmented(idle: IdlePeriods) -> Array:
    """At the sender: whether a packet was retransmitted in smaller pieces during each."""
    streams, data = idle.streams, idle.data
    first_bytes = idle.payload_bytes(streams.first_passed_by)
    full_bytes = np.minimum(
        first_bytes, idle.connections.full_bytes[data.stream[streams.out_of_sequence]]
    )
    cut_ns = data.clock_ns[
        streams.out_of_sequence[
            _is_undersized(idle, streams.out_of_sequence, full_bytes) & ~streams.fills_a_hole
        ]
    ]
    mask: Array = cut_ns.searchsorted(idle.stop_ns, "right") > cut_ns.searchsorted(idle.start_ns)
    return mask


def explain_idle(idle: IdlePeriods) -> Attribution:
    full_bytes = idle.connections.full_bytes[stream := idle.stream]
    has_new_size = idle.payload_bytes(idle.next) != idle.payload_bytes(idle.last)
    comes_smaller = _is_undersized(idle, idle.next, full_bytes) & has_new_size
    has_shrunk = np.where(
        idle.is_by_acks, _were_resegmented(idle), comes_smaller & idle.has_timed_out
    )
    # Or it never recovers: no full packet has got through, yet smaller ones have.
    progress = idle.delivery.progress
    largest_bytes = groups.reduce(np.maximum, progress.size_bytes, progress.edges)[stream]
    is_stuck = idle.is_last & ~idle.is_first & (largest_bytes < _SMALLER * full_bytes)
    is_stuck &= idle.unacked_bytes >= full_bytes
    stalled = stall.explain_idle(idle)
    return stalled._replace(mask=(stalled.mask & is_stuck) | has_shrunk)


def explain_intervals(features: IntervalFeatures) -> Array:
    """The sender keeps trying larger packets, and slows down for each one that vanishes."""
    mask: Array = loss.explain_intervals(features) & (
        features.path_total("spent_ns")[:, PARTS.index(Cause.MTU)] > 0
    )
    return mask
