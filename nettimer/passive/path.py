"""Everything known of one path so far, and the result it makes."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.notes import Note, NoteCode
from nettimer.packetpair.samples import BandwidthSamples, Samples
from nettimer.packetpair.window import PacketWindow, Series
from nettimer.passive.methods import paper
from nettimer.passive.options import Options
from nettimer.passive.reading import Reading
from nettimer.passive.transfers.pace import Pace, without_own_pace
from nettimer.report.evidence import explanation
from nettimer.report.reasons.capture import REASONS
from nettimer.result import Change, PathResult, Trace, amend, figures, qualities, whole
from nettimer.result.paths import quick_path
from nettimer.tracking.recent_samples import RecentSamples
from nettimer.tracking.tracker import CapacityTracker

TRACE_SAMPLES, CURVE_POINTS = 4000, 8000
# Hears a path's samples, each with the estimate after it.
OnEstimates = Callable[[Series], None]


def _thinned(parts: list[BandwidthSamples]) -> BandwidthSamples:
    """Even in time rather than in count, so that early and late stretches weigh alike."""
    time_ns = np.concatenate([part.time_ns for part in parts])
    measured_bps = np.concatenate([part.measured_bps for part in parts])
    potential_bps = np.concatenate(
        [part.measured_bps * np.nan if part.potential_bps is None else part.potential_bps
         for part in parts]
    )  # fmt: skip
    keep = np.arange(len(time_ns))
    if len(keep) > TRACE_SAMPLES:
        chance = np.random.default_rng(0).random(len(keep))
        slot = ((time_ns - time_ns.min()) / (np.ptp(time_ns) + 1) * 100).astype(int)
        keep = np.sort(np.argsort(chance * np.bincount(slot)[slot])[:TRACE_SAMPLES])
    known = not np.isnan(potential_bps[keep]).all()
    return BandwidthSamples(
        time_ns[keep], measured_bps[keep], potential_bps[keep] if known else None
    )


def _extended(curve: tuple[Array, Array] | None, samples: Samples) -> tuple[Array, Array]:
    time_ns, size_bytes = samples.time_ns, samples.size_bytes
    if curve:
        time_ns, size_bytes = np.append(curve[0], time_ns), np.append(curve[1], size_bytes)
        order = time_ns.argsort(kind="stable")
        time_ns, size_bytes = time_ns[order], size_bytes[order]
    # Even in bytes, so that joining again and again thins no part more than another.
    total_bytes = size_bytes.cumsum()
    rows = differences(total_bytes // (1 + total_bytes[-1] // CURVE_POINTS)).nonzero()[0]
    rows = np.union1d(rows, [0, len(time_ns) - 1])
    return time_ns[rows], np.diff(total_bytes[rows], prepend=0)


@dataclass(slots=True)
class Path:
    packets: int = 0
    size_bytes: int = 0
    start_ns: int = 0
    end_ns: int = 0
    method: str = "ropp"
    history: CapacityTracker = field(default_factory=CapacityTracker)
    window: PacketWindow | None = None
    recent_samples: RecentSamples | None = None
    traced: BandwidthSamples | None = None
    curve: tuple[Array, Array] | None = None  # times, and the bytes that came at each
    timeless: bool = False
    copies: tuple[int, int] = (0, 0)  # packets and bytes that were second sightings
    held: CapacityEstimate | None = None  # the last estimate of the series
    pace: Pace | None = None  # where the receiver set it

    def copy(self) -> "Path":
        twin = copy.copy(self)
        twin.history = self.history.copy()
        return twin

    def count(
        self, packets: int, size_bytes: int, start_ns: int, end_ns: int, timeless: bool = False
    ) -> None:
        self.timeless = timeless
        self.start_ns = min(self.start_ns, start_ns) if self.packets else start_ns
        self.end_ns = max(self.end_ns, end_ns)
        self.packets, self.size_bytes = self.packets + packets, self.size_bytes + size_bytes

    def add(
        self, reading: Reading, options: Options, on_estimates: OnEstimates | None = None
    ) -> None:
        self.copies = self.copies[0] + reading.duplicates, self.copies[1] + reading.duplicate_bytes
        if not self.history.levels or any(found.capacity_bps for found in reading.findings):
            self.method = reading.method
        for found in reading.findings:
            self.history.add(found)
        traced = list(reading.rates)
        for rates in reading.rates:
            use_pbf = paper.uses_pbf(options, reading.method)
            self.window = self.window or PacketWindow(options.window, use_pbf)
            if on_estimates:
                on_estimates(Series(rates, *self.window.follow(rates)))
            else:
                self.window.add(rates)
        for series in reading.series if on_estimates else ():
            assert on_estimates
            on_estimates(series._replace(estimates=list(map(self._hold, series.estimates))))
        for evidence in reading.evidence:
            if not (samples := evidence.samples):
                continue
            if options.window:
                self.recent_samples = self.recent_samples or RecentSamples(options.window)
                self.recent_samples.add(samples, evidence.traffic)
            traced.append(BandwidthSamples.from_samples(samples))
            self.curve = _extended(self.curve, samples) if options.trace else None
        if options.trace and traced:
            self.traced = _thinned([self.traced, *traced] if self.traced else traced)

    def _hold(self, found: CapacityEstimate) -> CapacityEstimate:
        """A capacity stands until there is another, or the path outruns it."""
        if not self.held or found.capacity_bps or (found.low_bps or 0) >= (self.held.high_bps or 0):
            self.held = found
        return self.held

    def _finding(self, options: Options, unread: ReasonCode) -> CapacityEstimate:
        if self.timeless and not self.history.levels:
            return CapacityEstimate(reason_code=ReasonCode.NO_TIME)
        if options.is_paper:
            if not self.window:
                return CapacityEstimate(
                    reason_code=ReasonCode.NO_ACKS
                    if self.method == "sbpp"
                    else ReasonCode.FEW_SAMPLES
                )
            found = self.window.estimate()
            uses_pbf, method = paper.uses_pbf(options, self.method), self.method.upper()
            found.notes.append(
                Note(NoteCode.PUBLISHED_PBF if uses_pbf else NoteCode.PUBLISHED_MBF, method=method)
            )
            return found
        if not (self.history.levels or self.history.fallback):
            return CapacityEstimate(reason_code=unread)
        recent = self.recent_samples.estimate(options.explain) if self.recent_samples else None
        found = recent if recent and recent.capacity_bps else self.history.latest()
        return without_own_pace(found, self.pace)

    def result(
        self,
        src: str,
        dst: str,
        options: Options,
        unread: ReasonCode = ReasonCode.FEW_SAMPLES,
        port: int = 0,
    ) -> PathResult:
        found, past = self._finding(options, unread), self.history
        changes = [
            Change(new.start_ns, round(old.capacity_bps or 0), round(new.capacity_bps or 0))
            for old, new in itertools.pairwise(past.levels)
        ]
        explained, trace = explanation(found) if options.explain else None, None
        if self.traced and len(self.traced.time_ns):
            spans = past.levels if found in past.levels else [found]
            rates = self.traced
            curve = self.curve and (self.curve[0], self.curve[1].cumsum())
            columns = rates.time_ns, rates.measured_bps, rates.potential_bps
            trace = Trace(*columns, list(spans), curve=curve)
        counts = self.packets - self.copies[0], self.size_bytes - self.copies[1]
        samples = found.samples if options.is_paper else past.samples
        counted = (*counts, self.start_ns, self.end_ns)
        path = described((src, dst), counted, found, options, self.method, samples, port)
        if changes or explained or trace:
            amend(path, changes=changes, explanation=explained, trace=trace)
        return path


def described(
    ends: tuple[str, str],
    counts: Sequence[int],
    found: CapacityEstimate,
    options: Options,
    method: str = "ropp",
    samples: int = 0,
    port: int = 0,
) -> PathResult:
    """`counts` are the packets, the bytes, and the first and last time."""
    path = quick_path(
        *ends, counts[0], counts[1], *figures(found).values(), method, samples,
        found.reason_code and REASONS[found.reason_code], found.reason_code,
        start_ns=counts[2] or None, end_ns=counts[3] or None,
        judged_by=options.judge, port=port or None,
        sustained_bps=round(found.sustained_bps if found.capacity_bps else found.low_bps or 0),
    )  # fmt: skip
    if found.peak_bps or found.bucket or found.varies or found.likely_bps:
        amend(path, peak_bps=whole(found.capacity_bps and found.peak_bps), **qualities(found))
    if found.available:
        spare_bps, low_bps, high_bps = map(round, found.available)
        amend(path, available_bps=spare_bps, available_low_bps=low_bps, available_high_bps=high_bps)
    return path
