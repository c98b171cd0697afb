"""The dispersion of long trains, where aggregation hid the pair gaps: Dovrolis and others 2004, IV.

Cross traffic slows a train to the asymptotic dispersion rate (ADR). That is corrected for one busy
link; with several, it reads low.
"""

from collections.abc import Sequence

import numpy as np

from nettimer.estimators.base import (
    FAIR,
    NoEstimate,
    Outcome,
    as_variable_rate,
    capacity,
)
from nettimer.estimators.probe import available_bandwidth
from nettimer.estimators.probe.trains import TrainFeatures
from nettimer.models.bursts import Burst
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_ERROR = 0.02
_MAX_LOAD = 0.42  # above it, other links are likely to be busy too
_SCATTER_LOAD = 3  # other busy links also scatter the trains, so less load is then allowed
_OTHER_LINKS = 3  # times the load squared: what links as busy may have taken


def estimate(bursts: Sequence[Burst], features: TrainFeatures) -> Outcome:
    if not (
        features.is_long
        and (features.is_aggregated or features.is_variable)
        and features.was_sent_faster
    ):
        return NoEstimate(Decline.NO_SIGN_OF_QUEUEING)
    span = Span(round(features.busy_ns * features.rate_bps / BIT_NS / features.size_bytes))
    if features.is_variable:
        fit = features.variable_rate
        return as_variable_rate(fit, span) if fit else NoEstimate(Decline.UNSTEADY_RATE)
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
