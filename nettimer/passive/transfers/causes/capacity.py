"""The transfer got about all that the path can carry. It errs as the capacity does."""

from nettimer.passive.transfers.scene import Blame, Scene


def blame(scene: Scene) -> Blame:
    return Blame(scene.is_full, "it ran near the capacity")
