"""Choose the evidence for a path from where the capture was taken, and have it judged."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nettimer.capture import packets as p
from nettimer.estimate import bounds, history
from nettimer.estimate.case import Traffic
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.judge import MIN_SAMPLES, judge
from nettimer.estimate.samples import Samples
from nettimer.passive import ropp, sbpp, vantage
from nettimer.passive.direction import LARGE_BYTES, Direction
from nettimer.passive.vantage import Vantage

_QUEUED_ACK_GAP_NS = 100_000  # acks that queued on the way back leave a 7 Mb/s link so far apart
_SLOWEST_LOOP_BPS = 100e6


@dataclass
class Evidence:
    method: str
    findings: list[Finding]
    samples: Samples | None = None
    traffic: Traffic = field(default_factory=Traffic)
    merged: bool = False

    @property
    def is_measured(self) -> bool:
        return any(found.capacity_bps for found in self.findings)


def _lost_packets(data: Direction) -> bool:
    if not data.is_tcp or not data.is_one_flow:
        return False
    seq = data.packets["seq"][data.large]
    return bool(np.count_nonzero((seq[1:] - seq[:-1]).view(np.int32) < 0) >= 2)


def _weigh(
    method: str, samples: Samples, data: Direction, where: str, shortest_gap_ns: int = 0
) -> Evidence:
    overflowed = samples.sent_ns is None and _lost_packets(data)
    traffic = Traffic(data.is_tcp, overflowed, shortest_gap_ns)
    findings = history.split(samples, partial(judge, traffic=traffic))
    for found in findings:
        found.notes.insert(0, f"Captured {where}.")
    merged = method != "sbpp" and len(samples) > 0 and samples.packets.max() > 1
    return Evidence(method, findings, samples, traffic, merged and vantage.has_crossed_router(data))


def _by_acks(acks: Samples, data: Direction, back: Direction, where: Vantage) -> Evidence:
    if (retimed := sbpp.on_receiver_clock(acks, back)) is acks:
        checked = back.flags[-1] & p.HAS_TSVAL
        return _weigh("sbpp", acks, data, where.value, 0 if checked else _QUEUED_ACK_GAP_NS)
    note = f"{where.value}. The way back bunched the acks, so their TCP timestamps time them"
    evidence = _weigh("sbpp", retimed, data, note)
    if evidence.is_measured:
        return evidence
    plain = _weigh("sbpp", acks, data, where.value)
    return (
        plain
        if any(
            found.pure and 3 * found.sustained_bps > (found.capacity_bps or 0)
            for found in plain.findings
        )
        else evidence
    )


def is_matched(data: Direction) -> bool:
    """Whether the sender's capture accounts for most of the packets that matter."""
    flags = data.flags[data.large] if len(data.large) else data.flags
    return bool(2 * np.count_nonzero(flags & p.HAS_SENT) > len(flags))


def _without_large_packets(data: Direction) -> Evidence:
    found = Finding(doubt=Doubt.SMALL if len(data) >= 2 * MIN_SAMPLES else Doubt.FEW)
    if vantage.has_crossed_router(data):
        found.low_bps = bounds.sustained_bps(data.time_ns, data.size_bytes.cumsum())
    return Evidence("ropp", [found])


def assess(data: Direction, back: Direction, two_ended: bool) -> Evidence:
    if data.largest_bytes < LARGE_BYTES or (
        len(data.large) < MIN_SAMPLES and data.segments[data.large].sum() < MIN_SAMPLES
    ):
        return _without_large_packets(data)
    where = vantage.locate(data, back)
    if two_ended and where is not Vantage.SENDER and is_matched(data):
        return _weigh("rbpp", ropp.large_packets(data, True), data, "at both ends")
    by_acks = None
    if where in (Vantage.SENDER, Vantage.MIDDLE):
        if acked := sbpp.deliveries(data, back):
            by_acks = _by_acks(sbpp.samples(data, acked, large_only=True), data, back, where)
        if where is Vantage.SENDER or (by_acks and by_acks.is_measured):
            return by_acks or Evidence("sbpp", [Finding(doubt=Doubt.AT_SENDER)])
    by_arrivals = _weigh("ropp", ropp.large_packets(data, False), data, where.value)
    if where is Vantage.SENDER_SIDE:
        linkly = [found for found in by_arrivals.findings if _needs_a_link(found)]
        by_arrivals.findings = linkly or [Finding(doubt=Doubt.AT_SENDER)]
    return by_arrivals


def _needs_a_link(found: Finding) -> bool:
    """Whether a pace is too exact, or too slow, to be the sender's own loop."""
    if not (found.capacity_bps and found.low_bps and found.high_bps):
        return False
    spread = found.high_bps / found.low_bps
    return (found.firm and spread < 1.03) or (
        found.capacity_bps < _SLOWEST_LOOP_BPS and spread < 1.2
    )
