"""Packet pairs through the passive mode's window, density and PBF: Lai and Baker 1999.

Reads low when cross traffic comes between most pairs, and high behind batched timestamps.
"""

from collections.abc import Iterator, Sequence

from nettimer.active.methods.base import Estimate, Probing
from nettimer.active.plan import Plan
from nettimer.models.bursts import Burst, Role, intact, samples_of
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.packetpair.window import PacketWindow

WINDOW = 256


def plans(probing: Probing) -> Iterator[Plan]:
    yield probing.gently(Role.PAIR, 2, 2)
    for _ in range(WINDOW // 32):
        yield probing.gently(Role.PAIR, 32, 2)


def estimate(bursts: Sequence[Burst]) -> Estimate:
    window = PacketWindow(WINDOW, use_pbf=True)
    window.add(BandwidthSamples.from_samples(samples_of(intact(bursts, Role.PAIR))))
    found = window.estimate()
    found.notes.append(f"PBF's knee over the last {found.samples} pairs.")
    return Estimate(found)
