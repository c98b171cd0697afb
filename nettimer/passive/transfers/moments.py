"""Cut the time in which each path moved data into moments, and note its state in each."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.passive.transfers.delivery import Delivery
from nettimer.passive.transfers.ledger import MOMENT
from nettimer.passive.transfers.silences import IDLE_NS
from nettimer.passive.transfers.timeline import Spans
from nettimer.units import BIT_NS

_MOMENT_TRIPS, _MOMENT_NS = 1.2, 25_000_000  # holds a whole flight, and a turn of Wi-Fi
_MOMENTS = 32  # in a piece of a capture, besides those that pauses begin
_LULL_NS, _LULL_TRIPS = 8_000_000, 0.25  # a full line can wait less for a turn of Wi-Fi or cable
_LULL_GAPS = 4  # times a gap beside it: a slow link's gaps are all alike


class Curve(NamedTuple):
    """Bytes as they got through, on the paths' clocks."""

    clock_ns: Array
    total_bytes: Array  # before each, and after the last

    @staticmethod
    def of(clock_ns: Array, size_bytes: Array) -> "Curve":
        if np.count_nonzero(clock_ns[1:] < clock_ns[:-1]):
            order = clock_ns.argsort(kind="stable")
            clock_ns, size_bytes = clock_ns[order], size_bytes[order]
        total_bytes = groups.edges_of(size_bytes)
        return Curve(clock_ns, total_bytes)

    def between(self, after_ns: Array, until_ns: Array) -> Array:
        first, stop = (self.clock_ns.searchsorted(each, "right") for each in (after_ns, until_ns))
        size_bytes: Array = self.total_bytes[stop] - self.total_bytes[first]
        return size_bytes


class _Stopwatch:
    """It runs only while data moves."""

    def __init__(self, flowing: Spans) -> None:
        self._start_ns, self._lengths_ns = flowing.start_ns, flowing.stop_ns - flowing.start_ns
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


def _ends_ns(flowing: Spans, watch: _Stopwatch, curve: Curve, rtt_ns: Array, bits: int) -> Array:
    """Even in time, but at packets, and at the end of each spell."""
    total_ns = watch.total_ns[(flowing.start_ns >> bits).searchsorted(np.arange(len(rtt_ns) + 1))]
    whole_ns = np.diff(total_ns)
    counts = (
        (whole_ns / np.fmax(_MOMENT_TRIPS * rtt_ns, _MOMENT_NS) + 0.5).astype(int).clip(1, _MOMENTS)
    )
    path = np.arange(len(counts)).repeat(counts - 1)
    nth = groups.ranges(np.ones_like(counts), counts - 1)
    cuts_ns = watch.leaving(total_ns[path] + whole_ns[path] // counts[path] * nth)
    cuts_ns = curve.clock_ns[(curve.clock_ns.searchsorted(cuts_ns, "right") - 1).clip(0)]
    is_end = np.append(flowing.start_ns[1:] - flowing.stop_ns[:-1] > IDLE_NS, True)
    ends_ns = np.sort(np.concatenate((cuts_ns, flowing.stop_ns[is_end])))
    return ends_ns[np.diff(watch.read(ends_ns), prepend=0) > 0]


def _lulls_ns(watch: _Stopwatch, curve: Curve, ends_ns: Array, rtt_ns: Array, bits: int) -> Array:
    clock_ns = curve.clock_ns
    at = (np.diff(clock_ns) > _LULL_NS).nonzero()[0]
    since_ns, until_ns = clock_ns[at], clock_ns[at + 1]
    lull_ns = watch.read(until_ns) - watch.read(since_ns)
    before_ns = since_ns - clock_ns[clock_ns.searchsorted(since_ns) - 1]
    after_ns = clock_ns.take(clock_ns.searchsorted(until_ns, "right"), mode="clip") - until_ns
    usual_ns = np.minimum(*(np.where(each > 0, each, lull_ns) for each in (before_ns, after_ns)))
    is_lull = lull_ns > np.fmax(_LULL_TRIPS * rtt_ns[until_ns >> bits], _LULL_NS)
    is_lull &= (lull_ns > _LULL_GAPS * usual_ns) & (since_ns >> bits == until_ns >> bits)
    return np.bincount(ends_ns.searchsorted(until_ns), lull_ns * is_lull, len(ends_ns) + 1)[:-1]


def cut(flowing: Spans, curve: Curve, beside: Curve, rtt_ns: Array, bits: int) -> Array:
    """`rtt_ns` is each path's least. The moments' times are on the paths' clocks."""
    if not (len(flowing.part) and len(curve.clock_ns)):
        return np.empty(0, MOMENT)
    watch = _Stopwatch(flowing)
    ends_ns = _ends_ns(flowing, watch, curve, rtt_ns, bits)
    moments = np.empty(len(ends_ns), MOMENT)
    moments.view(np.float32)[:] = np.nan
    read_ns = np.append(0, watch.read(ends_ns))
    moments["path"], moments["stop_ns"] = ends_ns >> bits, ends_ns
    moments["start_ns"] = start_ns = watch.leaving(read_ns[:-1])
    moments["weight_ns"] = weight_ns = np.diff(read_ns)
    after_ns = np.maximum(start_ns - 1, np.append(0, ends_ns[:-1]))
    moments["rate_bps"] = curve.between(after_ns, ends_ns) * BIT_NS / weight_ns
    moments["beside_bps"] = beside.between(after_ns, ends_ns) * BIT_NS / (ends_ns - start_ns)
    moments["idle_share"] = _lulls_ns(watch, curve, ends_ns, rtt_ns, bits) / weight_ns
    return moments


def _last_resend(delivery: Delivery) -> Array:
    """For each look, the last packet sent again up to a round trip on, when its own loss shows."""
    looks, resent = delivery.looks, np.append(-1, delivery.resent)
    trip_ns = np.nan_to_num(looks.rtt_by_stream_ns).astype(np.int64)[looks.stream]
    resent_ns = delivery.streams.data.clock_ns[delivery.resent]
    last: Array = resent[resent_ns.searchsorted(looks.clock_ns + trip_ns)]
    return last


def _growth(delivery: Delivery, replies_ns: Array, resend: Array) -> Array:
    """For each look, the last round trip's part of its reply so far; 0 after a loss."""
    looks, data = delivery.looks, delivery.streams.data
    began_ns = replies_ns[(replies_ns.searchsorted(looks.clock_ns, "right") - 1).clip(0)]
    trip_ns = np.nan_to_num(_MOMENT_TRIPS * looks.rtt_by_stream_ns).astype(np.int64)[looks.stream]
    first, recent = (
        data.clock_ns.searchsorted(each).clip(max=looks.at)
        for each in (began_ns, np.maximum(looks.clock_ns - trip_ns, began_ns))
    )
    reached = data.max_end[looks.at] + 1
    growth = (reached - data.max_end[recent]) / (reached - data.max_end[first]) * (resend < first)
    return np.where(trip_ns > 0, growth, np.nan)


def note_looks(moments: Array, delivery: Delivery, replies_ns: Array) -> None:
    looks, streams, count = delivery.looks, delivery.streams, len(moments)
    late_ns = np.nan_to_num(looks.ahead_ns - delivery.ahead_ns[looks.stream]).astype(np.int64)
    done_ns = looks.clock_ns + late_ns * delivery.is_by_acks[looks.stream]
    done_ns = streams.on_clock_of(done_ns, streams.path[looks.stream])
    moment = moments["stop_ns"].searchsorted(done_ns).clip(max=count - 1)
    is_in = (done_ns >= moments["start_ns"][moment]) & (done_ns <= moments["stop_ns"][moment])
    at = (is_in & delivery.connections.is_transfer[looks.stream]).nonzero()[0]
    moment, (window_bytes, fill, has_shrunk) = moment[at], looks.window

    def least(values: Array) -> Array:
        return groups.minimum(values[at], moment, count)

    def most(values: Array) -> Array:
        return groups.maximum(values[at], moment, count)

    moments["rtt_ns"] = least(looks.ahead_ns) + least(looks.behind_ns)
    moments["way_back_ns"], moments["window_bytes"] = least(looks.way_back_ns), least(window_bytes)
    moments["fill"], moments["shrunk_fill"] = most(fill), most(fill * has_shrunk)
    resend = _last_resend(delivery)
    moments["has_resent"] = most(resend >= streams.data.edges[looks.stream])
    moments["growth"] = groups.quantile(_growth(delivery, replies_ns, resend)[at], moment, count)
