"""Brief queues that drained at one rate, whether few connections or many had built them.

Under AQM, or with random loss, TCP fills the link only while a new connection overshoots. A fair
share would have grown with the connections. It errs where another host's steady stream takes part
of the link.
"""

import bisect

import numpy as np

from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, with_ceiling
from nettimer.estimators.speedtest.deliveries import MAX_CONNECTIONS
from nettimer.estimators.speedtest.features import TransferFeatures
from nettimer.notes import Decline, Note, NoteCode

_SAME = 0.03  # other hosts' traffic moves such short periods by more
_ERROR = 0.04  # each is read to about half of this


def estimate(features: TransferFeatures) -> Outcome:
    first_data_ns = features.deliveries.first_data_ns
    if features.is_cpu_bound or features.others_bps or features.burst or features.is_shared:
        return NoEstimate(Decline.OTHER_LIMIT)
    if features.was_mostly_queued or len(first_data_ns) < MAX_CONNECTIONS:
        return NoEstimate(Decline.QUEUE_NEVER_EMPTIED)
    # The last two join together.
    counts = {
        min(bisect.bisect(first_data_ns, lasting_drain.start_ns), 3)
        for lasting_drain in features.lasting_drains
    }
    rates_bps = np.array([lasting_drain.rate_bps for lasting_drain in features.lasting_drains])
    if (
        len(counts) < 2
        or features.connection_gain is None
        or np.ptp(rates_bps) > _SAME * rates_bps.mean()
    ):
        return NoEstimate(Decline.UNSTEADY_RATE)
    note = Note(NoteCode.BRIEF_DRAINS, queues=len(rates_bps))
    return with_ceiling(features.estimate(VERY_STRONG, float(rates_bps.mean()), _ERROR, note))
