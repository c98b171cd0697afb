"""Everything known of one path so far, and the result it makes."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.diagnosis.receiver_limit import ReceiverLimit, unless_receiver_limited
from nettimer.notes import Note, NoteCode
from nettimer.packetpair.samples import BandwidthSamples, Samples
from nettimer.packetpair.window import PacketWindow, Series
from nettimer.passive.methods import published
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis
from nettimer.report.evidence import explanation
from nettimer.report.reasons.capture import REASONS
from nettimer.result import Change, PathResult, Trace, amend, figures, qualities, whole
from nettimer.result.paths import estimator_names, quick_path
from nettimer.tracking.recent_samples import RecentSamples
from nettimer.tracking.tracker import CapacityTracker

TRACE_SAMPLES, CURVE_POINTS = 4000, 8000
# Gets a path's samples, each with the estimate after it.
OnEstimates = Callable[[Series], None]


def _thinned(parts: list[BandwidthSamples]) -> BandwidthSamples:
    """Even in time rather than in count, so that busy and quiet periods show alike."""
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
    tracker: CapacityTracker = field(default_factory=CapacityTracker)
    window: PacketWindow | None = None
    comparison: published.Comparison | None = None
    recent_samples: RecentSamples | None = None
    traced: BandwidthSamples | None = None
    curve: tuple[Array, Array] | None = None  # times, and the bytes that came at each
    timeless: bool = False
    duplicates: tuple[int, int] = (0, 0)  # packets and bytes that were captured twice
    last_in_series: CapacityEstimate | None = None
    receiver_limit: ReceiverLimit | None = None  # where the receiver set it

    def copy(self) -> "Path":
        path = copy.copy(self)
        path.tracker = self.tracker.copy()
        return path

    def count(
        self, packets: int, size_bytes: int, start_ns: int, end_ns: int, timeless: bool = False
    ) -> None:
        self.timeless = timeless
        self.start_ns = min(self.start_ns, start_ns) if self.packets else start_ns
        self.end_ns = max(self.end_ns, end_ns)
        self.packets, self.size_bytes = self.packets + packets, self.size_bytes + size_bytes

    def add(
        self, analysis: Analysis, options: Options, on_estimates: OnEstimates | None = None
    ) -> None:
        self.duplicates = (
            self.duplicates[0] + analysis.duplicates,
            self.duplicates[1] + analysis.duplicate_bytes,
        )
        if not self.tracker.levels or any(estimate.capacity_bps for estimate in analysis.estimates):
            self.method = analysis.method
        for estimate in analysis.estimates:
            self.tracker.add(estimate)
        traced = list(analysis.rates)
        for rates in analysis.rates:
            use_pbf = published.uses_pbf(options, analysis.method)
            self.window = self.window or PacketWindow(options.window, use_pbf)
            if on_estimates:
                on_estimates(Series(rates, *self.window.follow(rates)))
            else:
                self.window.add(rates)
        for method, published_rates in analysis.published:
            if published_rates:
                self.comparison = self.comparison or published.Comparison(method, options)
                self.comparison.add(method, published_rates)
        for evidence in analysis.evidence:
            if not (samples := evidence.samples):
                continue
            if options.window:
                self.recent_samples = self.recent_samples or RecentSamples(options.window)
                self.recent_samples.add(samples, evidence.traffic)
            traced.append(BandwidthSamples.from_samples(samples))
            self.curve = _extended(self.curve, samples) if options.trace else None
        for series in analysis.series if on_estimates else ():
            assert on_estimates
            estimates = list(map(self._latest_capacity, series.estimates))
            if series is analysis.series[-1]:
                estimates[-1] = self.last_in_series = self._estimate(
                    options, ReasonCode.FEW_SAMPLES
                )
            on_estimates(series._replace(estimates=estimates))
        if options.trace and traced:
            self.traced = _thinned([self.traced, *traced] if self.traced else traced)

    def _latest_capacity(self, estimate: CapacityEstimate) -> CapacityEstimate:
        """In a series, a capacity stands until there is another, or the throughput exceeds it."""
        if (
            not self.last_in_series
            or estimate.capacity_bps
            or (estimate.low_bps or 0) >= (self.last_in_series.high_bps or 0)
        ):
            self.last_in_series = estimate
        return self.last_in_series

    def _estimate(self, options: Options, unread: ReasonCode) -> CapacityEstimate:
        if self.timeless and not self.tracker.levels:
            return CapacityEstimate(reason_code=ReasonCode.NO_TIME)
        if options.is_published:
            if not self.window:
                return CapacityEstimate(
                    reason_code=ReasonCode.NO_ACKS
                    if self.method == "sbpp"
                    else ReasonCode.FEW_SAMPLES
                )
            estimate = self.window.estimate()
            uses_pbf, method = published.uses_pbf(options, self.method), self.method.upper()
            estimate.notes.append(
                Note(NoteCode.PUBLISHED_PBF if uses_pbf else NoteCode.PUBLISHED_MBF, method=method)
            )
            return estimate
        if not (self.tracker.levels or self.tracker.fallback):
            return CapacityEstimate(reason_code=unread)
        recent = self.recent_samples.estimate(options.explain) if self.recent_samples else None
        estimate = recent if recent and recent.capacity_bps else self.tracker.latest()
        return unless_receiver_limited(estimate, self.receiver_limit)

    def result(
        self,
        src: str,
        dst: str,
        options: Options,
        unread: ReasonCode = ReasonCode.FEW_SAMPLES,
        port: int = 0,
    ) -> PathResult:
        estimate, tracker = self._estimate(options, unread), self.tracker
        changes = [
            Change(new.start_ns, round(old.capacity_bps or 0), round(new.capacity_bps or 0))
            for old, new in itertools.pairwise(tracker.levels)
        ]
        explained, trace = explanation(estimate) if options.explain else None, None
        if explained and self.comparison:
            amend(explained, published=self.comparison.result())
        if self.traced and len(self.traced.time_ns):
            spans = tracker.levels if estimate in tracker.levels else [estimate]
            rates = self.traced
            curve = self.curve and (self.curve[0], self.curve[1].cumsum())
            columns = rates.time_ns, rates.measured_bps, rates.potential_bps
            trace = Trace(*columns, list(spans), curve=curve)
        counts = self.packets - self.duplicates[0], self.size_bytes - self.duplicates[1]
        samples = estimate.samples if options.is_published else tracker.samples
        counted = (*counts, self.start_ns, self.end_ns)
        path = path_result((src, dst), counted, estimate, options, self.method, samples, port)
        if changes or explained or trace:
            amend(path, changes=changes, explanation=explained, trace=trace)
        return path


def path_result(
    ends: tuple[str, str],
    counts: Sequence[int],
    estimate: CapacityEstimate,
    options: Options,
    method: str = "ropp",
    samples: int = 0,
    port: int = 0,
) -> PathResult:
    """`counts` are the packets, the bytes, and the first and last time."""
    sustained_bps = estimate.sustained_bps if estimate.capacity_bps else estimate.low_bps or 0
    path = quick_path(
        *ends, counts[0], counts[1], *figures(estimate).values(), method, samples,
        estimate.reason_code and REASONS[estimate.reason_code], estimate.reason_code,
        start_ns=counts[2] or None, end_ns=counts[3] or None,
        judged_by=options.judged_by, port=port or None,
        sustained_bps=round(sustained_bps), estimators=estimator_names(estimate, method),
    )  # fmt: skip
    if estimate.peak_bps or estimate.bucket or estimate.varies or estimate.likely_bps:
        amend(
            path, peak_bps=whole(estimate.capacity_bps and estimate.peak_bps), **qualities(estimate)
        )
    if estimate.available:
        available_bps, low_bps, high_bps = map(round, estimate.available)
        amend(
            path,
            available_bps=available_bps,
            available_low_bps=low_bps,
            available_high_bps=high_bps,
        )
    return path
