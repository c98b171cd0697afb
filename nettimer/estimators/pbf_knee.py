"""Potential Bandwidth Filtering's knee, where send times are known: Lai and Baker 1999, V-B.

It reads low when cross traffic widens the gaps of most pairs that queued, so its weight is low.
"""

import numpy as np

from nettimer.estimators.base import WEAK, NoEstimate, Outcome, capacity
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair import pbf
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_MIN_PAIRS, _MAX_PAIRS = 4, 48  # more add time and no precision
_AGREEING = 0.4  # of the pairs, within PBF's tolerance of the knee


def estimate(window: SampleWindow) -> Outcome:
    samples = window.samples
    if samples.sent_gap_ns is None or window.aggregation:
        return NoEstimate(Decline.NO_POTENTIAL_BANDWIDTH)
    sent_gap_ns = samples.sent_gap_ns + samples.sent_tick_ns
    rows = (samples.is_pair & pbf.is_beyond_the_knee(sent_gap_ns, samples.gap_ns)).nonzero()[0]
    if len(rows) < _MIN_PAIRS:
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    rows = rows[:: 1 + len(rows) // _MAX_PAIRS]
    measured_bps = samples.measured_bps.take(rows)
    potential_bps = samples.size_bytes.take(rows) * BIT_NS / np.maximum(sent_gap_ns.take(rows), 1)
    knee_bps = pbf.knee_bps(potential_bps, measured_bps)
    count = np.count_nonzero(np.abs(measured_bps / (knee_bps or 1) - 1) < pbf.TOLERANCE)
    if not knee_bps or count < max(_MIN_PAIRS, _AGREEING * len(rows)):
        return NoEstimate(Decline.NO_KNEE)
    span = Span(int(count), *samples.time_ns[rows[[0, -1]]].tolist())
    note = Note(NoteCode.PBF_KNEE)
    return [capacity(WEAK, knee_bps, pbf.TOLERANCE, span, note)]
