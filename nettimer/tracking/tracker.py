"""Estimates in time order to one answer: the latest capacity, its changes and any token bucket."""

from dataclasses import dataclass, field, replace

from nettimer.capacity import Bucket, BucketKind, CapacityEstimate, ReasonCode, Varies
from nettimer.models import token_bucket
from nettimer.notes import Note, NoteCode
from nettimer.tracking.comparison import (
    SAME,
    agree,
    differ,
    is_a_burst,
    is_firm,
    is_limit_per_flow,
    is_same_rate,
    is_slower,
    span_bps,
)
from nettimer.units import BIT_NS

LONG_IDLE_NS = 300 * 10**9  # a laptop that is awake sends something sooner
_STALL_NS = 2e9  # the longest that a bloated queue holds packets back
_CATCHING_UP = 0.5, 1.2  # the old rate's busy share of a stall and its release together
_MIN_NEWER_SHARE = 0.3  # a newer estimate with this much of the support gives the explanation
_BUSY_SHARE = 0.7  # a bucket refills in any pause, so its slow phase is a busy one
_OVERRULING_PACKETS, _OVERRULING_SHARE = 500, 0.25  # weak estimates replace a level with so much
_UNSETTLING_PACKETS = 30  # fewer at a lower rate are one flight, not a slowdown


def _merged(old: CapacityEstimate, new: CapacityEstimate) -> CapacityEstimate:
    varies = None
    old_part, new_part = float(old.support), float(new.support)
    if old.varies or new.varies:  # a mean over time
        old_part, new_part = old_part / (old.capacity_bps or 1), new_part / (new.capacity_bps or 1)
        lows, highs = zip(*map(span_bps, (old, new)), strict=True)
        varies = Varies(round(min(lows)), round(max(highs)))
    elif is_firm(old) != is_firm(new):
        old_part, new_part = is_firm(old), is_firm(new)
    weight = new_part / (old_part + new_part or 1)

    def mean(before: float | None, after: float | None) -> float:
        return (before or 0) * (1 - weight) + (after or 0) * weight

    return replace(
        new if weight > _MIN_NEWER_SHARE else old,
        capacity_bps=mean(old.capacity_bps, new.capacity_bps),
        low_bps=mean(old.low_bps, new.low_bps),
        high_bps=mean(old.high_bps, new.high_bps),
        bucket=max(old.bucket, new.bucket, key=lambda known: known.depth_bytes if known else 0),
        peak_bps=old.peak_bps or new.peak_bps,
        varies=varies,
        available=new.available or old.available,
        support=old.support + new.support,
        weight=max(old.weight, new.weight),
        estimators=tuple(dict.fromkeys(old.estimators + new.estimators)),
        floor_bps=max(old.floor_bps, new.floor_bps),
        ceiling_bps=min(old.ceiling_bps, new.ceiling_bps),
        sustained_bps=max(old.sustained_bps, new.sustained_bps),
        top_flow_bps=max(old.top_flow_bps, new.top_flow_bps),
        start_ns=old.start_ns,
        end_ns=new.end_ns,
        size_bytes=old.size_bytes + new.size_bytes,
    )


def _gained_bytes(burst: CapacityEstimate, sustained_bps: float) -> float:
    return burst.size_bytes - (burst.end_ns - burst.start_ns) * sustained_bps / BIT_NS


def _is_brief(last: CapacityEstimate, estimate: CapacityEstimate) -> bool:
    """Whether a fast period was a refilled bucket's burst, or only released what a stall held."""
    assert last.capacity_bps
    if is_a_burst(last, estimate.size_bytes, estimate.end_ns - estimate.start_ns):
        return True
    span_ns = estimate.end_ns - last.end_ns
    busy_ns = estimate.size_bytes * BIT_NS / last.capacity_bps
    fits = _CATCHING_UP[0] * span_ns < busy_ns < _CATCHING_UP[1] * span_ns
    return span_ns < _STALL_NS and fits


def _is_within_aggregates(last: CapacityEstimate, estimate: CapacityEstimate) -> bool:
    """Whether a faster rate may be only that inside Wi-Fi's aggregates, as no throughput shows
    it.
    """
    rate_bps = SAME * span_bps(last)[1]
    is_unproven = (
        not is_firm(estimate) and max(estimate.sustained_bps, estimate.floor_bps) < rate_bps
    )
    return last.is_aggregated and is_firm(last) and is_unproven and span_bps(estimate)[0] > rate_bps


def _after_a_burst(burst: CapacityEstimate, estimate: CapacityEstimate) -> CapacityEstimate | None:
    """The later estimate as a token bucket's, if the path's first capacity was only its burst."""
    assert burst.capacity_bps and estimate.capacity_bps
    gained_bytes = _gained_bytes(burst, estimate.capacity_bps)
    depth_bytes = round(gained_bytes) + (estimate.bucket.depth_bytes if estimate.bucket else 0)
    is_small = token_bucket.is_shallow(depth_bytes, estimate.capacity_bps)
    busy_ns = estimate.size_bytes * BIT_NS / estimate.capacity_bps
    is_busy = busy_ns > _BUSY_SHARE * (estimate.end_ns - burst.end_ns)
    burst_ns = burst.size_bytes * BIT_NS / burst.capacity_bps
    fits = estimate.bucket or (is_small and is_busy)
    if (
        not fits
        or token_bucket.is_a_change(depth_bytes, burst_ns)
        or estimate.capacity_bps > burst.capacity_bps
    ):
        return None
    kind = estimate.bucket.kind if estimate.bucket else BucketKind.SHAPER
    bucket = Bucket(kind, depth_bytes) if gained_bytes > 0 else estimate.bucket
    bucket = bucket or Bucket(kind, burst.size_bytes)  # it refilled between the first flights
    note = Note(NoteCode.START_WAS_A_BURST, burst_bps=burst.capacity_bps)
    return replace(
        estimate, bucket=bucket, peak_bps=burst.capacity_bps, notes=[*estimate.notes, note]
    )


def _after_a_fall(last: CapacityEstimate, estimate: CapacityEstimate) -> CapacityEstimate:
    """Without its bucket, if that burst was only the last capacity going on until it fell."""
    is_unbroken = estimate.start_ns < last.end_ns + _STALL_NS
    if not (estimate.bucket and is_unbroken and is_same_rate(estimate.peak_bps, last.capacity_bps)):
        return estimate
    return replace(estimate, bucket=None, peak_bps=None, start_ns=estimate.support_start_ns)


@dataclass(slots=True)
class CapacityTracker:
    """A path's capacities so far. A level is one capacity, for as long as it held."""

    levels: list[CapacityEstimate] = field(default_factory=list)  # in time order
    challenger: CapacityEstimate | None = None  # weaker estimates that disagree with the last level
    fallback: CapacityEstimate | None = None  # the best estimate without a capacity
    samples: int = 0

    def copy(self) -> "CapacityTracker":
        return replace(self, levels=list(self.levels))

    def add(self, estimate: CapacityEstimate) -> None:
        self.samples += estimate.samples
        last = self.levels[-1] if self.levels else None
        # A rate that lasts soon exceeds what a stall or a bucket explains, and is then accepted.
        if last and is_slower(last, estimate) and _is_brief(last, estimate):
            return
        if not estimate.capacity_bps:
            self._fall_back(last, estimate)
        elif last is None:
            self.levels.append(estimate)
        elif agree(last, estimate):
            self.levels[-1] = _merged(last, estimate)
        elif estimate.start_ns - last.end_ns > LONG_IDLE_NS and (
            is_firm(estimate) or not is_firm(last)
        ):
            self.levels, self.challenger = [*self.levels, estimate], None
        elif is_limit_per_flow(last, estimate) and is_firm(estimate):
            self.levels[-1], self.challenger = estimate, None
        elif is_limit_per_flow(estimate, last) and is_firm(last):
            return
        elif not (estimate.bucket or estimate.varies or differ(last, estimate)):
            self._challenge(last, estimate)
        else:
            bucketed = _after_a_burst(last, estimate) if len(self.levels) == 1 else None
            self.levels = [bucketed] if bucketed else [*self.levels, _after_a_fall(last, estimate)]
            self.challenger = None

    def _fall_back(self, last: CapacityEstimate | None, estimate: CapacityEstimate) -> None:
        best, low_bps = self.fallback, estimate.low_bps or 0
        if last and is_slower(last, estimate):
            self.fallback = replace(estimate, reason_code=ReasonCode.BELOW_THROUGHPUT)
        elif not best or (low_bps, estimate.samples) > (best.low_bps or 0, best.samples):
            self.fallback = estimate

    def _challenge(self, last: CapacityEstimate, estimate: CapacityEstimate) -> None:
        if _is_within_aggregates(last, estimate):
            return
        rival = self.challenger
        rival = self.challenger = (
            _merged(rival, estimate) if rival and agree(rival, estimate) else estimate
        )
        if not is_firm(last) and (is_firm(rival) or rival.support > last.support):
            self.levels[-1], self.challenger = rival, None
        elif rival.support > max(_OVERRULING_PACKETS, _OVERRULING_SHARE * last.support):
            self.levels, self.challenger = [*self.levels, rival], None

    def latest(self) -> CapacityEstimate:
        if not self.levels:
            return self.fallback or CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
        last, rival, fallback = self.levels[-1], self.challenger, self.fallback
        if (
            rival
            and is_firm(rival)
            and rival.support > _UNSETTLING_PACKETS
            and rival.start_ns >= last.end_ns
            and (rival.capacity_bps or 0) < (last.capacity_bps or 0)
        ):
            unsure = replace(
                rival, capacity_bps=None, high_bps=None, reason_code=ReasonCode.UNSTEADY
            )
            return replace(unsure, likely_bps=rival.capacity_bps)
        if (
            fallback
            and fallback.reason_code is ReasonCode.BELOW_THROUGHPUT
            and fallback.start_ns >= last.end_ns
        ):
            return fallback
        return last
