"""A policer: after a burst, one mean rate however many connections there are.

A rate that doubles with the connections is set by the server, or by random loss. It errs for a
server that allows each address a burst and then a rate.
"""

from nettimer.capacity import BucketKind
from nettimer.estimators.base import DECISIVE, NoEstimate, Outcome, as_token_bucket
from nettimer.estimators.speedtest import rate_fit
from nettimer.estimators.speedtest.deliveries import MAX_CONNECTIONS
from nettimer.estimators.speedtest.features import SAME_TRIAL, STEPS, TRIAL_NS, TransferFeatures
from nettimer.notes import Decline, Note, NoteCode

_ERROR = 0.06  # TCP stalls behind a policer


def _began_to_lose(features: TransferFeatures) -> bool:
    """Only as the burst ended. Random loss would have begun with it."""
    deliveries = features.deliveries
    early = deliveries.readings.between(
        0, (int(deliveries.time_ns[0]) + 3 * features.burst_end_ns) / 4
    )
    return not early.lost_bytes.any() and features.has_persistent_loss


def trial_ns(features: TransferFeatures) -> tuple[int, int] | None:
    """After a burst, the end of one period and the start of another whose rate must match.

    The last connections joined between them. If none could, the losses must point to a bucket.
    """
    first_data_ns, burst_end_ns = features.deliveries.first_data_ns, features.burst_end_ns
    if not features.burst or (
        len(first_data_ns) < MAX_CONNECTIONS and features.deliveries.can_add_connection
    ):
        return None
    if len(first_data_ns) == MAX_CONNECTIONS and first_data_ns[2] > burst_end_ns + TRIAL_NS / 2:
        return first_data_ns[2], first_data_ns[-1]
    return (burst_end_ns + TRIAL_NS,) * 2 if _began_to_lose(features) else None


def is_tried(features: TransferFeatures) -> bool:
    return bool(
        (split_ns := trial_ns(features)) and features.deliveries.now_ns > split_ns[1] + TRIAL_NS
    )


def estimate(features: TransferFeatures) -> Outcome:
    deliveries, split_ns = features.deliveries, trial_ns(features)
    if not (split_ns and is_tried(features)) or features.is_cpu_bound or features.others_bps:
        return NoEstimate(Decline.NO_BURST)
    before = rate_fit.fit_between(deliveries, features.burst_end_ns, split_ns[0], STEPS // 4)
    after = rate_fit.fit_between(deliveries, split_ns[1], deliveries.now_ns, STEPS // 4)
    whole = rate_fit.fit_between(deliveries, features.burst_end_ns, deliveries.now_ns, STEPS // 2)
    if not (before and after and whole) or abs(after.rate_bps / before.rate_bps - 1) > SAME_TRIAL:
        return NoEstimate(Decline.UNSTEADY_RATE)
    if not (features.burst and features.bucket) or features.bucket.kind is not BucketKind.POLICER:
        return NoEstimate(Decline.QUEUE_BEFORE_LOSS)
    claim = features.estimate(DECISIVE, whole.rate_bps, _ERROR, Note(NoteCode.POLICED_MEAN))
    return as_token_bucket(claim, features.bucket, features.burst.peak_bps)
