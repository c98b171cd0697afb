"""Our own method. `stages` choose what to send, each only while the evidence is in doubt.

1. Short trains give a lower bound, and on most paths the capacity too.
2. Long trains replace gaps that were bunched, outrun a multi-gigabit line, and follow a radio.
3. If cross traffic spoilt the gaps, pairs of many sizes show each link as a line.
4. Streams just above the available bandwidth measure it, and empty any token bucket.

`verdict` puts what came back before the witnesses and the arbiter.
"""

from collections.abc import Iterator

from nettimer.active.methods.auto.evidence.trains import read
from nettimer.active.methods.auto.stages import pairs, streams, trains
from nettimer.active.methods.auto.verdict import estimate as estimate
from nettimer.active.methods.base import Probing
from nettimer.active.plan import Plan
from nettimer.capacity import ReasonCode

_FASTEST_RADIO_BPS = 100e6  # a faster one would have bunched the trains
_MOVING = 0.18  # scatter of the trains that only a nearly full path also causes


def plans(probing: Probing) -> Iterator[Plan]:
    yield from trains.short(probing)
    yield from trains.long(probing)
    if (seen := read(probing.bursts)) and seen.is_wavering:
        yield from trains.following(probing)
    found = estimate(probing.bursts).capacity
    if not (seen := read(probing.bursts)) or found.varies:
        return
    if seen.is_outrun and not (seen.told or seen.is_bunched or seen.is_wavering):
        yield from pairs.plans(probing, seen)
        found = estimate(probing.bursts).capacity
    yield from streams.plans(probing, seen, found.capacity_bps)
    found = estimate(probing.bursts).capacity
    is_moving = found.reason_code is ReasonCode.UNSTEADY or seen.scatter > _MOVING
    is_suspect = seen.is_slotted or (is_moving and seen.rate_bps < _FASTEST_RADIO_BPS)
    if not found.capacity_bps and is_suspect and not seen.is_wavering:
        yield from trains.following(probing)
