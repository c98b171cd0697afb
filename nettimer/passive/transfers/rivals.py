"""What a host's other paths carried during each moment of one."""

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups

_AT_ONCE = 30_000  # moments, to bound the memory; one host's are never parted


def _of_some(moments: Array, host: Array) -> Array:
    length_ns = (moments["stop_ns"] - moments["start_ns"]).clip(1)
    own_bps = moments["rate_bps"] * np.minimum(moments["weight_ns"] / length_ns, 1)
    time_ns = np.concatenate((moments["start_ns"], moments["stop_ns"]))
    order = np.lexsort((time_ns, np.tile(host, 2)))
    level_bps = np.concatenate((own_bps, -own_bps)).round().astype(np.int64)[order].cumsum()
    carried = np.zeros(len(order))
    carried[order[1:]] = (level_bps[:-1] * np.diff(time_ns[order]).astype(float)).cumsum()
    all_bps: Array = (carried[len(moments) :] - carried[: len(moments)]) / length_ns
    found: Array = np.maximum(all_bps - own_bps, 0)
    return found


def rates_bps(moments: Array, host: Array) -> Array:
    """`host` numbers, for each moment, the end that it shares with others."""
    found, order = np.zeros(len(moments), np.float32), host.argsort(kind="stable")
    firsts = groups.firsts(host[order]).nonzero()[0]
    for rows in np.split(order, firsts[groups.firsts(firsts // _AT_ONCE)][1:]):
        found[rows] = _of_some(moments[rows], host[rows])
    return found
