"""When a transfer's bytes got through. Near the sender only the acks know.

What the capture's last moments sent and nothing yet acked was not delivered, as far as it shows.
"""

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.passive.transfers.flows import Flows


def _own_bytes(flows: Flows) -> Array:
    """No more than each packet held, whatever its sequence number says."""
    size_bytes = np.minimum(flows.new_bytes, flows.payload_bytes)
    if len(flows.old) and len(flows.data.holes):  # past the losses, a repair brings new bytes
        firsts = np.unique(flows.end, return_index=True)[1]
        repairs = np.intersect1d(flows.old, firsts, assume_unique=True)
        size_bytes[repairs] = flows.payload_bytes[repairs]
    own: Array = size_bytes
    return own


def _sacked(flows: Flows) -> tuple[Array, Array]:
    """For each ack, the highest byte reported so far, and where its own SACK block begins."""
    acks = p.select(flows.back.packets, flows.acks)
    left, right = (
        flows.point + (acks[edge] - acks["ack"]).view(np.int32) * (acks["flags"] & p.HAS_SACK != 0)
        for edge in ("sack_left", "sack_right")
    )
    return np.maximum.accumulate(np.maximum(right, flows.point)), left


def _with_the_missed(flows: Flows, size_bytes: Array) -> Array:
    """Packets that the capture lacks count if both the sequence and the acks passed them."""
    if not (len(flows.data.holes) and len(flows.acks)):
        return size_bytes
    highest, _ = _sacked(flows)
    firsts = flows.ack_firsts
    acked_bytes = (flows.point[np.append(firsts[1:], 0) - 1] - highest[firsts]).clip(0).sum()
    scaled: Array = size_bytes * max(1, min(acked_bytes, flows.new_bytes.sum()) / size_bytes.sum())
    return scaled


def arrived_bytes(flows: Flows) -> Array:
    """The payload that each data packet added, at the receiver."""
    return _with_the_missed(flows, _own_bytes(flows))


def by_acks(flows: Flows) -> tuple[Array, Array]:
    """When each data packet was acked, and the payload that it added: 0 if it never was."""
    highest, left = _sacked(flows)
    ack = highest.searchsorted(flows.end).clip(max=len(highest) - 1)
    is_skipped = (flows.point[ack] < flows.end) & (flows.end <= left[ack])
    ack[is_skipped] = flows.point.searchsorted(flows.end[is_skipped]).clip(max=len(highest) - 1)
    is_acked = flows.are_one(flows.end, highest[ack]) & (highest[ack] >= flows.end)
    is_acked &= ~is_skipped | (flows.point[ack] >= flows.end)
    # Without a handshake, the acks also cover what was in flight when the capture began.
    size_bytes = arrived_bytes(flows) if len(flows.data.syns) else _own_bytes(flows)
    return np.maximum(flows.ack_ns[ack], flows.time_ns), size_bytes * is_acked
