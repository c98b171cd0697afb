"""PBF's knee, where send times are known: Lai and Baker 1999, section V-B.

It reads low when other traffic stretches most of the pairs that queued, so it is only a hint.
"""

import numpy as np

from nettimer.estimate.testimony import HINT, Silence, Statement, capacity
from nettimer.models.sample_window import SampleWindow
from nettimer.packetpair import pbf
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_MIN_PAIRS, _MAX_PAIRS = 4, 48  # more add time and no precision
_AGREEING = 0.4  # of the pairs, within PBF's tolerance of the knee


def testify(window: SampleWindow) -> Statement:
    samples = window.samples
    if samples.sent_gap_ns is None or window.aggregation:
        return Silence("The pairs' potential bandwidth is not known.")
    sent_gap_ns = samples.sent_gap_ns + samples.sent_tick_ns
    rows = (samples.is_pair & pbf.is_beyond_the_knee(sent_gap_ns, samples.gap_ns)).nonzero()[0]
    if len(rows) < _MIN_PAIRS:
        return Silence("The pairs arrived as they were sent.")
    rows = rows[:: 1 + len(rows) // _MAX_PAIRS]
    measured_bps = samples.measured_bps.take(rows)
    potential_bps = samples.size_bytes.take(rows) * BIT_NS / np.maximum(sent_gap_ns.take(rows), 1)
    knee_bps = pbf.knee_bps(potential_bps, measured_bps)
    count = np.count_nonzero(np.abs(measured_bps / (knee_bps or 1) - 1) < pbf.TOLERANCE)
    if not knee_bps or count < max(_MIN_PAIRS, _AGREEING * len(rows)):
        return Silence("Pairs sent faster than they arrived do not level off at one rate.")
    span = Span(int(count), *samples.time_ns[rows[[0, -1]]].tolist())
    sentence = "Pairs sent faster than {rate} arrived at that rate."
    return [capacity(HINT, knee_bps, pbf.TOLERANCE, span, sentence)]
