"""The acks queued on the reverse path, while the forward path was clear. RFC 3449.

Only TCP's timestamps tell the two ways apart. Without them the time stays unexplained.
"""

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures


def explain_intervals(features: IntervalFeatures) -> Array:
    mask: Array = (
        features.is_deeply_queued
        & features.has_ack_path_queue
        & (features.has_headroom | features.is_often_idle)
    )
    return mask
