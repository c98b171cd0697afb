"""No pace that the receiver or its window set is a capacity."""

from typing import NamedTuple

import numpy as np

from nettimer.capacity import BucketKind, CapacityEstimate, ReasonCode
from nettimer.estimators.base import STRONG
from nettimer.notes import Note, NoteCode
from nettimer.passive.transfers.ledger import Key, Ledger
from nettimer.passive.transfers.scene import Known, Scene
from nettimer.result import PARTS, Cause

OWN_PACE = 1.3  # a capacity under so many times the throughput may be only the transfer's pace
_PACING_GAIN = 2  # a sender paces its window out up to this much faster than it gets through
_MOST = 0.5  # of the time


class Pace(NamedTuple):
    """That of a path whose window was full, with no queue, for most of the time."""

    rate_bps: float
    is_plain: bool  # the path also lay idle between windows, or the receiver was not reading


def held(ledger: Ledger) -> dict[Key, Pace]:
    if not len(ledger.totals):
        return {}
    scene = Scene(ledger, Known.nothing(len(ledger.moments)))
    is_bound = scene.is_window_bound & scene.is_calm
    shut_ns = ledger.totals["spent_ns"][:, PARTS.index(Cause.RECEIVER)]
    max_ns = np.where(ledger.totals["rtt_ns"] > 0, _MOST * ledger.totals["moving_ns"], np.inf)
    is_held = scene.time_ns(scene.is_unread | is_bound) + shut_ns > max_ns
    is_plain = scene.time_ns(scene.is_unread | (is_bound & scene.pauses)) + shut_ns > max_ns
    columns = (
        ledger[is_held.nonzero()[0]].keys(),
        ledger.throughput_bps[is_held].tolist(),
        is_plain[is_held],
    )
    return {key: Pace(rate_bps, bool(plain)) for key, rate_bps, plain in zip(*columns, strict=True)}


def without_own_pace(found: CapacityEstimate, pace: Pace | None) -> CapacityEstimate:
    if not (pace and found.capacity_bps):
        return found
    if found.bucket and found.bucket.kind is BucketKind.POLICER:  # no window drops packets
        return found
    is_firm = found.weight >= STRONG
    if found.capacity_bps > (OWN_PACE if is_firm else _PACING_GAIN) * pace.rate_bps:
        return found
    if is_firm and not pace.is_plain:
        return found
    notes = [*found.notes, Note(NoteCode.RECEIVERS_PACE)] if found.notes else []
    low_bps = found.sustained_bps or pace.rate_bps
    return CapacityEstimate(
        low_bps=low_bps, reason_code=ReasonCode.NEVER_QUEUED, sustained_bps=low_bps, notes=notes
    )
