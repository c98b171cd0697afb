"""The sender kept the receiver's whole window in flight, and the path had room for more.

Without a handshake the window's scale is a guess, and a steady flight may fill it by chance.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.passive.transfers.scene import Scene

EVIDENCE = "all of the receiver's window was in flight, and no queue stood"
_WIDER = 1.25  # in a round trip or two; a fixed window only wavers


def blame(scene: Scene) -> Array:
    # A full window also stands behind a deep queue. Only a handshake would have shown its absence.
    is_clear = scene.has_room | scene.pauses | (scene.is_calm & scene.is_rtt_idle)
    # A receiver that tunes its window widens it in step with slow start.
    window_bytes, is_followed = scene["window_bytes"], scene.path == np.append(scene.path[1:], -1)
    is_widening = (
        scene.is_starting & is_followed & (np.roll(window_bytes, -1) > _WIDER * window_bytes)
    )
    mask: Array = scene.is_window_bound & is_clear & ~scene.is_deeply_queued & ~is_widening
    return mask
