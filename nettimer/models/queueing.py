"""Signs that packets queued at a link, and were not simply sent at the rate that they arrived.

With send times this is Potential Bandwidth Filtering's test (Lai and Baker 1999, section V).
Without them it rests on the traffic's shape, and errs for a sender that paces short bursts.
"""

import math

import numpy as np

from nettimer.arrays import Array, above_running_min, quantile, runs
from nettimer.models.aggregation import is_merged
from nettimer.models.delay import DRIFT
from nettimer.models.modes import Mode
from nettimer.models.sample_window import SampleWindow
from nettimer.models.thresholds import MIN_AGREEING
from nettimer.notes import QueueSign
from nettimer.packetpair import pbf
from nettimer.packetpair.kde import SIGMAS
from nettimer.units import BIT_NS

_MIN_SPAN_TO_NOISE = 5  # times the clocks' noise: so long a run would have shown any queue
_PAUSE_RATIO = 1.8  # a gap this many times the mode's is the sender's pause
_LONGEST_HOLE, _HOLE_ERROR = 4.5, 0.15  # a paced stream's losses leave a few whole gaps
_BURST_PACKETS = 150  # a longer one may as well be paced
_IDLE_SHARE = 0.3  # of a burst's length, before or after it
_BURSTS_SHARE = 0.1  # less of the mode may be a sender's stalls
_MIN_MODE_SHARE = 0.3  # a fainter mode may be jitter around any rate
_UNBROKEN_SHARE = 0.75  # of the losses; jitter hides the hole of fewer
_MIN_FLOW_CHANGES, _FLOW_CHANGES_SHARE = 20, 0.05  # independent senders fall in step only by chance
# An ack for about every second packet clocks a congestion controller. A stream that sets its own
# rate is acked by a timer, and an echo service answers every packet.
_CLOCKING_REPLIES = 0.3, 0.97
_SHARE_PACKETS, _MIN_SHARE_MOVE = 32, 1.2  # steady streams stay within a packet of their share
_PLATEAU_PACKETS = 100  # at one rate without a break: congestion control alone never stays so long
_RAMP_PAUSES, _RAMP_SHARE = 2, 0.85  # random loss at a steady rate costs less time than this
_STANDING_GAPS, _STANDING_NS = 0.5, 3_000_000  # more than a burst or light cross traffic adds


def _by_send_times(window: SampleWindow, mode: Mode) -> bool | None:
    """Whether the mode's packets arrived slower than they were sent; None if no clock can tell."""
    samples = mode.pairs.samples
    if samples.sent_gap_ns is None:
        return None
    tick_ns = window.clock_error_ns
    gap_ns, sent_gap_ns = mode.gaps_ns, samples.sent_gap_ns.take(mode.rows)
    if pbf.has_queued(sent_gap_ns + tick_ns, gap_ns):
        return True
    # Under a coarse clock single pairs prove nothing, but their sum does.
    total_ns = int(gap_ns.sum())
    rise_ns = above_running_min((gap_ns * (1 - 3 * DRIFT) - sent_gap_ns).cumsum()).max()
    breaks = np.count_nonzero(mode.support[1:] > mode.support[:-1])
    noise_ns = tick_ns * (1 + SIGMAS * math.sqrt(min(breaks / 4, total_ns / max(1, tick_ns))))
    jitter_ns = total_ns / mode.count * (2 + 2 * mode.width * breaks)
    # Ticks pick out the pairs whose gaps they lengthened, so the delay itself must have risen.
    assert window.queue_delay_ns is not None
    if rise_ns > noise_ns + jitter_ns and window.queue_delay_ns.max() > tick_ns + mode.gap_ns / 2:
        return True
    return False if total_ns > _MIN_SPAN_TO_NOISE * noise_ns else None


def _in_bursts(mode: Mode, is_tcp: bool) -> bool:
    """Whether the mode's rate shows in several short bursts, with real pauses between."""
    samples = mode.pairs.samples
    multiple = mode.rate_bps / samples.measured_bps
    pause = multiple > _PAUSE_RATIO
    if not is_tcp:
        pause &= (multiple > _LONGEST_HOLE) | (np.abs(multiple - np.rint(multiple)) > _HOLE_ERROR)
    starts, stops = runs(~pause & samples.is_contiguous)
    on_mode, packets = mode.support.cumsum(), samples.total_packets
    in_mode = on_mode[stops - 1] - on_mode[starts - 1]
    idle_ns = np.append(samples.gap_ns, 0)
    idle_ns = np.maximum(idle_ns[starts - 1], idle_ns[stops])
    bursts = (
        (2 * in_mode >= stops - starts)
        & (packets[stops - 1] - packets[starts - 1] <= _BURST_PACKETS)
        & (idle_ns > _IDLE_SHARE * (samples.time_ns[stops - 1] - samples.time_ns[starts - 1]))
        & (np.append(pause, False)[stops] | pause[starts - 1])
    )
    # TCP's first flights leave back to back. For other senders bursts must be the rule.
    count = np.count_nonzero(bursts)
    if is_tcp:
        return bool(count)
    return bool(count >= MIN_AGREEING and in_mode[bursts].sum() > _BURSTS_SHARE * mode.count)


def _overflowed(window: SampleWindow, rate_bps: float) -> bool:
    """A packet lost at a full queue leaves no hole in time; one lost elsewhere does."""
    if (losses := window.losses) is None:
        return False
    samples = window.samples
    rows = samples.time_ns.searchsorted(losses.time_ns[losses.is_lost])
    count = np.count_nonzero(samples.measured_bps[rows] * _PAUSE_RATIO > rate_bps)
    return bool(count >= max(MIN_AGREEING, _UNBROKEN_SHARE * len(rows)))


def flows_compete(flow: Array) -> bool:
    """Whether flows gain at each other's cost. Independent streams also add up to one rate."""
    blocks = flow[: len(flow) // _SHARE_PACKETS * _SHARE_PACKETS].reshape(-1, _SHARE_PACKETS)
    if len(blocks) < 2:
        return True
    counts = np.count_nonzero(blocks == quantile(flow), axis=1)
    return bool(counts.std() > _MIN_SHARE_MOVE or not counts.all())


def _flows_interleave(window: SampleWindow, rate_bps: float, support: Array) -> bool:
    """Whether packets of separate flows keep this rate together, as only a link makes them."""
    if (flow := window.samples.flow) is None:
        return False
    rows = ((flow[1:] != flow[:-1]) & support[1:]).nonzero()[0] + 1
    if len(rows) < max(_MIN_FLOW_CHANGES, _FLOW_CHANGES_SHARE * np.count_nonzero(support)):
        return False
    deviation = np.abs(window.samples.measured_bps.take(rows) / rate_bps - 1)
    return quantile(deviation) < _HOLE_ERROR or flows_compete(flow[support])


def _ramped_up(window: SampleWindow, rate_bps: float, support: Array) -> bool:
    """Whether an ack-clocked sender sped up from flight to flight, until a link stopped it."""
    if not window.traffic.is_acked or window.traffic.replies > _CLOCKING_REPLIES[1]:
        return False
    samples, (starts, stops) = window.samples, runs(support)
    packets = samples.total_packets
    long = (packets[stops - 1] - packets[starts] >= _PLATEAU_PACKETS).nonzero()[0]
    # Merged packets hide their own gaps, so only their sizes can tell a link from a pace.
    if not len(long) or (is_merged(samples) and not window.traffic.gaps_follow_sizes):
        return False
    if window.traffic.replies * packets[-1] > _CLOCKING_REPLIES[0] * len(samples):
        return True  # on a short or slow path, the first flight already fills the link
    start = starts[long[0]]
    pauses = np.count_nonzero(samples.measured_bps[1:start] * _PAUSE_RATIO < rate_bps)
    busy_ns = samples.total_bytes[start] * BIT_NS / rate_bps
    is_slower = busy_ns < _RAMP_SHARE * (samples.time_ns[start] - samples.time_ns[0])
    return bool(pauses >= _RAMP_PAUSES and is_slower)


def _stood_in_a_queue(window: SampleWindow, support: Array) -> bool:
    """An ack-clocked sender sends at the bottleneck's rate, but its packets have queueing delay."""
    if window.queue_delay_ns is None:
        return False
    delay_ns, samples = quantile(window.queue_delay_ns[support]), window.samples
    gap_ns = quantile(samples.gap_ns[support] / samples.packets[support])
    return delay_ns > max(_STANDING_GAPS * gap_ns, _STANDING_NS) + window.clock_error_ns


def _held_while_queueing(window: SampleWindow, rate_bps: float, width: float) -> bool:
    """Whether a standing queue drained at this rate, or at less because of cross traffic."""
    if not (fit := window.backlog):
        return False
    is_at_rate = fit.queue_moved and abs(fit.drain_bps / rate_bps - 1) < 2 * width
    return is_at_rate or (fit.slope.is_link_limited and rate_bps > (1 - 2 * width) * fit.drain_bps)


def _sign_from_losses_or_flows(
    window: SampleWindow, rate_bps: float, support: Array, has_send_times: bool
) -> QueueSign | None:
    if not has_send_times and _overflowed(window, rate_bps):
        return QueueSign.LOSS_WITHOUT_A_GAP
    if _flows_interleave(window, rate_bps, support):
        return QueueSign.FLOWS_INTERLEAVED
    return None


def sign_for_mode(window: SampleWindow, mode: Mode) -> QueueSign | None:
    """The sign that the pairs or bulks of a mode queued, or None."""
    if was_sent_faster := _by_send_times(window, mode):
        return QueueSign.SENT_FASTER
    if (
        was_sent_faster is None
        and not window.traffic.by_acks
        and _in_bursts(mode, window.traffic.is_tcp)
    ):
        return QueueSign.SHORT_BURSTS
    if _held_while_queueing(window, mode.rate_bps, mode.width):
        return QueueSign.QUEUE_GREW
    if mode.pairs.samples is not window.samples:
        # Bulks with a loss or so each would scatter by more than a packet, were the losses random.
        lost = np.count_nonzero(window.losses.is_lost) if window.losses else 0
        return QueueSign.LOSS_WITHOUT_A_GAP if lost > mode.pairs.count else None
    if mode.share < _MIN_MODE_SHARE:
        return None
    if was_sent_faster is None and _ramped_up(window, mode.rate_bps, mode.support):
        return QueueSign.RAMP_STOPPED
    return _sign_from_losses_or_flows(
        window, mode.rate_bps, mode.support, was_sent_faster is not None
    )


def sign_for_steady_rate(window: SampleWindow, by_ramp: bool = True) -> QueueSign | None:
    """The sign that a link set the bulks' steady rate, and not the sender; or None."""
    steady = window.steady_rate
    assert steady
    if was_sent_faster := _by_send_times(window, steady.bulks):
        return QueueSign.QUEUE_GREW
    if _stood_in_a_queue(window, steady.support):
        return QueueSign.STANDING_QUEUE
    has_send_times = was_sent_faster is not None
    if by_ramp and not has_send_times and _ramped_up(window, steady.rate_bps, steady.support):
        return QueueSign.RAMP_STOPPED
    return _sign_from_losses_or_flows(window, steady.rate_bps, steady.support, has_send_times)
