"""Findings in time order to one answer: the latest capacity, its changes and any token bucket."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from nettimer.capacity import Bucket, BucketKind, CapacityEstimate, ReasonCode, Varies
from nettimer.estimate import levels
from nettimer.estimate.testimony import STRONG
from nettimer.estimate.witnesses import shaper
from nettimer.packetpair.samples import Samples
from nettimer.units import BIT_NS, human_rate

SILENCE_NS = 300 * 10**9  # a laptop that is awake sends something sooner
SAME = 1.1  # capacities within this ratio are one
_STALL_NS = 2e9  # the longest that a bloated queue holds packets back
_CATCHING_UP = 0.5, 1.2  # of a stall and the fast spell after it, at the old rate
_TAIL_SAMPLES = 48  # fewer, and a transfer's end would pass for a change
_NEWER_TOLD = 0.3  # a newer finding with this much of the support gives the explanation
_BUSY_SHARE = 0.7  # a bucket refills in any pause, so its slow phase is a busy one
_OVERTURNING_PACKETS, _OVERTURNING_SHARE = 500, 0.25  # unproven evidence that outlasts a level
_UNSETTLING_PACKETS = 30  # fewer at a slower pace are one flight, not a slowdown
_ALONE_PACKETS = 100  # a share of a link is not that fast for so long
DEPTH_ERROR = 1.3  # a bucket's depth is read this roughly


def _agree(one: CapacityEstimate, other: CapacityEstimate) -> bool:
    assert one.capacity_bps and other.capacity_bps
    return 1 / SAME < one.capacity_bps / other.capacity_bps < SAME


def _is_firm(found: CapacityEstimate) -> bool:
    return found.weight >= STRONG


def _differ(one: CapacityEstimate, other: CapacityEstimate) -> bool:
    """Whether each rules the other out: a fast mode may be a later link's, a slow one a share."""
    slow, fast = sorted((one, other), key=lambda found: found.capacity_bps or 0)
    # An even pace may be this flow's turn among rivals, but hardly after a link of its own.
    was_alone = slow.is_decisive and fast.is_decisive and fast.support > _ALONE_PACKETS
    is_own = slow.ceiling_bps < math.inf or was_alone
    is_apart = fast.floor_bps > SAME * (slow.capacity_bps or 0) and is_own
    is_steady = not (one.varies or other.varies)
    return _is_firm(one) and _is_firm(other) and is_steady and is_apart and not _agree(one, other)


def _parts(
    samples: Samples, cuts: list[int], judge: Callable[[Samples], CapacityEstimate]
) -> list[CapacityEstimate] | None:
    """The findings between the cuts, if they are mostly firm and show a change."""
    edges = list(zip([1, *cuts], [*cuts, len(samples)], strict=True))
    found, doubtful = {}, 0
    hopeful = len(edges)
    # Of a few parts the shorter is the likelier to fail; of many, the longest settles most.
    for low, high in sorted(edges, key=lambda edge: edge[1] - edge[0], reverse=len(edges) > 3):
        found[low] = part = judge(samples[low - 1 : high])
        if not _is_firm(part):
            doubtful, hopeful = doubtful + high - low, hopeful - 1
        if 2 * doubtful > len(samples) or hopeful < 2:
            return None
    parts = [found[low] for low, _ in edges]
    pairs = itertools.pairwise(filter(_is_firm, parts))
    return parts if any(_differ(*pair) for pair in pairs) else None


def split(samples: Samples, judge: Callable[[Samples], CapacityEstimate]) -> list[CapacityEstimate]:
    """A finding for each capacity in the samples."""
    whole = judge(samples)
    if whole.is_whole:
        return [whole]
    cuts = levels.boundaries(samples)
    if cuts and (parts := _parts(samples, cuts, judge)):
        return parts
    # A capacity that the last samples no longer show may be out of date.
    cut = int(samples.time_ns.searchsorted(whole.support_end_ns)) + 1
    for start in (cut, (cut + len(samples)) // 2):  # the change itself may bring losses
        if (
            not (whole.capacity_bps and whole.support_end_ns)
            or len(samples) - start < _TAIL_SAMPLES
        ):
            break
        rest = samples[start:]
        span_ns = int(rest.time_ns[-1] - rest.time_ns[0])
        if SAME * rest.total_bytes[-1] * BIT_NS > whole.capacity_bps * span_ns:
            break  # it carried too much for a slower link
        tail = judge(rest)
        is_clear = (
            tail.is_decisive or tail.sustained_bps < tail.floor_bps < tail.ceiling_bps < math.inf
        )
        if is_clear and (tail.capacity_bps or 0) * SAME < whole.capacity_bps:
            return [judge(samples[:cut]), tail]
    return [whole]


def _merged(old: CapacityEstimate, new: CapacityEstimate) -> CapacityEstimate:
    varies = None
    old_part, new_part = float(old.support), float(new.support)
    if old.varies or new.varies:  # a mean over time
        old_part, new_part = old_part / (old.capacity_bps or 1), new_part / (new.capacity_bps or 1)
        lows, highs = zip(*map(_span_bps, (old, new)), strict=True)
        varies = Varies(round(min(lows)), round(max(highs)))
    elif _is_firm(old) != _is_firm(new):
        old_part, new_part = _is_firm(old), _is_firm(new)
    weight = new_part / (old_part + new_part or 1)

    def mean(before: float | None, after: float | None) -> float:
        return (before or 0) * (1 - weight) + (after or 0) * weight

    return replace(
        new if weight > _NEWER_TOLD else old,
        capacity_bps=mean(old.capacity_bps, new.capacity_bps),
        low_bps=mean(old.low_bps, new.low_bps),
        high_bps=mean(old.high_bps, new.high_bps),
        bucket=max(old.bucket, new.bucket, key=lambda each: each.depth_bytes if each else 0),
        peak_bps=old.peak_bps or new.peak_bps,
        varies=varies,
        available=new.available or old.available,
        support=old.support + new.support,
        weight=max(old.weight, new.weight),
        floor_bps=max(old.floor_bps, new.floor_bps),
        ceiling_bps=min(old.ceiling_bps, new.ceiling_bps),
        sustained_bps=max(old.sustained_bps, new.sustained_bps),
        start_ns=old.start_ns,
        end_ns=new.end_ns,
        size_bytes=old.size_bytes + new.size_bytes,
    )


def _span_bps(found: CapacityEstimate) -> tuple[float, float]:
    span = found.varies or found
    return span.low_bps or 0, span.high_bps or 0


def _is_the_same_radio(last: CapacityEstimate, found: CapacityEstimate) -> bool:
    """Whether one line whose rate moves accounts for both."""
    (low, high), (other_low, other_high) = _span_bps(last), _span_bps(found)
    return bool(last.varies or found.varies) and low <= other_high and other_low <= high


def _gained_bytes(burst: CapacityEstimate, sustained_bps: float) -> float:
    return burst.size_bytes - (burst.end_ns - burst.start_ns) * sustained_bps / BIT_NS


def _is_a_burst(last: CapacityEstimate, found: CapacityEstimate) -> bool:
    """Whether a fast spell is only the known bucket's, the bucket having filled again."""
    rate_bps = found.capacity_bps or found.low_bps or 0
    if not (last.bucket and last.capacity_bps and rate_bps > SAME * last.capacity_bps):
        return False
    return _gained_bytes(found, last.capacity_bps) < DEPTH_ERROR * last.bucket.depth_bytes


def _is_catching_up(last: CapacityEstimate, found: CapacityEstimate) -> bool:
    """Whether a fast spell only made up for the stall before it, as acks do behind an upload."""
    assert last.capacity_bps
    span_ns = found.end_ns - last.end_ns
    busy_ns = found.size_bytes * BIT_NS / last.capacity_bps
    is_faster = (found.capacity_bps or found.low_bps or 0) > SAME * last.capacity_bps
    fits = _CATCHING_UP[0] * span_ns < busy_ns < _CATCHING_UP[1] * span_ns
    return is_faster and span_ns < _STALL_NS and fits


def _is_within_bunches(last: CapacityEstimate, found: CapacityEstimate) -> bool:
    """Whether a faster rate may be only that within a radio's aggregates, since nothing outran
    it.
    """
    rate_bps = SAME * _span_bps(last)[1]
    is_unproven = not _is_firm(found) and max(found.sustained_bps, found.floor_bps) < rate_bps
    return last.is_bunched and _is_firm(last) and is_unproven and _span_bps(found)[0] > rate_bps


def _after_a_burst(burst: CapacityEstimate, found: CapacityEstimate) -> CapacityEstimate | None:
    """The later finding as a bucket's, if the path's first capacity was only its burst."""
    assert burst.capacity_bps and found.capacity_bps
    gained_bytes = _gained_bytes(burst, found.capacity_bps)
    depth_bytes = round(gained_bytes) + (found.bucket.depth_bytes if found.bucket else 0)
    is_small = shaper.is_small(depth_bytes, found.capacity_bps)
    busy_ns = found.size_bytes * BIT_NS / found.capacity_bps
    is_busy = busy_ns > _BUSY_SHARE * (found.end_ns - burst.end_ns)
    fits = depth_bytes < shaper.MAX_DEPTH_BYTES if found.bucket else is_small and is_busy
    if not fits or found.capacity_bps > burst.capacity_bps:
        return None
    kind = found.bucket.kind if found.bucket else BucketKind.SHAPER
    bucket = Bucket(kind, depth_bytes) if gained_bytes > 0 else found.bucket
    bucket = bucket or Bucket(kind, burst.size_bytes)  # it refilled between the first flights
    note = f"The start at {human_rate(burst.capacity_bps)} was a token bucket's burst."
    return replace(found, bucket=bucket, peak_bps=burst.capacity_bps, notes=[*found.notes, note])


@dataclass(slots=True)
class History:
    levels: list[CapacityEstimate] = field(default_factory=list)  # each a capacity, in time order
    challenger: CapacityEstimate | None = None  # unproven evidence against the last level
    fallback: CapacityEstimate | None = None  # the best finding without a capacity
    samples: int = 0

    def copy(self) -> "History":
        return replace(self, levels=list(self.levels))

    def add(self, found: CapacityEstimate) -> None:
        self.samples += found.samples
        last = self.levels[-1] if self.levels else None
        # A pace that lasts soon outgrows the stall or the bucket, and is then taken up.
        if last and (_is_catching_up(last, found) or _is_a_burst(last, found)):
            return
        if not found.capacity_bps:
            self._fall_back(last, found)
        elif last is None:
            self.levels.append(found)
        elif _agree(last, found) or _is_the_same_radio(last, found):
            self.levels[-1] = _merged(last, found)
        elif found.start_ns - last.end_ns > SILENCE_NS and (_is_firm(found) or not _is_firm(last)):
            self.levels, self.challenger = [*self.levels, found], None
        elif not (found.bucket or found.varies or _differ(last, found)):
            self._challenge(last, found)
        else:
            bucketed = _after_a_burst(last, found) if len(self.levels) == 1 else None
            self.levels, self.challenger = [bucketed] if bucketed else [*self.levels, found], None

    def _fall_back(self, last: CapacityEstimate | None, found: CapacityEstimate) -> None:
        best, low_bps = self.fallback, found.low_bps or 0
        if last and low_bps > SAME * _span_bps(last)[1]:
            self.fallback = replace(found, reason_code=ReasonCode.BELOW_THROUGHPUT)
        elif not best or (low_bps, found.samples) > (best.low_bps or 0, best.samples):
            self.fallback = found

    def _challenge(self, last: CapacityEstimate, found: CapacityEstimate) -> None:
        if _is_within_bunches(last, found):
            return
        rival = self.challenger
        rival = self.challenger = _merged(rival, found) if rival and _agree(rival, found) else found
        if not _is_firm(last) and (_is_firm(rival) or rival.support > last.support):
            self.levels[-1], self.challenger = rival, None
        elif rival.support > max(_OVERTURNING_PACKETS, _OVERTURNING_SHARE * last.support):
            self.levels, self.challenger = [*self.levels, rival], None

    def latest(self) -> CapacityEstimate:
        if not self.levels:
            return self.fallback or CapacityEstimate(reason_code=ReasonCode.FEW_SAMPLES)
        last, rival, fallback = self.levels[-1], self.challenger, self.fallback
        if (
            rival
            and _is_firm(rival)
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
