"""The interface's total rate, where it held while the download took share from other programs.

The link was then full before the download began. It errs where other hosts take a steady share too,
or where the other traffic is local and both fill the Wi-Fi.
"""

import numpy as np

from nettimer.arrays import quantile
from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, with_ceiling
from nettimer.estimators.speedtest.features import TransferFeatures
from nettimer.notes import Decline, Note, NoteCode
from nettimer.units import BIT_NS

_STEP_NS, _MIN_STEPS = 150_000_000, 6  # a step spans many of Wi-Fi's transmit opportunities
_SAME, _MIN_STEADY_SHARE = 0.06, 0.75  # so many of the steps keep this near the usual total
_GAINED = 0.15  # of the total: well above how far the total may have risen
_ERROR = 0.04  # the counters include link-layer headers


def estimate(features: TransferFeatures) -> Outcome:
    readings = features.deliveries.readings
    if not features.others_bps or features.deliveries.is_upload:  # what is sent may yet be dropped
        return NoEstimate(Decline.NO_OTHER_TRAFFIC)
    marks_ns = np.arange(readings.time_ns[0], readings.time_ns[-1], _STEP_NS)
    rows = np.unique(readings.time_ns.searchsorted(marks_ns))
    if len(rows) <= _MIN_STEPS or features.is_cpu_bound:
        return NoEstimate(Decline.TOO_SHORT)
    all_bps, own_bps = (
        np.diff(counter[rows]) * BIT_NS / np.diff(readings.time_ns[rows])
        for counter in (readings.all_bytes, readings.own_bytes)
    )
    total_bps = quantile(all_bps)
    is_same = np.abs(all_bps - total_bps) < _SAME * total_bps
    if not is_same[0] or is_same.mean() < _MIN_STEADY_SHARE:
        return NoEstimate(Decline.UNSTEADY_RATE)
    if quantile(own_bps[-_MIN_STEPS // 2 :]) - own_bps[0] < _GAINED * total_bps:
        return NoEstimate(Decline.SHARE_DID_NOT_GROW)
    note = Note(NoteCode.INTERFACE_TOTAL)
    return with_ceiling(
        features.estimate(VERY_STRONG, float(all_bps[is_same].mean()), _ERROR, note)
    )
