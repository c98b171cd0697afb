"""A speed test's deliveries to a capacity estimate, through the same fusion as a capture's."""

from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators import pair_modes, sustained_bound
from nettimer.estimators.base import CERTAIN, Claim, NoEstimate, Outcome, floor
from nettimer.estimators.fusion.ranking import fuse
from nettimer.estimators.pipeline import MIN_SAMPLES
from nettimer.estimators.speedtest import (
    interface_total,
    policer,
    queue_drain,
    rate_fit,
    saturated_rate,
    variable_rate,
)
from nettimer.estimators.speedtest.features import TransferFeatures
from nettimer.models.cellular import has_tti_timing, is_whole_ttis
from nettimer.notes import Decline

_CLEAR_SHARE = 0.35  # of the pairs: slots and cross traffic leave weaker modes
_PURE_SHARE = 0.65  # a TTI holds more or fewer packets, so on a radio no one gap is this common
_MIN_READS = 30  # a reader that fell behind catches up in fewer, at the pace of its own loop
_LAST_PART, _LAST_STEPS = 0.4, 4  # of the time: long enough to outlast a loss recovery
_LAN = 1.6  # times the rate of a full link: pairs so fast are a later link's


def _sustained_bound(features: TransferFeatures) -> Outcome:
    """No more than it still carried at the end, since the start may have spent a bucket."""
    deliveries, outcome = features.deliveries, sustained_bound.estimate(features.window)
    if isinstance(outcome, NoEstimate):
        return outcome
    start_ns = deliveries.now_ns - _LAST_PART * deliveries.span_ns
    fit = rate_fit.fit_between(deliveries, start_ns, deliveries.now_ns, _LAST_STEPS)
    late_bps = deliveries.rate_bps(start_ns, deliveries.now_ns)
    rate_bps = min(outcome[0].rate_bps, fit.rate_bps if fit else late_bps, _LAN * late_bps)
    return [floor(CERTAIN, rate_bps, outcome[0].note)] if rate_bps else outcome[:1]


def _pair_modes(features: TransferFeatures) -> Outcome:
    if features.is_cpu_bound or is_testing_for_a_policer(features):
        return NoEstimate(Decline.OTHER_LIMIT)
    if features.others_bps or features.deliveries.is_proxied:
        return NoEstimate(Decline.SHARED_QUEUE)
    if isinstance(outcome := pair_modes.estimate(features.window), NoEstimate):
        return outcome
    if (top := features.window.modes[0]).share < _CLEAR_SHARE or top.count < _MIN_READS:
        return NoEstimate(Decline.TOO_FEW_PAIRS)
    is_a_radio = top.share < _PURE_SHARE and has_tti_timing(features.window.samples.gap_ns)
    if is_a_radio or (features.is_queued and is_whole_ttis(top.gap_ns)):
        return NoEstimate(Decline.AGGREGATED)
    if outcome[0].rate_bps != top.rate_bps:
        return NoEstimate(Decline.NO_PAIR_MODE)
    if features.is_queued and top.rate_bps > _LAN * features.recent_bps:
        return NoEstimate(Decline.LATER_LINK)
    return [claim for claim in outcome if claim.kind is not Claim.CAPACITY or claim is outcome[0]]


def _reason_code(features: TransferFeatures) -> ReasonCode:
    """Why there is no capacity. Each but the last needs a sign of its own."""
    deliveries = features.deliveries
    is_window_limited = deliveries.readings.between(
        deliveries.now_ns - deliveries.span_ns // 2, deliveries.now_ns
    ).is_window_limited
    signs = {
        ReasonCode.OWN_TRAFFIC: features.others_bps,
        ReasonCode.SLOW_READER: features.is_cpu_bound,
        ReasonCode.STILL_STARTING: features.is_in_slow_start,
        ReasonCode.PROXIED: deliveries.is_proxied,
        ReasonCode.CROSS_TRAFFIC: features.is_shared
        or (features.was_mostly_queued and features.has_cross_traffic),
        ReasonCode.LOSS: features.has_persistent_loss and not features.was_mostly_queued,
        ReasonCode.UNSTEADY: features.is_queued,
        ReasonCode.SERVER_WINDOW: 2 * is_window_limited.sum() > len(is_window_limited),
    }
    return next(
        (reason_code for reason_code, sign in signs.items() if sign), ReasonCode.NEVER_QUEUED
    )


def estimate(features: TransferFeatures, explain: bool = False) -> CapacityEstimate:
    """The other estimators for captures need send times or losses, which a socket does not give."""
    if features.deliveries.is_upload and features.deliveries.is_proxied:
        return CapacityEstimate(reason_code=ReasonCode.PROXIED)
    if len(features.deliveries) <= MIN_SAMPLES or features.window.count < MIN_SAMPLES:
        return CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
    outcomes = {
        "sustained_bound": _sustained_bound(features),
        "saturated_rate": saturated_rate.estimate(features),
        "policer": policer.estimate(features),
        "variable_rate": variable_rate.estimate(features),
        "queue_drain": queue_drain.estimate(features),
        "interface_total": interface_total.estimate(features),
        "pair_modes": _pair_modes(features),
    }
    result = fuse(outcomes, explain)
    result.samples = len(features.deliveries) - 1
    result.reason_code = None if result.capacity_bps else _reason_code(features)
    return result


def is_testing_for_a_policer(features: TransferFeatures) -> bool:
    """Whether a fast start has ended, and it is yet to be seen if a bucket ended it."""
    return bool(features.burst) and not policer.is_tried(features)
