"""Each idle period's cause, and the time between them in which data moved, as spans of waiting."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.diagnosis.causes import FOR_IDLE_PERIODS, server_wait
from nettimer.diagnosis.delivery import DELAYED_ACK_NS
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.diagnosis.spans import ACTIVE, UNSEEN, Waits
from nettimer.flows import groups
from nettimer.flows.connections import MIN_BULK_BYTES
from nettimer.result import PARTS, UNEXPLAINED, Cause

_OF_THE_CONNECTION = Cause.SERVER_WAIT, Cause.CONNECT_WAIT, Cause.CLIENT_WAIT, Cause.SLOW_START
_ONLY_IF_LATE = Cause.ROUND_TRIPS, Cause.SLOW_START, UNEXPLAINED  # on an interactive connection


class AttributedSpans(NamedTuple):
    waits: list[Waits]
    replies_ns: Array  # when each reply began, on its stream's clock
    busy_paths: Array  # that were already delivering when the capture began


def _owed(idle: IdlePeriods) -> Attribution:
    """Someone was waiting, whatever for."""
    is_long = idle.is_long & idle.is_overdue & idle.is_transfer & ~idle.is_last
    is_cut_off = idle.is_mid_message & ~idle.follows_request & ~idle.has_sender_seen_ack
    is_held = is_long & (is_cut_off | ~idle.is_app_limited)
    until_ns = np.where(is_held, idle.stop_ns, idle.resumed_ns)
    return Attribution(server_wait.is_awaited(idle) | is_held, idle.due_ns, until_ns)


def _is_dead(idle: IdlePeriods, is_unacked: Array) -> Array:
    """The last idle period of a connection that died, unless it was its path's last transfer."""
    streams = idle.streams
    path, new_ns = (
        streams.path[idle.stream],
        idle.streams.on_clock_of(idle.start_ns, idle.stream * 0),
    )
    latest_ns = groups.maximum(np.where(idle.is_transfer, new_ns, np.nan), path, streams.paths)
    is_alone = (new_ns >= latest_ns[path]) & (streams.sent_bytes[idle.stream] >= MIN_BULK_BYTES)
    mask: Array = idle.is_last & is_unacked[idle.stream] & ~is_alone
    return mask


def _attributions(idle: IdlePeriods, is_unseen: Array, is_unacked: Array) -> dict[str, Attribution]:
    attributions: dict[str, Attribution] = {
        cause: explain_idle(idle) for cause, explain_idle in FOR_IDLE_PERIODS.items()
    }
    attributions[UNEXPLAINED] = _owed(idle)
    is_late = attributions[Cause.SERVER_WAIT].mask | attributions[Cause.CONNECT_WAIT].mask
    is_interactive = idle.delivery.is_interactive[idle.stream] & ~is_late
    is_dead = _is_dead(idle, is_unacked) & ~attributions[Cause.MTU].mask
    is_excluded = is_unseen | is_dead
    return {
        part: claim._replace(
            mask=claim.mask
            & ~(is_excluded | is_interactive if part in _ONLY_IF_LATE else is_excluded)
        )
        for part, claim in attributions.items()
    }


def attribute(idle: IdlePeriods, is_unacked: Array) -> AttributedSpans:
    """`is_unacked` marks the streams whose last data was never acked."""
    stream = idle.stream
    awaited = np.where(idle.connections.is_awaited[stream], stream, stream ^ 1)
    own = np.where(idle.is_transfer, stream, awaited)
    is_unseen = idle.has_capture_gap & (idle.gap_ns > DELAYED_ACK_NS) & ~idle.is_first
    attributions = _attributions(idle, is_unseen, is_unacked)
    is_idle = idle.is_app_limited & (idle.is_long | (idle.follows_request & ~idle.is_mid_message))
    is_break = is_idle | idle.is_first | idle.is_last | is_unseen
    is_busy, resumed_ns = _behind_earlier_packets(idle)
    resumed_ns = np.where(is_unseen, idle.stop_ns, resumed_ns)
    bridged = np.flatnonzero(is_unseen & idle.is_mid_message & idle.is_transfer)
    waits = [Waits.of(idle.start_ns[bridged], idle.stop_ns[bridged], UNSEEN, own[bridged])]
    for part, (mask, since_ns, until_ns) in attributions.items():
        owner = (awaited if part in _OF_THE_CONNECTION else own)[mask]
        waits.append(Waits.of(since_ns[mask], until_ns[mask], PARTS.index(part), owner))
        is_break, resumed_ns = is_break | mask, np.maximum(resumed_ns, until_ns * mask)
    breaks = (is_break & idle.is_transfer).nonzero()[0]
    is_inner = ~idle.is_last[breaks[:-1]]
    after, before = breaks[:-1][is_inner], breaks[1:][is_inner]
    stop_ns = idle.start_ns[before]
    start_ns = np.minimum(resumed_ns[after], stop_ns - 1)  # a lone packet is active time too
    size_bytes = idle.total_bytes[before] - idle.total_bytes[after]
    size_bytes = np.rint(size_bytes * idle.delivery.uncaptured_factor[own[after]]).astype(np.int64)
    is_restart = (
        is_idle | idle.is_first | attributions[Cause.STALL].mask & ~attributions[Cause.LOSS].mask
    )
    return AttributedSpans(
        [*waits, Waits.of(start_ns, stop_ns, ACTIVE, own[after], size_bytes)],
        idle.resumed_ns[is_restart],
        idle.streams.path[own[is_busy]],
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
