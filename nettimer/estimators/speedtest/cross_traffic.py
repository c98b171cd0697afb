"""Signs that a speed test had only a share of the link."""

import itertools
from dataclasses import replace

import numpy as np

from nettimer.estimators.speedtest.deliveries import Deliveries
from nettimer.models.sample_window import SampleWindow
from nettimer.models.traffic import Traffic
from nettimer.units import BIT_NS

_MAX_OTHERS = 0.1  # of the transfer's own bytes: link-layer headers add up to half as much
_MIN_OTHERS_BYTES = 30_000  # the transfer's own handshakes bring about 5 kB each
_STEP_NS, _FADE = 500_000_000, 0.65  # of the best step so far: a sender that backs off keeps more
_SEND_ERROR_NS = 1_000_000  # of a send time that lies between two readings of the socket
_LOSS_STEP_NS = 100_000_000  # a few RTTs
_MIN_CONNECTION_GAIN = 1.4  # beside one other flow, four connections get 1.6 times what one does


def others_bps(deliveries: Deliveries) -> float:
    """This host's other traffic the same way, if it is enough to matter.

    Some drivers' counters lag by a second, so it must show since the start as well as lately.
    """
    for start_ns in (0, deliveries.now_ns - deliveries.span_ns // 2):
        time_ns, own_bytes, all_bytes, *_ = deliveries.readings.between(start_ns, deliveries.now_ns)
        if len(time_ns) < 2:
            return 0
        others_bytes = np.ptp(all_bytes) - np.ptp(own_bytes)
        if others_bytes < max(_MAX_OTHERS * np.ptp(own_bytes), _MIN_OTHERS_BYTES):
            return 0
    return float(others_bytes * BIT_NS / np.ptp(time_ns))


def shares_the_queue(deliveries: Deliveries, start_ns: int) -> bool:
    """The captures' test of a shared queue, since then. It needs send times, as an upload has."""
    stats, first = deliveries.readings, deliveries.between(start_ns, 0).start
    if not (deliveries.is_upload and stats.own_bytes.any()) or first >= len(deliveries):
        return False
    sent_bytes = np.maximum.accumulate(stats.own_bytes - stats.lost_bytes)
    sent_ns = np.interp(deliveries.total_bytes, sent_bytes, stats.time_ns).astype(np.int64)
    samples = replace(deliveries.samples, sent_ns=sent_ns, sent_tick_ns=_SEND_ERROR_NS)[first:]
    fit = SampleWindow(samples, Traffic(is_tcp=True, by_acks=True)).backlog
    return bool(fit and fit.slope.is_shared and fit.slope.is_link_limited)


def first_wait_ns(deliveries: Deliveries) -> int:
    """The first connection's minimum queueing delay in its handshakes, before any load."""
    first_ns = deliveries.rtts_ns[0]
    min_ns = deliveries.readings.rtt_ns[deliveries.readings.rtt_ns > 0].min(
        initial=deliveries.rtt_ns
    )
    return min(first_ns) - int(min_ns) if len(first_ns) > 1 and not deliveries.is_proxied else 0


def overflows(deliveries: Deliveries) -> bool:
    """Whether packets were lost most of the time. A radio's queue is deep, and seldom full."""
    is_lossy = deliveries.readings.lost_in(
        np.arange(deliveries.time_ns[0], deliveries.now_ns, _LOSS_STEP_NS)
    )
    return 2 * int(np.count_nonzero(is_lossy)) > len(is_lossy)


def follows_connections(deliveries: Deliveries) -> bool:
    """Whether more connections got more each time. A radio's rate may too, but it also fades."""
    marks_ns = np.arange(deliveries.time_ns[0], deliveries.now_ns, _STEP_NS)
    steps_bytes = np.diff(np.interp(marks_ns, deliveries.time_ns, deliveries.total_bytes))
    if (steps_bytes < _FADE * np.maximum.accumulate(steps_bytes)).any():
        return False
    # The last two join together.
    spans_ns = itertools.pairwise([*deliveries.first_data_ns[:3], deliveries.now_ns])
    rates_bps = [
        deliveries.rate_bps((start_ns + end_ns) / 2, end_ns) for start_ns, end_ns in spans_ns
    ]
    return rates_bps == sorted(rates_bps) and rates_bps[-1] > _MIN_CONNECTION_GAIN * rates_bps[0]
