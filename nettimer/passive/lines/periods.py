"""Where to cut a line's packets in time: a laptop that roams keeps its address.

A stay is its time behind one router. An episode is a burst of use between pauses. Two routers that
take turns by chance, with a pause at each turn, pass for a move.
"""

import itertools

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p

PIECE_PACKETS = 8192
_PIECE_NS, _MAX_PIECES = 20 * 10**9, 12  # a move shows within one piece for so much time
_GLANCE_PACKETS = 512  # a stay with a smaller share of the packets tells little
LEAD_NS = 500_000_000  # the host speaks this long before a reply; joining takes over twice as long
_MAX_STAYS = 16  # more are routers that share the load
_PAUSE_NS = 500_000_000  # longer than a stall
_EPISODE_PACKETS, _MAX_EPISODES = 250, 8  # a few pages; and each costs a judgment


def routers(packets: Array, rows: Array) -> Array:
    """The network card that sent each of the rows; 0 where the capture does not say."""
    cards: Array = packets["sent_ns"][rows] * (packets["flags"][rows] & p.HAS_SENT == 0)
    return cards


def moves(packets: Array, rows: Array, is_up: Array) -> Array:
    """The places in `rows` at which another router's stay begins."""
    step = 1 + len(rows) // _GLANCE_PACKETS | 1  # odd, since data and acks may alternate
    glance, none = routers(packets, rows[::step][~is_up[::step]]), np.empty(0, np.intp)
    if not 0 < np.count_nonzero(np.diff(glance[glance != 0])) < _MAX_STAYS:
        return none
    down = rows[~is_up]
    cards = routers(packets, down)
    down, cards = down[cards != 0], cards[cards != 0]
    turns = np.diff(cards).nonzero()[0]
    last_ns, first_ns = (packets["time_ns"][down[each]] for each in (turns, turns + 1))
    if len(turns) >= _MAX_STAYS or (first_ns - last_ns).min() < 2 * LEAD_NS:
        return none
    cuts: Array = np.maximum.accumulate(packets["time_ns"][rows]).searchsorted(first_ns - LEAD_NS)
    return cuts


def pieces(time_ns: Array, rows: Array) -> list[slice]:
    """The parts of the rows that are worth reading: the busiest, and some to the last in time."""
    starts = np.arange(len(rows) % PIECE_PACKETS, len(rows), PIECE_PACKETS)
    if len(starts) < 2:
        return [slice(None)]
    end_ns = time_ns[rows[starts + PIECE_PACKETS - 1]]
    busiest = (end_ns - time_ns[rows[starts]])[:-1].argmin()
    count = int(np.clip((end_ns[-1] - time_ns[rows[0]]) // _PIECE_NS, 0, _MAX_PIECES))
    spread = end_ns.searchsorted(np.linspace(time_ns[rows[0]], end_ns[-1], count, endpoint=False))
    chosen = starts[np.unique([busiest, *spread.clip(max=len(starts) - 1), len(starts) - 1])]
    # The rows left over at the start belong to the first piece.
    return [
        slice(start * (start >= PIECE_PACKETS or not count), start + PIECE_PACKETS)
        for start in chosen.tolist()
    ]


def episodes(time_ns: Array) -> list[tuple[int, int]]:
    """From when to when, cut at the longest pauses that leave enough packets on each side."""
    gap_ns, cuts = np.diff(time_ns), [0, len(time_ns)]
    pauses = (gap_ns > _PAUSE_NS).nonzero()[0]
    for cut in (pauses[np.argsort(-gap_ns[pauses])] + 1).tolist():
        if len(cuts) <= _MAX_EPISODES and min(abs(cut - each) for each in cuts) >= _EPISODE_PACKETS:
            cuts.append(cut)
    return [
        (int(time_ns[low]), int(time_ns[high - 1]))
        for low, high in itertools.pairwise(sorted(cuts))
    ]
