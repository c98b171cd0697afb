"""This host's other traffic gave way: the interface's total held while the download's share rose.

So the line was full before the download began, and the total is its rate. It errs where other hosts
take a steady share too, or where the other traffic is local and both fill the Wi-Fi.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimate.filling.seen import Seen
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, final
from nettimer.units import BIT_NS

_STEP_NS, _MIN_STEPS = 150_000_000, 6  # a step outlasts Wi-Fi's turns
_SAME, _MIN_STEADY_SHARE = 0.06, 0.75  # so many of the steps keep this near the usual total
_GAINED = 0.15  # of the total: well above how far the total may have risen
_ERROR = 0.04  # the counters include link-layer headers


def testify(seen: Seen) -> Statement:
    readings = seen.got.readings
    if not seen.others_bps or seen.got.is_upload:  # what is sent may yet be dropped
        return Silence("This host received nothing else.")
    marks_ns = np.arange(readings.time_ns[0], readings.time_ns[-1], _STEP_NS)
    rows = np.unique(readings.time_ns.searchsorted(marks_ns))
    if len(rows) <= _MIN_STEPS or seen.is_reader_bound:
        return Silence("The interface was not followed for long.")
    all_bps, own_bps = (
        np.diff(each[rows]) * BIT_NS / np.diff(readings.time_ns[rows])
        for each in (readings.all_bytes, readings.own_bytes)
    )
    total_bps = quantile(all_bps)
    is_same = np.abs(all_bps - total_bps) < _SAME * total_bps
    if not is_same[0] or is_same.mean() < _MIN_STEADY_SHARE:
        return Silence("The interface's total moved.")
    if quantile(own_bps[-_MIN_STEPS // 2 :]) - own_bps[0] < _GAINED * total_bps:
        return Silence("The other traffic did not give way.")
    sentence = "This host's other traffic gave way, and together they held {rate}."
    return final(seen.told(EXPLAINS, float(all_bps[is_same].mean()), _ERROR, sentence))
