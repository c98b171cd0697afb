"""Send times from the TCP timestamp option (RFC 7323), for a capture taken at the receiver.

The clock's frequency is not in the packets. It is told from how fast the values advance, which a
growing queue biases, so the estimate only picks among the frequencies that stacks use.
"""

import math

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.passive.direction import Direction

_TICKS_NS = (1_000, 1_000_000, 4_000_000, 10_000_000, 100_000_000)
_MAX_FLOWS = 64


def _tick_ns(span_ns: int, ticks: int) -> int:
    if ticks < 3 or span_ns <= 0:
        return 0
    nearest = min(_TICKS_NS, key=lambda tick_ns: abs(math.log(tick_ns * ticks / span_ns)))
    return nearest if 0.55 < nearest * ticks / span_ns < 1.25 else 0


def _elapsed(tsval: Array) -> Array:
    ticks: Array = (tsval - tsval[0]).view(np.int32).astype(np.int64)
    return ticks


def read(data: Direction, rows: Array) -> tuple[Array | None, int]:
    """When each of the rows was sent, and the clock's tick; None if they do not say."""
    if len(rows) < 2 or np.count_nonzero(data.flags.take(rows) & p.HAS_TSVAL) < len(rows):
        return None, 0
    tsval, time_ns = data.packets["tsval"], data.time_ns
    if data.is_one_flow:
        # The handshake lengthens a short transfer's baseline, but may itself have been held up.
        for first in (rows[0], 0):
            ticks = (int(tsval[rows[-1]]) - int(tsval[first])) % 2**32
            if tick_ns := _tick_ns(int(time_ns[rows[-1]] - time_ns[first]), ticks):
                return _elapsed(tsval[rows]) * tick_ns, tick_ns
        return None, 0

    # Each flow's clock may start anywhere. Its least delay, handshake included, aligns it.
    stamped = (data.flags & p.HAS_TSVAL).nonzero()[0]
    ports = data.packets["ports"][stamped]
    flows = np.unique(data.packets["ports"][rows])
    if len(flows) > _MAX_FLOWS:
        return None, 0
    members = [stamped[ports == flow] for flow in flows]
    longest = max(members, key=lambda each: int(time_ns[each[-1]] - time_ns[each[0]]))
    span_ns = int(time_ns[longest[-1]] - time_ns[longest[0]])
    if not (tick_ns := _tick_ns(span_ns, int(_elapsed(tsval[longest])[-1]))):
        return None, 0
    sent_ns = np.zeros(len(data), np.int64)
    for each in members:
        own_ns = _elapsed(tsval[each]) * tick_ns
        sent_ns[each] = own_ns + (time_ns[each] - own_ns).min()
    return sent_ns[rows], tick_ns
