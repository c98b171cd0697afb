"""A policer: a token bucket that drops. After Flach and others 2016, section 3.

The bucket is empty at every loss, so the bytes passed between two losses give its rate; fewer pass
only if it filled up in a pause. Replaying the bucket must then predict the losses, and no queue may
have built before them. It errs for a periodic sender that overflows a very short queue.
"""

import math

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile
from nettimer.capacity import BucketKind
from nettimer.estimators.base import DECISIVE, NoEstimate, Outcome, as_token_bucket, capacity
from nettimer.flows.loss_events import Losses
from nettimer.models import token_bucket
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.models.token_bucket import BucketFit
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair import kde
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_MIN_LOSSES = 8  # one overflow of a queue can lose fewer
_SPAN_BYTES = 45_000  # from loss to loss: one packet more or less is then 3%
_CLOSE_PACKETS, _CLOSE_EXCESS = 6, 0.2  # a sender that probes a quarter too fast loses one in 5
_WIDTH = 0.06  # the tokens left at each loss move a span's rate this much
_AGREEING = 0.3  # of the spans; in the others the bucket may have overflowed
_FASTER, _FASTER_SHARE = 1.15, 0.1  # no span can beat the rate, bar one with a misread loss
_OUTVOTED = 0.25  # of the spans that agree
_NEARLY_FULL = 0.7  # of the depth
# The quantile of delays at losses: the burst itself may queue at a faster link.
_DELAY_QUANTILE = 0.25
_MIN_BURST_SHARE = 0.25  # of the depth must show in the acks: a queue lets no burst through
_SHORT_PACKETS, _ROUNDS = 200, 3  # each short span is a packet off, so many must add up
_MAX_IDLE = 3  # times the best long span: TCP leaves no more of a policed rate unused
_ERROR = 0.03  # over long spans, what is left is how the policer counts headers


def _spaced_losses(losses: Losses) -> Array:
    """Losses that are far enough apart to time the bytes between them."""
    rows = losses.is_lost.nonzero()[0]
    following = losses.total_bytes[rows].searchsorted(losses.total_bytes[rows] + _SPAN_BYTES)
    marks, at = [], 0
    while at < len(rows):
        marks.append(rows[at])
        at = following[at]
    return np.array(marks)


def _are_clustered(losses: Losses) -> bool:
    """A bucket that is empty stays so for a while. Losses by chance are few, and spread out."""
    rows = losses.is_lost.nonzero()[0]
    is_close = np.diff(rows) <= _CLOSE_PACKETS
    by_chance = 1 - (1 - len(rows) / len(losses.is_lost)) ** _CLOSE_PACKETS
    return bool(by_chance > _CLOSE_EXCESS or is_close.mean() > by_chance + _CLOSE_EXCESS)


def _queue_delay_ns(window: SampleWindow, fit: BucketFit, lost_ns: Array) -> float:
    """At the losses. Without send times, 0 unless the arrivals show a queue."""
    samples = window.samples
    if window.traffic.by_acks:  # a queue also takes in a burst, but lets none of it out faster
        arrived = token_bucket.spent_bytes(samples.time_ns, window.known_bytes, fit.rate_bps)
        if arrived.max() < _MIN_BURST_SHARE * fit.depth_bytes:
            return math.inf
    if window.queue_delay_ns is None or samples.sent_ns is None:
        is_spaced = any(
            2 * mode.share > 1 and abs(mode.rate_bps / fit.rate_bps - 1) < _WIDTH
            for mode in window.modes
        )
        return math.inf if is_spaced else 0
    clock_ns = np.maximum.accumulate(samples.sent_ns) if window.traffic.by_acks else samples.time_ns
    rows = (clock_ns.searchsorted(lost_ns) - 1).clip(0)
    return quantile(window.queue_delay_ns[rows], _DELAY_QUANTILE) - window.clock_error_ns


def _by_long_spans(losses: Losses, marks: Array) -> tuple[float, float] | None:
    """The rate on which the spans agree, and their bytes, if a replay of the bucket confirms it."""
    size_bytes = np.diff(losses.total_bytes[marks])
    span_ns = np.maximum(np.diff(losses.time_ns[marks]), 1)
    rates_bps = size_bytes * BIT_NS / span_ns
    faster_half_bps = rates_bps[rates_bps >= np.median(rates_bps)]
    agree = np.abs(rates_bps / kde.mode_bps(faster_half_bps, _WIDTH) - 1) < _WIDTH
    rate_bps = float(size_bytes @ agree * BIT_NS / (span_ns @ agree))
    # Losses elsewhere on the path fall while the bucket has tokens, and make fast spans.
    allowed = max(1, _FASTER_SHARE * len(agree), _OUTVOTED * np.count_nonzero(agree))
    if np.count_nonzero(rates_bps > _FASTER * rate_bps) > allowed:
        return None
    lead_bytes = token_bucket.lead_bytes(losses.time_ns, losses.total_bytes, rate_bps)
    # One burst an RTT would pass at any rate above the bucket's depth over that time.
    saved_bytes = (lead_bytes[marks] - np.minimum.reduceat(lead_bytes, marks))[:-1]
    least_bytes = above_running_min(
        token_bucket.lead_bytes(losses.time_ns, losses.total_bytes, _FASTER * rate_bps)
    )[marks]
    agree &= saved_bytes < _NEARLY_FULL * max(
        least_bytes[:MIN_AGREEING].max(), quantile(least_bytes)
    )
    is_enough = np.count_nonzero(agree) >= max(MIN_AGREEING, _AGREEING * len(agree))
    return (rate_bps, float(size_bytes @ agree)) if is_enough else None


def _by_short_spans(
    losses: Losses, marks: Array, packet_bytes: float
) -> tuple[float, float] | None:
    """A shallow bucket overflows in every long span, so add up short ones in which it did not."""
    rows = losses.is_lost.nonzero()[0]
    rates_bps = np.diff(losses.total_bytes[marks]) / (np.diff(losses.time_ns[marks]) + 1) * BIT_NS
    rate_bps = best_bps = quantile(rates_bps, 1 - _FASTER_SHARE / 2)
    size_bytes, span_ns = np.diff(losses.total_bytes[rows]), np.diff(losses.time_ns[rows])
    for _ in range(_ROUNDS):
        lead_bytes = token_bucket.lead_bytes(losses.time_ns, losses.total_bytes, rate_bps)
        saved_bytes = (lead_bytes[rows] - np.minimum.reduceat(lead_bytes, rows))[:-1]
        kept = saved_bytes + packet_bytes < quantile(above_running_min(lead_bytes)[rows])
        if size_bytes @ kept < _SHORT_PACKETS * packet_bytes or not span_ns @ kept:
            return None
        rate_bps = float(size_bytes @ kept * BIT_NS / (span_ns @ kept))
    is_near = 1 - _WIDTH < rate_bps / best_bps < _MAX_IDLE
    return (rate_bps, float(size_bytes @ kept)) if is_near else None


def estimate(window: SampleWindow) -> Outcome:
    losses = window.losses
    if losses is None or len(np.unique(losses.time_ns[losses.is_lost])) < _MIN_LOSSES:
        return NoEstimate(Decline.TOO_FEW_LOSSES)
    if not _are_clustered(losses):
        return NoEstimate(Decline.RANDOM_LOSS)
    if len(marks := _spaced_losses(losses)) <= MIN_AGREEING:
        return NoEstimate(Decline.ONE_LOSS_EVENT)
    packet_bytes, lost_ns = window.packet_bytes, losses.time_ns[marks]
    long = _by_long_spans(losses, marks)
    if not (spans := long or _by_short_spans(losses, marks, packet_bytes)):
        return NoEstimate(Decline.NO_BUCKET_FITS)
    rate_bps, size_bytes = spans
    fit = token_bucket.fit(losses.time_ns, losses.total_bytes, rate_bps, marks, packet_bytes)
    if not fit:
        return NoEstimate(Decline.NO_BURST)
    bucket = fit.bucket(_queue_delay_ns(window, fit, lost_ns), has_loss=True)
    if not bucket or bucket.kind is not BucketKind.POLICER:
        return NoEstimate(Decline.QUEUE_BEFORE_LOSS)
    span = Span(round(size_bytes / packet_bytes), int(lost_ns[0]), int(lost_ns[-1]))
    note = Note(NoteCode.POLICER)
    claim = capacity(DECISIVE, rate_bps, _ERROR if long else 2 * _WIDTH, span, note)
    modes = [] if window.aggregation else window.modes[:1]
    peak_bps = next((mode.rate_bps for mode in modes if mode.rate_bps > _FASTER * rate_bps), None)
    return as_token_bucket(claim, bucket, peak_bps)
