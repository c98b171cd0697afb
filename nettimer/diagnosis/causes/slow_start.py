"""TCP was connecting, or still multiplying its rate each RTT. RFC 5681, section 3.1.

A reply's first RTTs look so whatever limits it, so the path must have had room.
"""

from nettimer.arrays import Array
from nettimer.diagnosis.features import IntervalFeatures
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods


def explain_idle(idle: IdlePeriods) -> Attribution:
    mask = idle.is_first & idle.connections.is_awaited[idle.stream]
    return Attribution(mask, idle.began_ns, idle.start_ns)


def explain_intervals(features: IntervalFeatures) -> Array:
    # Without any of these, the link was full.
    has_headroom = features.has_headroom | features.is_often_idle | (features.bottleneck_bps > 0)
    mask: Array = features.is_in_slow_start & has_headroom & ~features.is_deeply_queued
    return mask
