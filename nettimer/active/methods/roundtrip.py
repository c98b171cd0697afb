"""CapProbe on replies, for a far end that runs nothing of ours: Chen and others 2005, 2.2.

Short bulks give several pairs each. Those with the minimum delay sums go through the kernel
density, and must agree. The bulks fit in a token bucket, so behind one this is the burst rate. On a
slotted link a few gaps say nothing, so long bulks check them, or replace them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nettimer.active.methods import capprobe
from nettimer.active.methods.base import (
    PROBE_LOAD,
    Estimate,
    Probing,
    measured,
    unless_sender_limited,
)
from nettimer.active.plan import Plan
from nettimer.arrays import Array, quantile
from nettimer.capacity import CapacityEstimate, ReasonCode
from nettimer.estimators.probe import trains
from nettimer.models.bursts import Burst, Role, intact, time_ns
from nettimer.models.thresholds import HOST_GAP_NS
from nettimer.notes import Note, NoteCode
from nettimer.packetpair import kde
from nettimer.units import BIT_NS

_SHORT, _LONG = 3, 32  # packets in a bulk
_MAX_BPS = 2.4e6  # 200 full packets a second, to a host that did not ask for them
_MAX_BULKS, _ROUND, _BEST = 320, 16, 10
_CHECKS, _CHECK_LOAD = 2, 0.4  # long bulks, which must bear the short ones out
_UNDISTURBED = 0.6  # the quantile of the long bulks: cross traffic only slows them
_LONG_ERROR, _AGREEING = 0.04, 0.6  # where an aggregate is cut moves a bulk by a packet
_SLOWER = 0.87  # cross traffic that takes so much puts several packets into a bulk
_MAX_STRAY = 1.3  # packet times: slots hold a reply for less than one, and cross traffic adds up
_USUAL_WAIT = 0.8  # the quantile of the bulks' longest waits: the rest met a host's stall
_MAX_SLOTS = 8  # in a gap: with more, one slot is little of it
_SLOTTED_BULKS, _MAX_PERIODS = 48, 4000  # enough to show a clock, at a bounded cost
_IN_STEP = 0.7  # 1 if all replies share a phase; thirty random ones reach about 0.55 at some period
_MAX_WAIT = 0.35  # of a bulk's time: with under three aggregates it has no slope


def _is_coalesced(bulks: Sequence[Burst]) -> bool:
    gaps_ns = np.concatenate([np.diff(bulk.received_ns) for bulk in bulks])
    return bool((gaps_ns < HOST_GAP_NS).mean() > 0.15)


def _best_bps(bulks: Sequence[Burst]) -> Array:
    """The rates of the samples with the least delay sums."""
    # The first reply is often slowed by a cold cache, at either end, so it only leads the way.
    start_ns = np.array([bulk.sent_ns[0] for bulk in bulks])
    first_ns, last_ns = (
        np.array([bulk.received_ns[at] for bulk in bulks]) - start_ns for at in (1, -1)
    )
    best = capprobe.best_pairs(first_ns, last_ns, _BEST)
    size_bytes = (bulks[0].spec.count - 2) * bulks[0].spec.size_bytes
    rates_bps: Array = size_bytes * BIT_NS / np.maximum(last_ns - first_ns, 1)[best]
    return rates_bps


def _is_evenly_slow(bulk: Burst, rate_bps: float) -> bool:
    """Whether it came far slower than that rate, yet too evenly for cross traffic to be why."""
    since_ns, index = bulk.received_ns - bulk.received_ns[0], np.arange(len(bulk.index))
    strays_ns = np.ptp(since_ns - np.polyval(np.polyfit(index, since_ns, 1), index))
    is_even = strays_ns < _MAX_STRAY * time_ns(bulk.spec.size_bytes, rate_bps)
    return bool(is_even and bulk.rate_bps < _SLOWER * rate_bps)


def _hide_slots(checks: Sequence[Burst], short: Sequence[Burst], rate_bps: float) -> bool:
    """Whether longer bulks differ from the short ones' rate because they came in aggregates."""
    if checks and all(abs(check.rate_bps / rate_bps - 1) <= _LONG_ERROR for check in checks):
        return False
    return (
        any(_is_evenly_slow(check, rate_bps) for check in checks)
        or (bool(checks) and trains.are_aggregated(list(checks)))
        or _keep_to_slots(short[:_SLOTTED_BULKS], rate_bps)
    )


def _keep_to_slots(bulks: Sequence[Burst], rate_bps: float) -> bool:
    """Whether replies come only at the ticks of one clock, which then sets their gaps."""
    gap_ns = time_ns(bulks[0].spec.size_bytes, rate_bps)
    sent_ns, received_ns = np.array([(bulk.sent_ns[-1], bulk.received_ns[-1]) for bulk in bulks]).T
    # Near enough that, over the whole run, one of them keeps in step with any such clock.
    count = min(_MAX_PERIODS, 2 + int(16 * _LONG_ERROR * np.ptp(received_ns) / gap_ns * _MAX_SLOTS))
    near = np.linspace(1 - _LONG_ERROR, 1 + _LONG_ERROR, count)
    for slots in range(1, _MAX_SLOTS + 1):
        phases = 2j * np.pi * slots / gap_ns * near[:, None]
        received_phase, sent_phase = (
            np.abs(np.exp(phases * (ns - ns[0])).mean(axis=1)) for ns in (received_ns, sent_ns)
        )
        if (received_phase - sent_phase).max() > _IN_STEP:
            return True
    return False


def _by_long_bulks(bulks: Sequence[Burst]) -> Estimate:
    """Over whole aggregates. Where a bulk is all one aggregate, its gaps are a later link's."""
    rates_bps = np.array([trains.whole_aggregates_bps(bulk) for bulk in bulks])
    rate_bps = quantile(rates_bps, _UNDISTURBED)
    agree = rates_bps[np.abs(rates_bps / rate_bps - 1) < _LONG_ERROR]
    wait_ns = quantile(np.array([np.diff(bulk.received_ns).max() for bulk in bulks]), _USUAL_WAIT)
    note = Note(NoteCode.LONG_BULKS, agreeing=len(agree), bulks=len(bulks))
    span_ns = quantile(np.array([bulk.dispersion_ns for bulk in bulks]))
    if len(agree) < _AGREEING * len(bulks) or wait_ns > _MAX_WAIT * span_ns:
        size_bits = (min(len(bulk.index) for bulk in bulks) - 1) * bulks[0].spec.size_bytes * BIT_NS
        return Estimate(
            CapacityEstimate(
                low_bps=size_bits / (span_ns + wait_ns),
                reason_code=ReasonCode.BATCHED,
                notes=[note],
            )
        )
    return Estimate(unless_sender_limited(measured(float(agree.mean()), _LONG_ERROR, note), bulks))


def _long_bulks(bursts: Sequence[Burst]) -> Iterator[Burst]:
    """Each up to its first loss: a slow link's queue does not hold a whole one."""
    for bulk in bursts:
        count = int(np.count_nonzero(bulk.index == np.arange(len(bulk.index))))
        if bulk.spec.role is Role.LONG_TRAIN and 3 * count > _LONG and not bulk.is_spoiled:
            kept = {
                name: getattr(bulk, name)[:count] for name in ("index", "sent_ns", "received_ns")
            }
            if (bulk := replace(bulk, **kept)).dispersion_ns > 0:
                yield bulk


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if len(long := list(_long_bulks(bursts))) >= 2 * _BEST:
        return _by_long_bulks(long)
    if len(bulks := intact(bursts, Role.TRAIN)) < 2 * _BEST:
        return Estimate()
    rates_bps = _best_bps(bulks)
    rate_bps = kde.mode_bps(rates_bps)
    if _is_coalesced(bulks) or _hide_slots(long, bulks, rate_bps):
        return Estimate(CapacityEstimate(reason_code=ReasonCode.BATCHED))
    agree = rates_bps[np.abs(rates_bps / rate_bps - 1) < 0.03]
    note = Note(NoteCode.LEAST_DELAYED_BULKS, agreeing=len(agree), best=_BEST, bulks=len(bulks))
    capacity = measured(float(agree.mean()), 0.015 + float(np.ptp(agree)) / rate_bps / 2, note)
    capacity = unless_sender_limited(capacity, bulks)
    if capacity.capacity_bps and len(agree) < 0.7 * _BEST:
        low_bps = float(np.quantile([bulk.rate_bps for bulk in bulks], 0.25))
        capacity = CapacityEstimate(
            low_bps=low_bps, reason_code=ReasonCode.CROSS_TRAFFIC, notes=[note]
        )
    return Estimate(capacity)


def plans(probing: Probing) -> Iterator[Plan]:
    def bulks(role: Role, count: int, number: int) -> Plan:
        load = 2 * PROBE_LOAD if role is Role.TRAIN else _CHECK_LOAD
        rate_bps = min(load * probing.rough_bps(), _MAX_BPS)
        return probing.spaced(role, [(count, probing.mtu_bytes)] * number, rate_bps)

    yield probing.spaced(Role.TRAIN, [(_SHORT, probing.mtu_bytes)] * 2, _MAX_BPS / 4)
    is_checked = False
    for _ in range(_MAX_BULKS // _ROUND):
        yield bulks(Role.TRAIN, _SHORT, _ROUND)
        if not intact(probing.bursts, Role.TRAIN):
            return
        reason_code = estimate(probing.bursts).capacity.reason_code
        if reason_code is not ReasonCode.FEW_SAMPLES and not is_checked:
            is_checked = True
            yield bulks(Role.LONG_TRAIN, _LONG, _CHECKS)
            reason_code = estimate(probing.bursts).capacity.reason_code
        if reason_code is ReasonCode.BATCHED:
            fitting = min(
                (len(burst.index) for burst in _long_bulks(probing.bursts)), default=_LONG
            )
            yield bulks(Role.LONG_TRAIN, fitting, 3 * _BEST - _CHECKS)
        if reason_code not in (ReasonCode.FEW_SAMPLES, ReasonCode.CROSS_TRAFFIC):
            return
