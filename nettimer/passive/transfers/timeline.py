"""Each path's waiting as spans that do not overlap: time that connections share counts once."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.passive.transfers.causes import OF_SILENCES, server_wait
from nettimer.passive.transfers.silences import Claim, Silences
from nettimer.result import PARTS, UNEXPLAINED, Cause

FLOWING = len(PARTS)  # beside the places in PARTS: data was moving, and moments will say why
_FIRST_TO_LAST = (FLOWING, *map(PARTS.index, OF_SILENCES), PARTS.index(UNEXPLAINED))
_OF_THE_CONNECTION = Cause.SERVER_WAIT, Cause.CONNECT_WAIT, Cause.SLOW_START


class Spans(NamedTuple):
    """On the paths' clocks."""

    start_ns: Array
    stop_ns: Array
    part: Array

    @staticmethod
    def of(start_ns: Array, stop_ns: Array, part: int) -> "Spans":
        return Spans(start_ns, stop_ns, np.full(len(start_ns), part))

    def only(self, mask: Array) -> "Spans":
        return Spans(*(column[mask] for column in self))


class Claimed(NamedTuple):
    spans: list[Spans]  # that each stream would give its path
    replies_ns: Array  # when each reply began, on its stream's clock
    busy_paths: Array  # that were already delivering when the capture began


def _owed(silences: Silences) -> Claim:
    """Someone was waiting, whatever for."""
    is_long = silences.is_long & silences.is_overdue & silences.is_transfer & ~silences.is_last
    is_cut_off = silences.is_unfinished & ~silences.is_asked & ~silences.has_sender_heard
    is_held = is_long & (is_cut_off | ~silences.is_quiet)
    until_ns = np.where(is_held, silences.stop_ns, silences.resumed_ns)
    return Claim(server_wait.is_awaited(silences) | is_held, silences.due_ns, until_ns)


def of_streams(silences: Silences) -> Claimed:
    streams, stream = silences.streams, silences.stream
    awaited = np.where(silences.connections.is_awaited[stream], stream, stream ^ 1)
    own = streams.path[np.where(silences.is_transfer, stream, awaited)]
    claims: dict[str, Claim] = {cause: claim(silences) for cause, claim in OF_SILENCES.items()}
    claims[UNEXPLAINED] = _owed(silences)
    is_idle = silences.is_quiet & (silences.is_long | (silences.is_asked & ~silences.is_unfinished))
    is_break = is_idle | silences.is_first | silences.is_last
    found, (is_busy, resumed_ns) = [], _behind_earlier_packets(silences)
    for part, (mask, since_ns, until_ns) in claims.items():
        path = (streams.path[awaited] if part in _OF_THE_CONNECTION else own)[mask]
        ends = streams.on_clock_of(since_ns[mask], path), streams.on_clock_of(until_ns[mask], path)
        found.append(Spans.of(*ends, PARTS.index(part)))
        is_break, resumed_ns = is_break | mask, np.maximum(resumed_ns, until_ns * mask)
    breaks = (is_break & silences.is_transfer).nonzero()[0]
    is_inner = ~silences.is_last[breaks[:-1]]
    after, before = breaks[:-1][is_inner], breaks[1:][is_inner]
    stop_ns = silences.start_ns[before]
    start_ns = np.minimum(resumed_ns[after], stop_ns - 1)  # a lone packet is a spell too
    ends = streams.on_clock_of(start_ns, own[after]), streams.on_clock_of(stop_ns, own[after])
    is_anew = is_idle | silences.is_first | claims[Cause.STALL].mask & ~claims[Cause.LOSS].mask
    return Claimed([*found, Spans.of(*ends, FLOWING)], silences.resumed_ns[is_anew], own[is_busy])


def _behind_earlier_packets(silences: Silences) -> tuple[Array, Array]:
    """A capture that starts late can find the path busy. Whether each did, and until when."""
    ack, is_busy = silences.streams.last_ack(silences.stop_ns + silences.shift_ns - 1)
    is_busy &= silences.is_first & silences.is_by_acks
    is_busy &= ~silences.connections.has_syn[silences.stream]
    if not is_busy.any():
        return is_busy, silences.resumed_ns
    acked_ns = silences.streams.acks.clock_ns[ack]
    is_busy &= acked_ns > silences.resumed_ns
    return is_busy, np.where(
        is_busy, (acked_ns - silences.shift_ns).clip(silences.resumed_ns), silences.resumed_ns
    )


def merged(claimed: list[Spans]) -> Spans:
    """In order, with each instant given to the first part that claims it."""
    start_ns, stop_ns, part = map(np.concatenate, zip(*claimed, strict=True))
    is_span = stop_ns > start_ns
    edges_ns, part = np.concatenate((start_ns[is_span], stop_ns[is_span])), part[is_span]
    order = edges_ns.argsort(kind="stable")
    edges_ns, step = edges_ns[order], np.where(order < len(part), 1, -1)
    is_used, part = np.bincount(part, minlength=FLOWING + 1) > 0, np.tile(part, 2)[order]
    winner = np.full(len(order), -1)
    for each in _FIRST_TO_LAST[::-1]:
        if is_used[each]:
            winner[(step * (part == each)).cumsum() > 0] = each
    is_span = np.append(np.diff(edges_ns) > 0, True)[: len(order)]
    edges_ns, winner = edges_ns[is_span], winner[is_span]
    is_change = groups.firsts(winner)
    edges_ns, winner = edges_ns[is_change], winner[is_change]
    return Spans(edges_ns[:-1], edges_ns[1:], winner[:-1]).only(winner[:-1] >= 0)
