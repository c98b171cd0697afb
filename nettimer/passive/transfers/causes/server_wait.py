"""The server had the request, and began its reply much later.

Headers do not tell a slow reply from a long poll, or from news on an idle connection. A reply
counts as awaited if it is large, answers an upload, or is what the connection was opened for.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.passive.transfers.connections import SPELL_BYTES
from nettimer.passive.transfers.looks import HERE_NS
from nettimer.passive.transfers.silences import GOODBYE_BYTES, IDLE_NS, NONE, Claim, Silences

EVIDENCE = "the request had been acked, and the reply had not begun"
_PAGE_BYTES = 1000  # notices, and the empty answers of polls, are smaller
_POLL_NS = 10 * 10**9  # polls and keepalives wait at least this long
_SOON_NS = 2 * 10**9  # an answer this soon was no news that happened to follow
_MIN_NEWS = 4  # greetings and a goodbye are fewer
_SETUP_NS, _SETUP_TRIPS = 500_000_000, 6  # TLS and HTTP/2 have greeted each other by then


def is_awaited(silences: Silences) -> Array:
    connections, stream, reply_bytes = silences.connections, silences.stream, silences.reply_bytes
    waited_ns, opened_ns = silences.resumed_ns - silences.due_ns, connections.opened_ns[stream]
    first = silences.data.start[silences.data.edges[stream]]
    is_new = connections.has_syn[stream] & (
        silences.due_ns - opened_ns < _SETUP_NS + _SETUP_TRIPS * silences.rtt_ns
    )
    is_new &= silences.data.start[silences.next] - first < SPELL_BYTES
    is_small_answer = (reply_bytes >= GOODBYE_BYTES) & (
        waited_ns < np.where(is_new, _POLL_NS, _SOON_NS)
    )
    # A poll is asked again at once, and waits as long again.
    is_held = (
        silences.is_asked & ~silences.is_last & (waited_ns > _POLL_NS) & (reply_bytes < SPELL_BYTES)
    )
    is_poll = is_held & silences.is_prompt & (np.bincount(stream, is_held)[stream] > 1)
    # Where the server often speaks unasked, its next message need not be an answer.
    is_news = silences.is_quiet & silences.is_long & ~silences.is_asked & ~silences.is_unfinished
    is_channel = np.bincount(stream, is_news)[stream] >= _MIN_NEWS
    is_answer = silences.is_after_upload | (reply_bytes >= SPELL_BYTES)
    is_answer |= ((reply_bytes >= _PAGE_BYTES) | is_small_answer) & ~is_channel
    # TLS sends its tickets, and HTTP/2 its settings, between the first request and its reply.
    is_behind_greetings = is_new & (silences.request != NONE) & (reply_bytes >= _PAGE_BYTES)
    is_behind_greetings &= (silences.before_bytes < _PAGE_BYTES) & ~silences.is_unfinished
    is_owed = np.where(
        silences.is_asked | (silences.is_first & is_new), is_answer, is_behind_greetings
    )
    mask: Array = is_owed & ~is_poll & silences.is_quiet & ~connections.is_opener[stream]
    return mask


def claim(silences: Silences) -> Claim:
    streams, other = silences.streams, silences.stream ^ 1
    ack, is_acked = streams.first_ack(silences.data.end[silences.request], other)
    since_ns = silences.due_ns
    if is_acked.any():
        acked_ns = streams.on_clock_of(streams.acks.clock_ns[ack], silences.stream)
        is_acked &= acked_ns < silences.resumed_ns
        # An ack may be delayed. One that is later than that was held up on the way.
        since_ns = np.where(is_acked & (acked_ns > since_ns + IDLE_NS), acked_ns, since_ns)
    is_here = silences.is_by_acks & (silences.behind_ns < HERE_NS)
    has_it = is_acked | is_here | (silences.request == NONE)
    is_late = silences.resumed_ns - since_ns > silences.turn_ns + silences.trip_ns - silences.rtt_ns
    is_its_own = silences.is_by_acks | ~silences.has_timed_out
    return Claim(
        is_awaited(silences) & has_it & is_late & is_its_own, since_ns, silences.resumed_ns
    )
