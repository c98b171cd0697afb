"""The server had the request, and began its reply much later.

Headers do not tell a slow reply from a long poll, or from a notification on an idle connection. A
reply counts as awaited if it is large, answers an upload, or is what the connection was opened for.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.idle_periods import MIN_REPLY_BYTES, NONE, Attribution, IdlePeriods
from nettimer.flows.classes import IDLE_NS
from nettimer.flows.connections import MIN_BULK_BYTES
from nettimer.flows.messages import is_duplex
from nettimer.flows.rtt_samples import HERE_NS

_PAGE_BYTES = 1000  # notices, and the empty answers of polls, are smaller
_POLL_NS = 10 * 10**9  # polls and keepalives wait at least this long
_SOON_NS = 2 * 10**9  # data this soon after a request is its reply
_MIN_UNSOLICITED = 4  # the setup and the close send fewer messages
_SETUP_NS, _SETUP_RTTS = 500_000_000, 6  # TLS and HTTP/2 have finished their setup by then


def is_awaited(idle: IdlePeriods) -> Array:
    connections, stream, reply_bytes = idle.connections, idle.stream, idle.reply_bytes
    waited_ns, opened_ns = idle.resumed_ns - idle.due_ns, connections.opened_ns[stream]
    first = idle.data.start[idle.data.edges[stream]]
    is_new = connections.has_syn[stream] & (
        idle.due_ns - opened_ns < _SETUP_NS + _SETUP_RTTS * idle.rtt_ns
    )
    is_new &= idle.data.start[idle.next] - first < MIN_BULK_BYTES
    is_small_answer = (reply_bytes >= MIN_REPLY_BYTES) & (
        waited_ns < np.where(is_new, _POLL_NS, _SOON_NS)
    )
    # A poll is asked again at once, and waits as long again.
    is_held = (
        idle.follows_request
        & ~idle.is_last
        & (waited_ns > _POLL_NS)
        & (reply_bytes < MIN_BULK_BYTES)
    )
    is_poll = is_held & idle.is_prompt & (np.bincount(stream, is_held)[stream] > 1)
    # Where the server often sends unsolicited data, its next message need not be an answer.
    is_unsolicited = (
        idle.is_app_limited & idle.is_long & ~idle.follows_request & ~idle.is_mid_message
    )
    is_channel = np.bincount(stream, is_unsolicited)[stream] >= _MIN_UNSOLICITED
    is_channel |= idle.streams.shared(is_duplex)[stream]
    is_answer = idle.is_after_upload | (reply_bytes >= MIN_BULK_BYTES)
    is_answer |= ((reply_bytes >= _PAGE_BYTES) | is_small_answer) & ~is_channel
    # TLS sends its tickets, and HTTP/2 its settings, between the first request and its reply.
    follows_tls_setup = is_new & (idle.request != NONE) & (reply_bytes >= _PAGE_BYTES)
    follows_tls_setup &= (idle.before_bytes < _PAGE_BYTES) & ~idle.is_mid_message
    is_owed = np.where(
        idle.follows_request | (idle.is_first & is_new), is_answer, follows_tls_setup
    )
    mask: Array = is_owed & ~is_poll & idle.is_app_limited & ~connections.is_client[stream]
    return mask


def explain_idle(idle: IdlePeriods) -> Attribution:
    streams, other = idle.streams, idle.stream ^ 1
    ack, is_acked = streams.first_ack(idle.data.end[idle.request], other)
    since_ns = idle.due_ns
    if is_acked.any():
        acked_ns = streams.on_clock_of(streams.acks.clock_ns[ack], idle.stream)
        is_acked &= acked_ns < idle.resumed_ns
        # An ack may be delayed. One that is later than that was held up on the way.
        since_ns = np.where(is_acked & (acked_ns > since_ns + IDLE_NS), acked_ns, since_ns)
    is_here = idle.is_by_acks & (idle.upstream_rtt_ns < HERE_NS)
    has_it = is_acked | is_here | (idle.request == NONE)
    is_late = idle.resumed_ns - since_ns > idle.think_time_ns + idle.current_rtt_ns - idle.rtt_ns
    is_its_own = idle.is_by_acks | ~idle.has_timed_out
    return Attribution(is_awaited(idle) & has_it & is_late & is_its_own, since_ns, idle.resumed_ns)
