"""A line whose own rate moves: a queue stood, and drained at rates that the sender had no part in.

In a shared first-in first-out queue a flow that sends faster gets more, at once. A radio gives each
user a queue of its own and serves it as the signal allows (Winstein and others 2013). Fair queueing
among rivals that come and go looks the same. The mean leaves out the time that the line was idle.
"""

import numpy as np

from nettimer.arrays import Array, quantile, runs
from nettimer.capacity import Varies
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, capacity, final
from nettimer.models.cellular import TTI_NS, is_whole_ttis
from nettimer.models.sample_window import SampleWindow
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_MIN_BUSY_NS = 1_500_000_000  # a radio's rate moves over about a second
_MIN_QUEUE_NS = 20_000_000  # a radio's own scheduling adds less
_LONGEST_FADE_NS = 10_000_000_000  # TCP gives up soon after; a longer gap is a clock being set
_MIN_PACKETS = 150  # fewer leave each step's rate to chance
_SPELL_SAMPLES = 20  # a shorter spell may be a delayed ack or a resend
_STEP_NS, _STEPS_A_SECOND = 250_000_000, 4  # many of a radio's turns, and less than a fade
_MIN_MOVE = 0.07  # typical, from step to step: cross traffic averages out to less
# The pace at a random moment over the mean pace: 1 if gaps are even, 2 if they are random, and more
# for a radio, which serves its users in turns. Flows that share a wire stay below this.
_MIN_UNEVEN = 1.55
_BULK_PACKETS = 6  # about what one turn of a slow radio carries
_MAX_UNKNOWN = 0.3  # the bad spells are the ones that overflow the queue
_MIN_SEND_SPREAD = 0.01  # of the arrivals' variance: a steadier sender had no part in it
_MAX_CROSS = 0.2  # a fit that finds more shows other flows, not fades
_WIRE_SHARE, _ABOVE = 0.45, (1.15, 3)  # a LAN behind a radio is faster still
_RANGE_QUANTILES = 0.1, 0.9  # the quantiles that leave out a dropout and a catching up
_ERROR = 0.12  # the good spells are the ones that a sender leaves idle


def _cross_share(size_bytes: Array, sent_gap_ns: Array, gap_ns: Array) -> float:
    """Kang's slope on the differences of neighbouring bulks, which a slow fade leaves alone."""
    count = len(gap_ns) // _BULK_PACKETS * _BULK_PACKETS
    size, sent, got = (
        each[:count].reshape(-1, _BULK_PACKETS).sum(axis=1)
        for each in (size_bytes, sent_gap_ns, gap_ns)
    )
    usual = (got[1:] + got[:-1] + 1) / (size[1:] + size[:-1])
    x, y = (np.clip(np.diff(each / size) / usual, -2, 2) for each in (sent, got))
    return float(x @ y / (x @ x + _MIN_SEND_SPREAD * (y @ y) + np.finfo(float).tiny))


def testify(window: SampleWindow) -> Statement:
    samples, queued, waited_ns = window.samples, window.queued, window.queue_delay_ns
    if queued is None or waited_ns is None or samples.sent_gap_ns is None:
        return Silence("Without send times the busy spells cannot be told.")
    if samples.time_ns[-1] - samples.time_ns[0] < _MIN_BUSY_NS:
        return Silence("Too short to see the rate move.")
    starts, stops = runs(queued)
    spells_ns = samples.time_ns[stops - 1] - samples.time_ns[starts]
    if spells_ns @ (stops - starts >= _SPELL_SAMPLES) < _MIN_BUSY_NS:
        return Silence("No queue stood for long.")
    if quantile(waited_ns[queued]) < _MIN_QUEUE_NS:
        return Silence("The packets waited no longer than hosts and acks can make them.")
    queued = queued & (samples.gap_ns < _LONGEST_FADE_NS)
    gap_ns, size_bytes = samples.gap_ns[queued], np.maximum(samples.size_bytes[queued], 1)
    busy_ns, total_bytes = gap_ns.cumsum(), size_bytes.cumsum()
    if len(gap_ns) < _MIN_PACKETS or not _MIN_BUSY_NS < busy_ns[-1] < _STEP_NS * len(gap_ns):
        return Silence("Too few packets queued.")  # this also bounds the arrays below
    if samples.gap_ns @ ~samples.is_contiguous > _MAX_UNKNOWN * busy_ns[-1]:
        return Silence("Losses hide what the line delivered for too much of the time.")
    marks = np.interp(np.arange(0, busy_ns[-1], _STEP_NS), busy_ns, total_bytes)
    steps_bytes = np.diff(marks)
    moves = np.abs(np.diff(steps_bytes)) / (steps_bytes[1:] + steps_bytes[:-1]) * 2
    # A slow line's step holds few turns, and one more or less is no change of its rate.
    turn_bytes = total_bytes[-1] / (1 + np.count_nonzero(gap_ns > TTI_NS))
    if quantile(moves) < _MIN_MOVE + turn_bytes / steps_bytes.mean():
        return Silence("The rate held from moment to moment.")
    if (gap_ns / size_bytes) @ gap_ns * total_bytes[-1] < _MIN_UNEVEN * float(busy_ns[-1]) ** 2:
        return Silence("The gaps are as even as those of flows that share a wire.")
    if _cross_share(size_bytes, samples.sent_gap_ns[queued], gap_ns) > _MAX_CROSS:
        return Silence("The rate followed the sender's, as a share of a queue does.")
    mean_bps = float(total_bytes[-1] * BIT_NS / busy_ns[-1])
    if any(
        top.share > _WIRE_SHARE
        and _ABOVE[0] < top.rate_bps / mean_bps < _ABOVE[1]
        and not is_whole_ttis(top.gap_ns)
        for top in window.modes[:1]
    ):
        return Silence("Most pairs keep one faster pace, as they do on a wire that others share.")
    seconds_bps = 8 * (marks[_STEPS_A_SECOND:] - marks[:-_STEPS_A_SECOND])
    low_bps, high_bps = np.quantile(seconds_bps, _RANGE_QUANTILES).tolist()
    span = Span(int(samples.packets @ queued), *samples.time_ns[[0, -1]].tolist())
    sentence = (
        f"Over {busy_ns[-1] / 1e9:.1f} s of queueing the line's own rate moved around {{rate}}."
    )
    told = capacity(EXPLAINS, mean_bps, _ERROR, span, sentence)
    varies = Varies(round(min(low_bps, told.low_bps)), round(max(high_bps, told.high_bps)))
    return final(told._replace(varies=varies, is_whole=True))
