"""The transfer got about all that the path can carry. It errs as the capacity does."""

from nettimer.arrays import Array
from nettimer.passive.transfers.scene import Scene

EVIDENCE = "it ran near the capacity"


def blame(scene: Scene) -> Array:
    return scene.is_full
