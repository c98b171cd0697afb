"""A handshake went unanswered, or took far longer than an RTT.

`connect_delays` adds the lookups, and the tries of other addresses, that came just before.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.flows.classes import IDLE_NS
from nettimer.flows.connections import Connections

_SLOW_RTTS = 2  # a handshake takes one


def is_slow(connections: Connections, rtt_ns: Array) -> Array:
    """For each stream. With no RTT to compare with, a SYN must have been retransmitted."""
    took_ns, syns = connections.opened_ns - connections.began_ns, connections.syns
    mask: Array = (took_ns > _SLOW_RTTS * np.nan_to_num(rtt_ns) + IDLE_NS) & (
        (rtt_ns > 0) | (syns + syns[connections.other] > 2)
    )
    return mask


def explain_idle(idle: IdlePeriods) -> Attribution:
    connections = idle.connections
    mask = is_slow(connections, idle.rtt_samples.min_rtt_ns) & connections.is_awaited
    return Attribution(idle.is_first & mask[idle.stream], idle.began_ns, idle.start_ns)
