"""Whether a transfer goes on, adds a connection, or stops. A pure function of its deliveries."""

from enum import Enum, auto

from nettimer.active.methods.auto.stages.streams import SUSTAINED_BYTES, SUSTAINED_NS
from nettimer.estimate.filling import policed, verdict
from nettimer.estimate.filling.deliveries import MAX_CONNECTIONS, Deliveries
from nettimer.estimate.filling.moving import RADIO_NS
from nettimer.estimate.filling.seen import TRIAL_NS, Seen
from nettimer.units import BIT_NS

_ALONE_NS, _ALONE_BYTES = 350_000_000, 5_000_000  # slow start is over by either
_START_TRIPS = 3  # until then a new connection is still shaking hands, or starting
# A policer commonly holds a second of its rate. These empty one of up to half the link's.
_BUCKET_NS, _BUCKET_BYTES = 1_100_000_000, 10_000_000
_THOROUGH_NS = 600_000_000  # where those bytes run out: it empties one of a third of the link's
_PATIENCE = 1.4  # levels: two connections have had their chance by then
_USUAL_NS, _USUAL_TRIPS, _LONGEST_NS = 3_500_000_000, 12, 9_000_000_000  # more would change nothing
_USUAL_BYTES, _USUAL_FAST_NS = 20_000_000, 600_000_000  # or this long on a fast line
_LAST_PARTS, _FALLING = 8, 0.8  # the last eighth, against the mean: slow start lowers that mean
_MIN_READS = 8


class Step(Enum):
    GO_ON = auto()
    ADD = auto()
    STOP = auto()


def _thorough_bytes(seen: Seen, is_thorough: bool) -> float:
    return is_thorough * seen.recent_bps * _THOROUGH_NS / BIT_NS


def _has_emptied_a_bucket(seen: Seen, sustained: bool, is_thorough: bool) -> bool:
    got, max_ns = seen.got, SUSTAINED_NS if sustained else _BUCKET_NS
    max_bytes = max(
        SUSTAINED_BYTES if sustained else _BUCKET_BYTES, _thorough_bytes(seen, is_thorough)
    )
    return bool(got.span_ns > max_ns + _START_TRIPS * got.rtt_ns or got.total_bytes[-1] > max_bytes)


def _wants_a_connection(seen: Seen) -> bool:
    got, count = seen.got, len(seen.got.trips_ns)
    if not got.may_add:
        return False
    if count == 1:
        return bool(got.span_ns > _ALONE_NS or got.total_bytes[-1] > _ALONE_BYTES)
    if count != 2:  # the last two join together, so that the change is plain
        return count < MAX_CONNECTIONS
    if len(got.joined_ns) < count:
        return False
    # More would only overflow a queue that already stands, unless a bucket has since run dry.
    is_overdue = seen.burst and got.now_ns > seen.since_ns + 2 * TRIAL_NS + seen.level_ns
    if seen.shared_queue_ns > policed.POLICED_QUEUE_NS / 2 and not (is_overdue or seen.is_moving):
        return False
    if seen.burst:
        return got.now_ns > seen.since_ns + TRIAL_NS
    patience_ns = min(_PATIENCE * seen.level_ns, _USUAL_NS / 2)
    return got.now_ns > got.joined_ns[-1] + (seen.trial_ns if seen.is_steady else patience_ns)


def _is_spent(seen: Seen, is_thorough: bool) -> bool:
    """Whether it has had all the time and bytes that are likely to help."""
    got = seen.got
    if verdict.is_on_trial(seen) or (seen.is_queued and seen.is_moving):
        return (
            got.span_ns > max(RADIO_NS, min(_USUAL_TRIPS * got.rtt_ns, _LONGEST_NS)) + TRIAL_NS / 4
        )
    max_bytes = max(_USUAL_BYTES, seen.recent_bps * _USUAL_FAST_NS / BIT_NS)
    max_bytes += _thorough_bytes(seen, is_thorough) / 2
    max_ns = min(_USUAL_NS + _USUAL_TRIPS * (got.rtt_ns + seen.queue_ns), _LONGEST_NS)
    # A bucket that is just running dry must be followed, or its burst would be the bound.
    last_bps = got.rate_bps(got.now_ns - got.span_ns / _LAST_PARTS, got.now_ns)
    is_falling = last_bps < _FALLING * got.rate_bps(got.time_ns[0], got.now_ns)
    return bool(got.span_ns > max_ns or (got.total_bytes[-1] > max_bytes and not is_falling))


def step(
    got: Deliveries,
    sustained: bool = False,
    expect_bps: float | None = None,
    is_thorough: bool = False,
) -> Step:
    """`is_thorough` spends more on a fast line, which a server made for speed tests expects."""
    if got.is_upload and got.is_split:
        return Step.STOP
    if len(got) < _MIN_READS:
        return Step.GO_ON
    seen = Seen(got)
    is_empty = _has_emptied_a_bucket(seen, sustained, is_thorough)
    if is_empty or seen.burst or (expect_bps and not sustained):
        found = verdict.estimate(seen)
        if expect_bps and (found.low_bps or 0) >= expect_bps and not found.capacity_bps:
            return Step.STOP
        is_checked = (len(got.joined_ns) > 1 or not got.may_add) and is_empty
        is_shown = expect_bps and found.sustained_bps >= expect_bps and not sustained
        if found.capacity_bps and (is_checked or is_shown or found.bucket):
            return Step.STOP
    if (is_empty or not sustained) and _is_spent(seen, is_thorough):
        return Step.STOP
    return Step.ADD if _wants_a_connection(seen) else Step.GO_ON
