"""Findings in time order to one answer: the latest capacity, its changes and any token bucket."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from nettimer.estimate import levels
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.samples import BIT_NS, Samples
from nettimer.units import human_rate

_SAME = 1.1  # capacities within this ratio are one
_LONG = 400  # packets: no share of a link stays exactly even for so many
# A fast start is a token bucket's if it gained no more than this much time at the later rate.
_BUCKET_NS = 1e9
_STALL_NS = 2e9  # the longest that a bloated queue holds packets back


def _agree(one: Finding, other: Finding) -> bool:
    assert one.capacity_bps and other.capacity_bps
    return 1 / _SAME < one.capacity_bps / other.capacity_bps < _SAME


def _differ(one: Finding, other: Finding) -> bool:
    """Whether two findings cannot be of one link: a fast mode alone may be a later link's."""
    slow, fast = sorted((one, other), key=lambda found: found.capacity_bps or 0)
    is_faster = fast.pure or fast.sustained_bps > _SAME * (slow.capacity_bps or 0)
    # An even pace may also be this flow's turn among rivals, but not after a link of its own.
    was_alone = slow.pure and fast.pure and fast.support > _LONG / 4
    is_slower = slow.pressed or slow.support > _LONG or was_alone
    return one.firm and other.firm and is_faster and is_slower and not _agree(one, other)


def _parts(
    samples: Samples, cuts: list[int], judge: Callable[[Samples], Finding]
) -> list[Finding] | None:
    """The findings between the cuts, if they are mostly firm and show a change."""
    edges = list(zip([1, *cuts], [*cuts, len(samples)], strict=True))
    found, doubtful = {}, 0
    for low, high in sorted(edges, key=lambda edge: edge[0] - edge[1]):  # longest first
        found[low] = part = judge(samples[low - 1 : high])
        doubtful += 0 if part.firm else high - low
        if part.shared or 2 * doubtful > len(samples):
            return None
    parts = [found[low] for low, _ in edges]
    firm = [part for part in parts if part.firm]
    return parts if any(_differ(*pair) for pair in itertools.pairwise(firm)) else None


def split(samples: Samples, judge: Callable[[Samples], Finding]) -> list[Finding]:
    """A finding for each capacity in the samples."""
    whole = judge(samples)
    if whole.longest_absence < levels.SHORTEST and whole.capacity_bps:
        return [whole]
    cuts = levels.boundaries(samples)
    if cuts and (parts := _parts(samples, cuts, judge)):
        return parts
    # A capacity that the last samples no longer show may be out of date.
    cut = int(samples.time_ns.searchsorted(whole.seen_until_ns)) + 3
    if whole.capacity_bps and whole.seen_until_ns and len(samples) - cut > 48:
        tail = judge(samples[cut:])
        if tail.firm and (tail.capacity_bps or 0) * _SAME < whole.capacity_bps:
            return [judge(samples[:cut]), tail]
    return [whole]


def _merged(old: Finding, new: Finding) -> Finding:
    weight = new.support / max(1, old.support + new.support)
    if old.firm != new.firm:
        weight = float(new.firm)

    def mean(before: float | None, after: float | None) -> float:
        return (before or 0) * (1 - weight) + (after or 0) * weight

    return replace(
        new if weight > 0.3 else old,
        capacity_bps=mean(old.capacity_bps, new.capacity_bps),
        low_bps=mean(old.low_bps, new.low_bps),
        high_bps=mean(old.high_bps, new.high_bps),
        support=old.support + new.support,
        firm=old.firm or new.firm,
        pressed=old.pressed or new.pressed,
        pure=old.pure or new.pure,
        sustained_bps=max(old.sustained_bps, new.sustained_bps),
        start_ns=old.start_ns,
        end_ns=new.end_ns,
        size_bytes=old.size_bytes + new.size_bytes,
    )


def _fits_bucket(burst: Finding, sustained_bps: float) -> bool:
    return burst.size_bytes * BIT_NS / sustained_bps - (burst.end_ns - burst.start_ns) < _BUCKET_NS


def _is_catching_up(last: Finding, found: Finding) -> bool:
    """Whether a fast spell only made up for the stall before it, as acks do behind an upload."""
    assert last.capacity_bps
    span_ns = found.end_ns - last.end_ns
    busy_ns = found.size_bytes * BIT_NS / last.capacity_bps
    is_faster = (found.capacity_bps or found.low_bps or 0) > _SAME * last.capacity_bps
    return is_faster and span_ns < _STALL_NS and 0.5 * span_ns < busy_ns < 1.2 * span_ns


@dataclass(slots=True)
class History:
    levels: list[Finding] = field(default_factory=list)  # each a capacity, in time order
    challenger: Finding | None = None  # weak evidence against the last level
    fallback: Finding | None = None  # the best finding without a capacity
    peak_bps: float | None = None
    samples: int = 0

    def copy(self) -> "History":
        return replace(self, levels=list(self.levels))

    def add(self, found: Finding) -> None:
        self.samples += found.samples
        last = self.levels[-1] if self.levels else None
        if last and _is_catching_up(last, found):
            return  # a pace that lasts soon outgrows the stall, and is then taken up
        if not found.capacity_bps:
            if (
                last
                and found.low_bps
                and found.low_bps > _SAME * max(last.high_bps or 0, self.peak_bps or 0)
            ):
                self.fallback = replace(found, doubt=Doubt.OUTGROWN)
            elif not self.fallback or (found.low_bps or 0, found.samples) > (
                self.fallback.low_bps or 0,
                self.fallback.samples,
            ):
                self.fallback = found
        elif last is None:
            self.levels.append(found)
        elif _agree(last, found):
            self.levels[-1] = _merged(last, found)
        elif _differ(last, found):
            self._change(last, found)
        else:
            rival = self.challenger
            rival = _merged(rival, found) if rival and _agree(rival, found) else found
            self.challenger = rival
            if last.firm and rival.support > max(500, last.support / 4):
                self.levels.append(rival)
            elif not last.firm and (rival.firm or rival.support > last.support):
                self.levels[-1] = rival
            if self.levels[-1] is rival:
                self.challenger = None

    def _change(self, last: Finding, found: Finding) -> None:
        assert last.capacity_bps and found.capacity_bps
        self.challenger = None
        at_peak = self.peak_bps and 1 / _SAME < found.capacity_bps / self.peak_bps < _SAME
        if at_peak and _fits_bucket(found, last.capacity_bps):
            return
        # A bucket refills in any pause, so its slow phase is a busy one, straight after the fast.
        busy_ns = found.size_bytes * BIT_NS / found.capacity_bps
        if (
            len(self.levels) == 1
            and found.capacity_bps < last.capacity_bps
            and _fits_bucket(last, found.capacity_bps)
            and busy_ns > 0.7 * (found.end_ns - last.end_ns)
        ):
            self.peak_bps = last.capacity_bps
            note = f"A short start at {human_rate(self.peak_bps)} is a token bucket's burst."
            self.levels[0] = replace(found, notes=[*found.notes, note])
        else:
            self.peak_bps = None
            self.levels.append(found)

    def latest(self) -> Finding:
        fallback = self.fallback or Finding(doubt=Doubt.FEW)
        if not self.levels:
            return fallback
        last = self.levels[-1]
        rival = self.challenger
        is_later = rival and rival.firm and rival.support > 30 and rival.start_ns >= last.end_ns
        if rival and is_later and (rival.capacity_bps or 0) < (last.capacity_bps or 0):
            return replace(rival, capacity_bps=None, high_bps=None, doubt=Doubt.UNSTEADY)
        outgrown = fallback.doubt is Doubt.OUTGROWN and fallback.start_ns >= last.end_ns
        return fallback if outgrown else last
