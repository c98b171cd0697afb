"""Brief queues that drained at one rate, whether few connections or many had built them.

Under a queue manager, or with random loss, TCP fills the line only while a new connection
overshoots. A fair share would have grown with the connections. It errs where another host's steady
stream takes part of the line.
"""

import bisect

import numpy as np

from nettimer.estimate.filling.deliveries import MAX_CONNECTIONS
from nettimer.estimate.filling.seen import Seen
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, final

_SAME = 0.03  # other hosts' traffic moves such short spells by more
_ERROR = 0.04  # each is read to about half of this


def testify(seen: Seen) -> Statement:
    joined_ns = seen.got.joined_ns
    if seen.is_reader_bound or seen.others_bps or seen.burst or seen.is_a_share:
        return Silence("Something else may have set the rate.")
    if seen.was_mostly_queued or len(joined_ns) < MAX_CONNECTIONS:
        return Silence("The queue never went away, or more connections were not tried.")
    # The last two join together.
    counts = {min(bisect.bisect(joined_ns, each.start_ns), 3) for each in seen.lasting_drains}
    rates_bps = np.array([each.rate_bps for each in seen.lasting_drains])
    if len(counts) < 2 or seen.gain is None or np.ptp(rates_bps) > _SAME * rates_bps.mean():
        return Silence("No rate recurred while the transfer's packets queued.")
    sentence = f"{len(rates_bps)} brief queues drained at {{rate}}, with more connections or fewer."
    return final(seen.told(EXPLAINS, float(rates_bps.mean()), _ERROR, sentence))
