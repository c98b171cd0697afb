"""Each path's waiting as spans that do not overlap: time that connections share counts once."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.causes import FOR_IDLE_PERIODS, server_wait
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.flows import groups
from nettimer.result import PARTS, UNEXPLAINED, Cause

ACTIVE = len(PARTS)  # beside the places in PARTS: data was moving, and intervals will say why
_FIRST_TO_LAST = (ACTIVE, *map(PARTS.index, FOR_IDLE_PERIODS), PARTS.index(UNEXPLAINED))
_OF_THE_CONNECTION = Cause.SERVER_WAIT, Cause.CONNECT_WAIT, Cause.SLOW_START


class Spans(NamedTuple):
    """On the paths' clocks."""

    start_ns: Array
    stop_ns: Array
    part: Array

    @staticmethod
    def uniform(start_ns: Array, stop_ns: Array, part: int) -> "Spans":
        return Spans(start_ns, stop_ns, np.full(len(start_ns), part))

    def only(self, mask: Array) -> "Spans":
        return Spans(*(column[mask] for column in self))


class AttributedSpans(NamedTuple):
    spans: list[Spans]  # that each stream would give its path
    replies_ns: Array  # when each reply began, on its stream's clock
    busy_paths: Array  # that were already delivering when the capture began


def _owed(idle: IdlePeriods) -> Attribution:
    """Someone was waiting, whatever for."""
    is_long = idle.is_long & idle.is_overdue & idle.is_transfer & ~idle.is_last
    is_cut_off = idle.is_mid_message & ~idle.follows_request & ~idle.has_sender_seen_ack
    is_held = is_long & (is_cut_off | ~idle.is_app_limited)
    until_ns = np.where(is_held, idle.stop_ns, idle.resumed_ns)
    return Attribution(server_wait.is_awaited(idle) | is_held, idle.due_ns, until_ns)


def attribute(idle: IdlePeriods) -> AttributedSpans:
    streams, stream = idle.streams, idle.stream
    awaited = np.where(idle.connections.is_awaited[stream], stream, stream ^ 1)
    own = streams.path[np.where(idle.is_transfer, stream, awaited)]
    attributions: dict[str, Attribution] = {
        cause: explain_idle(idle) for cause, explain_idle in FOR_IDLE_PERIODS.items()
    }
    attributions[UNEXPLAINED] = _owed(idle)
    is_idle = idle.is_app_limited & (idle.is_long | (idle.follows_request & ~idle.is_mid_message))
    is_break = is_idle | idle.is_first | idle.is_last
    spans, (is_busy, resumed_ns) = [], _behind_earlier_packets(idle)
    for part, (mask, since_ns, until_ns) in attributions.items():
        path = (streams.path[awaited] if part in _OF_THE_CONNECTION else own)[mask]
        ends = streams.on_clock_of(since_ns[mask], path), streams.on_clock_of(until_ns[mask], path)
        spans.append(Spans.uniform(*ends, PARTS.index(part)))
        is_break, resumed_ns = is_break | mask, np.maximum(resumed_ns, until_ns * mask)
    breaks = (is_break & idle.is_transfer).nonzero()[0]
    is_inner = ~idle.is_last[breaks[:-1]]
    after, before = breaks[:-1][is_inner], breaks[1:][is_inner]
    stop_ns = idle.start_ns[before]
    start_ns = np.minimum(resumed_ns[after], stop_ns - 1)  # a lone packet is active time too
    ends = streams.on_clock_of(start_ns, own[after]), streams.on_clock_of(stop_ns, own[after])
    is_restart = (
        is_idle | idle.is_first | attributions[Cause.STALL].mask & ~attributions[Cause.LOSS].mask
    )
    return AttributedSpans(
        [*spans, Spans.uniform(*ends, ACTIVE)], idle.resumed_ns[is_restart], own[is_busy]
    )


def _behind_earlier_packets(idle: IdlePeriods) -> tuple[Array, Array]:
    """A capture that starts late can find the path busy. Whether each did, and until when."""
    ack, is_busy = idle.streams.last_ack(idle.stop_ns + idle.shift_ns - 1)
    is_busy &= idle.is_first & idle.is_by_acks
    is_busy &= ~idle.connections.has_syn[idle.stream]
    if not is_busy.any():
        return is_busy, idle.resumed_ns
    acked_ns = idle.streams.acks.clock_ns[ack]
    is_busy &= acked_ns > idle.resumed_ns
    return is_busy, np.where(
        is_busy, (acked_ns - idle.shift_ns).clip(idle.resumed_ns), idle.resumed_ns
    )


def merged(attributed: list[Spans]) -> Spans:
    """In order, with each instant given to the first part that covers it."""
    start_ns, stop_ns, part = map(np.concatenate, zip(*attributed, strict=True))
    is_span = stop_ns > start_ns
    edges_ns, part = np.concatenate((start_ns[is_span], stop_ns[is_span])), part[is_span]
    order = edges_ns.argsort(kind="stable")
    edges_ns, step = edges_ns[order], np.where(order < len(part), 1, -1)
    is_used, part = np.bincount(part, minlength=ACTIVE + 1) > 0, np.tile(part, 2)[order]
    winner = np.full(len(order), -1)
    for candidate in _FIRST_TO_LAST[::-1]:
        if is_used[candidate]:
            winner[(step * (part == candidate)).cumsum() > 0] = candidate
    is_span = np.append(np.diff(edges_ns) > 0, True)[: len(order)]
    edges_ns, winner = edges_ns[is_span], winner[is_span]
    is_change = groups.firsts(winner)
    edges_ns, winner = edges_ns[is_change], winner[is_change]
    return Spans(edges_ns[:-1], edges_ns[1:], winner[:-1]).only(winner[:-1] >= 0)
