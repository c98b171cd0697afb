"""A host's packets with all its remote peers, read as the traffic of one line. No state."""

from typing import NamedTuple

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.estimate.finding import Finding
from nettimer.estimate.testimony import EXPLAINS
from nettimer.passive.conversation.direction import LARGE_BYTES, Direction
from nettimer.passive.methods import auto
from nettimer.passive.options import Options
from nettimer.passive.reading import Reading, directions

PIECE_PACKETS = 8192
PEERS_OF_SCRAPS = 32  # so many peers are pooled however little each sends
_MOST_PIECES = 2  # of a longer stretch, the busiest and the last
_LEAST_PACKETS = 8
_DOMINANT = 0.6  # of the large packets: the pool then mostly shows that one peer's path
_ALONE = 0.9  # and here the path's own result says as much
_FASTER = 1.1


class Pooled(NamedTuple):
    down: Reading
    up: Reading
    is_whole: bool  # every packet was read, and none was a copy


def as_one_conversation(packets: Array, is_up: Array) -> Array:
    """In place: REVERSED marks what the host sent, and flows with different peers stay apart."""
    packets["flags"] = packets["flags"] & ~np.uint32(p.REVERSED) | is_up * np.uint32(p.REVERSED)
    salt = (packets["pair"] * p.MIX >> np.uint64(48)).astype(np.uint32)
    packets["ports"] ^= salt << np.uint32(16) | salt  # both ports alike, so acks still mirror them
    return packets


def pieces(time_ns: Array, rows: Array) -> list[slice]:
    """The parts of the rows that are worth reading."""
    starts = np.arange(len(rows) % PIECE_PACKETS, len(rows), PIECE_PACKETS)
    if len(starts) < 2:
        return [slice(None)]
    span_ns = time_ns[rows[starts + PIECE_PACKETS - 1]] - time_ns[rows[starts]]
    span_ns[-1] = -1
    chosen = np.sort(starts[span_ns.argsort(kind="stable")[:_MOST_PIECES]])
    return [slice(start, start + PIECE_PACKETS) for start in chosen.tolist()]


def _dominant(keys: Array) -> tuple[int, float]:
    """The pair that holds most of the packets, if one holds half, and its share."""
    key = np.partition(keys, len(keys) // 2)[len(keys) // 2]
    return int(key), np.count_nonzero(keys == key) / len(keys)


def _is_faster(rest: Finding, whole: Finding | None) -> bool:
    """Whether the other peers prove a faster line than the busiest one's path shows."""
    if not (whole and whole.capacity_bps):
        return not whole or bool(rest.capacity_bps and (rest.is_bunched or not whole.is_bunched))
    is_proven = rest.weight >= EXPLAINS and not (whole.bucket or whole.varies)
    return (
        rest.capacity_bps or 0 if is_proven else rest.sustained_bps
    ) > _FASTER * whole.capacity_bps


def _without_slow_peers(findings: list[Finding], time_ns: Array, keys: Array) -> list[Finding]:
    """A slower spell with mostly one peer shows that peer's path, and no change of the line."""
    fastest_bps = max(found.capacity_bps or 0 for found in findings)

    def is_one_peers(found: Finding) -> bool:
        own = keys[slice(*time_ns.searchsorted((found.start_ns, found.end_ns)))]
        return len(own) > 0 and _dominant(own)[1] >= _DOMINANT

    return [
        each
        for each in findings
        if (each.capacity_bps or 0) == fastest_bps or not is_one_peers(each)
    ]


def _assess(
    data: Direction, back: Direction, options: Options, is_down: bool
) -> auto.Evidence | None:
    def judged(data: Direction, back: Direction) -> auto.Evidence | None:
        if len(data.large) < _LEAST_PACKETS:
            return None
        return auto.assess_line(data, back, is_down, options.two_ended, options.explain)

    if len(data.large) < _LEAST_PACKETS:
        return None
    key, share = _dominant(keys := data.packets["pair"][data.large])
    whole = judged(data, back) if share < _ALONE else None
    if whole and len(whole.findings) > 1:
        whole.findings = _without_slow_peers(whole.findings, data.time_ns.take(data.large), keys)
    if share < _DOMINANT:
        return whole
    rest = judged(*(Direction(p.select(d.packets, d.packets["pair"] != key)) for d in (data, back)))
    return (
        rest
        if rest and _is_faster(rest.findings[-1], whole.findings[-1] if whole else None)
        else whole
    )


def read(parts: list[Array], options: Options) -> Pooled:
    """From pieces of what `as_one_conversation` made."""
    readings = Reading(), Reading()
    for packets in parts:
        is_up = packets["flags"] & p.REVERSED != 0
        halves = p.select(packets, ~is_up), p.select(packets, is_up)
        for down, up in directions(*halves, readings):
            # Acks from peers at different distances keep no common order, so what the host sends
            # shows its line only where the capture lies beyond that line.
            is_beyond = len(up) and up.largest_bytes >= LARGE_BYTES and auto.lies_beyond(down, up)
            found = (
                _assess(down, up, options, True),
                is_beyond and _assess(up, down, options, False),
            )
            for reading, evidence in zip(readings, found, strict=True):
                if evidence:
                    reading.take(evidence, options)
    return Pooled(*readings, len(parts) == 1 and not any(each.duplicates for each in readings))
