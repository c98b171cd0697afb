"""The sender had sent all that it was asked for, and went on as soon as the next request came.

Flow control inside TLS, as in HTTP/2 or SSH, looks the same, and has the same cure.
"""

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.causes import server_wait
from nettimer.diagnosis.idle_periods import MIN_REPLY_BYTES, NONE, Attribution, IdlePeriods
from nettimer.flows.rtt_samples import TICK_NS

_JITTER = 0.1  # of the RTT
_MIN_RELEASES = 5  # fewer may meet a request by chance


def _is_released(idle: IdlePeriods) -> Array:
    """Requests that overlap the replies: most of a stream's lulls end just as one arrives."""
    is_gap = idle.is_app_limited & ~idle.is_first & ~idle.is_mid_message
    late_ns = idle.resumed_ns - idle.request_ns - idle.rtt_ns
    is_timely = is_gap & (idle.request != NONE) & (late_ns < _JITTER * idle.rtt_ns + TICK_NS)
    gaps, timely = (np.bincount(idle.stream, mask)[idle.stream] for mask in (is_gap, is_timely))
    mask: Array = is_timely & (timely >= _MIN_RELEASES) & (2 * timely > gaps)
    return mask


def explain_idle(idle: IdlePeriods) -> Attribution:
    is_quick = idle.resumed_ns - idle.due_ns <= idle.think_time_ns
    is_client = idle.connections.is_client[idle.stream]
    is_banner = idle.is_first & (idle.start_ns > idle.began_ns)
    is_turn = (
        idle.is_app_limited & (idle.follows_request | is_banner) & (idle.is_transfer | ~is_client)
    )
    is_turn &= ~idle.is_mid_message | idle.is_long
    is_wanted = idle.is_prompt | idle.is_after_upload | (idle.reply_bytes >= MIN_REPLY_BYTES)
    is_released = _is_released(idle) & idle.is_transfer
    mask = (is_turn & np.where(is_quick, is_wanted, server_wait.is_awaited(idle))) | is_released
    since_ns = np.where(idle.is_prompt, idle.start_ns, idle.request_ns.clip(idle.start_ns))
    return Attribution(
        mask, since_ns, np.where(is_quick | is_released, idle.resumed_ns, idle.due_ns)
    )
