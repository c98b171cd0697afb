"""A variable-rate link, such as a cellular one: a queue drained at rates that the sender did not
set.

In a shared FIFO queue, a flow that sends faster gets more at once. A base station gives each user a
queue and serves it as the signal allows (Winstein and others 2013). Fair queueing among flows that
come and go looks the same. The mean leaves out the time that the link was idle.
"""

import numpy as np

from nettimer.arrays import Array, quantile, runs
from nettimer.capacity import Varies
from nettimer.estimators.base import VERY_STRONG, NoEstimate, Outcome, capacity, with_ceiling
from nettimer.models.cellular import TTI_NS, is_whole_ttis
from nettimer.models.sample_window import SampleWindow
from nettimer.notes import Decline, Note, NoteCode
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_MIN_BUSY_NS = 1_500_000_000  # a radio's rate moves over about a second
_MIN_QUEUE_NS = 20_000_000  # a radio's own scheduling adds less
_LONGEST_FADE_NS = 10_000_000_000  # TCP gives up soon after; a longer gap is a clock being set
_MIN_PACKETS = 150  # fewer leave each step's rate to chance
_MIN_BUSY_SAMPLES = 20  # a shorter busy period may be a delayed ack or a retransmission
_STEP_NS, _STEPS_A_SECOND = 250_000_000, 4  # many TTIs, and less than a fade
_MIN_CHANGE = 0.07  # typical, from step to step: cross traffic averages out to less
# The gap at a random instant over the mean gap: 1 if gaps are even, 2 if they are Poisson, and more
# for a base station, which schedules users in turn. Flows that share a wire stay below this.
_MIN_UNEVEN = 1.55
_BULK_PACKETS = 6  # about what one TTI of a slow link carries
_MAX_UNKNOWN = 0.3  # the bad periods are the ones that overflow the queue
_MIN_SEND_SPREAD = 0.01  # of the arrivals' variance: a steadier sender had no part in it
_MAX_CROSS = 0.2  # a fit that finds more shows other flows, not fades
_WIRE_SHARE, _ABOVE = 0.45, (1.15, 3)  # a LAN behind a radio is faster still
_RANGE_QUANTILES = 0.1, 0.9  # the quantiles that leave out a dropout and a catching up
_ERROR = 0.12  # the good periods are the ones that a sender leaves idle


def _cross_share(size_bytes: Array, sent_gap_ns: Array, gap_ns: Array) -> float:
    """Kang's slope on the differences of neighbouring bulks, which a slow fade leaves alone."""
    count = len(gap_ns) // _BULK_PACKETS * _BULK_PACKETS
    size, sent, arrived = (
        column[:count].reshape(-1, _BULK_PACKETS).sum(axis=1)
        for column in (size_bytes, sent_gap_ns, gap_ns)
    )
    usual = (arrived[1:] + arrived[:-1] + 1) / (size[1:] + size[:-1])
    x, y = (np.clip(np.diff(column / size) / usual, -2, 2) for column in (sent, arrived))
    return float(x @ y / (x @ x + _MIN_SEND_SPREAD * (y @ y) + np.finfo(float).tiny))


def estimate(window: SampleWindow) -> Outcome:
    samples, queued, delay_ns = window.samples, window.queued, window.queue_delay_ns
    if queued is None or delay_ns is None or samples.sent_gap_ns is None:
        return NoEstimate(Decline.NO_SEND_TIMES)
    if samples.time_ns[-1] - samples.time_ns[0] < _MIN_BUSY_NS:
        return NoEstimate(Decline.TOO_SHORT)
    starts, stops = runs(queued)
    periods_ns = samples.time_ns[stops - 1] - samples.time_ns[starts]
    if periods_ns @ (stops - starts >= _MIN_BUSY_SAMPLES) < _MIN_BUSY_NS:
        return NoEstimate(Decline.NO_STANDING_QUEUE)
    if quantile(delay_ns[queued]) < _MIN_QUEUE_NS:
        return NoEstimate(Decline.QUEUE_TOO_SHORT)
    queued = queued & (samples.gap_ns < _LONGEST_FADE_NS)
    gap_ns, size_bytes = samples.gap_ns[queued], np.maximum(samples.size_bytes[queued], 1)
    busy_ns, total_bytes = gap_ns.cumsum(), size_bytes.cumsum()
    if len(gap_ns) < _MIN_PACKETS or not _MIN_BUSY_NS < busy_ns[-1] < _STEP_NS * len(gap_ns):
        return NoEstimate(Decline.TOO_FEW_PACKETS)  # this also bounds the arrays below
    if samples.gap_ns @ ~samples.is_contiguous > _MAX_UNKNOWN * busy_ns[-1]:
        return NoEstimate(Decline.PERSISTENT_LOSS)
    marks = np.interp(np.arange(0, busy_ns[-1], _STEP_NS), busy_ns, total_bytes)
    steps_bytes = np.diff(marks)
    changes = np.abs(np.diff(steps_bytes)) / (steps_bytes[1:] + steps_bytes[:-1]) * 2
    # A slow link's step holds few TTIs, and one more or less is no change of its rate.
    tti_bytes = total_bytes[-1] / (1 + np.count_nonzero(gap_ns > TTI_NS))
    if quantile(changes) < _MIN_CHANGE + tti_bytes / steps_bytes.mean():
        return NoEstimate(Decline.STEADY_RATE)
    if (gap_ns / size_bytes) @ gap_ns * total_bytes[-1] < _MIN_UNEVEN * float(busy_ns[-1]) ** 2:
        return NoEstimate(Decline.EVEN_GAPS)
    if _cross_share(size_bytes, samples.sent_gap_ns[queued], gap_ns) > _MAX_CROSS:
        return NoEstimate(Decline.SHARED_QUEUE)
    mean_bps = float(total_bytes[-1] * BIT_NS / busy_ns[-1])
    if any(
        top.share > _WIRE_SHARE
        and _ABOVE[0] < top.rate_bps / mean_bps < _ABOVE[1]
        and not is_whole_ttis(top.gap_ns)
        for top in window.modes[:1]
    ):
        return NoEstimate(Decline.WIRED_PAIR_MODE)
    seconds_bps = 8 * (marks[_STEPS_A_SECOND:] - marks[:-_STEPS_A_SECOND])
    low_bps, high_bps = np.quantile(seconds_bps, _RANGE_QUANTILES).tolist()
    span = Span(int(samples.packets @ queued), *samples.time_ns[[0, -1]].tolist())
    note = Note(NoteCode.VARIABLE_RATE, busy_s=float(busy_ns[-1]) / 1e9)
    claim = capacity(VERY_STRONG, mean_bps, _ERROR, span, note)
    varies = Varies(round(min(low_bps, claim.low_bps)), round(max(high_bps, claim.high_bps)))
    return with_ceiling(claim._replace(varies=varies, explains_all=True))
