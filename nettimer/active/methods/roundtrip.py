"""CapProbe on replies, for a far end that runs nothing of ours: Chen and others 2005, 2.2.

Short bulks give several pairs each. Those with the least delay sums go through the density
estimator, and must agree. The bulks fit in a token bucket, so behind one this is the burst rate.
On a line that sends in turns a few gaps say nothing, so long bulks check them, or replace them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nettimer.active.methods.auto.evidence import trains
from nettimer.active.methods.base import (
    PROBE_LOAD,
    Estimate,
    Probing,
    measured,
    unless_sender_limited,
)
from nettimer.active.plan import Burst, Plan, Role, time_ns, whole
from nettimer.estimate import density
from nettimer.estimate.finding import Doubt, Finding
from nettimer.estimate.samples import BIT_NS, HOST_GAP_NS, Array, middle
from nettimer.estimate.witnesses import delaysum

_SHORT, _LONG = 3, 32  # packets in a bulk
_MOST_BPS = 2.4e6  # 200 full packets a second, to a host that did not ask for them
_MOST_BULKS, _ROUND, _BEST = 320, 16, 10
_CHECKS, _CHECK_LOAD = 2, 0.4  # long bulks, which must bear the short ones out
_UNDISTURBED = 0.6  # the quantile of the long bulks: other traffic only slows them
_LONG_ERROR, _AGREEING = 0.04, 0.6  # where a bunch is cut moves a bulk by a packet
_SLOWER = 0.87  # other traffic that takes so much puts several packets into a bulk
_MOST_STRAY = 1.3  # packet times: slots hold a reply for less than one, and other traffic adds up
_USUAL_WAIT = 0.8  # the quantile of the bulks' longest waits: the rest met a host's stall
_MOST_WAIT = 0.35  # of a bulk's time: with under three bunches it has no slope


def _is_bunched(bulks: Sequence[Burst]) -> bool:
    gaps_ns = np.concatenate([np.diff(bulk.received_ns) for bulk in bulks])
    return bool((gaps_ns < HOST_GAP_NS).mean() > 0.15)


def _best_bps(bulks: Sequence[Burst]) -> Array:
    """The rates of the samples with the least delay sums."""
    # The first reply is often slowed by a cold cache, at either end, so it only leads the way.
    start_ns = np.array([bulk.sent_ns[0] for bulk in bulks])
    first_ns, last_ns = (
        np.array([bulk.received_ns[at] for bulk in bulks]) - start_ns for at in (1, -1)
    )
    best = delaysum.least(first_ns, last_ns, _BEST)
    size_bytes = (bulks[0].shot.count - 2) * bulks[0].shot.size_bytes
    rates_bps: Array = size_bytes * BIT_NS / np.maximum(last_ns - first_ns, 1)[best]
    return rates_bps


def _is_clockwork(bulk: Burst, rate_bps: float) -> bool:
    """Whether it came far slower than that rate, yet too evenly for other traffic to be why."""
    since_ns, index = bulk.received_ns - bulk.received_ns[0], np.arange(len(bulk.index))
    strays_ns = np.ptp(since_ns - np.polyval(np.polyfit(index, since_ns, 1), index))
    is_even = strays_ns < _MOST_STRAY * time_ns(bulk.shot.size_bytes, rate_bps)
    return bool(is_even and bulk.rate_bps < _SLOWER * rate_bps)


def _hide_slots(checks: Sequence[Burst], rate_bps: float) -> bool:
    """Whether longer bulks differ from the short ones' rate because they came in bunches."""
    differs = any(abs(check.rate_bps / rate_bps - 1) > _LONG_ERROR for check in checks)
    is_clockwork = any(_is_clockwork(check, rate_bps) for check in checks)
    return differs and (is_clockwork or trains.are_bunched(list(checks)))


def _by_long_bulks(bulks: Sequence[Burst]) -> Estimate:
    """From bunch to bunch. Where a bulk is all one bunch, its gaps are those of a later link."""
    rates_bps = np.array([trains.bunch_to_bunch_bps(bulk) for bulk in bulks])
    rate_bps = middle(rates_bps, _UNDISTURBED)
    agree = rates_bps[np.abs(rates_bps / rate_bps - 1) < _LONG_ERROR]
    wait_ns = middle(np.array([np.diff(bulk.received_ns).max() for bulk in bulks]), _USUAL_WAIT)
    note = f"{len(agree)} of {len(bulks)} long bulks agree from bunch to bunch."
    span_ns = middle(np.array([bulk.dispersion_ns for bulk in bulks]))
    if len(agree) < _AGREEING * len(bulks) or wait_ns > _MOST_WAIT * span_ns:
        size_bits = (len(bulks[0].index) - 1) * bulks[0].shot.size_bytes * BIT_NS
        return Estimate(
            Finding(low_bps=size_bits / (span_ns + wait_ns), doubt=Doubt.BATCHED, notes=[note])
        )
    return Estimate(unless_sender_limited(measured(float(agree.mean()), _LONG_ERROR, note), bulks))


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if len(long := whole(bursts, Role.LONG_TRAIN)) >= 2 * _BEST:
        return _by_long_bulks(long)
    if len(bulks := whole(bursts, Role.TRAIN)) < 2 * _BEST:
        return Estimate()
    rates_bps = _best_bps(bulks)
    if _is_bunched(bulks) or _hide_slots(long, density.densest_bps(rates_bps)):
        return Estimate(Finding(doubt=Doubt.BATCHED))
    rate_bps = density.densest_bps(rates_bps)
    agree = rates_bps[np.abs(rates_bps / rate_bps - 1) < 0.03]
    note = f"{len(agree)} of the {_BEST} least delayed of {len(bulks)} bulks agree."
    found = measured(float(agree.mean()), 0.015 + float(np.ptp(agree)) / rate_bps / 2, note)
    found = unless_sender_limited(found, bulks)
    if found.capacity_bps and len(agree) < 0.7 * _BEST:
        low_bps = float(np.quantile([bulk.rate_bps for bulk in bulks], 0.25))
        found = Finding(low_bps=low_bps, doubt=Doubt.CROSS_TRAFFIC, notes=[note])
    return Estimate(found)


def plans(probing: Probing) -> Iterator[Plan]:
    def bulks(role: Role, count: int, number: int) -> Plan:
        load = 2 * PROBE_LOAD if role is Role.TRAIN else _CHECK_LOAD
        rate_bps = min(load * probing.rough_bps(), _MOST_BPS)
        return probing.spaced(role, [(count, probing.mtu_bytes)] * number, rate_bps)

    yield probing.spaced(Role.TRAIN, [(_SHORT, probing.mtu_bytes)] * 2, _MOST_BPS / 4)
    is_checked = False
    for _ in range(_MOST_BULKS // _ROUND):
        yield bulks(Role.TRAIN, _SHORT, _ROUND)
        if not whole(probing.bursts, Role.TRAIN):
            return
        doubt = estimate(probing.bursts).capacity.doubt
        if doubt in (None, Doubt.CROSS_TRAFFIC) and not is_checked:
            is_checked = True
            yield bulks(Role.LONG_TRAIN, _LONG, _CHECKS)
            doubt = estimate(probing.bursts).capacity.doubt
        if doubt is Doubt.BATCHED:
            yield bulks(Role.LONG_TRAIN, _LONG, 3 * _BEST - _CHECKS * is_checked)
        if doubt not in (Doubt.FEW, Doubt.CROSS_TRAFFIC):
            return
