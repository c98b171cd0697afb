"""`auto` over a packet window, and gradually. It is too dear to run after every sample."""

from dataclasses import replace
from functools import partial

import numpy as np

from nettimer.estimate import history
from nettimer.estimate.arbiter import judge
from nettimer.estimate.finding import Finding
from nettimer.estimate.samples import Samples, Traffic

_EVERY = 16  # samples between estimates
_LOOKBACK = 2048  # samples, when no window is given


def _joined(old: Samples | None, new: Samples) -> Samples:
    if not old or not len(new) or (old.sent_ns is None) != (new.sent_ns is None):
        return new
    if new.time_ns[0] < old.time_ns[-1]:  # the clock stepped back
        return new
    names = ("time_ns", "size_bytes", "packets", "linked", "even")
    columns = {name: np.append(getattr(old, name), getattr(new, name)) for name in names}
    if old.sent_ns is not None and old.delay_ns is not None and new.delay_ns is not None:
        # Each stretch's send clock has its own origin; the delay has no reason to jump.
        moved_ns = new.time_ns - (new.delay_ns - new.delay_ns[0] + old.delay_ns[-1])
        columns["sent_ns"] = np.append(old.sent_ns, moved_ns)
    return replace(new, flow=None, **columns)  # type: ignore[arg-type]


class Follower:
    def __init__(self, window: int | None) -> None:
        self._window, self._length = window, (window or _LOOKBACK) + 1
        self._recent: Samples | None = None
        self._traffic, self._held = Traffic(), Finding()

    def add(self, samples: Samples, traffic: Traffic) -> None:
        self._recent = _joined(self._recent, samples)[-self._length :]
        self._traffic = traffic

    def estimate(self) -> Finding | None:
        return None if self._recent is None else self._judge(self._recent)

    def _judge(self, samples: Samples) -> Finding:
        if self._window:
            return judge(samples, self._traffic)
        past = history.History()
        for found in history.split(samples, partial(judge, traffic=self._traffic)):
            past.add(found)
        return past.latest()

    def follow(self, samples: Samples, traffic: Traffic) -> list[Finding]:
        """The estimate after each sample. A capacity stands until the path outruns it."""
        joined, series, due = _joined(self._recent, samples), [], 0
        self.add(samples, traffic)
        for stop in range(len(joined) - len(samples) + 1, len(joined) + 1):
            if stop >= due or stop == len(joined):
                found = self._judge(joined[max(0, stop - self._length) : stop])
                if found.capacity_bps or (found.low_bps or 0) >= (self._held.high_bps or 0):
                    self._held = found
                due = stop + min(_EVERY, stop // _EVERY, self._length // 4)
            series.append(self._held)
        return series
