"""Evidence that the packets of a mode queued at a link, and were not simply sent at that pace.

With send times this is Potential Bandwidth Filtering's test (Lai and Baker 1999, section V).
Without them it rests on the traffic's shape, and errs for a sender that paces short bursts.
"""

import math

import numpy as np

from nettimer.estimate.modes import Mode
from nettimer.estimate.samples import BIT_NS, Array, Samples, runs

_DRIFT_BITS = 12
DRIFT = 2.0**-_DRIFT_BITS  # 244 ppm: the most that two hosts' clocks are assumed to differ in rate
_BURST_PACKETS = 150  # a longer one may as well be paced
_MIN_BURSTS = 3


def waited_ns(samples: Samples) -> Array | None:
    """Each delay above the least one near it, so that clock drift is not taken for a queue."""
    if samples.delay_ns is None:
        return None
    delay_ns, slack_ns = samples.delay_ns, samples.time_ns >> _DRIFT_BITS
    before = np.minimum.accumulate(delay_ns - slack_ns) + slack_ns
    after = np.minimum.accumulate((delay_ns + slack_ns)[::-1])[::-1] - slack_ns
    waited: Array = delay_ns - np.minimum(before, after)
    return waited


def rise(level: Array) -> float:
    """The most that a level, starting from 0, ever stood above an earlier low."""
    return float((level - np.minimum.accumulate(np.minimum(level, 0))).max())


def _by_send_times(mode: Mode) -> bool | None:
    samples = mode.pairs.samples
    if samples.sent_gap_ns is None:
        return None
    tick_ns = samples.sent_tick_ns
    gap_ns, sent_gap_ns = mode.gaps_ns, samples.sent_gap_ns.take(mode.rows)
    if np.count_nonzero(sent_gap_ns + tick_ns < 0.7 * gap_ns) >= max(2, 0.1 * mode.count):
        return True
    # Under a coarse clock single pairs prove nothing, but their sum does.
    total_ns = int(gap_ns.sum())
    rise_ns = rise((gap_ns * (1 - 3 * DRIFT) - sent_gap_ns).cumsum())
    breaks = np.count_nonzero(mode.support[1:] > mode.support[:-1])
    noise_ns = tick_ns * (1 + 2.5 * math.sqrt(min(breaks / 4, total_ns / max(1, tick_ns))))
    jitter_ns = total_ns / mode.count * (2 + 2 * mode.width * breaks)
    if rise_ns > noise_ns + jitter_ns:
        return True
    return False if total_ns > 5 * noise_ns else None


def is_pressed(mode: Mode) -> bool:
    """Whether the sender at some point outran the mode by far; True if there is no telling."""
    samples = mode.pairs.samples
    if samples.sent_gap_ns is None:
        return True
    gap_ns, sent_gap_ns = mode.gaps_ns, samples.sent_gap_ns.take(mode.rows)
    lead_ns = rise((0.8 * gap_ns - sent_gap_ns).cumsum())
    return lead_ns > samples.sent_tick_ns + min(3, mode.count / 40) * mode.gap_ns or bool(
        np.count_nonzero(sent_gap_ns + samples.sent_tick_ns < 0.3 * gap_ns) > 0.2 * mode.count
    )


def _in_bursts(mode: Mode, is_tcp: bool) -> bool:
    """Whether the mode's pace shows in several short bursts, with real pauses between."""
    samples = mode.pairs.samples
    multiple = samples.gap_ns * (mode.rate_bps / BIT_NS) / np.maximum(samples.size_bytes, 1)
    pause = multiple > 1.8
    if not is_tcp:  # a paced stream's losses leave holes of a whole number of gaps
        pause &= (multiple > 4.5) | (np.abs(multiple - np.rint(multiple)) > 0.15)
    starts, stops = runs(~pause & samples.linked)
    on_mode, packets = mode.support.cumsum(), samples.packets.cumsum()
    idle_ns = np.append(samples.gap_ns, 0)
    idle_ns = np.maximum(idle_ns[starts - 1], idle_ns[stops])
    bursts = (
        (2 * (on_mode[stops - 1] - on_mode[starts - 1]) >= stops - starts)
        & (packets[stops - 1] - packets[starts - 1] <= _BURST_PACKETS)
        & (idle_ns > 0.3 * (samples.time_ns[stops - 1] - samples.time_ns[starts - 1]))
        & (np.append(pause, False)[stops] | pause[starts - 1])
    )
    # TCP's first flights leave back to back. For other senders bursts must be the rule.
    held = (on_mode[stops - 1] - on_mode[starts - 1])[bursts].sum()
    if is_tcp:
        return bool(np.count_nonzero(bursts) >= (1 if mode.count < 40 else 2))
    return bool(np.count_nonzero(bursts) >= _MIN_BURSTS and held > 0.1 * mode.count)


def evidence(mode: Mode, is_tcp: bool, overflowed: bool) -> str | None:
    """Why the mode's packets must have queued, or None."""
    if (by_send_times := _by_send_times(mode)) is not None:
        return "they were sent faster than they arrived" if by_send_times else None
    if _in_bursts(mode, is_tcp):
        return "they came in short bursts with pauses between"
    if overflowed and mode.share > 0.5:
        return "TCP lost packets while the pace held steady"
    return None
