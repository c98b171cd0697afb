"""The default's estimate over a packet window: only the last samples of a path."""

from dataclasses import replace

import numpy as np

from nettimer.capacity import CapacityEstimate
from nettimer.estimators.pipeline import estimate_capacity
from nettimer.models.traffic import Traffic
from nettimer.packetpair.samples import Samples


def _joined(old: Samples | None, new: Samples) -> Samples:
    if not old or not len(new) or (old.sent_ns is None) != (new.sent_ns is None):
        return new
    if new.time_ns[0] < old.time_ns[-1]:  # the clock stepped back
        return new
    names = ("time_ns", "size_bytes", "packets", "is_contiguous", "is_pair")
    columns = {name: np.append(getattr(old, name), getattr(new, name)) for name in names}
    if old.sent_ns is not None and old.delay_ns is not None and new.delay_ns is not None:
        # Each part's send clock has its own origin; the delay has no reason to jump.
        moved_ns = new.time_ns - (new.delay_ns - new.delay_ns[0] + old.delay_ns[-1])
        columns["sent_ns"] = np.append(old.sent_ns, moved_ns)
    return replace(new, flow=None, peer=None, **columns)  # type: ignore[arg-type]


class RecentSamples:
    def __init__(self, window: int) -> None:
        self._length, self._traffic = window + 1, Traffic()
        self._recent: Samples | None = None

    def add(self, samples: Samples, traffic: Traffic) -> None:
        self._recent = _joined(self._recent, samples)[-self._length :]
        self._traffic = traffic

    def estimate(self, explain: bool) -> CapacityEstimate | None:
        return (
            None
            if self._recent is None
            else estimate_capacity(self._recent, self._traffic, explain)
        )
