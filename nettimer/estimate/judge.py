"""Weigh the evidence in a stretch of samples with one capacity. docs/methods.md has the order."""

import numpy as np

from nettimer.estimate import bounds, bunches, drain, lattice, rivals
from nettimer.estimate.case import Case, Traffic
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.modes import BROAD, SHARP, Mode, Pairs
from nettimer.estimate.samples import Samples, middle
from nettimer.units import human_rate

MIN_SAMPLES = 4


def _by_bulks(case: Case, inside_ns: float) -> Finding:
    case.note("Packets were stamped in bunches, so bulks of bunches replace pairs.")
    bulks = bunches.lengthen(case.samples, inside_ns)
    top = next(iter(case.modes(Pairs(bulks, bulks.even), BROAD)), None)
    fit = case.fit_backlog(inside_ns)
    if fit and fit.is_alone(bunched=True):
        return drain.conclude(case, fit, top, bunched=True)
    if fit and fit.capacity_bps and fit.error < 0.03 and fit.cross_share < 0.4:
        return case.measure(fit.capacity_bps, 0.04 + 2 * fit.error, fit.bulks, False)
    if (
        top
        and (top.count >= 20 or not (fit and rivals.is_the_share(fit, top)))
        and bunches.agree_to_a_packet(top)
        and case.accept(top, 0.06, False).capacity_bps
    ):
        return case.finding
    return case.decline(Doubt.BATCHED if inside_ns else Doubt.COARSE)


def _is_unrivalled(case: Case, top: Mode) -> bool:
    """Whether one mode accounts for all the time that packets were waiting."""
    if case.queued is None:
        return True
    gap_ns = case.samples.gap_ns
    return top.width < 2 * SHARP and bool(
        gap_ns @ (case.queued & top.support) >= 0.92 * (gap_ns @ case.queued)
    )


def _by_pairs(case: Case, modes: list[Mode]) -> Finding:
    top = modes[0] if modes else None
    if top and top.share > 0.5:
        busy = case.pairs.above(top.rate_bps / 5)
        case.finding.pure = bool(top.count > 0.85 * busy)
        if _is_unrivalled(case, top) and case.accept(top, 0, True).capacity_bps:
            return case.finding
    if (fit := case.fit_backlog()) and fit.is_alone(bunched=False):
        return drain.conclude(case, fit, top, bunched=False)
    if choice := rivals.choose(modes, fit, case.waited_ns):
        mode, error, why = choice
        case.note(why)
        return case.accept(mode, error, firm=mode.share > 0.4 and mode.faster_share < 0.1)
    if fit and fit.capacity_bps and fit.error < 0.05 and fit.cross_share < 0.55:
        rate_bps = fit.capacity_bps * rivals.REGRESSION_BIAS
        return case.measure(rate_bps, 0.1 + 2 * fit.error, fit.bulks, False)
    if case.pairs.count < 8:
        return case.decline(Doubt.FEW if len(case.samples) < 16 else Doubt.PACED)
    return case.decline(Doubt.CROSS_TRAFFIC)


def _by_lattice(case: Case, base: Mode) -> Finding:
    if base.count < MIN_SAMPLES:
        case.note("Gaps step by a packet time that no pair shows: other flows take turns.")
        return case.decline(Doubt.CROSS_TRAFFIC)
    if lattice.is_a_timer(base):
        return _by_bulks(case, bunches.HOST_GAP_NS)
    case.note("Gaps are whole multiples of one packet time: other flows share the link.")
    case.finding.shared = base.share < 0.6
    return case.accept(base, 0, False)


def _decide(case: Case) -> Finding:
    samples, pairs = case.samples, case.pairs
    gap_ns = middle(samples.gap_ns.compress(pairs.usable if pairs.count else samples.linked))
    if case.tick_ns > 0.35 * gap_ns:
        return _by_bulks(case, 0)
    modes = case.modes(pairs, max(SHARP, 1.1 * case.tick_ns / gap_ns))
    if not modes:
        bunched = gap_ns < bunches.HOST_GAP_NS
        return _by_bulks(case, 2 * bunches.HOST_GAP_NS) if bunched else _by_pairs(case, modes)
    if inside_ns := bunches.inside_gap_ns(modes[0], case.tick_ns, case.traffic.shortest_gap_ns):
        return _by_bulks(case, inside_ns)
    if base := lattice.fundamental(modes):
        return _by_lattice(case, base)
    if bunches.is_aggregated(modes[0]):
        return _by_bulks(case, bunches.FRAME_GAPS * modes[0].gap_ns)
    return _by_pairs(case, modes)


def _hold_to_sustained(found: Finding, sustained_bps: float | None) -> None:
    found.sustained_bps = sustained_bps or 0
    if found.high_bps and found.sustained_bps > 1.1 * found.high_bps:
        found.notes.append(f"But the path sustained {human_rate(found.sustained_bps)}.")
        found.capacity_bps = found.high_bps = None
        found.doubt, found.firm = Doubt.OUTGROWN, False
    if found.capacity_bps and found.high_bps:
        found.capacity_bps = max(found.capacity_bps, found.sustained_bps)
        found.high_bps = max(found.high_bps, found.capacity_bps)
    else:
        found.low_bps = sustained_bps


def judge(samples: Samples, traffic: Traffic) -> Finding:
    if not len(samples):
        return Finding(doubt=Doubt.FEW)
    count, tick_ns = int(np.count_nonzero(samples.linked)), 0
    if count < MIN_SAMPLES - 1:
        found = Finding(doubt=Doubt.FEW)
    elif samples.time_ns[-1] == samples.time_ns[0]:
        found = Finding(doubt=Doubt.NO_TIME)
    else:
        case = Case(samples, traffic)
        found, tick_ns = _decide(case), case.tick_ns
    known_bytes = (samples.size_bytes * samples.linked).cumsum()
    _hold_to_sustained(found, bounds.sustained_bps(samples.time_ns, known_bytes, tick_ns))
    found.samples, found.size_bytes = count, int(known_bytes[-1])
    found.start_ns, found.end_ns = int(samples.time_ns[0]), int(samples.time_ns[-1])
    return found
