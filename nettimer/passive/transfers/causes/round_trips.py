"""The sender had sent all that it was asked for, and went on as soon as the next request came.

Flow control inside TLS, as in HTTP/2 or SSH, looks the same, and has the same cure.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.passive.transfers.causes import server_wait
from nettimer.passive.transfers.looks import TICK_NS
from nettimer.passive.transfers.silences import GOODBYE_BYTES, NONE, Claim, Silences

EVIDENCE = "the sender had run out, and went on when the next request reached it"
_JITTER = 0.1  # of the round trip
_MIN_RELEASES = 5  # fewer may meet a request by chance


def _is_released(silences: Silences) -> Array:
    """Requests that overlap the replies: most of a stream's lulls end just as one arrives."""
    is_lull = silences.is_quiet & ~silences.is_first & ~silences.is_unfinished
    late_ns = silences.resumed_ns - silences.asked_ns - silences.rtt_ns
    is_timely = (
        is_lull & (silences.request != NONE) & (late_ns < _JITTER * silences.rtt_ns + TICK_NS)
    )
    lulls, timely = (
        np.bincount(silences.stream, each)[silences.stream] for each in (is_lull, is_timely)
    )
    mask: Array = is_timely & (timely >= _MIN_RELEASES) & (2 * timely > lulls)
    return mask


def claim(silences: Silences) -> Claim:
    is_quick = silences.resumed_ns - silences.due_ns <= silences.turn_ns
    is_opener = silences.connections.is_opener[silences.stream]
    is_greeting = silences.is_first & (silences.start_ns > silences.began_ns)
    is_turn = (
        silences.is_quiet & (silences.is_asked | is_greeting) & (silences.is_transfer | ~is_opener)
    )
    is_turn &= ~silences.is_unfinished | silences.is_long
    is_wanted = (
        silences.is_prompt | silences.is_after_upload | (silences.reply_bytes >= GOODBYE_BYTES)
    )
    is_released = _is_released(silences) & silences.is_transfer
    mask = (is_turn & np.where(is_quick, is_wanted, server_wait.is_awaited(silences))) | is_released
    since_ns = np.where(
        silences.is_prompt, silences.start_ns, silences.asked_ns.clip(silences.start_ns)
    )
    return Claim(
        mask, since_ns, np.where(is_quick | is_released, silences.resumed_ns, silences.due_ns)
    )
