"""A policer: a token bucket that drops. After Flach and others 2016, section 3.

The bucket is empty at every loss, so the bytes passed between two losses give its rate; fewer pass
only if it filled up in a pause. Replaying the bucket must then predict the losses, and no queue may
have built before them. It errs for a periodic sender that overflows a very short queue.
"""

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile
from nettimer.capacity import Bucket, BucketKind
from nettimer.estimators.base import DECISIVE, NoEstimate, Outcome, as_token_bucket, capacity
from nettimer.flows.loss_events import Losses
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING, MIN_QUEUE_DELAY_NS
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
_RATE_ERROR = 0.01  # would pass for a burst over a long window
_NEARLY_FULL = 0.7  # of the depth
_MIN_DEPTH_PACKETS = 3  # a loss is placed to within about this many
_QUEUE_PART = 0.3  # of the time that a queue of the bucket's depth would add
# The quantile of delays at losses: the burst itself may queue at a faster link.
_DELAY_QUANTILE = 0.25
_LINK_SHARE = 0.7  # of the pairs at the rate: then a queue spaced them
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


def _lead_bytes(time_ns: Array, total_bytes: Array, rate_bps: float) -> Array:
    """How far the bytes passed are ahead of the tokens that the rate has added."""
    earned_bytes = (time_ns - time_ns[0]) * ((1 + _RATE_ERROR) * rate_bps / BIT_NS)
    lead_bytes: Array = total_bytes - total_bytes[0] - earned_bytes
    return lead_bytes


def _delay_at_losses_ns(window: SampleWindow, lost_ns: Array) -> float | None:
    samples = window.samples
    if window.queue_delay_ns is None or samples.sent_ns is None:
        return None
    clock_ns = np.maximum.accumulate(samples.sent_ns) if window.traffic.by_acks else samples.time_ns
    rows = (clock_ns.searchsorted(lost_ns) - 1).clip(0)
    return quantile(window.queue_delay_ns[rows], _DELAY_QUANTILE) - window.clock_error_ns


def _met_a_queue(window: SampleWindow, lost_ns: Array, rate_bps: float, depth_bytes: float) -> bool:
    # A queue also takes in a burst, but lets none of it out faster.
    arrived = _lead_bytes(window.samples.time_ns, window.known_bytes, rate_bps)
    if window.traffic.by_acks and above_running_min(arrived).max() < _QUEUE_PART * depth_bytes:
        return True
    if (delay_ns := _delay_at_losses_ns(window, lost_ns)) is not None:
        return delay_ns > min(MIN_QUEUE_DELAY_NS, _QUEUE_PART * depth_bytes * BIT_NS / rate_bps)
    return any(
        mode.share > _LINK_SHARE and abs(mode.rate_bps / rate_bps - 1) < _WIDTH
        for mode in window.modes
    )


def _by_long_spans(losses: Losses, marks: Array, packet_bytes: float) -> tuple[float, float] | None:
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
    lead_bytes = _lead_bytes(losses.time_ns, losses.total_bytes, rate_bps)
    # One burst an RTT would pass at any rate above the bucket's depth over that time.
    saved_bytes = (lead_bytes[marks] - np.minimum.reduceat(lead_bytes, marks))[:-1]
    least_bytes = above_running_min(
        _lead_bytes(losses.time_ns, losses.total_bytes, _FASTER * rate_bps)
    )[marks]
    agree &= saved_bytes < _NEARLY_FULL * max(
        least_bytes[:MIN_AGREEING].max(), quantile(least_bytes)
    )
    overdrawn_bytes = (np.maximum.reduceat(lead_bytes, marks) - lead_bytes[marks])[:-1]
    agree &= overdrawn_bytes < _MIN_DEPTH_PACKETS * packet_bytes + 2 * _WIDTH * size_bytes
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
        lead_bytes = _lead_bytes(losses.time_ns, losses.total_bytes, rate_bps)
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
    packet_bytes = window.samples.total_bytes[-1] / window.samples.total_packets[-1]
    long = _by_long_spans(losses, marks, packet_bytes)
    if not (fit := long or _by_short_spans(losses, marks, packet_bytes)):
        return NoEstimate(Decline.NO_BUCKET_FITS)
    (rate_bps, size_bytes), lost_ns = fit, losses.time_ns[marks]
    spent_bytes = above_running_min(_lead_bytes(losses.time_ns, losses.total_bytes, rate_bps))
    depth_bytes = float(spent_bytes[losses.is_lost].max())
    if depth_bytes < max(_MIN_DEPTH_PACKETS * packet_bytes, 3e6 * rate_bps / BIT_NS):
        return NoEstimate(Decline.NO_BURST)
    if not long and quantile(spent_bytes[marks]) < _MIN_DEPTH_PACKETS * packet_bytes:
        return NoEstimate(Decline.LOSS_WITH_TOKENS_LEFT)
    if _met_a_queue(window, lost_ns, rate_bps, depth_bytes):
        return NoEstimate(Decline.QUEUE_BEFORE_LOSS)
    span = Span(round(size_bytes / packet_bytes), int(lost_ns[0]), int(lost_ns[-1]))
    note = Note(NoteCode.POLICER)
    claim = capacity(DECISIVE, rate_bps, _ERROR if long else 2 * _WIDTH, span, note)
    modes = [] if window.aggregation else window.modes[:1]
    peak_bps = next((mode.rate_bps for mode in modes if mode.rate_bps > _FASTER * rate_bps), None)
    return as_token_bucket(claim, Bucket(BucketKind.POLICER, round(depth_bytes)), peak_bps)
