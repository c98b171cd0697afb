"""The dispersion of long trains, where aggregation hid the pair gaps: Dovrolis and others 2004, IV.

Cross traffic slows a train to the asymptotic dispersion rate (ADR). That is corrected for one busy
link; with several, it reads low.
"""

from collections.abc import Sequence

import numpy as np

from nettimer.capacity import Varies
from nettimer.estimators.base import FAIR, VERY_STRONG, NoEstimate, Outcome, capacity
from nettimer.estimators.probe import available_bandwidth
from nettimer.estimators.probe.trains import QUEUE_NS, TrainFeatures
from nettimer.models.bursts import Burst, Role
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_ERROR = 0.02
_MAX_LOAD = 0.42  # above it, other links are likely to be busy too
_SCATTER_LOAD = 3  # other busy links also scatter the trains, so less load is then allowed
_OTHER_LINKS = 3  # times the load squared: what links as busy may have taken
_MIN_FOLLOWED_NS = 1_500_000_000
_MEAN_ERROR = 0.15
_RANGE_QUANTILES = 0.1, 0.9


def _mean(bursts: Sequence[Burst], features: TrainFeatures, span: Span) -> Outcome:
    if features.busy_ns < max(_MIN_FOLLOWED_NS, QUEUE_NS * len(features.rates_bps)):
        return NoEstimate(Decline.TOO_SHORT)
    trains = [
        burst for burst in bursts if burst.spec.role is Role.LONG_TRAIN and burst.dispersion_ns > 0
    ]
    size_bytes = sum((len(train.index) - 1) * train.spec.size_bytes for train in trains)
    rate_bps = size_bytes * BIT_NS / sum(train.dispersion_ns for train in trains)
    claim = capacity(VERY_STRONG, rate_bps, _MEAN_ERROR, span, Note(NoteCode.TRAINS_MEAN))
    low_bps, high_bps = np.quantile(features.rates_bps, _RANGE_QUANTILES).tolist()
    return [
        claim._replace(
            varies=Varies(round(min(low_bps, claim.low_bps)), round(max(high_bps, claim.high_bps)))
        )
    ]


def estimate(bursts: Sequence[Burst], features: TrainFeatures) -> Outcome:
    if not (
        features.is_long
        and (features.is_aggregated or features.is_variable)
        and features.was_sent_faster
    ):
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    span = Span(round(features.busy_ns * features.rate_bps / BIT_NS / features.size_bytes))
    if features.is_variable:
        return _mean(bursts, features, span)
    if not available_bandwidth.streams(bursts):
        return NoEstimate(Decline.LOAD_UNKNOWN)
    available_bps = min(
        features.rate_bps,
        *(available_bandwidth.available(bursts, features.rate_bps) or (np.inf,))[:1],
    )
    # Equation 11.
    rate_bps = (
        features.rate_bps
        * (features.sent_bps - available_bps)
        / (features.sent_bps - features.rate_bps)
    )
    if (
        load := 1 - available_bps / rate_bps
    ) > _MAX_LOAD - _SCATTER_LOAD * features.scatter * features.is_slotted:
        return NoEstimate(Decline.SHARED_QUEUE)
    note = Note(NoteCode.TRAIN_DISPERSION)
    claim = capacity(FAIR, rate_bps, _ERROR + 2 * features.error, span, note)
    return [claim._replace(high_bps=claim.high_bps + rate_bps * _OTHER_LINKS * load**2)]
