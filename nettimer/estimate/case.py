"""A stretch of samples under judgement: what is known of it, and the finding taking shape."""

from dataclasses import dataclass

from nettimer.estimate import backlog, bunches, queueing
from nettimer.estimate.backlog import Backlog
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.modes import Mode, Pairs
from nettimer.estimate.samples import Samples
from nettimer.units import human_rate

_LEAST_ERROR = 0.012  # link-layer overhead makes the IP-layer rate vary with packet size


@dataclass(frozen=True)
class Traffic:
    """What is known of the packets behind the samples."""

    is_tcp: bool = False
    overflowed: bool = False  # TCP lost packets, as it does when it fills a queue
    shortest_gap_ns: int = 0  # shorter gaps may have been made on the way back


class Case:
    def __init__(self, samples: Samples, traffic: Traffic) -> None:
        self.samples, self.traffic, self.finding = samples, traffic, Finding()
        self.tick_ns = bunches.tick_ns(samples)
        self.waited_ns = queueing.waited_ns(samples)
        self.fit: Backlog | None = None
        self.queued = None  # already waiting when the one before arrived
        usable = samples.even
        if self.waited_ns is not None:
            slack_ns = samples.sent_tick_ns + self.tick_ns
            self.queued = samples.linked & (self.waited_ns > samples.gap_ns + slack_ns)
            # A packet that met no queue says nothing of any link.
            usable = usable & (2 * (self.waited_ns + slack_ns) > samples.gap_ns)
        self.pairs = Pairs(samples, usable)

    def note(self, text: str) -> None:
        self.finding.notes.append(text)

    def modes(self, pairs: Pairs, width: float) -> list[Mode]:
        found = pairs.modes(width)
        self.finding.modes = [(mode.rate_bps, mode.share) for mode in found]
        return found

    def fit_backlog(self, inside_ns: float = 0) -> Backlog | None:
        if self.queued is not None:
            self.fit = backlog.fit(self.samples, self.queued, self.tick_ns, inside_ns)
        if (fit := self.fit) and fit.capacity_bps and fit.error < 0.3:
            self.note(
                f"Other traffic took about {max(0, fit.cross_share):.0%} of a standing queue, "
                f"which points to {human_rate(fit.capacity_bps)} give or take {2 * fit.error:.0%}."
            )
        return fit

    def measure(self, rate_bps: float, error: float, support: int, firm: bool) -> Finding:
        found, error = self.finding, max(error, _LEAST_ERROR)
        found.low_bps, found.high_bps = rate_bps / (1 + error), rate_bps * (1 + error)
        found.capacity_bps, found.support, found.firm, found.doubt = rate_bps, support, firm, None
        return found

    def decline(self, doubt: Doubt) -> Finding:
        self.finding.doubt = doubt
        return self.finding

    def accept(self, mode: Mode, error: float, firm: bool) -> Finding:
        """Take the mode as the capacity, provided that its packets queued."""
        why = queueing.evidence(mode, self.traffic.is_tcp, self.traffic.overflowed)
        if why is None and self.fit and self.fit.confirms(mode.rate_bps):
            why = "the pace held while a standing queue grew"
        if why is None:
            self.note(f"Nothing shows that packets queued at {human_rate(mode.rate_bps)}.")
            return self.decline(Doubt.PACED)
        self.note(f"{mode.count} samples agree on {human_rate(mode.rate_bps)}, and queued: {why}.")
        samples = mode.pairs.samples
        self.finding.seen_until_ns = int(samples.time_ns[mode.rows[-3:][0]])  # not by a stray one
        if samples is self.samples:
            self.finding.longest_absence = mode.longest_absence
        self.finding.pressed = firm and queueing.is_pressed(mode)
        error = max(error, 2.5 * mode.error, mode.width / 2)
        return self.measure(mode.rate_bps, error, int(samples.packets @ mode.support), firm)
