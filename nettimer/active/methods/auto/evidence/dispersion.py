"""The rate of long trains, where aggregates hid the gaps: Dovrolis, Ramanathan and Moore 2004, IV.

Cross traffic slows a train, which is undone for one busy link. It reads low with several.
"""

from collections.abc import Sequence

import numpy as np

from nettimer.active.methods.auto.evidence import spare
from nettimer.active.methods.auto.evidence.trains import QUEUE_NS, Trains
from nettimer.capacity import Varies
from nettimer.estimate.testimony import EXPLAINS, FAIR, Silence, Statement, capacity
from nettimer.models.bursts import Burst, Role
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_ERROR = 0.02
_MAX_LOAD = 0.42  # above it, other links are likely to be busy too
_SCATTER_LOAD = 3  # other busy links also scatter the trains, so less load is then allowed
_OTHER_LINKS = 3  # times the load squared: what links as busy may have taken
_MIN_FOLLOWED_NS = 1_500_000_000
_MEAN_ERROR = 0.15
_RANGE_QUANTILES = 0.1, 0.9


def _mean(bursts: Sequence[Burst], seen: Trains, span: Span) -> Statement:
    if seen.busy_ns < max(_MIN_FOLLOWED_NS, QUEUE_NS * len(seen.rates_bps)):
        return Silence("The trains' rate moved, and was not followed for long.")
    trains = [
        burst for burst in bursts if burst.spec.role is Role.LONG_TRAIN and burst.dispersion_ns > 0
    ]
    size_bytes = sum((len(train.index) - 1) * train.spec.size_bytes for train in trains)
    rate_bps = size_bytes * BIT_NS / sum(train.dispersion_ns for train in trains)
    told = capacity(
        EXPLAINS, rate_bps, _MEAN_ERROR, span, "Long trains arrived at {rate} on average."
    )
    low_bps, high_bps = np.quantile(seen.rates_bps, _RANGE_QUANTILES).tolist()
    return [
        told._replace(
            varies=Varies(round(min(low_bps, told.low_bps)), round(max(high_bps, told.high_bps)))
        )
    ]


def testify(bursts: Sequence[Burst], seen: Trains) -> Statement:
    if not (seen.is_long and (seen.is_bunched or seen.is_wavering) and seen.is_outrun):
        return Silence("No long trains were sent faster than they arrived.")
    span = Span(round(seen.busy_ns * seen.rate_bps / BIT_NS / seen.size_bytes))
    if seen.is_wavering:
        return _mean(bursts, seen, span)
    if not spare.streams(bursts):
        return Silence("No stream shows how busy the path is.")
    spare_bps = min(seen.rate_bps, *(spare.available(bursts, seen.rate_bps) or (np.inf,))[:1])
    rate_bps = (
        seen.rate_bps * (seen.sent_bps - spare_bps) / (seen.sent_bps - seen.rate_bps)
    )  # equation 11
    if (
        load := 1 - spare_bps / rate_bps
    ) > _MAX_LOAD - _SCATTER_LOAD * seen.scatter * seen.is_slotted:
        return Silence("The path is too busy for the trains' rate to stand for its capacity.")
    sentence = "Packets came in bunches, and long trains of them arrived at {rate}."
    told = capacity(FAIR, rate_bps, _ERROR + 2 * seen.error, span, sentence)
    return [told._replace(high_bps=told.high_bps + rate_bps * _OTHER_LINKS * load**2)]
