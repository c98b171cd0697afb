"""What a host's other paths carried during each interval of one path."""

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups

_AT_ONCE = 30_000  # intervals, to bound the memory; one host's are never parted


def _for_hosts(intervals: Array, host: Array) -> Array:
    length_ns = (intervals["stop_ns"] - intervals["start_ns"]).clip(1)
    own_bps = intervals["rate_bps"] * np.minimum(intervals["weight_ns"] / length_ns, 1)
    time_ns = np.concatenate((intervals["start_ns"], intervals["stop_ns"]))
    order = np.lexsort((time_ns, np.tile(host, 2)))
    level_bps = np.concatenate((own_bps, -own_bps)).round().astype(np.int64)[order].cumsum()
    carried = np.zeros(len(order))
    carried[order[1:]] = (level_bps[:-1] * np.diff(time_ns[order]).astype(float)).cumsum()
    all_bps: Array = (carried[len(intervals) :] - carried[: len(intervals)]) / length_ns
    other_bps: Array = np.maximum(all_bps - own_bps, 0)
    return other_bps


def rates_bps(intervals: Array, host: Array) -> Array:
    """`host` numbers, for each interval, the end that it shares with others."""
    other_bps, order = np.zeros(len(intervals), np.float32), host.argsort(kind="stable")
    firsts = groups.firsts(host[order]).nonzero()[0]
    for rows in np.split(order, firsts[groups.firsts(firsts // _AT_ONCE)][1:]):
        other_bps[rows] = _for_hosts(intervals[rows], host[rows])
    return other_bps
