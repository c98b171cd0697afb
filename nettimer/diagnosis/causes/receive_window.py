"""The sender kept the whole receive window in flight, and the path had room for more.

Without a handshake the window's scale is a guess, and a steady flight may fill it by chance.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures

_WIDER = 1.25  # in an RTT or two; a fixed window only wavers


def explain_intervals(features: IntervalFeatures) -> Array:
    # A full window also stands behind a deep queue. Only a handshake would have shown its absence.
    is_clear = (
        features.has_headroom
        | features.is_often_idle
        | (features.has_no_queue & features.is_rtt_idle)
    )
    # A receiver that tunes its window widens it in step with slow start.
    window_bytes = features["window_bytes"]
    is_followed = features.path == np.append(features.path[1:], -1)
    is_widening = (
        features.is_in_slow_start
        & is_followed
        & (np.roll(window_bytes, -1) > _WIDER * window_bytes)
    )
    mask: Array = features.is_window_limited & is_clear & ~features.is_deeply_queued & ~is_widening
    return mask
