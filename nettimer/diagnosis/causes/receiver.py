"""The receiving program read slowly, so its window closed. RFC 9293, section 3.8.6.

A receiver that was slow before the capture began passes for a small window.
"""

from nettimer.arrays import Array
from nettimer.diagnosis.delivery import DELAYED_ACK_NS
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods


def explain_idle(idle: IdlePeriods) -> Attribution:
    middle_ns = idle.start_ns + idle.gap_ns // 2 + idle.shift_ns
    ack, mask = idle.streams.last_ack(middle_ns)
    mask &= ~idle.is_first & (idle.gap_ns > idle.rtt_ns + DELAYED_ACK_NS)
    if mask.any():
        windows, ack = idle.rtt_samples.windows, ack[mask]
        is_used_up = idle.is_app_limited[mask] & windows.is_used_up(idle.last[mask], ack)
        mask[mask] = windows.is_zero(ack) | is_used_up
    return Attribution(mask, idle.start_ns, idle.stop_ns)


def explain_intervals(features: IntervalFeatures) -> Array:
    return features.is_receiver_limited
