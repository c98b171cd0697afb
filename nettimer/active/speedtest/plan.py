"""Whether a transfer goes on, adds a connection, or stops. A pure function of its deliveries."""

from enum import Enum, auto

from nettimer.active.methods.auto.stages.streams import SUSTAINED_BYTES, SUSTAINED_NS
from nettimer.estimators.speedtest import fusion
from nettimer.estimators.speedtest.deliveries import MAX_CONNECTIONS, Deliveries
from nettimer.estimators.speedtest.features import TRIAL_NS, TransferFeatures
from nettimer.estimators.speedtest.variable_rate import RADIO_NS
from nettimer.models.thresholds import MIN_QUEUE_DELAY_NS
from nettimer.units import BIT_NS

_ALONE_NS, _ALONE_BYTES = 350_000_000, 5_000_000  # slow start is over by either
_START_RTTS = 3  # until then a new connection is still shaking hands, or starting
# A policer commonly holds a second of its rate. These empty one of up to half the link's.
_BUCKET_NS, _BUCKET_BYTES = 1_100_000_000, 10_000_000
_THOROUGH_NS = 600_000_000  # where those bytes run out: it empties one of a third of the link's
_PATIENCE = 1.4  # levels: two connections have had their chance by then
_USUAL_NS, _USUAL_RTTS, _LONGEST_NS = 3_500_000_000, 12, 9_000_000_000  # more would change nothing
_USUAL_BYTES, _USUAL_FAST_NS = 20_000_000, 600_000_000  # or this long on a fast link
_LAST_PARTS, _FALLING = 8, 0.8  # the last eighth, against the mean: slow start lowers that mean
_MIN_READS = 8


class Step(Enum):
    GO_ON = auto()
    ADD = auto()
    STOP = auto()


def _thorough_bytes(features: TransferFeatures, is_thorough: bool) -> float:
    return is_thorough * features.recent_bps * _THOROUGH_NS / BIT_NS


def _has_emptied_a_bucket(features: TransferFeatures, sustained: bool, is_thorough: bool) -> bool:
    deliveries, max_ns = features.deliveries, SUSTAINED_NS if sustained else _BUCKET_NS
    max_bytes = max(
        SUSTAINED_BYTES if sustained else _BUCKET_BYTES, _thorough_bytes(features, is_thorough)
    )
    return bool(
        deliveries.span_ns > max_ns + _START_RTTS * deliveries.rtt_ns
        or deliveries.total_bytes[-1] > max_bytes
    )


def _wants_a_connection(features: TransferFeatures) -> bool:
    deliveries, count = features.deliveries, len(features.deliveries.rtts_ns)
    if not deliveries.can_add_connection:
        return False
    if count == 1:
        return bool(deliveries.span_ns > _ALONE_NS or deliveries.total_bytes[-1] > _ALONE_BYTES)
    if count != 2:  # the last two join together, so that the change is plain
        return count < MAX_CONNECTIONS
    if len(deliveries.first_data_ns) < count:
        return False
    # More would only overflow a queue that already stands, unless a bucket has since run dry.
    is_overdue = (
        features.burst
        and deliveries.now_ns > features.burst_end_ns + 2 * TRIAL_NS + features.fit_span_ns
    )
    if features.shared_queue_ns > MIN_QUEUE_DELAY_NS and not (is_overdue or features.variable_rate):
        return False
    if features.burst:
        return deliveries.now_ns > features.burst_end_ns + TRIAL_NS
    patience_ns = min(_PATIENCE * features.fit_span_ns, _USUAL_NS / 2)
    return deliveries.now_ns > deliveries.first_data_ns[-1] + (
        features.trial_ns if features.is_steady else patience_ns
    )


def _is_spent(features: TransferFeatures, is_thorough: bool) -> bool:
    """Whether it has had all the time and bytes that are likely to help."""
    deliveries = features.deliveries
    if fusion.is_testing_for_a_policer(features) or (features.is_queued and features.variable_rate):
        return (
            deliveries.span_ns
            > max(RADIO_NS, min(_USUAL_RTTS * deliveries.rtt_ns, _LONGEST_NS)) + TRIAL_NS / 4
        )
    max_bytes = max(_USUAL_BYTES, features.recent_bps * _USUAL_FAST_NS / BIT_NS)
    max_bytes += _thorough_bytes(features, is_thorough) / 2
    max_ns = min(_USUAL_NS + _USUAL_RTTS * (deliveries.rtt_ns + features.queue_ns), _LONGEST_NS)
    # A bucket that is just running dry must be followed, or its burst would be the bound.
    last_bps = deliveries.rate_bps(
        deliveries.now_ns - deliveries.span_ns / _LAST_PARTS, deliveries.now_ns
    )
    is_falling = last_bps < _FALLING * deliveries.rate_bps(deliveries.time_ns[0], deliveries.now_ns)
    return bool(
        deliveries.span_ns > max_ns or (deliveries.total_bytes[-1] > max_bytes and not is_falling)
    )


def step(
    deliveries: Deliveries,
    sustained: bool = False,
    expect_bps: float | None = None,
    is_thorough: bool = False,
) -> Step:
    """`is_thorough` spends more on a fast link, which a server made for speed tests expects."""
    if deliveries.is_upload and deliveries.is_proxied:
        return Step.STOP
    if len(deliveries) < _MIN_READS:
        return Step.GO_ON
    features = TransferFeatures(deliveries)
    is_empty = _has_emptied_a_bucket(features, sustained, is_thorough)
    if is_empty or features.burst or (expect_bps and not sustained):
        estimate = fusion.estimate(features)
        if expect_bps and (estimate.low_bps or 0) >= expect_bps and not estimate.capacity_bps:
            return Step.STOP
        is_checked = (
            len(deliveries.first_data_ns) > 1 or not deliveries.can_add_connection
        ) and is_empty
        is_shown = expect_bps and estimate.sustained_bps >= expect_bps and not sustained
        if estimate.capacity_bps and (is_checked or is_shown or estimate.bucket):
            return Step.STOP
    if (is_empty or not sustained) and _is_spent(features, is_thorough):
        return Step.STOP
    return Step.ADD if _wants_a_connection(features) else Step.GO_ON
