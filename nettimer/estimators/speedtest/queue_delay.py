"""The queueing delay of a speed test's own packets, from its sockets' RTTs.

A stall or a pausing sender also raises the RTT, so it counts only while packets kept coming.
"""

import math
from typing import NamedTuple

import numpy as np

from nettimer.arrays import quantile, runs
from nettimer.estimators.speedtest import rate_fit
from nettimer.estimators.speedtest.deliveries import Deliveries

_MIN_NS, _MIN_PART = 10_000_000, 0.3  # of the RTT: Wi-Fi alone often adds less
_PAUSES = 2  # a pause can add no more than its own length
_USUAL_PAUSE = 0.7  # the quantile, by time: a radio fades now and then
_RELEASE_NS = 5_000_000  # a few megabytes are read in this time
_STEPS = 6  # in a drain: each still spans a few of Wi-Fi's transmit opportunities
_MIN_READINGS, _MIN_PACKETS = 3, 30  # so that one packet is little of a period's rate


class Drain(NamedTuple):
    start_ns: int
    end_ns: int
    rate_bps: float


def _min_ns(deliveries: Deliveries) -> float:
    return max(_MIN_NS, _MIN_PART * deliveries.rtt_ns)


def min_standing_ns(deliveries: Deliveries, start_ns: float) -> float:
    """A shorter delay since then fits in the transfer's pauses, so it is not its own queue."""
    rows = deliveries.between(start_ns, deliveries.now_ns)
    time_ns, total_bytes = deliveries.time_ns[rows], deliveries.total_bytes[rows]
    if len(time_ns) < 2:
        return math.inf
    gaps_ns = pauses_ns = np.diff(time_ns)
    stats = deliveries.readings.between(start_ns, deliveries.now_ns)
    # What a loss recovery releases had kept coming.
    if not stats.rtt_ns.any() or np.ptp(stats.lost_bytes):
        ends = time_ns.searchsorted(time_ns[1:] + _RELEASE_NS) - 1
        ns_per_byte = np.ptp(time_ns) / np.ptp(total_bytes)
        pauses_ns = gaps_ns - ns_per_byte * (total_bytes[ends] - total_bytes[:-1])
    order = pauses_ns.argsort()
    usual = order[gaps_ns[order].cumsum().searchsorted(_USUAL_PAUSE * gaps_ns.sum())]
    return float(_PAUSES * pauses_ns[usual])


def standing_ns(deliveries: Deliveries, start_ns: float) -> int:
    """The median queueing delay since then; 0 if none shows."""
    rtt_ns = deliveries.readings.between(start_ns, deliveries.now_ns).rtt_ns
    added_ns = round(quantile(rtt_ns)) - deliveries.rtt_ns if len(rtt_ns) >= _MIN_READINGS else 0
    return (
        added_ns
        if added_ns > max(_min_ns(deliveries), min_standing_ns(deliveries, start_ns))
        else 0
    )


def quantile_ns(deliveries: Deliveries, share: float) -> int | None:
    """Of the queueing delay over the whole run; None where the sockets give no RTT."""
    rtt_ns = deliveries.readings.rtt_ns[deliveries.readings.rtt_ns > 0]
    return (
        round(quantile(rtt_ns, share)) - deliveries.rtt_ns if len(rtt_ns) >= _MIN_READINGS else None
    )


def drains(deliveries: Deliveries) -> list[Drain]:
    """Each period with a queue. A paced sender builds one only when it probes for more."""
    time_ns, added_ns = deliveries.readings.time_ns, deliveries.readings.rtt_ns - deliveries.rtt_ns
    periods = []
    for start, stop in zip(*runs(added_ns > _min_ns(deliveries)), strict=True):
        first_ns, last_ns, max_ns = time_ns[start], time_ns[stop - 1], added_ns[start:stop].max()
        size_bytes = deliveries.size_bytes[deliveries.between(first_ns, last_ns)].sum()
        if stop - start < _MIN_READINGS or size_bytes < _MIN_PACKETS * deliveries.packet_bytes:
            continue
        # A stall just before may be why the RTTs are long.
        rows = deliveries.between(first_ns - max_ns, last_ns)
        if (
            _PAUSES * np.diff(deliveries.time_ns[max(0, rows.start - 1) : rows.stop]).max(initial=0)
            < max_ns
        ):
            fit = rate_fit.fit_between(deliveries, first_ns, last_ns, _STEPS)
            rate_bps = fit.rate_bps if fit else deliveries.rate_bps(first_ns, last_ns)
            periods.append(Drain(int(first_ns), int(last_ns), rate_bps))
    return periods
