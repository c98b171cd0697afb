"""Small pairs of many sizes, until the slowest link's line stands out."""

from collections.abc import Iterator

import numpy as np

from nettimer.active.methods.base import Probing
from nettimer.active.plan import MIN_BYTES, Plan
from nettimer.estimators.probe import pair_sizes
from nettimer.estimators.probe.trains import TrainFeatures
from nettimer.models.bursts import Role
from nettimer.units import BIT_NS

_SHORTEST_GAP_NS = 45_000  # at the train rate; the links may be twice as fast
_SIZE_SPAN = 3  # the largest over the smallest
_LOAD = 0.15  # of the trains' rate: pairs then seldom queue behind each other
_MAX_BYTES, _FAST_PATH_NS, _MAX_NS = 2_500_000, 320_000_000, 14_000_000_000
_FIRST_PAIRS, _MIN_PAIRS, _MAX_PAIRS, _GROWTH = 300, 20, 1000, 1.5


def plans(probing: Probing, features: TrainFeatures) -> Iterator[Plan]:
    least = int(
        np.clip(features.rate_bps * _SHORTEST_GAP_NS / BIT_NS, MIN_BYTES, probing.mtu_bytes / 2)
    )
    most, number = min(_SIZE_SPAN * least, probing.mtu_bytes), _FIRST_PAIRS
    max_bytes = min(
        max(_MAX_BYTES, features.rate_bps * _FAST_PATH_NS / BIT_NS), probing.max_bytes / 2
    )
    end_ns = min(probing.elapsed_ns + _MAX_NS, probing.max_time_ns / 2)
    while probing.sent_bytes < max_bytes and probing.elapsed_ns < end_ns:
        room_bytes = min(
            max_bytes - probing.sent_bytes,
            (end_ns - probing.elapsed_ns) * _LOAD * features.rate_bps / BIT_NS,
        )
        count = min(number, _MIN_PAIRS + int(room_bytes / (least + most)))
        shapes = [(2, probing.rng.randint(least, most)) for _ in range(count)]
        yield probing.spaced(
            Role.PAIR,
            shapes,
            _LOAD * features.rate_bps,
        )
        if pair_sizes.is_settled(probing.bursts, features):
            return
        number = min(int(number * _GROWTH), _MAX_PAIRS)
