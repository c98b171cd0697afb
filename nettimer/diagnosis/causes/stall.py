"""Nothing got through for far longer than an RTT, although the sender was trying.

At the receiver, an outage that loses nothing shows only in TCP's timestamps.
"""

import numpy as np

from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods

_DELAYED_NS = 500_000_000  # a lone packet's ack may take this long
_GAVE_UP_NS = 3 * 10**9  # a sender that was only slow has gone on by then


def explain_idle(idle: IdlePeriods) -> Attribution:
    (first, stop), segment_bytes = idle.retransmissions, idle.connections.segment_bytes
    waited_ns = idle.stop_ns - idle.blocked_ns
    is_owed = idle.unacked_bytes > segment_bytes[idle.stream] * (waited_ns < _DELAYED_NS)
    is_owed &= ~idle.is_last | (
        ~idle.is_by_acks & (idle.unacked_bytes > segment_bytes[idle.stream])
    )
    has_sender_missed_ack = idle.echo[1] & idle.is_mid_message
    mask = idle.has_timed_out | (idle.is_overdue & (is_owed | has_sender_missed_ack))
    # The data stopped within a write, and the receiver waited until it gave up.
    is_cut_off = idle.is_last & idle.is_mid_message & ~idle.is_pushed(idle.last) & idle.is_long
    is_cut_off &= ~idle.is_by_acks & (idle.gap_ns > _GAVE_UP_NS)
    mask |= is_cut_off & (idle.connections.unseen_acked_bytes[idle.stream] <= 1) & idle.is_transfer
    # At the end of a capture, the wait is known to have lasted until the last try.
    until_ns = np.where(idle.is_last & (stop > first), idle.tried_ns, idle.stop_ns)
    return Attribution(mask, idle.blocked_ns, until_ns)
