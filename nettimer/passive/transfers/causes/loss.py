"""Packets were lost with no queue, and TCP slowed as Mathis and others (1997) predict.

A short queue that other traffic overflows looks the same.
"""

from nettimer.passive.transfers.scene import Blame, Scene

_SEGMENT_BITS = 12_000
_LEAST_LOSSES = 3  # round trips: fewer may be slow start overshooting a line that it had filled
_LEAST_FLIGHT = 0.25  # segments times the root of the loss; the model gives 1.22


def blame(scene: Scene) -> Blame:
    flight = scene["rate_bps"] * (scene.account.rtt_ns / 1e9 / _SEGMENT_BITS)
    moments = scene.has_room & scene.is_window_open & (scene.is_lossy and scene.is_calm)
    moments &= scene.account.losses >= _LEAST_LOSSES
    # A flight far below the model's is held by something else.
    moments &= flight * scene.resent_share**0.5 > _LEAST_FLIGHT
    return Blame(moments, f"{scene.resent_share:.1%} was sent again, though no queue stood")
