"""TCP was connecting, or still multiplying its rate each round trip. RFC 5681, section 3.1.

A reply's first round trips look so whatever limits it, so the path must have had room.
"""

from nettimer.arrays import Array
from nettimer.passive.transfers.scene import Scene
from nettimer.passive.transfers.silences import Claim, Silences

EVIDENCE = "it was connecting, or each round trip carried a large part of all so far"


def claim(silences: Silences) -> Claim:
    mask = silences.is_first & silences.connections.is_awaited[silences.stream]
    return Claim(mask, silences.began_ns, silences.start_ns)


def blame(scene: Scene) -> Array:
    has_room = scene.has_room | scene.pauses | (scene.narrowest_bps > 0)  # or else it was full
    mask: Array = scene.is_starting & has_room & ~scene.is_deeply_queued
    return mask
