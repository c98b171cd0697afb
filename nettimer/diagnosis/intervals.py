"""Cut the time in which each path moved data into intervals, and note its state in each."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.delivery import Delivery
from nettimer.diagnosis.spans import Spans
from nettimer.diagnosis.stats import INTERVAL
from nettimer.flows import groups
from nettimer.flows.classes import IDLE_NS
from nettimer.units import BIT_NS

_INTERVAL_RTTS, _MIN_INTERVAL_NS = 1.2, 25_000_000  # holds a whole flight, and a Wi-Fi aggregate
_MAX_INTERVALS = 32  # in a piece of a capture, besides those that pauses begin
# A saturated link can wait less for Wi-Fi airtime or a DOCSIS grant.
_MIN_GAP_NS, _MIN_GAP_RTTS = 8_000_000, 0.25
_MIN_GAP_RATIO = 4  # times a gap beside it: a slow link's gaps are all alike


class Curve(NamedTuple):
    """Bytes as they got through, on the paths' clocks."""

    clock_ns: Array
    total_bytes: Array  # before each, and after the last

    @staticmethod
    def from_sizes(clock_ns: Array, size_bytes: Array) -> "Curve":
        if np.count_nonzero(clock_ns[1:] < clock_ns[:-1]):
            order = clock_ns.argsort(kind="stable")
            clock_ns, size_bytes = clock_ns[order], size_bytes[order]
        total_bytes = groups.edges_of(size_bytes)
        return Curve(clock_ns, total_bytes)

    def between(self, after_ns: Array, until_ns: Array) -> Array:
        first, stop = (
            self.clock_ns.searchsorted(times_ns, "right") for times_ns in (after_ns, until_ns)
        )
        size_bytes: Array = self.total_bytes[stop] - self.total_bytes[first]
        return size_bytes


class _Stopwatch:
    """A clock that runs only while data moves."""

    def __init__(self, active: Spans) -> None:
        self._start_ns, self._lengths_ns = active.start_ns, active.stop_ns - active.start_ns
        self.total_ns = groups.edges_of(self._lengths_ns)

    def read(self, clock_ns: Array) -> Array:
        at = (self._start_ns.searchsorted(clock_ns, "right") - 1).clip(0)
        read: Array = self.total_ns[at] + (clock_ns - self._start_ns[at]).clip(
            0, self._lengths_ns[at]
        )
        return read

    def leaving(self, read_ns: Array) -> Array:
        """When it last showed each reading."""
        at = self.total_ns[:-1].searchsorted(read_ns, "right") - 1
        clock_ns: Array = self._start_ns[at] + (read_ns - self.total_ns[at])
        return clock_ns


def _ends_ns(active: Spans, watch: _Stopwatch, curve: Curve, rtt_ns: Array, bits: int) -> Array:
    """Even in time, but at packets, and at the end of each active period."""
    total_ns = watch.total_ns[(active.start_ns >> bits).searchsorted(np.arange(len(rtt_ns) + 1))]
    whole_ns = np.diff(total_ns)
    counts = (
        (whole_ns / np.fmax(_INTERVAL_RTTS * rtt_ns, _MIN_INTERVAL_NS) + 0.5)
        .astype(int)
        .clip(1, _MAX_INTERVALS)
    )
    path = np.arange(len(counts)).repeat(counts - 1)
    nth = groups.ranges(np.ones_like(counts), counts - 1)
    cuts_ns = watch.leaving(total_ns[path] + whole_ns[path] // counts[path] * nth)
    cuts_ns = curve.clock_ns[(curve.clock_ns.searchsorted(cuts_ns, "right") - 1).clip(0)]
    is_end = np.append(active.start_ns[1:] - active.stop_ns[:-1] > IDLE_NS, True)
    ends_ns = np.sort(np.concatenate((cuts_ns, active.stop_ns[is_end])))
    return ends_ns[np.diff(watch.read(ends_ns), prepend=0) > 0]


def _idle_ns(watch: _Stopwatch, curve: Curve, ends_ns: Array, rtt_ns: Array, bits: int) -> Array:
    clock_ns = curve.clock_ns
    at = (np.diff(clock_ns) > _MIN_GAP_NS).nonzero()[0]
    since_ns, until_ns = clock_ns[at], clock_ns[at + 1]
    idle_ns = watch.read(until_ns) - watch.read(since_ns)
    before_ns = since_ns - clock_ns[clock_ns.searchsorted(since_ns) - 1]
    after_ns = clock_ns.take(clock_ns.searchsorted(until_ns, "right"), mode="clip") - until_ns
    usual_ns = np.minimum(
        *(np.where(times_ns > 0, times_ns, idle_ns) for times_ns in (before_ns, after_ns))
    )
    is_gap = idle_ns > np.fmax(_MIN_GAP_RTTS * rtt_ns[until_ns >> bits], _MIN_GAP_NS)
    is_gap &= (idle_ns > _MIN_GAP_RATIO * usual_ns) & (since_ns >> bits == until_ns >> bits)
    return np.bincount(ends_ns.searchsorted(until_ns), idle_ns * is_gap, len(ends_ns) + 1)[:-1]


def cut(active: Spans, curve: Curve, beside: Curve, rtt_ns: Array, bits: int) -> Array:
    """`rtt_ns` is each path's least. The intervals' times are on the paths' clocks."""
    if not (len(active.part) and len(curve.clock_ns)):
        return np.empty(0, INTERVAL)
    watch = _Stopwatch(active)
    ends_ns = _ends_ns(active, watch, curve, rtt_ns, bits)
    intervals = np.empty(len(ends_ns), INTERVAL)
    intervals.view(np.float32)[:] = np.nan
    read_ns = np.append(0, watch.read(ends_ns))
    intervals["path"], intervals["stop_ns"] = ends_ns >> bits, ends_ns
    intervals["start_ns"] = start_ns = watch.leaving(read_ns[:-1])
    intervals["weight_ns"] = weight_ns = np.diff(read_ns)
    after_ns = np.maximum(start_ns - 1, np.append(0, ends_ns[:-1]))
    intervals["rate_bps"] = curve.between(after_ns, ends_ns) * BIT_NS / weight_ns
    intervals["datagram_bps"] = beside.between(after_ns, ends_ns) * BIT_NS / (ends_ns - start_ns)
    intervals["idle_share"] = _idle_ns(watch, curve, ends_ns, rtt_ns, bits) / weight_ns
    return intervals


def _last_retransmission(delivery: Delivery) -> Array:
    """For each RTT sample, the last retransmission until an RTT later, when its own would come."""
    rtt_samples, retransmitted = delivery.rtt_samples, np.append(-1, delivery.retransmitted)
    min_rtt_ns = np.nan_to_num(rtt_samples.min_rtt_ns).astype(np.int64)[rtt_samples.stream]
    retransmitted_ns = delivery.streams.data.clock_ns[delivery.retransmitted]
    last: Array = retransmitted[retransmitted_ns.searchsorted(rtt_samples.clock_ns + min_rtt_ns)]
    return last


def _growth(delivery: Delivery, replies_ns: Array, retransmission: Array) -> Array:
    """For each RTT sample, the last RTT's part of its reply so far; 0 after a loss."""
    rtt_samples, data = delivery.rtt_samples, delivery.streams.data
    began_ns = replies_ns[(replies_ns.searchsorted(rtt_samples.clock_ns, "right") - 1).clip(0)]
    interval_ns = np.nan_to_num(_INTERVAL_RTTS * rtt_samples.min_rtt_ns).astype(np.int64)[
        rtt_samples.stream
    ]
    first, recent = (
        data.clock_ns.searchsorted(times_ns).clip(max=rtt_samples.at)
        for times_ns in (began_ns, np.maximum(rtt_samples.clock_ns - interval_ns, began_ns))
    )
    reached = data.max_end[rtt_samples.at] + 1
    growth = (
        (reached - data.max_end[recent])
        / (reached - data.max_end[first])
        * (retransmission < first)
    )
    return np.where(interval_ns > 0, growth, np.nan)


def add_rtt_samples(intervals: Array, delivery: Delivery, replies_ns: Array) -> None:
    rtt_samples, streams, count = delivery.rtt_samples, delivery.streams, len(intervals)
    late_ns = np.nan_to_num(
        rtt_samples.downstream_rtt_ns - delivery.downstream_rtt_ns[rtt_samples.stream]
    ).astype(np.int64)
    done_ns = rtt_samples.clock_ns + late_ns * delivery.is_by_acks[rtt_samples.stream]
    done_ns = streams.on_clock_of(done_ns, streams.path[rtt_samples.stream])
    interval = intervals["stop_ns"].searchsorted(done_ns).clip(max=count - 1)
    is_in = (done_ns >= intervals["start_ns"][interval]) & (
        done_ns <= intervals["stop_ns"][interval]
    )
    at = (is_in & delivery.is_transfer[rtt_samples.stream]).nonzero()[0]
    interval, (window_bytes, fill, has_shrunk) = interval[at], rtt_samples.window

    def minimum(values: Array) -> Array:
        return groups.minimum(values[at], interval, count)

    def maximum(values: Array) -> Array:
        return groups.maximum(values[at], interval, count)

    intervals["rtt_ns"] = minimum(rtt_samples.downstream_rtt_ns) + minimum(
        rtt_samples.upstream_rtt_ns
    )
    intervals["ack_path_delay_ns"], intervals["window_bytes"] = (
        minimum(rtt_samples.ack_path_delay_ns),
        minimum(window_bytes),
    )
    intervals["window_fill"], intervals["shrunk_window_fill"] = (
        maximum(fill),
        maximum(fill * has_shrunk),
    )
    retransmission = _last_retransmission(delivery)
    intervals["has_retransmitted"] = maximum(
        retransmission >= streams.data.edges[rtt_samples.stream]
    )
    intervals["growth"] = groups.quantile(
        _growth(delivery, replies_ns, retransmission)[at], interval, count
    )


def clear_tcp_state(intervals: Array, datagrams: Curve) -> None:
    """Where datagrams were most of an interval, the state of TCP beside them is not theirs."""
    if len(datagrams.clock_ns):
        size_bytes = datagrams.between(intervals["start_ns"] - 1, intervals["stop_ns"])
        is_theirs = 2 * size_bytes * BIT_NS > intervals["rate_bps"] * intervals["weight_ns"]
        for name in ("growth", "window_fill", "shrunk_window_fill", "window_bytes"):
            intervals[name][is_theirs] = np.nan
