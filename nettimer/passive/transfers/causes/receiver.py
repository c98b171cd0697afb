"""The receiving program read slowly, so its window closed. RFC 9293, section 3.8.6.

A receiver that was slow before the capture began passes for a small window.
"""

from nettimer.passive.transfers.scene import Blame, Scene


def blame(scene: Scene) -> Blame:
    return Blame(
        scene.is_unread, "the receiver's window shrank, and the sender filled what was left"
    )
