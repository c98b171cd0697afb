"""Capacity and available bandwidth from one regression: Kang, Liu, Dai and Loguinov 2004, IV.

Pairs sent x apart arrive on average y = size / C + u x apart, while x is short enough for them to
queue together. Exact for one congested link; with more, C reads low (section V).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nettimer.active import regression
from nettimer.active.methods.base import (
    PROBE_LOAD,
    Estimate,
    Probing,
    measured,
    unless_sender_limited,
)
from nettimer.active.plan import Plan
from nettimer.arrays import quantile
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.models.bursts import Burst, BurstSpec, Role, intact, time_ns
from nettimer.notes import Note, NoteCode
from nettimer.units import BIT_NS

PAIRS = 2000
_ROUND = 200


def poisson_pairs(probing: Probing, gaps_ns: Sequence[int], rate_bps: float) -> Plan:
    """Exponential intervals, so that the pairs see the time average of the cross traffic."""
    mean_ns = max(time_ns(2 * probing.mtu_bytes, PROBE_LOAD * rate_bps), 1_000_000)
    # The second packet leaves the link before the next pair reaches it.
    clear_ns = time_ns(2 * probing.mtu_bytes, rate_bps)
    return [
        BurstSpec(
            Role.SPACED_PAIR,
            2,
            probing.mtu_bytes,
            gap_ns,
            clear_ns + round(probing.rng.expovariate(1 / mean_ns)),
        )
        for gap_ns in gaps_ns
    ]


def plans(probing: Probing) -> Iterator[Plan]:
    yield probing.at_low_load(Role.PAIR, 2, 2)
    yield probing.at_low_load(Role.PAIR, 20, 2)
    if not (pairs := intact(probing.bursts, Role.PAIR)):
        return
    rate_bps = quantile(np.array([pair.rate_bps for pair in pairs]), 0.7)
    packet_ns = time_ns(probing.mtu_bytes, rate_bps)
    for _ in range(PAIRS // _ROUND):
        yield poisson_pairs(
            probing, [packet_ns // 4, packet_ns * 19 // 20] * (_ROUND // 2), rate_bps
        )


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if len(pairs := intact(bursts, Role.SPACED_PAIR)) < 20:
        return Estimate()
    sent_ns = np.array([pair.sent_ns[1] - pair.sent_ns[0] for pair in pairs])
    if not np.ptp(sent_ns):
        return Estimate(CapacityEstimate(reason_code=ReasonCode.NEVER_QUEUED))
    fit = regression.least_squares(
        np.array([pair.dispersion_ns for pair in pairs]), sent_ns, robust=True
    )
    packet_ns, load = map(float, fit.params)
    if packet_ns <= 2 * fit.margin(1, 0):
        return Estimate(CapacityEstimate(reason_code=ReasonCode.CROSS_TRAFFIC))
    capacity_bps = pairs[0].spec.size_bytes * BIT_NS / packet_ns  # equation 27
    note = Note(NoteCode.KANG, pairs=len(pairs), cross_share=max(0, load))
    capacity = measured(capacity_bps, fit.margin(1, 0) / (packet_ns - fit.margin(1, 0)), note)
    closest = [
        pair
        for pair in pairs
        if pair.spec.gap_ns == min(pairs[0].spec.gap_ns, pairs[1].spec.gap_ns)
    ]
    if not (capacity := unless_sender_limited(capacity, closest)).capacity_bps:
        return Estimate(capacity)
    available_bps = capacity_bps * (1 - load)  # equation 29
    return Estimate(capacity).set_available(
        available_bps, fit.margin(available_bps / packet_ns, capacity_bps)
    )
