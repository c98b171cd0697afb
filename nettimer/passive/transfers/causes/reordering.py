"""Overtaken packets were taken for lost: sent again, with TCP slowed, though both copies arrived.

Lost or late acks cause needless copies too, so the acks must have shown a hole first.
"""

from nettimer.arrays import Array
from nettimer.passive.transfers.scene import Scene

EVIDENCE = "most packets that were sent again had only been overtaken"


def blame(scene: Scene) -> Array:
    is_needless = 2 * scene.of_path("needless_bytes") > scene.of_path("resent_bytes")
    is_needless &= scene.of_path("overtaken") > 1  # one may be chance, and is soon undone
    is_spare = scene.is_spare & ~scene.is_window_full & ~scene.is_deeply_queued
    mask: Array = scene.is_held_by_resends & is_needless & is_spare
    return mask
