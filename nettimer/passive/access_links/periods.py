"""Where to cut a host's packets in time, since a laptop that roams may keep its address.

They are cut at each handover to another router, and between busy periods. Two routers that
alternate by chance, with a pause each time, pass for a handover.
"""

import itertools

import numpy as np

from nettimer.arrays import Array
from nettimer.capture.columns import src_mac

PIECE_PACKETS = 8192
_PIECE_NS, _MAX_PIECES = 20 * 10**9, 12  # one piece is read for so much time, to show a change
_SAMPLE_PACKETS = 512  # a router with a smaller share of the packets tells little
LEAD_NS = 500_000_000  # the host speaks this long before a reply; joining takes over twice as long
_MAX_ROUTERS = 16  # more are routers that share the load
_PAUSE_NS = 500_000_000  # longer than a stall
# A few web pages; each costs a run of the estimators.
_BUSY_PERIOD_PACKETS, _MAX_BUSY_PERIODS = 250, 8


def handovers(packets: Array, rows: Array, is_up: Array) -> Array:
    """The indices into `rows` at which the host is behind another router."""
    step = 1 + len(rows) // _SAMPLE_PACKETS | 1  # odd, since data and acks may alternate
    sampled, none = src_mac(packets, rows[::step][~is_up[::step]]), np.empty(0, np.intp)
    if not 0 < np.count_nonzero(np.diff(sampled[sampled != 0])) < _MAX_ROUTERS:
        return none
    down = rows[~is_up]
    macs = src_mac(packets, down)
    down, macs = down[macs != 0], macs[macs != 0]
    switches = np.diff(macs).nonzero()[0]
    last_ns, first_ns = (packets["time_ns"][down[at]] for at in (switches, switches + 1))
    if len(switches) >= _MAX_ROUTERS or (first_ns - last_ns).min() < 2 * LEAD_NS:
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


def busy_periods(time_ns: Array) -> list[tuple[int, int]]:
    """From when to when, cut at the longest pauses that leave enough packets on each side."""
    gap_ns, cuts = np.diff(time_ns), [0, len(time_ns)]
    pauses = (gap_ns > _PAUSE_NS).nonzero()[0]
    for cut in (pauses[np.argsort(-gap_ns[pauses])] + 1).tolist():
        if (
            len(cuts) <= _MAX_BUSY_PERIODS
            and min(abs(cut - part) for part in cuts) >= _BUSY_PERIOD_PACKETS
        ):
            cuts.append(cut)
    return [
        (int(time_ns[low]), int(time_ns[high - 1]))
        for low, high in itertools.pairwise(sorted(cuts))
    ]
