"""The reply ended while TCP was still doubling its rate. RFC 5681, section 3.1.

A short reply on a slow line of unknown capacity can look the same.
"""

from nettimer.passive.transfers.scene import Blame, Scene


def blame(scene: Scene) -> Blame:
    return Blame(scene.is_brief, "replies took no more round trips than doubling the rate needs")
