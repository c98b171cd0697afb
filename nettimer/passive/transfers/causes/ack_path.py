"""The acks queued on the way back, while the way there was clear. RFC 3449.

Only TCP's timestamps tell the two ways apart. Without them the time stays unexplained.
"""

from nettimer.arrays import Array
from nettimer.passive.transfers.scene import Scene

EVIDENCE = "the round trip had grown, and the timestamps put the wait on the acks' way"


def blame(scene: Scene) -> Array:
    mask: Array = scene.is_deeply_queued & scene.is_queued_back & (scene.has_room | scene.pauses)
    return mask
