"""The round trip and the window at some of a transfer's packets."""

from typing import NamedTuple

import numpy as np

from nettimer.capture.packets import Array
from nettimer.passive.conversation import round_trips
from nettimer.passive.transfers.flows import Flows

_CALM, _TICK_NS = 1.05, 1_500_000  # a round trip this near the least is right, idle time or not
_HERE_NS = 1_000_000  # a sender this near has no queue of the path's before it
_TIMER_NS = 200_000_000  # a later repair waited for the sender's timer


class Looks(NamedTuple):
    at: Array
    ahead_ns: Array
    behind_ns: Array
    window_bytes: Array
    fill: Array
    has_shrunk: Array


def look(flows: Flows, at: Array) -> Looks:
    unknown = np.full(len(at), np.nan)
    if not len(flows.acks):
        return Looks(at, unknown, unknown, unknown, unknown, unknown > 0)
    behind_ns, answered = flows.behind(at)
    is_known, idle_ns = behind_ns >= 0, flows.halves_ns[1]
    # The echo of an ack that none soon followed includes the time the sender then sat idle.
    following_ns = flows.ack_ns.take(answered + 1, mode="clip") - flows.ack_ns[answered]
    is_loose = (following_ns > behind_ns / 2) | (following_ns <= 0)
    least_ns = np.fmin.reduce(behind_ns, initial=np.nan if idle_ns is None else idle_ns)
    behind_ns[is_loose & (behind_ns > least_ns * _CALM + _TICK_NS)] = np.nan
    if idle_ns is not None and not is_known.any():
        answered, is_known = flows.last_ack(at, flows.time_ns[at] - idle_ns)
        behind_ns = _without_echoes(flows, at, idle_ns)
    window_bytes, fill = unknown, unknown.copy()
    if is_known.any():
        window_bytes[is_known], fill[is_known] = flows.fill(at[is_known], answered[is_known])
    return Looks(at, flows.ahead_ns(at), behind_ns, window_bytes, fill, flows.has_shrunk(answered))


def _without_echoes(flows: Flows, at: Array, idle_ns: int) -> Array:
    """With no timestamps, as on Windows, only a loss's repair times the way to the sender."""
    behind_ns = np.full(len(at), idle_ns if idle_ns < _HERE_NS else np.nan, float)
    if idle_ns >= _HERE_NS:
        opened_ns, took_ns = round_trips.repairs(flows.data)
        is_trip = (took_ns > idle_ns / 2) & (took_ns < idle_ns + _TIMER_NS)
        near = flows.time_ns[at].searchsorted(opened_ns[is_trip]).clip(max=len(at) - 1)
        behind_ns[near] = took_ns[is_trip]
    return behind_ns


def least_rtt_ns(flows: Flows, looks: Looks) -> float:
    halves_ns = [
        np.fmin.reduce(samples_ns, initial=np.nan if idle_ns is None else idle_ns)
        for samples_ns, idle_ns in zip(looks[1:3], flows.halves_ns, strict=True)
    ]
    return float(sum(halves_ns))
