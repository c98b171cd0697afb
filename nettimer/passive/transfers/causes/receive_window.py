"""The sender kept the receiver's whole window in flight, and the path had room for more.

Without a handshake the window's scale is a guess, and a steady flight may fill it by chance.
"""

from nettimer.passive.transfers.scene import Blame, Scene


def blame(scene: Scene) -> Blame:
    # A full window also stands behind a deep queue. Only a handshake would have shown its absence.
    is_clear = scene.has_room | scene.pauses | (scene.is_calm and scene.account.is_rtt_idle)
    moments = scene.is_window_bound & is_clear & ~scene.is_deeply_queued
    return Blame(moments, "all of the receiver's window was in flight, and no queue stood")
