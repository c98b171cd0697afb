"""Signs that a transfer had only a share of the line."""

import itertools

import numpy as np

from nettimer.estimate.filling.deliveries import Deliveries
from nettimer.units import BIT_NS

_MAX_OTHERS = 0.1  # of the transfer's own bytes: link-layer headers add up to half as much
_MIN_OTHERS_BYTES = 30_000  # the transfer's own handshakes bring about 5 kB each
_STEP_NS, _FADE = 500_000_000, 0.65  # of the best step so far: a sender that backs off keeps more
_LOSS_STEP_NS = 100_000_000  # a few round trips
_GAIN = 1.4  # beside one other flow, four connections get 1.6 times what one does


def others_bps(got: Deliveries) -> float:
    """This host's other traffic the same way, if it is enough to matter.

    Some drivers' counters lag by a second, so it must show since the start as well as lately.
    """
    for start_ns in (0, got.now_ns - got.span_ns // 2):
        time_ns, own_bytes, all_bytes, *_ = got.readings.between(start_ns, got.now_ns)
        if len(time_ns) < 2:
            return 0
        others_bytes = np.ptp(all_bytes) - np.ptp(own_bytes)
        if others_bytes < max(_MAX_OTHERS * np.ptp(own_bytes), _MIN_OTHERS_BYTES):
            return 0
    return float(others_bytes * BIT_NS / np.ptp(time_ns))


def first_wait_ns(got: Deliveries) -> int:
    """The least that the first connection's handshakes waited, before it had sent any load."""
    first_ns = got.trips_ns[0]
    min_ns = got.readings.rtt_ns[got.readings.rtt_ns > 0].min(initial=got.rtt_ns)
    return min(first_ns) - int(min_ns) if len(first_ns) > 1 and not got.is_split else 0


def overflows(got: Deliveries) -> bool:
    """Whether packets were lost most of the time. A radio's queue is deep, and seldom full."""
    is_lossy = got.readings.lost_in(np.arange(got.time_ns[0], got.now_ns, _LOSS_STEP_NS))
    return 2 * int(np.count_nonzero(is_lossy)) > len(is_lossy)


def follows_connections(got: Deliveries) -> bool:
    """Whether more connections got more each time. A radio's rate may too, but it also fades."""
    marks_ns = np.arange(got.time_ns[0], got.now_ns, _STEP_NS)
    steps_bytes = np.diff(np.interp(marks_ns, got.time_ns, got.total_bytes))
    if (steps_bytes < _FADE * np.maximum.accumulate(steps_bytes)).any():
        return False
    spans_ns = itertools.pairwise([*got.joined_ns[:3], got.now_ns])  # the last two join together
    rates_bps = [got.rate_bps((start_ns + end_ns) / 2, end_ns) for start_ns, end_ns in spans_ns]
    return rates_bps == sorted(rates_bps) and rates_bps[-1] > _GAIN * rates_bps[0]
