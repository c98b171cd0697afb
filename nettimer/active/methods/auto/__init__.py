"""Our own method: each stage runs only as long as its evidence is in doubt.

1. Short trains give a lower bound, and on most paths the capacity too.
2. If cross traffic spoilt their gaps, pairs of many sizes show each link as a line.
3. Streams just above the available bandwidth measure it, and empty any token bucket.

A bucket deeper than the longest stream, about a megabyte, is missed.
"""

from collections.abc import Iterator, Sequence

from nettimer.active.methods.auto import bucket, sizes, streams, trains
from nettimer.active.methods.base import Estimate, Probing, measured
from nettimer.active.plan import Burst, Plan
from nettimer.estimate.finding import Doubt, Finding
from nettimer.units import human_rate

_FAST_SENDER = 1.15  # trains must leave this much faster than they arrive
_GUESS = 2  # capacity over train rate, where cross traffic hid the capacity


def _capacity(bursts: Sequence[Burst], seen: trains.Trains) -> Finding:
    if seen.sent_bps < _FAST_SENDER * seen.rate_bps:
        note = "Trains arrived as fast as this host can send them."
        return Finding(low_bps=min(seen.rate_bps, seen.sent_bps), doubt=Doubt.PACED, notes=[note])
    if seen.mode:
        note = f"{seen.mode.share:.0%} of the gaps in trains agree, and hardly any is shorter."
        return measured(seen.mode.rate_bps, max(0.015, 3 * seen.mode.error), note)
    if seen.is_bunched:
        return measured(
            seen.rate_bps,
            0.02 + 2 * seen.error,
            "Packets came in bunches, so long trains replace gaps.",
        )
    return sizes.capacity(bursts, seen)


def _from_train_rate(found: Finding, seen: trains.Trains, available_bps: float) -> Finding:
    """Undo the cross traffic in a train's rate: Dovrolis and others 2004, equation 11."""
    rate_bps = seen.rate_bps * (seen.sent_bps - available_bps) / (seen.sent_bps - seen.rate_bps)
    rate_bps, load = max(rate_bps, seen.rate_bps), 1 - min(1, available_bps / rate_bps)
    if load > 0.42:
        return Finding(low_bps=seen.rate_bps, doubt=Doubt.BATCHED, notes=found.notes)
    found = measured(rate_bps, 0.02 + 2 * seen.error, found.notes[0])
    found.high_bps = rate_bps * (1.02 + 2 * seen.error + load**2 * 3)  # other links may be as busy
    return found


def estimate(bursts: Sequence[Burst]) -> Estimate:
    if not (seen := trains.read(bursts)):
        return Estimate()
    if shaped := bucket.estimate(bursts, seen):
        return shaped
    found = Estimate(_capacity(bursts, seen))
    found.capacity.notes.append(f"Trains arrived at {human_rate(seen.rate_bps)}.")
    if found.capacity.doubt is Doubt.PACED:
        return found
    found.peak_bps = seen.peak_bps
    capacity_bps = found.capacity.capacity_bps or _GUESS * seen.rate_bps
    if not (spare := streams.available(bursts, capacity_bps)):
        return found
    spare_bps, margin_bps = spare
    if seen.is_bunched:
        found.capacity = _from_train_rate(found.capacity, seen, min(spare_bps, seen.rate_bps))
    elif (
        not seen.mode
        and spare_bps > (0.93 + 2 * seen.error) * seen.rate_bps
        and capacity_bps > 1.6 * seen.rate_bps
    ):
        # Behind ordinary cross traffic a fast train gets more than a slow stream does.
        note = "Trains got no more than streams did, so pairs may show a later link."
        found.capacity = Finding(low_bps=seen.rate_bps, doubt=Doubt.CROSS_TRAFFIC, notes=[note])
    elif seen.mode and (slowest_bps := streams.unexplained_bps(bursts, capacity_bps, spare_bps)):
        note = "Long streams were slowed more than a link of the trains' rate would slow them."
        found.capacity = Finding(low_bps=0.8 * slowest_bps, doubt=Doubt.UNSTEADY, notes=[note])
    return found.set_available(spare_bps, margin_bps)


def plans(probing: Probing) -> Iterator[Plan]:
    yield from trains.plans(probing)
    if not (seen := trains.read(probing.bursts)):
        return
    if seen.sent_bps > _FAST_SENDER * seen.rate_bps and not seen.mode and not seen.is_bunched:
        yield from sizes.plans(probing, seen)
    found = _capacity(probing.bursts, seen)
    yield from streams.plans(
        probing, seen, found.capacity_bps or _GUESS * seen.rate_bps, found.doubt is Doubt.PACED
    )
