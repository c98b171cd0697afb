"""The default method: choose the samples by the vantage point, and run the estimators on them."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nettimer.arrays import quantile
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.capture import packets as p
from nettimer.estimators import ack_spacing, sustained_bound
from nettimer.estimators.base import FAIR, NoEstimate
from nettimer.estimators.fusion.ranking import fuse
from nettimer.estimators.pipeline import MIN_SAMPLES, estimate_capacity
from nettimer.flows import losses, rtt, vantage
from nettimer.flows.classes import stream_paths
from nettimer.flows.direction import Direction
from nettimer.models import aggregation, shaping
from nettimer.models.thresholds import MAX_INNER_GAP_NS, MIN_QUEUE_DELAY_NS
from nettimer.models.traffic import Traffic
from nettimer.notes import Note, NoteCode, Vantage
from nettimer.packetpair.samples import Samples
from nettimer.passive.methods import ack_samples, arrival_samples
from nettimer.tracking import changes
from nettimer.units import BIT_NS

_QUEUED_ACK_GAP_NS = 100_000  # acks that queued on the way back leave a 7 Mb/s link so far apart
_SLOWEST_LOOP_BPS = 100e6  # any host sends faster than this when it sends back to back
_LINK_SPREAD, _SLOW_LINK_SPREAD = 1.03, 1.2  # of a range that no sender's loop would keep to
_MAX_UNQUEUED_NS = 2_000_000  # nine acks in ten wait less for a host, and not for Wi-Fi
_OWN_LINK_AGGREGATES = 40  # of which half must agree: fewer do by chance
_OWN_LINK_ERROR = 0.05  # two views of one link agree this well


@dataclass
class Evidence:
    method: str
    estimates: list[CapacityEstimate]
    samples: Samples | None = None
    traffic: Traffic = field(default_factory=Traffic)

    @property
    def is_measured(self) -> bool:
        return any(estimate.capacity_bps for estimate in self.estimates)


def _evidence(
    method: str, samples: Samples, traffic: Traffic, where: Note, explain: bool
) -> Evidence:
    if (lag := shaping.lag(samples)) == 1:
        samples = shaping.with_earlier_sizes(samples)
    elif lag == 0:
        traffic = replace(traffic, gaps_follow_sizes=True)
    estimates = changes.split(samples, partial(estimate_capacity, traffic=traffic, explain=explain))
    for estimate in estimates if explain else ():
        estimate.notes.insert(0, where)
    return Evidence(method, estimates, samples, traffic)


def _by_arrivals(
    data: Direction, back: Direction, two_ended: bool, where: Vantage, explain: bool
) -> Evidence:
    samples = arrival_samples.large_packets(data, two_ended)
    traffic = Traffic(
        data.is_tcp,
        losses.on_arrival(data),
        is_stream=not data.is_tcp and data.streams.shared(stream_paths)[data.path],
        replies=0
        if samples.sent_ns is not None
        else (len(back) - len(back.large)) / data.segments.sum(),
    )
    has_gro = explain and data.is_merged and vantage.has_arrived(data)
    note = Note(NoteCode.CAPTURED_WITH_GRO if has_gro else NoteCode.CAPTURED, vantage=where)
    return _evidence("rbpp" if two_ended else "ropp", samples, traffic, note, explain)


def _by_acks(data: Direction, back: Direction, where: Vantage, explain: bool) -> Evidence | None:
    if not data.is_tcp or not (acked := ack_samples.acked(data, back, large_only=True)):
        return None
    acks = acked.samples
    traffic = Traffic(True, losses.on_departure(data, acked.spurious), by_acks=True)
    if not (retimed := ack_samples.on_receiver_clock(acks, back)):
        if not back.flags[-1] & p.HAS_TSVAL:
            traffic = replace(traffic, shortest_gap_ns=_QUEUED_ACK_GAP_NS)
        return _evidence("sbpp", acks, traffic, Note(NoteCode.CAPTURED, vantage=where), explain)
    note = Note(NoteCode.CAPTURED_WITH_ACK_COMPRESSION, vantage=where)
    evidence = _evidence("sbpp", retimed[0], replace(traffic, tick_ns=retimed[1]), note, explain)
    if evidence.is_measured:
        return evidence
    plain = _evidence("sbpp", acks, traffic, Note(NoteCode.CAPTURED, vantage=where), explain)
    # The way back may have squeezed the acks, so their rate needs a bound beside it.
    if any(
        estimate.ceiling_bps < np.inf
        or 2 * estimate.sustained_bps > (estimate.capacity_bps or np.inf)
        for estimate in plain.estimates
    ):
        return plain
    for estimate in evidence.estimates:
        estimate.reason_code = (
            ReasonCode.ACK_COMPRESSION
            if estimate.reason_code is ReasonCode.COARSE_CLOCK
            else estimate.reason_code
        )
    return evidence


def _by_encrypted_acks(data: Direction, back: Direction, explain: bool) -> Evidence:
    """Small packets that come back to a UDP transfer are taken for its acks."""
    estimate = CapacityEstimate(reason_code=ReasonCode.AT_SENDER)
    rows = data.large[data.flags[data.large] & p.TCP == 0]
    if len(back) and len(rows) and not data.streams.shared(stream_paths)[data.path]:
        sizes_bytes, segments = data.wire_bytes[rows], data.segments[rows]
        packet_bytes = int(quantile((sizes_bytes // segments).repeat(segments)))
        ack_ns = back.time_ns[(back.size_bytes < back.min_large_bytes) & (back.flags & p.TCP == 0)]
        sent_ns = data.time_ns[rows]
        outcome = ack_spacing.estimate(sent_ns, sizes_bytes.cumsum(), packet_bytes, ack_ns)
        if not isinstance(outcome, NoEstimate):
            estimate = fuse({"ack_spacing": outcome}, explain)
            estimate.samples, estimate.size_bytes = len(ack_ns), int(sizes_bytes.sum())
            estimate.start_ns, estimate.end_ns = int(sent_ns[0]), int(ack_ns[-1])
    return Evidence("sbpp", [estimate])


def is_matched(data: Direction) -> bool:
    """Whether the sender's capture has most of the packets that matter."""
    flags = data.flags[data.large] if len(data.large) else data.flags
    return bool(2 * np.count_nonzero(flags & p.HAS_SENT) > len(flags))


def _throughput_only(data: Direction, reason_code: ReasonCode) -> Evidence:
    estimate = CapacityEstimate(reason_code=reason_code)
    if vantage.has_arrived(data):
        estimate.low_bps = sustained_bound.sustained_bps(data.time_ns, data.size_bytes.cumsum())
    return Evidence("ropp", [estimate])


def _needs_a_link(estimate: CapacityEstimate, is_tcp: bool) -> bool:
    """Whether a rate is too exact, or too slow, to be that of the sender's own send loop."""
    if not (estimate.capacity_bps and estimate.low_bps and estimate.high_bps):
        return False
    # TCP paces a flight exactly, at up to twice what it gets through. A slow link is kept busy.
    is_slow = estimate.capacity_bps < _SLOWEST_LOOP_BPS
    if (
        is_tcp
        and 2 * estimate.sustained_bps
        < estimate.capacity_bps
        < _SLOWEST_LOOP_BPS / _SLOW_LINK_SPREAD
    ):
        return False
    return estimate.high_bps / estimate.low_bps < (_SLOW_LINK_SPREAD if is_slow else _LINK_SPREAD)


def _shows_no_queue(by_acks: Evidence) -> bool:
    """Whether the acks could have shown a queue, and showed none."""
    estimate, acks = by_acks.estimates[-1], by_acks.samples
    if estimate.reason_code is not ReasonCode.NEVER_QUEUED or not acks or acks.delay_ns is None:
        return False
    return (
        not estimate.is_aggregated
        or quantile(acks.delay_ns, 0.9) - acks.delay_ns.min() < _MAX_UNQUEUED_NS
    )


def _has_queued(by_acks: Evidence) -> bool:
    """Whether most packets queued downstream of the capture, where the bottleneck then is."""
    if not (acks := by_acks.samples) or acks.delay_ns is None:
        return False
    min_ns = int(acks.delay_ns.min())  # with the receiver right here, only it can hold acks back
    return min_ns > _MAX_UNQUEUED_NS and quantile(acks.delay_ns) > min_ns + MIN_QUEUE_DELAY_NS


def _by_own_link(by_acks: Evidence, data: Direction, explain: bool) -> Evidence | None:
    """A sender's own link queues packets before they are captured, so their acks show no queue.

    The acks' best guess stands if the packets also kept leaving at that rate.
    """
    estimate, samples = by_acks.estimates[-1], arrival_samples.large_packets(data, False)
    if not estimate.likely_bps or len(by_acks.estimates) > 1:
        return None
    ends = aggregation.ends(samples.gap_ns, MAX_INNER_GAP_NS)
    rates_bps = np.diff(samples.total_bytes[ends]) * BIT_NS / np.diff(samples.time_ns[ends])
    agreeing = np.count_nonzero(np.abs(rates_bps / estimate.likely_bps - 1) < _OWN_LINK_ERROR)
    if 2 * agreeing < max(len(rates_bps), _OWN_LINK_AGGREGATES):
        return None
    rate_bps, margin = estimate.likely_bps, 1 + _OWN_LINK_ERROR
    notes = [*estimate.notes, Note(NoteCode.LEFT_AT_THAT_RATE)] if explain else []
    measured = replace(
        estimate, capacity_bps=rate_bps, low_bps=rate_bps / margin, high_bps=rate_bps * margin,
        reason_code=None, likely_bps=None, weight=FAIR, estimators=("departure_rate",), notes=notes,
    )  # fmt: skip
    return replace(by_acks, estimates=[measured])


def assess(data: Direction, back: Direction, two_ended: bool, explain: bool = False) -> Evidence:
    if data.largest_bytes < data.min_large_bytes or (
        len(data.large) < MIN_SAMPLES and data.segments[data.large].sum() < MIN_SAMPLES
    ):
        return _throughput_only(
            data,
            ReasonCode.SMALL_PACKETS if len(data) >= 2 * MIN_SAMPLES else ReasonCode.FEW_SAMPLES,
        )
    if losses.is_sampled(data):
        return _throughput_only(data, ReasonCode.SAMPLED)
    where = vantage.locate(data, back)
    if two_ended and where is not Vantage.SENDER and is_matched(data):
        return _by_arrivals(data, back, True, Vantage.BOTH_ENDS, explain)
    if where is Vantage.RECEIVER:
        return _by_arrivals(data, back, False, where, explain)
    by_acks = _by_acks(data, back, where, explain)
    if by_acks and by_acks.samples and rtt.is_acked_by_a_proxy(by_acks.samples.delay_ns, data):
        return Evidence("sbpp", [CapacityEstimate(reason_code=ReasonCode.PROXIED)])
    if by_acks and by_acks.is_measured:
        return by_acks
    if (
        by_acks
        and where is Vantage.SENDER_SIDE
        and (by_own_link := _by_own_link(by_acks, data, explain))
    ):
        return by_own_link
    if by_acks and _has_queued(by_acks):
        return by_acks
    fallback = by_acks or _by_encrypted_acks(data, back, explain)
    if fallback.is_measured:
        return fallback
    # Acks that show no queue put the bottleneck, if any, upstream of the capture.
    is_clear_ahead = by_acks and _shows_no_queue(by_acks)
    if where is not Vantage.MIDDLE and not is_clear_ahead and (by_acks or where is Vantage.SENDER):
        return fallback
    by_arrivals = _by_arrivals(data, back, False, where, explain)
    if where is not Vantage.MIDDLE:
        by_arrivals.estimates = [
            estimate for estimate in by_arrivals.estimates if _needs_a_link(estimate, data.is_tcp)
        ]
    return by_arrivals if by_arrivals.estimates else fallback


def lies_beyond(down: Direction, up: Direction) -> bool:
    """Whether a host's access link is between it and the point of capture."""
    return (
        vantage.has_crossed_router(up)
        and not vantage.is_sent_from_here(up, down)
        and (not len(down.large) or vantage.locate(down, up) is not Vantage.RECEIVER)
    )


def assess_access_link(
    data: Direction, back: Direction, is_down: bool, two_ended: bool, explain: bool
) -> Evidence:
    """`assess` for a host's traffic with many peers."""
    if losses.is_sampled(data):
        return _throughput_only(data, ReasonCode.SAMPLED)
    where = vantage.locate(data, back) if is_down else Vantage.RECEIVER
    if is_down and where is not Vantage.RECEIVER:
        # Arrivals here show the links before the access link, unless the host's acks keep their
        # pace.
        by_acks = _by_acks(data, back, where, explain)
        if by_acks and not _shows_no_queue(by_acks):
            return by_acks
    elif is_down and not data.is_tcp and len(back) and vantage.has_crossed_router(back):
        return Evidence("ropp", [CapacityEstimate(reason_code=ReasonCode.AT_SENDER)])
    return _by_arrivals(data, back, two_ended and is_matched(data), where, explain)
