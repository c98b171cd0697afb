"""Reject a capacity that is only the rate which the receiver or its window allowed."""

from typing import NamedTuple

import numpy as np

from nettimer.capacity import BucketKind, CapacityEstimate, ReasonCode
from nettimer.diagnosis.features import IntervalFeatures, PathFacts
from nettimer.diagnosis.stats import Key, TransferStats
from nettimer.estimators.base import STRONG
from nettimer.notes import Note, NoteCode
from nettimer.result import PARTS, Cause

MIN_HEADROOM = 1.3  # a capacity under so many times the throughput may be only the transfer's pace
_PACING_GAIN = 2  # a sender paces its window out up to this much faster than it gets through
_MOST = 0.5  # of the time


class ReceiverLimit(NamedTuple):
    """The rate of a path whose receive window was full, with no queue, for most of the time."""

    rate_bps: float
    is_clear_cut: bool  # the path also lay idle between windows, or the receiver was not reading


def find(stats: TransferStats) -> dict[Key, ReceiverLimit]:
    if not len(stats.totals):
        return {}
    features = IntervalFeatures(stats, PathFacts.unknown(len(stats.intervals)))
    is_bound = features.is_window_limited & features.has_no_queue
    shut_ns = stats.totals["spent_ns"][:, PARTS.index(Cause.RECEIVER)]
    max_ns = np.where(stats.totals["rtt_ns"] > 0, _MOST * stats.totals["moving_ns"], np.inf)
    is_limited = features.time_ns(features.is_receiver_limited | is_bound) + shut_ns > max_ns
    is_clear_cut = (
        features.time_ns(features.is_receiver_limited | (is_bound & features.is_often_idle))
        + shut_ns
        > max_ns
    )
    columns = (
        stats[is_limited.nonzero()[0]].keys(),
        stats.throughput_bps[is_limited].tolist(),
        is_clear_cut[is_limited],
    )
    return {
        key: ReceiverLimit(rate_bps, bool(is_clear))
        for key, rate_bps, is_clear in zip(*columns, strict=True)
    }


def unless_receiver_limited(
    estimate: CapacityEstimate, limit: ReceiverLimit | None
) -> CapacityEstimate:
    if not (limit and estimate.capacity_bps):
        return estimate
    if estimate.bucket and estimate.bucket.kind is BucketKind.POLICER:  # no window drops packets
        return estimate
    is_strong = estimate.weight >= STRONG
    if estimate.capacity_bps > (MIN_HEADROOM if is_strong else _PACING_GAIN) * limit.rate_bps:
        return estimate
    if is_strong and not limit.is_clear_cut:
        return estimate
    notes = [*estimate.notes, Note(NoteCode.RECEIVERS_PACE)] if estimate.notes else []
    low_bps = estimate.sustained_bps or limit.rate_bps
    return CapacityEstimate(
        low_bps=low_bps, reason_code=ReasonCode.NEVER_QUEUED, sustained_bps=low_bps, notes=notes
    )
