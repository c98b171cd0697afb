"""Loss and interarrival jitter of RTP, as in RFC 3550, section 6.4.1.

The timestamps' clock rate is not in the packets, so it is fitted to the arrivals. Both figures are
those at the point of capture: at the sender, nothing has been lost yet.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences
from nettimer.capture import columns
from nettimer.capture import packets as p
from nettimer.flows import groups
from nettimer.flows.streams import Streams

_MAX_DROPOUT = 3000  # RFC 3550, A.1: a longer jump in sequence is a restart
_MIN_PACKETS = 8  # of one source: random payloads share none
_CLOCKS_HZ = np.array((8000, 16000, 22050, 24000, 32000, 44100, 48000, 90000))  # RFC 3551
_CLOCK_ERROR = 0.04  # a fit this near to one of them differs only by the path's delay
_RESTART_NS = 10**9  # no queue varies so much between two packets: the timestamps jumped


class Reception(NamedTuple):
    """Sums for each stream, over its sources (SSRCs)."""

    received: Array
    expected: Array
    deviation_ns: Array  # of RFC 3550's |D|, whose running mean is the jitter
    deviations: Array


def _ticks_ns(gap_ns: Array, ticks: Array, source: Array) -> Array:
    """For each source. The gaps and ticks are 0 where they do not count."""
    fitted_hz = np.bincount(source, ticks) * 1e9 / np.bincount(source, gap_ns).clip(1)
    usual_hz = _CLOCKS_HZ[np.abs(fitted_hz[:, None] - _CLOCKS_HZ).argmin(axis=1)]
    is_usual = np.abs(fitted_hz / usual_hz - 1) < _CLOCK_ERROR
    tick_ns: Array = 1e9 / np.where(is_usual, usual_hz, fitted_hz.clip(1))
    return tick_ns


def reception(streams: Streams) -> Reception:
    at = np.flatnonzero((streams.flags & p.RTP != 0).take(streams.rows))
    if not len(at):
        return Reception(*np.zeros((4, streams.count)))
    rows, stream = streams.rows[at], streams.edges.searchsorted(at, "right") - 1
    header = columns.rtp_header(streams.packets, rows)
    order = (key := stream << 32 | header.source).argsort(kind="stable")
    is_first, stream = groups.firsts(key[order]), stream[order]
    source = is_first.cumsum() - 1
    step = differences(header.sequence[order]).view(np.int16).astype(np.int64)
    is_restart = is_first | (np.abs(step) > _MAX_DROPOUT)
    # Other protocols have constant bytes where the source would be, but no counter before them.
    is_rtp = np.bincount(source, (step == 1) & ~is_restart) * 2 > np.bincount(source)
    is_rtp = (is_rtp & (np.bincount(source) >= _MIN_PACKETS))[source]
    number, starts = (step * ~is_restart).cumsum(), is_restart.nonzero()[0]
    expected = np.maximum.reduceat(number, starts) - np.minimum.reduceat(number, starts) + 1
    gap_ns = differences(streams.time_ns[rows[order]])
    ticks = differences(header.timestamp[order]).view(np.int32)
    # Tones and comfort noise have payload types of their own, and timestamps that stand still.
    kind = header.payload_type[order]
    is_main = kind == groups.quantile(kind, source, source[-1] + 1)[source]
    is_timed = is_rtp & ~is_restart & is_main & np.roll(is_main, 1) & (gap_ns < _RESTART_NS)
    is_timed &= np.abs(ticks) < _CLOCKS_HZ[-1] * _RESTART_NS / 1e9
    tick_ns = _ticks_ns(gap_ns * is_timed, ticks * is_timed, source)[source]
    return Reception(
        np.bincount(stream, is_rtp, streams.count),
        np.bincount(stream[starts], expected * is_rtp[starts], streams.count),
        np.bincount(stream, np.abs(gap_ns - ticks * tick_ns) * is_timed, streams.count),
        np.bincount(stream, is_timed, streams.count),
    )
