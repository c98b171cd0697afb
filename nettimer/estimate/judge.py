"""Weigh the evidence in a stretch of samples with one capacity. docs/methods.md has the order."""

import math
from dataclasses import dataclass

import numpy as np

from nettimer.estimate import backlog, bounds, bunches, lattice, modes, queueing, rivals
from nettimer.estimate.backlog import Backlog
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.units import human_rate
from nettimer.estimate.modes import Mode
from nettimer.estimate.samples import Array, Samples, middle

MIN_SAMPLES = 4
_LEAST_ERROR = 0.012  # link-layer overhead makes the IP-layer rate vary with packet size
_RADIO_OVERHEAD = 1.4  # an aggregate's rate over what TCP gets of the same radio, at most


@dataclass(frozen=True)
class Traffic:
    """What is known of the packets behind the samples."""

    is_tcp: bool = False
    overflowed: bool = False  # TCP lost packets, as it does when it fills a queue
    shortest_gap_ns: int = 0  # shorter gaps may have been made on the way back


class _Case:
    def __init__(self, samples: Samples, traffic: Traffic) -> None:
        self.samples, self.traffic, self.finding = samples, traffic, Finding()
        self.fit: Backlog | None = None
        self.tick_ns = bunches.tick_ns(samples)
        self.waited_ns = queueing.waited_ns(samples)
        self.queued = None
        if self.waited_ns is not None:
            slack_ns = samples.sent_tick_ns + self.tick_ns
            self.queued = samples.linked & (self.waited_ns > samples.gap_ns + slack_ns)

    def note(self, text: str) -> None:
        self.finding.notes.append(text)

    def measure(self, rate_bps: float, error: float, support: int, firm: bool) -> Finding:
        found, error = self.finding, max(error, _LEAST_ERROR)
        found.low_bps, found.high_bps = rate_bps / (1 + error), rate_bps * (1 + error)
        found.capacity_bps, found.support, found.firm, found.doubt = rate_bps, support, firm, None
        return found

    def decline(self, doubt: Doubt) -> Finding:
        self.finding.doubt = doubt
        return self.finding

    def accept(self, samples: Samples, mode: Mode, error: float, firm: bool) -> Finding:
        why = queueing.evidence(samples, mode, self.traffic.is_tcp, self.traffic.overflowed)
        if why is None and self.fit and rivals.shows_a_queue(self.fit, mode):
            why = "the pace held while a standing queue grew"
        if why is None:
            self.note(f"Nothing shows that packets queued at {human_rate(mode.rate_bps)}.")
            return self.decline(Doubt.PACED)
        self.note(f"{mode.count} samples agree on {human_rate(mode.rate_bps)}, and queued: {why}.")
        recent = mode.support.nonzero()[0][-3:]  # not a stray one
        self.finding.seen_until_ns = int(samples.time_ns[recent[0]])
        self.finding.pressed = firm and queueing.is_pressed(samples, mode)
        error = max(error, 2.5 * mode.error, mode.width / 2)
        return self.measure(mode.rate_bps, error, int(samples.packets[mode.support].sum()), firm)

    def usable(self, samples: Samples) -> Array:
        """Pairs, less those whose second packet is known to have met no queue."""
        usable: Array = samples.even & (samples.size_bytes > 0)
        waited_ns = self.waited_ns if samples is self.samples else None
        if waited_ns is not None:
            slack_ns = samples.sent_tick_ns + self.tick_ns
            usable &= 2 * (waited_ns + slack_ns) > samples.gap_ns
        return usable

    def find_modes(self, samples: Samples, usable: Array, width: float) -> list[Mode]:
        if np.count_nonzero(usable) < MIN_SAMPLES - 1:
            return []
        if majority := modes.majority(samples, usable, width):
            found = [majority]
        else:
            found = modes.find(samples, usable, width)
            if width < modes.BROAD and not (found and found[0].share > 0.3):
                found = rivals.prefer_broad(found, modes.find(samples, usable, modes.BROAD))
        self.finding.modes = [(mode.rate_bps, mode.share) for mode in found]
        return found

    def drained_alone(self, fit: Backlog, top: Mode | None, batched: bool) -> Finding:
        rate_bps, error = fit.drain_bps, 2 * fit.drain_error + min(fit.wander, 0.06)
        self.note(f"A standing queue with no other traffic drained at {human_rate(rate_bps)}.")
        self.finding.pressed = (
            top is None or top.share < 0.5 or batched or (queueing.is_pressed(self.samples, top))
        )
        self.finding.seen_until_ns = fit.steady_until_ns
        support = int(self.samples.packets.sum()) // 2
        ratio = top.rate_bps / rate_bps if top else math.inf
        smeared = top and (top.width > modes.SHARP or top.share < 0.5)
        if smeared and not batched and 0.9 < ratio < 1.1 and fit.wander > 0.01:
            # Random backoff smears the pairs; the fast ones had the air to themselves.
            ratio = middle(self.samples.measured_bps[self.samples.even], 0.88) / rate_bps
        if top and 0.97 < ratio < 1.04:
            return self.measure(top.rate_bps, abs(ratio - 1), support, True)
        if top and 1 < ratio < _RADIO_OVERHEAD and fit.wander > 0.01:
            self.note(
                f"Runs of packets reached {human_rate(rate_bps * ratio)}. On a link that takes turns, "
                "as Wi-Fi does, the capacity lies between the two."
            )
            found = self.measure(rate_bps * ratio**0.6, 0, support, False)
            found.low_bps, found.high_bps = rate_bps, rate_bps * ratio * 1.03
            return found
        return self.measure(rate_bps, error, support, fit.wander < 0.05 and fit.packets > 120)

    def bunch_gap_ns(self, gap_ns: float, top: Mode | None) -> float | None:
        """The longest gap inside a bunch, or None if packets did not come in bunches."""
        samples, host_ns = self.samples, bunches.HOST_GAP_NS
        if self.tick_ns > 0.35 * gap_ns:
            return 0
        if top is None:
            return 2 * host_ns if gap_ns < host_ns else None
        top_gap_ns = middle(samples.gap_ns[top.support])
        if top_gap_ns < self.traffic.shortest_gap_ns:
            return 2 * self.traffic.shortest_gap_ns
        if not bunches.is_link_clocked(samples, top, self.tick_ns):
            return 2 * host_ns
        if top.share < 0.9 and top_gap_ns < 1.1e6 and bunches.splits_bunches(samples, top, host_ns):
            return min(2 * host_ns, top_gap_ns / 2)
        merged = samples.packets @ samples.packets > 4 * samples.packets.sum()
        return 2 * host_ns if merged and top.share < 0.5 else None

    def fit_backlog(self, inside_ns: float = 0) -> Backlog | None:
        if self.queued is not None:
            self.fit = backlog.fit(self.samples, self.queued, self.tick_ns, inside_ns)
        if (fit := self.fit) and fit.capacity_bps and fit.error < 0.3:
            self.note(
                f"Other traffic took about {max(0, fit.cross_share):.0%} of a standing queue, "
                f"which points to {human_rate(fit.capacity_bps)} ± {2 * fit.error:.0%}."
            )
        return fit

    def by_bulks(self, inside_ns: float) -> Finding:
        self.note("Packets were stamped in bunches, so bulks of bunches replace pairs.")
        bulks = bunches.lengthen(self.samples, inside_ns)
        found = self.find_modes(bulks, bulks.even, modes.BROAD)
        top, fit = found[0] if found else None, self.fit_backlog(inside_ns)
        if fit and rivals.is_alone(fit, bunched=True):
            return self.drained_alone(fit, top, True)
        if fit and fit.capacity_bps and fit.error < 0.03 and fit.cross_share < 0.4:
            return self.measure(fit.capacity_bps, 0.04 + 2 * fit.error, fit.bulks, False)
        if (
            top
            and (top.count >= 20 or not (fit and rivals.is_the_share(fit, top)))
            and bunches.agree_to_a_packet(bulks, top)
            and self.accept(bulks, top, 0.06, False).capacity_bps
        ):
            return self.finding
        return self.decline(Doubt.BATCHED if inside_ns else Doubt.COARSE)

    def by_pairs(self, usable: Array, found: list[Mode]) -> Finding:
        samples, top = self.samples, found[0] if found else None
        if top and top.share > 0.5:
            busy = usable & (5 * samples.measured_bps > top.rate_bps)
            self.finding.pure = top.count > 0.85 * np.count_nonzero(busy)
            fills_the_queue = self.queued is None or (
                top.width < 2 * modes.SHARP
                and samples.gap_ns @ (self.queued & top.support)
                >= 0.95 * (samples.gap_ns @ self.queued)
            )
            if fills_the_queue and self.accept(samples, top, 0, True).capacity_bps:
                return self.finding
        if (fit := self.fit_backlog()) and rivals.is_alone(fit):
            return self.drained_alone(fit, top, False)
        if choice := rivals.choose(samples, found, fit, self.waited_ns):
            mode, error, why = choice
            self.note(why)
            firm = mode.share > 0.4 and modes.faster_share(samples, usable, mode) < 0.1
            return self.accept(samples, mode, error, firm)
        if fit and fit.capacity_bps and fit.error < 0.05 and fit.cross_share < 0.55:
            error = 0.1 + 2 * fit.error
            return self.measure(fit.capacity_bps * rivals.REGRESSION_BIAS, error, fit.bulks, False)
        if np.count_nonzero(usable) < 8:
            return self.decline(Doubt.FEW if len(samples) < 16 else Doubt.PACED)
        return self.decline(Doubt.CROSS_TRAFFIC)

    def decide(self) -> Finding:
        samples, usable = self.samples, self.usable(self.samples)
        gap_ns = middle(samples.gap_ns[usable if usable.any() else samples.linked])
        width = max(modes.SHARP, 1.1 * self.tick_ns / max(gap_ns, 1))
        found = self.find_modes(samples, usable, width) if width < 0.4 else []
        if (inside_ns := self.bunch_gap_ns(gap_ns, found[0] if found else None)) is not None:
            return self.by_bulks(inside_ns)
        if not (base := lattice.fundamental(samples, usable, found)):
            if found and 0.25 < found[0].share < 0.9 and bunches.is_aggregated(samples, found[0]):
                return self.by_bulks(1.4 * middle(samples.gap_ns[found[0].support]))
            return self.by_pairs(usable, found)
        if base.count < MIN_SAMPLES:
            self.note("Gaps step by a packet time that no pair shows: other flows take turns.")
            return self.decline(Doubt.CROSS_TRAFFIC)
        if lattice.is_a_timer(samples, usable, base):
            return self.by_bulks(bunches.HOST_GAP_NS)
        self.note("Gaps are whole multiples of one packet time: other flows share the link.")
        self.finding.shared = base.share < 0.6
        return self.accept(samples, base, 0, False)


def judge(samples: Samples, traffic: Traffic) -> Finding:
    if len(samples) < MIN_SAMPLES or np.count_nonzero(samples.linked) < MIN_SAMPLES - 1:
        found, tick_ns = Finding(doubt=Doubt.FEW), 0
    elif samples.time_ns[-1] == samples.time_ns[0]:
        found, tick_ns = Finding(doubt=Doubt.NO_TIME), 0
    else:
        case = _Case(samples, traffic)
        found, tick_ns = case.decide(), case.tick_ns
    if not len(samples):
        return found
    known_bytes = (samples.size_bytes * samples.linked).cumsum()
    sustained_bps = bounds.sustained_bps(samples.time_ns, known_bytes, tick_ns)
    if found.high_bps and sustained_bps and sustained_bps > 1.1 * found.high_bps:
        found.notes.append(f"But the path sustained {human_rate(sustained_bps)}, which is more.")
        found.capacity_bps = found.high_bps = None
        found.doubt, found.firm = Doubt.OUTGROWN, False
    found.sustained_bps = sustained_bps or 0
    if found.capacity_bps and found.high_bps and found.low_bps:
        found.capacity_bps = max(found.capacity_bps, sustained_bps or 0)
        found.high_bps = max(found.high_bps, found.capacity_bps)
    else:
        found.low_bps = sustained_bps
    found.samples, found.size_bytes = int(np.count_nonzero(samples.linked)), int(known_bytes[-1])
    found.start_ns, found.end_ns = int(samples.time_ns[0]), int(samples.time_ns[-1])
    return found
