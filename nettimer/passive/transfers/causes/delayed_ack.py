"""The sender held a small packet until an ack came, which the receiver delayed.

Nagle's rule (RFC 896) against delayed acks (RFC 9293, section 3.8.6.3). At the sender, a slow link
that carries one small packet at a time looks the same.
"""

import numpy as np

from nettimer.passive.transfers.delivery import DELAYED_ACK_NS
from nettimer.passive.transfers.looks import TICK_NS
from nettimer.passive.transfers.silences import Claim, Silences

EVIDENCE = "a lone packet's ack came late, and the next small packet left as soon as it had"
_LONGEST_NS = 520_000_000  # the standard allows half a second
_JITTER = 0.1  # of the way to the sender and back


def claim(silences: Silences) -> Claim:
    streams, data, last = silences.streams, silences.data, silences.last
    ack, mask = streams.first_ack(data.end[last], silences.stream)
    if mask.any():
        acks, is_short = streams.acks, silences.connections.is_short
        acked_ns = acks.clock_ns[ack] - silences.delivery.ahead_ns[silences.stream]
        held_ns = acked_ns - np.maximum(data.clock_ns[last], silences.start_ns)
        mask &= (held_ns > DELAYED_ACK_NS) & (held_ns < _LONGEST_NS)
        mask &= (
            acks.cumulative[ack] - acks.cumulative[ack - 1]
            <= silences.connections.segment_bytes[silences.stream]
        )
        mask &= (streams.payload_bytes[acks.row[ack]] == 0) & (
            is_short(last) | is_short(silences.next)
        )
        after_ns = silences.resumed_ns - acks.clock_ns[ack] - silences.behind_ns
        mask &= np.abs(after_ns) <= _JITTER * silences.behind_ns + TICK_NS
    mask &= silences.is_quiet & ~silences.is_first & ~silences.is_asked
    return Claim(mask, silences.start_ns, silences.resumed_ns)
