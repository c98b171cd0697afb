"""A token bucket that drops: after a burst, one mean rate however many connections ask.

A rate that doubles with the connections is a server's, or that of random loss. It errs for a server
that allows each address a burst and then a rate.
"""

from nettimer.capacity import BucketKind
from nettimer.estimate.filling import levels
from nettimer.estimate.filling.deliveries import MAX_CONNECTIONS
from nettimer.estimate.filling.seen import SAME_TRIAL, STEPS, TRIAL_NS, Seen
from nettimer.estimate.testimony import (
    DECISIVE,
    Silence,
    Statement,
)

POLICED_QUEUE_NS = 20_000_000  # a burst may queue for less at the faster link
_ERROR = 0.06  # TCP stalls behind a policer


def _began_to_lose(seen: Seen) -> bool:
    """Only as the burst ended. Random loss would have begun with it."""
    got = seen.got
    early = got.readings.between(0, (int(got.time_ns[0]) + 3 * seen.since_ns) / 4)
    return not early.lost_bytes.any() and seen.has_persistent_loss


def trial_ns(seen: Seen) -> tuple[int, int] | None:
    """After a burst, the end of one spell and the start of another that must match it.

    Between them the last connections joined. If none could, the losses must speak for a bucket.
    """
    joined_ns, since_ns = seen.got.joined_ns, seen.since_ns
    if not seen.burst or (len(joined_ns) < MAX_CONNECTIONS and seen.got.may_add):
        return None
    if len(joined_ns) == MAX_CONNECTIONS and joined_ns[2] > since_ns + TRIAL_NS / 2:
        return joined_ns[2], joined_ns[-1]
    return (since_ns + TRIAL_NS,) * 2 if _began_to_lose(seen) else None


def is_tried(seen: Seen) -> bool:
    return bool((turn_ns := trial_ns(seen)) and seen.got.now_ns > turn_ns[1] + TRIAL_NS)


def testify(seen: Seen) -> Statement:
    got, turn_ns = seen.got, trial_ns(seen)
    if not (turn_ns and is_tried(seen)) or seen.is_reader_bound or seen.others_bps:
        return Silence("No burst was followed for long.")
    before = levels.between(got, seen.since_ns, turn_ns[0], STEPS // 4)
    after = levels.between(got, turn_ns[1], got.now_ns, STEPS // 4)
    whole = levels.between(got, seen.since_ns, got.now_ns, STEPS // 2)
    if not (before and after and whole) or abs(after.rate_bps / before.rate_bps - 1) > SAME_TRIAL:
        return Silence("After the burst, the rate moved, or followed the number of connections.")
    if seen.is_still_queued and seen.queue_ns > POLICED_QUEUE_NS:
        return Silence("A queue built up, so nothing merely dropped the excess.")
    sentence = "After a burst the transfer got {rate} however it tried, with no queue: a policer."
    return seen.as_a_bucket(
        seen.told(DECISIVE, whole.rate_bps, _ERROR, sentence), BucketKind.POLICER
    )
