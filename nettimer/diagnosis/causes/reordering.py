"""Reordered packets were taken for lost: TCP retransmitted and slowed, though both copies arrived.

Lost or late acks cause spurious retransmissions too, so the acks must have shown a hole first.
"""

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures


def explain_intervals(features: IntervalFeatures) -> Array:
    is_spurious = 2 * features.path_total("spurious_bytes") > features.path_total(
        "retransmitted_bytes"
    )
    is_spurious &= features.path_total("reordered") > 1  # one may be chance, and is soon undone
    has_unused_capacity = (
        features.has_unused_capacity & ~features.is_window_full & ~features.is_deeply_queued
    )
    mask: Array = features.is_limited_by_retransmissions & is_spurious & has_unused_capacity
    return mask
