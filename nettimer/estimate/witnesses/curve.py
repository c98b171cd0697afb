"""The fastest slope that the curve of bytes keeps to, between Wi-Fi's stalls and aggregates.

A slope is the line's if a queue grew while it held, or if several servers kept to it. It reads low
where traffic that the capture lacks took a steady share. With no send times, it errs for a lone
server that paces even its short replies at one fixed rate.
"""

import itertools

import numpy as np

from nettimer.arrays import quantile
from nettimer.capacity import ReasonCode
from nettimer.estimate.testimony import (
    FAIR,
    STRONG,
    Claim,
    Silence,
    Statement,
    capacity,
    final,
    floor,
)
from nettimer.models.linear_segments import LinearSegment
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.packetpair.samples import Span
from nettimer.units import BIT_NS

_SAME = 1.08  # a short spell's slope is this uncertain
_MIN_BYTES = 120_000  # a shorter spell is straight by chance in most captures of browsing
_SURE_BYTES = 400_000  # no such spell in browsing was chance
_FASTER_SHARE = 0.3  # of a level's bytes: a stall's release makes a few faster spells
_NEAR, _NEAR_SHARE = 0.6, 0.7  # with this much just below it, a level is a good moment of many
_QUEUE_NS = 6_000_000  # more than Wi-Fi adds to the last packet of an aggregate
_STANDING_NS = 8_000_000  # a busy radio raises a whole spell's delay by less
_QUEUED_SHARE = 0.3  # of the level's bytes: the other spells found the queue already standing
_CATCHING_UP = 0.3  # of a spell's time: delay that falls so fast is a stall being made up
_OTHER_SHARE = 0.2  # of the level's packets from other servers: fewer ride along with one pace
_BURST_NS = 100_000_000  # a segment of video takes longer
_PAUSE_NS = 150_000_000  # longer than Wi-Fi stalls for a scan
_SETTLED_BYTES = 1_000_000  # until then, a sender often rests at a pace on its way up
_ERROR = 0.05  # a slope runs from one held packet to another


def _bytes(spells: list[LinearSegment]) -> int:
    return sum(spell.size_bytes for spell in spells)


def _grown_ns(window: SampleWindow, spell: LinearSegment) -> float:
    """From the least wait in its first third to the least in its last."""
    if window.queue_delay_ns is None:
        return 0
    waited_ns, third = window.queue_delay_ns.take(spell.ends), len(spell.ends) // 3 + 1
    return float(waited_ns[-third:].min() - waited_ns[:third].min())


def _queued(window: SampleWindow, spell: LinearSegment) -> bool:
    if window.queue_delay_ns is None:
        start_ns, end_ns = window.samples.time_ns[spell.ends[[0, -1]]]
        return any(
            start_ns - _PAUSE_NS <= each <= end_ns + _PAUSE_NS
            for each in window.traffic.queued_at_ns
        )
    standing_ns = quantile(window.queue_delay_ns.take(spell.ends), 0.25)
    excess_ns = max(_grown_ns(window, spell) - _QUEUE_NS, standing_ns - _STANDING_NS)
    return excess_ns > window.clock_error_ns


def _is_one_calm_path(window: SampleWindow) -> bool:
    """No slope could then be shown to be the line's, and the spells can only give a reason."""
    waited_ns = window.queue_delay_ns
    if waited_ns is None or window.samples.peer is not None:
        return False
    return bool(waited_ns[waited_ns.argmax()] <= _QUEUE_NS + window.clock_error_ns)


def _near(spells: list[LinearSegment], low_bps: float, high_bps: float) -> list[LinearSegment]:
    return [each for each in spells if low_bps <= each.rate_bps < high_bps]


def _top_level(spells: list[LinearSegment], rivals: list[LinearSegment]) -> list[LinearSegment]:
    """The spells of the fastest slope that stands out among the rivals."""
    levels = [_near(spells, each.rate_bps / _SAME, each.rate_bps * _SAME) for each in rivals]
    for level in sorted(levels, key=_bytes, reverse=True):
        rate_bps, size_bytes = _rate_bps(level), _bytes(level)
        faster = _near(spells, rate_bps * _SAME**2, np.inf)
        slower = _near(rivals, rate_bps * _NEAR, rate_bps / _SAME**2)
        if (
            size_bytes >= _MIN_BYTES
            and _bytes(faster) <= _FASTER_SHARE * size_bytes
            and _bytes(slower) <= _NEAR_SHARE * size_bytes
        ):
            return level
    return []


def _rate_bps(level: list[LinearSegment]) -> float:
    return _bytes(level) / sum(each.size_bytes / each.rate_bps for each in level)


def _has_several_servers(window: SampleWindow, level: list[LinearSegment]) -> bool:
    if (peer := window.samples.peer) is None:
        return False
    peers = np.concatenate([peer[each.ends[0] : each.ends[-1]] for each in level])
    return bool(np.unique(peers, return_counts=True)[1].max() < (1 - _OTHER_SHARE) * len(peers))


def _are_bursts(window: SampleWindow, level: list[LinearSegment], least: int) -> bool:
    """Whether so many are brief, with real pauses between. A pacing limit is for long transfers."""
    time_ns = window.samples.time_ns
    pauses = sum(
        time_ns[later.ends[0]] - time_ns[each.ends[-1]] > _PAUSE_NS
        for each, later in itertools.pairwise(level)
    )
    return pauses + 1 >= least and all(each.span_ns < _BURST_NS for each in level)


def _why_the_line(window: SampleWindow, level: list[LinearSegment]) -> str | None:
    share = 0 if window.queue_delay_ns is None else _QUEUED_SHARE  # a repair shows only a moment
    if _bytes([each for each in level if _queued(window, each)]) > share * _bytes(level):
        return "a queue built up meanwhile"
    # Servers of one company may share a pace, but then none waits.
    waited_ns = window.queue_delay_ns
    is_calm = waited_ns is not None and all(
        quantile(waited_ns.take(each.ends)) < _QUEUE_NS / 2 + window.clock_error_ns
        for each in level
    )
    if not is_calm and _has_several_servers(window, level):
        return "several servers kept to it"
    if window.queue_delay_ns is None and _are_bursts(window, level, MIN_AGREEING):
        return "separate short bursts all kept to it"
    return None


def _slowed_later(window: SampleWindow, level: list[LinearSegment], rate_bps: float) -> bool:
    """Whether a queue later drained more slowly, as it does once a bucket is empty."""
    later = [
        each
        for each in window.linear_segments
        if each.ends[0] >= level[-1].ends[-1] and each.rate_bps * _SAME**2 < rate_bps
        if _queued(window, each) or window.queue_delay_ns is None
    ]
    return sum(each.span_ns for each in later) > _bytes(level) * BIT_NS / rate_bps and (
        _bytes(later) > _SURE_BYTES
    )


def testify(window: SampleWindow) -> Statement:
    if window.is_shared:
        return Silence("Other traffic shared the queue, so a slope is only a share.")
    if window.backlog and not window.aggregation:
        return Silence("On a wire, pairs and the queue tell a link from a share of it better.")
    if _is_one_calm_path(window):
        return Silence(
            "No queue shows a slope to be the line's.", closer=lambda: _of_spells(window)
        )
    return _of_spells(window)


def _of_spells(window: SampleWindow) -> Statement:
    if not window.linear_segments:
        return Silence("The bytes never came steadily for long.")
    spells = [
        each
        for each in window.linear_segments
        if -_grown_ns(window, each) < _CATCHING_UP * each.span_ns
    ]
    # A sender's pace is no rival to a rate at which a queue built up.
    queued = [each for each in spells if _queued(window, each)]
    if not (level := _top_level(spells, queued) or _top_level(spells, spells)):
        is_paced = not queued and 2 * _bytes(spells) > window.samples.total_bytes[-1]
        return Silence(
            "The straight spells keep no one rate.", ReasonCode.NEVER_QUEUED if is_paced else None
        )
    if window.has_persistent_loss:
        return Silence("Losses went on, as behind a policer, whose bursts are straight too.")
    rate_bps, samples = _rate_bps(level), window.samples
    if _slowed_later(window, level, rate_bps):
        return Silence("A slower rate followed the fastest.", ReasonCode.UNSTEADY)
    error = _ERROR + sum(each.size_bytes * 2 * each.residual for each in level) / _bytes(level)
    ends = np.array([each.ends[[0, -1]] for each in level])
    packets = int(np.diff(samples.total_packets[ends]).sum())
    span = Span(packets, int(samples.time_ns[ends.min()]), int(samples.time_ns[ends.max()]))
    why = _why_the_line(window, level)
    sentence = f"{_bytes(level) // 1000:,} kB came at a steady {{rate}}, "
    told = capacity(FAIR, rate_bps, error, span, f"{sentence}and {why}.")._replace(is_rough=True)
    if not why:
        is_likely = _bytes(level) > _SETTLED_BYTES or _are_bursts(window, level, 1)
        if window.queue_delay_ns is not None or not (is_likely and window.traffic.is_acked):
            return Silence("The bytes came steadily, but no queue shows.", ReasonCode.NEVER_QUEUED)
        return [told._replace(claim=Claim.GUESS, sentence=f"{sentence}perhaps the sender's pace.")]
    if not window.aggregation:
        return [told]
    told = told._replace(weight=STRONG if _bytes(level) > _SURE_BYTES else FAIR)
    return *final(told), floor(told.weight, told.low_bps)
