"""The deliveries so far, before the same arbiter as captures go."""

from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimate.arbiter import MIN_SAMPLES, weigh
from nettimer.estimate.filling import drained, held, levels, moving, policed, pooled, trains
from nettimer.estimate.filling.seen import Seen
from nettimer.estimate.testimony import CERTAIN, Claim, Silence, Statement, floor
from nettimer.estimate.witnesses import carried, pairs
from nettimer.models.cellular import has_tti_timing, is_whole_ttis

_CLEAR_SHARE = 0.35  # of the pairs: slots and other traffic leave weaker modes
_PURE_SHARE = 0.65  # a radio's turns hold more or fewer packets, so no one gap is this common
_MIN_READS = 30  # a reader that fell behind catches up in fewer, at the pace of its own loop
_LAST_PART, _LAST_STEPS = 0.4, 4  # of the time: long enough to outlast a repair
_LAN = 1.6  # times the rate of a full line: pairs so fast are a later link's


def _carried(seen: Seen) -> Statement:
    """No more than it still carried at the end, since the start may have spent a bucket."""
    got, said = seen.got, carried.testify(seen.window)
    if isinstance(said, Silence):
        return said
    start_ns = got.now_ns - _LAST_PART * got.span_ns
    level = levels.between(got, start_ns, got.now_ns, _LAST_STEPS)
    late_bps = got.rate_bps(start_ns, got.now_ns)
    rate_bps = min(said[0].rate_bps, level.rate_bps if level else late_bps, _LAN * late_bps)
    return [floor(CERTAIN, rate_bps, said[0].sentence)] if rate_bps else said[:1]


def _pairs(seen: Seen) -> Statement:
    if seen.is_reader_bound or is_on_trial(seen):
        return Silence("The link behind a bucket, or the reader's loop, would pass for the line.")
    if seen.others_bps or seen.got.is_split:
        return Silence("Other traffic, or a proxy, may have set the gaps.")
    if isinstance(said := pairs.testify(seen.window), Silence):
        return said
    if (top := seen.window.modes[0]).share < _CLEAR_SHARE or top.count < _MIN_READS:
        return Silence("Too few reads keep one pace to stand without send times.")
    is_a_radio = top.share < _PURE_SHARE and has_tti_timing(seen.window.samples.gap_ns)
    if is_a_radio or (seen.is_queued and is_whole_ttis(top.gap_ns)):
        return Silence("The gaps are whole turns of a radio or a slotted line.")
    if said[0].rate_bps != top.rate_bps:
        return Silence("The commonest pace is no link's, and a rarer one may be the reader's.")
    if seen.is_queued and top.rate_bps > _LAN * seen.recent_bps:
        return Silence("The line was full at a far lower rate than that of the pairs.")
    return [told for told in said if told.claim is not Claim.CAPACITY or told is said[0]]


def _doubt(seen: Seen) -> ReasonCode:
    """Why there is no capacity. Each but the last needs a sign of its own."""
    got = seen.got
    is_shut = got.readings.between(got.now_ns - got.span_ns // 2, got.now_ns).is_shut
    signs = {
        ReasonCode.OWN_TRAFFIC: seen.others_bps,
        ReasonCode.SLOW_READER: seen.is_reader_bound,
        ReasonCode.STILL_STARTING: seen.is_starting,
        ReasonCode.PROXIED: got.is_split,
        ReasonCode.CROSS_TRAFFIC: seen.is_a_share,
        ReasonCode.LOSS: seen.has_persistent_loss and not seen.was_mostly_queued,
        ReasonCode.UNSTEADY: seen.is_queued,
        ReasonCode.SERVER_WINDOW: 2 * is_shut.sum() > len(is_shut),
    }
    return next(
        (reason_code for reason_code, sign in signs.items() if sign), ReasonCode.NEVER_QUEUED
    )


def estimate(seen: Seen, explain: bool = False) -> CapacityEstimate:
    """The other passive witnesses need send times or losses, which a socket does not show."""
    if seen.got.is_upload and seen.got.is_split:
        return CapacityEstimate(reason_code=ReasonCode.PROXIED)
    if len(seen.got) <= MIN_SAMPLES or seen.window.count < MIN_SAMPLES:
        return CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
    said = {
        "carried": _carried(seen),
        "held": held.testify(seen),
        "policed": policed.testify(seen),
        "moving": moving.testify(seen),
        "drained": drained.testify(seen),
        "pooled": pooled.testify(seen),
        "pairs": _pairs(seen),
        "trains": trains.testify(seen.window),
    }
    found = weigh(said, explain)
    found.samples = len(seen.got) - 1
    found.reason_code = None if found.capacity_bps else _doubt(seen)
    return found


def is_on_trial(seen: Seen) -> bool:
    """Whether a fast start has ended, and it is yet to be seen if a bucket ended it."""
    return bool(seen.burst) and not policed.is_tried(seen)
