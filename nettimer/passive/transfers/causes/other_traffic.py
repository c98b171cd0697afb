"""A queue stood although the transfer got well under the capacity, so others filled the link.

A queue on the way back, or Wi-Fi that retries, can look the same.
"""

from nettimer.passive.transfers.scene import Blame, Scene


def blame(scene: Scene) -> Blame:
    is_a_share = (scene.has_room & (scene.capacity_bps > 0)) | scene.has_cross_traffic
    # Others may have filled the queue before the handshake. Then it rises little, but overflows.
    is_crowded = scene.is_deeply_queued | (scene.is_queued and scene.is_lossy)
    return Blame(is_a_share & is_crowded, "a queue stood while it got only a share of the link")
