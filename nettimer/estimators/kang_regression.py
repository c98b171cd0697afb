"""Arrival gaps regressed on send gaps in a shared queue: Kang, Liu, Dai and Loguinov 2004.

It corrects for cross traffic at the bottleneck, and reads low when later links are busy too.
"""

from nettimer.estimators.base import FAIR, WEAK, NoEstimate, Outcome, capacity, ceiling, floor
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline, Note, NoteCode

_BIAS, _BIAS_ERROR = 1.05, 0.07  # busy links after the narrow one pull it down by up to twice this
_MAX_ERROR, _MAX_CROSS = 0.2, 0.55  # beyond these the fit's own error is not to be trusted
_BUSY_CROSS = 0.28  # above it other links are busy too, and alone the fit is mostly wrong
_SURE_ERROR = 0.1  # within this it is off by over a fifth about once in 25
# A range holds 95%; a bound refutes others, so it must hold nearly always.
_SIGMAS, _BOUND_SIGMAS = 2, 3.5
_DRAIN_ERROR = 0.95  # the typical bulk can be a little faster than the mean


def estimate(window: SampleWindow) -> Outcome:
    if not (fit := window.backlog):
        return NoEstimate(Decline.NO_STANDING_QUEUE)
    own_share = floor(FAIR, _DRAIN_ERROR * fit.drain_bps)  # what one flow got of the link
    slope = fit.slope
    if slope.error > _MAX_ERROR or slope.cross_share > _MAX_CROSS:
        return [own_share]
    is_one_link = not slope.is_shared
    rate_bps = slope.capacity_bps * (1 if is_one_link else _BIAS)
    sigma = (slope.error**2 + _BIAS_ERROR**2) ** 0.5
    note = Note(NoteCode.REGRESSION, cross_share=max(0, slope.cross_share))
    # A host that stalls or batches also upsets the fit, in ways that its error does not show.
    is_weak = window.aggregation or slope.cross_share > _BUSY_CROSS
    weight = (WEAK if is_weak else FAIR) * _SURE_ERROR / max(slope.error, _SURE_ERROR)
    claim = capacity(weight, rate_bps, _SIGMAS * sigma, fit.span, note)
    claim = claim._replace(is_approximate=True)
    room = 1 + _BOUND_SIGMAS * sigma
    return [
        claim,
        own_share,
        floor(claim.weight, rate_bps / room),
        ceiling(claim.weight, rate_bps * room),
    ]
