"""Full packets vanished, and smaller ones got through: RFC 2923's black hole.

At the receiver the vanished packets are not seen, so it needs the handshake's MSS.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.passive.transfers.causes import loss, stall
from nettimer.passive.transfers.connections import MIN_SEGMENT_BYTES
from nettimer.passive.transfers.scene import Scene
from nettimer.passive.transfers.silences import Claim, Silences
from nettimer.result import PARTS, Cause

EVIDENCE = "full packets did not get through, and smaller ones did"
_SMALLER = 0.96  # of a full packet: TCP's options take less


def _is_cut_down(silences: Silences, at: Array, full_bytes: Array) -> Array:
    """A packet in mid-message that is smaller than it could be."""
    size_bytes = silences.payload_bytes(at)
    is_smaller = (size_bytes > MIN_SEGMENT_BYTES) & (size_bytes < _SMALLER * full_bytes)
    mask: Array = is_smaller & ~silences.is_pushed(at)
    return mask


def _were_cut_down(silences: Silences) -> Array:
    """At the sender: whether a packet was sent again in smaller pieces during each."""
    streams, data = silences.streams, silences.data
    first_bytes = silences.payload_bytes(streams.first_passed_by)
    full_bytes = np.minimum(
        first_bytes, silences.connections.full_bytes[data.stream[streams.out_of_sequence]]
    )
    cut_ns = data.clock_ns[
        streams.out_of_sequence[
            _is_cut_down(silences, streams.out_of_sequence, full_bytes) & ~streams.fills_a_hole
        ]
    ]
    mask: Array = cut_ns.searchsorted(silences.stop_ns, "right") > cut_ns.searchsorted(
        silences.start_ns
    )
    return mask


def claim(silences: Silences) -> Claim:
    full_bytes = silences.connections.full_bytes[stream := silences.stream]
    is_news = silences.payload_bytes(silences.next) != silences.payload_bytes(silences.last)
    comes_smaller = _is_cut_down(silences, silences.next, full_bytes) & is_news
    has_shrunk = np.where(
        silences.is_by_acks, _were_cut_down(silences), comes_smaller & silences.has_timed_out
    )
    # Or it never mends: no full packet has got through, yet smaller ones have.
    progress = silences.delivery.progress
    largest_bytes = groups.reduce(np.maximum, progress.size_bytes, progress.edges)[stream]
    is_stuck = silences.is_last & ~silences.is_first & (largest_bytes < _SMALLER * full_bytes)
    is_stuck &= silences.unacked_bytes >= full_bytes
    stalled = stall.claim(silences)
    return stalled._replace(mask=(stalled.mask & is_stuck) | has_shrunk)


def blame(scene: Scene) -> Array:
    """The sender keeps trying larger packets, and slows down for each one that vanishes."""
    mask: Array = loss.blame(scene) & (scene.of_path("spent_ns")[:, PARTS.index(Cause.MTU)] > 0)
    return mask
