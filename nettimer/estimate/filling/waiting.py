"""The queue that a transfer's own packets met, from its sockets' round trips.

A stall or a pausing sender also lengthens them, so a wait counts only while packets kept coming.
"""

import math
from typing import NamedTuple

import numpy as np

from nettimer.arrays import quantile, runs
from nettimer.estimate.filling import levels
from nettimer.estimate.filling.deliveries import Deliveries

_MIN_NS, _MIN_PART = 10_000_000, 0.3  # of the round trip: Wi-Fi alone often adds less
_PAUSES = 2  # a pause can add no more than its own length
_USUAL_PAUSE = 0.7  # the quantile, by time: a radio fades now and then
_RELEASE_NS = 5_000_000  # a few megabytes are read in this time
_STEPS = 6  # in a spell: each still holds a few of Wi-Fi's turns
_MIN_READINGS, _MIN_PACKETS = 3, 30  # so that one packet is little of a spell's rate


class Drain(NamedTuple):
    start_ns: int
    end_ns: int
    rate_bps: float


def _min_ns(got: Deliveries) -> float:
    return max(_MIN_NS, _MIN_PART * got.rtt_ns)


def min_standing_ns(got: Deliveries, start_ns: float) -> float:
    """A shorter wait since then fits in the transfer's pauses, so it was others who kept it up."""
    rows = got.between(start_ns, got.now_ns)
    time_ns, total_bytes = got.time_ns[rows], got.total_bytes[rows]
    if len(time_ns) < 2:
        return math.inf
    gaps_ns = pauses_ns = np.diff(time_ns)
    told = got.readings.between(start_ns, got.now_ns)
    if not told.rtt_ns.any() or np.ptp(told.lost_bytes):  # what a repair releases had kept coming
        ends = time_ns.searchsorted(time_ns[1:] + _RELEASE_NS) - 1
        pace = np.ptp(time_ns) / np.ptp(total_bytes)
        pauses_ns = gaps_ns - pace * (total_bytes[ends] - total_bytes[:-1])
    order = pauses_ns.argsort()
    usual = order[gaps_ns[order].cumsum().searchsorted(_USUAL_PAUSE * gaps_ns.sum())]
    return float(_PAUSES * pauses_ns[usual])


def standing_ns(got: Deliveries, start_ns: float) -> int:
    """The usual wait since then; 0 if none shows."""
    rtt_ns = got.readings.between(start_ns, got.now_ns).rtt_ns
    added_ns = round(quantile(rtt_ns)) - got.rtt_ns if len(rtt_ns) >= _MIN_READINGS else 0
    return added_ns if added_ns > max(_min_ns(got), min_standing_ns(got, start_ns)) else 0


def quantile_ns(got: Deliveries, share: float) -> int | None:
    """Of the waits over the whole run; None where the sockets do not tell."""
    rtt_ns = got.readings.rtt_ns[got.readings.rtt_ns > 0]
    return round(quantile(rtt_ns, share)) - got.rtt_ns if len(rtt_ns) >= _MIN_READINGS else None


def drains(got: Deliveries) -> list[Drain]:
    """Each spell of waiting. A paced sender queues only when it probes for more."""
    time_ns, added_ns = got.readings.time_ns, got.readings.rtt_ns - got.rtt_ns
    found = []
    for start, stop in zip(*runs(added_ns > _min_ns(got)), strict=True):
        first_ns, last_ns, max_ns = time_ns[start], time_ns[stop - 1], added_ns[start:stop].max()
        size_bytes = got.size_bytes[got.between(first_ns, last_ns)].sum()
        if stop - start < _MIN_READINGS or size_bytes < _MIN_PACKETS * got.packet_bytes:
            continue
        # A stall just before may be why the round trips are long.
        rows = got.between(first_ns - max_ns, last_ns)
        if (
            _PAUSES * np.diff(got.time_ns[max(0, rows.start - 1) : rows.stop]).max(initial=0)
            < max_ns
        ):
            level = levels.between(got, first_ns, last_ns, _STEPS)
            rate_bps = level.rate_bps if level else got.rate_bps(first_ns, last_ns)
            found.append(Drain(int(first_ns), int(last_ns), rate_bps))
    return found
