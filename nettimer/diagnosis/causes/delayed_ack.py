"""The sender held a small packet until an ack came, which the receiver delayed.

Nagle's rule (RFC 896) against delayed acks (RFC 9293, section 3.8.6.3). At the sender, a slow link
that carries one small packet at a time looks the same.
"""

import numpy as np

from nettimer.diagnosis.delivery import DELAYED_ACK_NS
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.flows.rtt_samples import TICK_NS

_LONGEST_NS = 520_000_000  # the standard allows half a second
_JITTER = 0.1  # of the way to the sender and back


def explain_idle(idle: IdlePeriods) -> Attribution:
    streams, data, last = idle.streams, idle.data, idle.last
    ack, mask = streams.first_ack(data.end[last], idle.stream)
    if mask.any():
        acks, is_short = streams.acks, idle.connections.is_short
        acked_ns = acks.clock_ns[ack] - idle.delivery.downstream_rtt_ns[idle.stream]
        held_ns = acked_ns - np.maximum(data.clock_ns[last], idle.start_ns)
        mask &= (held_ns > DELAYED_ACK_NS) & (held_ns < _LONGEST_NS)
        mask &= (
            acks.cumulative[ack] - acks.cumulative[ack - 1]
            <= idle.connections.segment_bytes[idle.stream]
        )
        mask &= (streams.payload_bytes[acks.row[ack]] == 0) & (is_short(last) | is_short(idle.next))
        after_ns = idle.resumed_ns - acks.clock_ns[ack] - idle.upstream_rtt_ns
        mask &= np.abs(after_ns) <= _JITTER * idle.upstream_rtt_ns + TICK_NS
    mask &= idle.is_app_limited & ~idle.is_first & ~idle.follows_request
    return Attribution(mask, idle.start_ns, idle.resumed_ns)
