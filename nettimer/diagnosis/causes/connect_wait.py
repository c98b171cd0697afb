"""A handshake went unanswered, or took far longer than an RTT.

`connect_delays` adds the lookups, and the tries of other addresses, that came just before.
"""

from nettimer.diagnosis.idle_periods import IDLE_NS, Attribution, IdlePeriods

_SLOW_RTTS = 2  # a handshake takes one


def explain_idle(idle: IdlePeriods) -> Attribution:
    connections, stream = idle.connections, idle.stream
    began_ns = idle.began_ns
    is_slow = idle.start_ns - began_ns > _SLOW_RTTS * idle.rtt_ns + IDLE_NS
    is_slow &= (idle.rtt_ns > 0) | (connections.syns[stream ^ 1] + connections.syns[stream] > 2)
    return Attribution(
        idle.is_first & connections.is_awaited[stream] & is_slow, began_ns, idle.start_ns
    )
