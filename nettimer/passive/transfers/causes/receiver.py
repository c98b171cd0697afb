"""The receiving program read slowly, so its window closed. RFC 9293, section 3.8.6.

A receiver that was slow before the capture began passes for a small window.
"""

from nettimer.arrays import Array
from nettimer.passive.transfers.delivery import DELAYED_ACK_NS
from nettimer.passive.transfers.scene import Scene
from nettimer.passive.transfers.silences import Claim, Silences

EVIDENCE = "the receiver's window was shut, or had shrunk and was full"


def claim(silences: Silences) -> Claim:
    middle_ns = silences.start_ns + silences.gap_ns // 2 + silences.shift_ns
    ack, mask = silences.streams.last_ack(middle_ns)
    mask &= ~silences.is_first & (silences.gap_ns > silences.rtt_ns + DELAYED_ACK_NS)
    if mask.any():
        windows, ack = silences.looks.windows, ack[mask]
        is_used_up = silences.is_quiet[mask] & windows.is_used_up(silences.last[mask], ack)
        mask[mask] = windows.is_shut(ack) | is_used_up
    return Claim(mask, silences.start_ns, silences.stop_ns)


def blame(scene: Scene) -> Array:
    return scene.is_unread
