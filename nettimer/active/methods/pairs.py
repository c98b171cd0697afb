"""RBPP on probe pairs, through the packet window and PBF: Lai and Baker 1999.

Reads low when cross traffic comes between most pairs, and high under interrupt coalescing.
"""

from collections.abc import Iterator, Sequence

from nettimer.active.methods.base import Estimate, Probing
from nettimer.active.plan import Plan
from nettimer.models.bursts import Burst, Role, intact, samples_of
from nettimer.notes import Note, NoteCode
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.packetpair.window import PacketWindow

WINDOW = 256


def plans(probing: Probing) -> Iterator[Plan]:
    yield probing.at_low_load(Role.PAIR, 2, 2)
    for _ in range(WINDOW // 32):
        yield probing.at_low_load(Role.PAIR, 32, 2)


def estimate(bursts: Sequence[Burst]) -> Estimate:
    window = PacketWindow(WINDOW, use_pbf=True)
    window.add(BandwidthSamples.from_samples(samples_of(intact(bursts, Role.PAIR))))
    capacity = window.estimate()
    capacity.notes.append(Note(NoteCode.PROBE_PAIRS, pairs=capacity.samples))
    return Estimate(capacity)
