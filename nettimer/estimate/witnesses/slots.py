"""A line that sends only in its turn (DOCSIS, PON): bunches on a grid, at a steady rate.

A faster LAN then sets the gaps inside each bunch. A sender on a timer makes such a grid too, so
something must show that it was held back.
"""

import numpy as np

from nettimer.estimate.samples import BIT_NS, middle
from nettimer.estimate.stretch import Stretch, queueing
from nettimer.estimate.stretch.bunches import LONGEST_SLOT_NS, SHORTEST_SLOT_NS
from nettimer.estimate.stretch.steady import CLEAR_SHARE
from nettimer.estimate.testimony import EXPLAINS, Silence, Statement, capacity, final

_LEAST_TURNS = 20
_WAIT = 1.15  # times the packet time at the steady rate: such a gap starts a bunch
_OFF, _ON_GRID = 0.05, 0.8  # of a period, and of the time
_LEAST_PACKETS = 1.1  # in a turn: with one, the gaps are also those of a shared link
_SHARED_TURNS = range(3, 17)  # packet times: fewer are a slow slotted line's own gaps
_MOST_OFF_PACKETS, _UNEVEN = 1, 0.1  # a turn holds a whole number of packets, bar a few hiccups
_MOST_OFF_ACKED = 2.5  # the ack for a turn's last packet may wait for the next turn
_ERROR = 0.02


def testify(stretch: Stretch) -> Statement:
    steady, samples = stretch.common_steady, stretch.samples
    if not steady or steady.bulks.share < CLEAR_SHARE:
        return Silence("No rate held for long.")
    is_wait = samples.gap_ns > samples.size_bytes * (_WAIT * BIT_NS / steady.rate_bps)
    firsts = is_wait.nonzero()[0]
    held = steady.support[firsts[1:]] & steady.support[firsts[:-1]]
    if np.count_nonzero(held) < _LEAST_TURNS:
        return Silence("The packets do not come in turns.")
    between_ns = np.diff(samples.time_ns[firsts])[held]
    period_ns = middle(between_ns)
    on_grid_ns = between_ns @ (np.abs(between_ns - period_ns) < _OFF * period_ns)
    if (
        not SHORTEST_SLOT_NS < period_ns < LONGEST_SLOT_NS
        or on_grid_ns < _ON_GRID * between_ns.sum()
    ):
        return Silence("The bunches keep no period.")
    counts = np.diff(samples.total_packets[firsts - 1])[held]
    if np.count_nonzero(counts != middle(counts)) < 2 or counts.mean() < _LEAST_PACKETS:
        return Silence("Every bunch is one size, as a pacing sender's are.")
    most_off = _MOST_OFF_ACKED if stretch.traffic.by_acks else _MOST_OFF_PACKETS
    if np.count_nonzero(np.abs(counts - counts.mean()) > most_off) > _UNEVEN * len(counts):
        return Silence("The bunches differ in size, so other traffic shares the turns.")
    if stretch.waited_ns is not None and middle(stretch.waited_ns[steady.support]) < period_ns:
        return Silence("Most packets went in their first turn, so the line had room.")
    turns = period_ns / stretch.modes[0].gap_ns if stretch.modes else 0
    if round(turns) in _SHARED_TURNS and abs(turns - round(turns)) < 2 * _OFF:
        return Silence("The period is a whole number of gaps, as when flows share a link.")
    if not (why := queueing.of_the_steady_rate(stretch)):
        return Silence("Nothing shows that the period is not the sender's.")
    sentence = f"The line sent every {period_ns / 1e6:.1f} ms, a steady {{rate}}, and {why}."
    return final(capacity(EXPLAINS, steady.rate_bps, _ERROR, steady.span, sentence))
