"""The steepest slope that the delivery curve holds, between Wi-Fi's stalls and aggregates.

A slope is the bottleneck's rate if a queue grew meanwhile, or if several servers shared it. It
reads low where cross traffic that the capture lacks took a steady share. With no send times, it
errs for a lone server that paces even its short replies at one fixed rate.
"""

import itertools

import numpy as np

from nettimer.arrays import quantile
from nettimer.capacity import ReasonCode
from nettimer.estimators.base import (
    FAIR,
    STRONG,
    Claim,
    NoEstimate,
    Outcome,
    capacity,
    floor,
    with_ceiling,
)
from nettimer.models.linear_segments import LinearSegment
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.notes import Decline, Note, NoteCode, QueueSign
from nettimer.packetpair.samples import Span

_SLOPE_ERROR = 1.08  # a short period's slope is this uncertain
_MIN_BYTES = 120_000  # a shorter period is straight by chance in most captures of browsing
_SURE_BYTES = 400_000  # no such period in browsing was chance
_FASTER_SHARE = 0.3  # of a cluster's bytes: a stall's release makes a few faster periods
_QUEUE_NS = 6_000_000  # more than Wi-Fi adds to the last packet of an aggregate
_STANDING_NS = 8_000_000  # a busy radio raises a whole period's delay by less
_QUEUED_SHARE = 0.3  # of the cluster's bytes: the other periods found the queue already standing
_OTHER_SHARE = 0.2  # of the cluster's packets from other servers: fewer ride along with one pace
_BURST_NS = 100_000_000  # a segment of video takes longer
_PAUSE_NS = 150_000_000  # longer than Wi-Fi stalls for a scan
_SETTLED_BYTES = 1_000_000  # until then, a sender often rests at a pace on its way up
_ERROR = 0.05  # a slope runs from one held packet to another


def _bytes(segments: list[LinearSegment]) -> int:
    return sum(segment.size_bytes for segment in segments)


def _grown_ns(window: SampleWindow, segment: LinearSegment) -> float:
    """How much the minimum queueing delay rose from the segment's first third to its last."""
    if window.queue_delay_ns is None:
        return 0
    delay_ns, third = window.queue_delay_ns.take(segment.ends), len(segment.ends) // 3 + 1
    return float(delay_ns[-third:].min() - delay_ns[:third].min())


def _queued(window: SampleWindow, segment: LinearSegment) -> bool:
    if window.queue_delay_ns is None:
        return False
    standing_ns = quantile(window.queue_delay_ns.take(segment.ends), 0.25)
    excess_ns = max(_grown_ns(window, segment) - _QUEUE_NS, standing_ns - _STANDING_NS)
    return excess_ns > window.clock_error_ns


def _is_one_unqueued_path(window: SampleWindow) -> bool:
    """No slope could then be shown to be the bottleneck's, so segments can only give a reason."""
    delay_ns = window.queue_delay_ns
    if delay_ns is None or window.samples.peer is not None:
        return False
    return bool(delay_ns[delay_ns.argmax()] <= _QUEUE_NS + window.clock_error_ns)


def _near(segments: list[LinearSegment], low_bps: float, high_bps: float) -> list[LinearSegment]:
    return [segment for segment in segments if low_bps <= segment.rate_bps < high_bps]


def _top_cluster(segments: list[LinearSegment], rivals: list[LinearSegment]) -> list[LinearSegment]:
    """The segments that share the steepest slope, if it stands out among the rivals."""
    clusters = [
        _near(segments, segment.rate_bps / _SLOPE_ERROR, segment.rate_bps * _SLOPE_ERROR)
        for segment in rivals
    ]
    for cluster in sorted(clusters, key=_bytes, reverse=True):
        rate_bps, size_bytes = _rate_bps(cluster), _bytes(cluster)
        faster = _near(segments, rate_bps * _SLOPE_ERROR**2, np.inf)
        if size_bytes >= _MIN_BYTES and _bytes(faster) <= _FASTER_SHARE * size_bytes:
            return cluster
    return []


def _rate_bps(cluster: list[LinearSegment]) -> float:
    return _bytes(cluster) / sum(segment.size_bytes / segment.rate_bps for segment in cluster)


def _has_several_servers(window: SampleWindow, cluster: list[LinearSegment]) -> bool:
    if (peer := window.samples.peer) is None:
        return False
    peers = np.concatenate([peer[segment.ends[0] : segment.ends[-1]] for segment in cluster])
    return bool(np.unique(peers, return_counts=True)[1].max() < (1 - _OTHER_SHARE) * len(peers))


def _are_bursts(window: SampleWindow, cluster: list[LinearSegment], min_count: int) -> bool:
    """Whether so many are brief, with real pauses between. A pacing limit is for long transfers."""
    time_ns = window.samples.time_ns
    pauses = sum(
        time_ns[later.ends[0]] - time_ns[segment.ends[-1]] > _PAUSE_NS
        for segment, later in itertools.pairwise(cluster)
    )
    return pauses + 1 >= min_count and all(segment.span_ns < _BURST_NS for segment in cluster)


def _queue_sign(window: SampleWindow, cluster: list[LinearSegment]) -> QueueSign | None:
    queued = [segment for segment in cluster if _queued(window, segment)]
    if _bytes(queued) > _QUEUED_SHARE * _bytes(cluster):
        return QueueSign.QUEUE_GREW
    # Servers of one company may share a pace, but then none waits.
    delay_ns = window.queue_delay_ns
    is_unqueued = delay_ns is not None and all(
        quantile(delay_ns.take(segment.ends)) < _QUEUE_NS / 2 + window.clock_error_ns
        for segment in cluster
    )
    if not is_unqueued and _has_several_servers(window, cluster):
        return QueueSign.SEVERAL_SERVERS
    if window.queue_delay_ns is None and _are_bursts(window, cluster, MIN_AGREEING):
        return QueueSign.REPEATED_BURSTS
    return None


def estimate(window: SampleWindow) -> Outcome:
    if window.is_shared:
        return NoEstimate(Decline.SHARED_QUEUE)
    if window.backlog and not window.aggregation:
        return NoEstimate(Decline.NOT_AGGREGATED)
    if _is_one_unqueued_path(window):
        return NoEstimate(Decline.NO_STANDING_QUEUE, deferred=lambda: _from_segments(window))
    return _from_segments(window)


def _from_segments(window: SampleWindow) -> Outcome:
    if not (segments := window.linear_segments):
        return NoEstimate(Decline.NO_LINEAR_SEGMENT)
    # A sender's pace is no rival to a rate at which a queue built up.
    queued = [segment for segment in segments if _queued(window, segment)]
    if not (cluster := _top_cluster(segments, queued) or _top_cluster(segments, segments)):
        is_paced = not queued and 2 * _bytes(segments) > window.samples.total_bytes[-1]
        return NoEstimate(Decline.SLOPES_DISAGREE, ReasonCode.NEVER_QUEUED if is_paced else None)
    if window.has_persistent_loss:
        return NoEstimate(Decline.PERSISTENT_LOSS)
    rate_bps, samples = _rate_bps(cluster), window.samples
    error = _ERROR + sum(segment.size_bytes * 2 * segment.residual for segment in cluster) / _bytes(
        cluster
    )
    ends = np.array([segment.ends[[0, -1]] for segment in cluster])
    packets = int(np.diff(samples.total_packets[ends]).sum())
    span = Span(packets, int(samples.time_ns[ends.min()]), int(samples.time_ns[ends.max()]))
    why = _queue_sign(window, cluster)
    note = Note(NoteCode.SLOPE, kilobytes=_bytes(cluster) // 1000, sign=why)
    claim = capacity(FAIR, rate_bps, error, span, note)._replace(is_approximate=True)
    if not why:
        is_likely = _bytes(cluster) > _SETTLED_BYTES or _are_bursts(window, cluster, 1)
        if window.queue_delay_ns is not None or not (is_likely and window.traffic.is_acked):
            return NoEstimate(Decline.NO_SIGN_OF_QUEUEING, ReasonCode.NEVER_QUEUED)
        note = Note(NoteCode.SLOPE_UNQUEUED, kilobytes=_bytes(cluster) // 1000)
        return [claim._replace(kind=Claim.GUESS, note=note)]
    if not window.aggregation:
        return [claim]
    claim = claim._replace(weight=STRONG if _bytes(cluster) > _SURE_BYTES else FAIR)
    return *with_ceiling(claim), floor(claim.weight, claim.low_bps)
