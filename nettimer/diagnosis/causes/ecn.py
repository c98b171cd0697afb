"""The sender kept slowing for congestion marks, on a path with room and no queue. RFC 3168.

An AQM that others keep busy marks packets with hardly a queue too, and looks the same.
"""

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures


def explain_intervals(features: IntervalFeatures) -> Array:
    mask: Array = (
        features.has_ecn_marks
        & features.has_no_queue
        & (features.has_headroom | features.is_often_idle)
        & ~features.is_window_full
    )
    return mask
