"""Signs that Wi-Fi held packets for a transmit opportunity (TXOP), and sent them as a run.

The rate within such runs is the radio's or the LAN's, not the bottleneck's. Each sign also fits a
sender that writes on an uneven timer, whose path is then declined.
"""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, differences, quantile
from nettimer.models.delay import queue_delay_ns
from nettimer.models.modes import Mode
from nettimer.models.thresholds import MAX_AGGREGATION_NS, MAX_INNER_GAP_NS
from nettimer.units import BIT_NS

_LONGEST_WAIT_NS = 20_000_000  # longer is a stall, a round trip, or the next frame of video
_MIN_STALLS = 2  # one may be caught up by chance
_MAX_CATCH_UP_ERROR = 0.4  # in the logarithm of the bytes: a paused sender does not catch up
_MIN_RUNS = 24  # fewer show no correlation
_MIN_BYTES_SHARE = 0.5  # come in such runs on Wi-Fi; stalls release the rest
# The logarithm of a run's bytes grows this much with a standard deviation of that of its wait.
# Cross traffic and senders that rate or write on a timer left at most 0.18.
_COVARIANCE = 0.22
_MIN_SPREAD = 0.1  # of the logarithm of the waits: less is jitter around one period
_MIN_PACKETS = 2.5  # in a typical run: cross traffic that leaves long waits leaves shorter runs
_MIN_IDLE = 0.3  # of the time in runs: with less, their rate is near the mean in any case
_MAX_DUTY = 0.55  # of the time in runs; above it, the waits may be other flows' packets
_SLOWEST_GAP_NS = 130_000  # a full packet on 100 Mb/s Ethernet, the slowest LAN in use
_FIRST_WAIT_NS = 700_000  # on an unshared wire, the first packet of a run has not queued at all


class _Runs(NamedTuple):
    firsts: Array
    wait_ns: Array  # before each
    size_bytes: Array

    def where(self, mask: Array) -> "_Runs":
        return _Runs(*(column[mask] for column in self))


def _runs(mode: Mode, packet_ns: float) -> _Runs | None:
    """The runs at the mode's rate, and the wait before each; None if they are too few."""
    samples = mode.pairs.samples
    idle_ns = samples.gap_ns - samples.size_bytes * (BIT_NS / mode.rate_bps)
    firsts = (idle_ns > max(packet_ns, MAX_INNER_GAP_NS)).nonzero()[0]
    if len(firsts) <= _MIN_RUNS:
        return None
    return _Runs(
        firsts[:-1], idle_ns[firsts[:-1]], differences(samples.total_bytes[firsts - 1])[1:]
    )


def _grow_with_their_waits(txops: _Runs) -> bool:
    wait, size = np.log(txops.wait_ns), np.log(txops.size_bytes + 1)
    wait -= wait.sum() / len(wait)
    spread = max(_MIN_SPREAD, float(wait @ wait / len(wait)) ** 0.5)
    return bool(wait @ size > _COVARIANCE * spread * len(size))


def _catch_up_after_stalls(txops: _Runs, stalls: _Runs) -> bool:
    """Whether the run after a stall holds just what the TXOPs would have carried meanwhile."""
    if len(stalls.firsts) < _MIN_STALLS:
        return False
    missed_bytes = stalls.wait_ns * (txops.size_bytes.sum() / txops.wait_ns.sum())
    return (
        quantile(np.abs(np.log((stalls.size_bytes + 1) / missed_bytes)), 0.75) < _MAX_CATCH_UP_ERROR
    )


def _are_forwarded_in_bursts(mode: Mode, packet_ns: float, txops: _Runs) -> bool:
    """Whether uneven runs at a LAN's rate come often, and their first packets may have waited."""
    median_bytes, wait_ns = quantile(txops.size_bytes), quantile(txops.wait_ns)
    run_ns, samples = median_bytes * BIT_NS / mode.rate_bps, mode.pairs.samples
    if (
        packet_ns > _SLOWEST_GAP_NS
        or wait_ns > 2 * MAX_AGGREGATION_NS
        or not _MIN_PACKETS * packet_ns < run_ns < _MAX_DUTY * (run_ns + wait_ns)
        or 4 * np.count_nonzero(txops.size_bytes != median_bytes) < len(txops.firsts)
    ):
        return False
    if samples.delay_ns is None:
        return True
    first_ns = queue_delay_ns(samples.time_ns, samples.delay_ns).take(txops.firsts)
    return quantile(first_ns) > _FIRST_WAIT_NS + samples.sent_tick_ns


def is_aggregated(mode: Mode) -> bool:
    samples = mode.pairs.samples
    busy_ns = samples.total_bytes[-1] * BIT_NS / mode.rate_bps
    if samples.time_ns[-1] - samples.time_ns[0] < (1 + _MIN_BYTES_SHARE * _MIN_IDLE) * busy_ns:
        return False
    packet_ns = mode.gap_ns / samples.packets[mode.rows[0]]
    if not (runs := _runs(mode, packet_ns)):
        return False
    is_txop = runs.wait_ns < _LONGEST_WAIT_NS
    txops = runs.where(is_txop & (runs.size_bytes < MAX_AGGREGATION_NS * mode.rate_bps / BIT_NS))
    if (
        len(txops.firsts) < _MIN_RUNS
        or txops.size_bytes.sum() < _MIN_BYTES_SHARE * samples.total_bytes[-1]
    ):
        return False
    if txops.wait_ns.sum() < _MIN_IDLE * txops.size_bytes.sum() * BIT_NS / mode.rate_bps:
        return False
    return (
        _grow_with_their_waits(txops)
        or _catch_up_after_stalls(txops, runs.where(~is_txop))
        or _are_forwarded_in_bursts(mode, packet_ns, txops)
    )
