"""One figure for each host and direction of each group, and each group's waiting.

Rows merge only by sums and by taking the best, so their order cannot matter. Past a limit, the
hosts with the lowest hashes stand for all; the waiting stays exact.
"""

from collections import defaultdict

import numpy as np

from nettimer.arrays import Array
from nettimer.flows import groups
from nettimer.population import groupings, spread
from nettimer.population.groupings import Grouping
from nettimer.population.members import FIGURE, MEASURED, Members, Wait
from nettimer.result import PARTS, Group

MAX_FIGURES = 500_000  # 17 MB
LONGEST = 5
_SLOTS_A_HOST = 15  # a quarter of all: most hosts begin paths in only a few
_MIN_PENDING = 50_000  # rows, so that small files are not merged one by one


def _firsts(*columns: Array) -> Array:
    """Where each run of equal rows starts."""
    return np.flatnonzero(np.any([groups.firsts(column) for column in columns], axis=0))


def _best(figures: Array) -> Array:
    """Each host's best-founded capacity, or else its highest bound; and its worst delay."""
    ranks = [-figures[name].astype(np.int64) for name in ("kind", "rate_bps", "samples", "verdict")]
    figures = figures[np.lexsort((*ranks, figures["is_up"], figures["host"], figures["group"]))]
    firsts = _firsts(figures["group"], figures["host"], figures["is_up"])
    best: Array = figures[firsts]
    for name in ("delay", "has_data"):
        best[name] = np.maximum.reduceat(figures[name], firsts)
    return best


def _longest(waiters: list[Wait]) -> list[Wait]:
    by_host = dict[str, Wait]()
    for wait in sorted(waiters):
        by_host.setdefault(wait.host, wait)
        if len(by_host) == LONGEST:
            break
    return list(by_host.values())


class Table:
    def __init__(self, grouping: Grouping) -> None:
        self._grouping, self._halvings = grouping, 0
        self._figures, self._pending = [np.empty(0, FIGURE)], 0  # rows added since the last merge
        # A row holds a group's key, its count of transfers, and their time by cause.
        self._waits = [np.empty((0, 2 + len(PARTS)), np.int64)]
        self._waiters = defaultdict[int, list[Wait]](list)

    def add(self, members: Members) -> None:
        keys = self._grouping.keys(members)
        if not (is_kept := keys != groupings.NO_GROUP).any():
            return
        figures = members.figures.copy()
        figures["group"] = keys
        if self._grouping.is_by_time:
            has_changed = (members.then_bps > 0) & (figures["verdict"] == MEASURED)
            figures["rate_bps"][has_changed] = members.then_bps[has_changed]
        self._figures.append(figures[is_kept])
        self._pending += len(self._figures[-1])
        own, which = np.unique(keys, return_inverse=True)
        waits = np.zeros((len(own), 2 + len(PARTS)), np.int64)
        waits[:, 0], waits[:, 1] = own, np.bincount(which[members.waits], minlength=len(own))
        np.add.at(waits[:, 2:], which[members.waits], members.spent_ns)
        self._waits.append(waits[own != groupings.NO_GROUP])
        if self._grouping.has_longest:
            for key, waiter in zip(keys[members.waits].tolist(), members.waiters, strict=True):
                if waiter.minus_ns:
                    self._waiters[key].append(waiter)
        if self._pending > max(_MIN_PENDING, len(self._figures[0])):
            self._merge()

    def _sample(self, figures: Array) -> Array:
        def rows() -> int:
            # Slots may yet merge, so the sample must not depend on how many there are now.
            if isinstance(self._grouping, groupings.TimeSlots):
                return len(np.unique(figures["host"])) * _SLOTS_A_HOST
            return len(figures)

        while True:
            figures = figures[figures["host"] <= np.uint64(2**64 - 1 >> self._halvings)]
            if rows() <= MAX_FIGURES:
                return figures
            self._halvings += 1

    def _merge(self) -> None:
        waits, figures = np.concatenate(self._waits), np.concatenate(self._figures)
        if not len(waits):
            return
        self._grouping.widen_for(waits[:, 0])
        widened = self._grouping.widened
        figures["group"], waits[:, 0] = widened(figures["group"]), widened(waits[:, 0])
        waits = waits[waits[:, 0].argsort()]
        sums = np.add.reduceat(waits, firsts := _firsts(waits[:, 0]))
        sums[:, 0] = waits[firsts, 0]
        self._waits, self._figures, self._pending = [sums], [self._sample(_best(figures))], 0
        waiters = defaultdict[int, list[Wait]](list)
        keys = widened(np.array(list(self._waiters), np.int64)).tolist()
        for key, own in zip(keys, self._waiters.values(), strict=True):
            waiters[key] = _longest(waiters[key] + own)
        self._waiters = waiters

    def _group(self, key: int, transfers: int, spent_ns: list[int], figures: Array) -> Group:
        parts = sorted(zip(PARTS, spent_ns, strict=True), key=lambda part: -part[1])
        down, up = (
            spread.summarize(figures, is_up, 1 << self._halvings) for is_up in (False, True)
        )
        return Group(
            key=self._grouping.label(key),
            hosts=len(_firsts(figures["host"])) << self._halvings,
            down=down,
            up=up,
            transfers=transfers,
            waited_ns=sum(spent_ns),
            spent_ns={part: time_ns for part, time_ns in parts if time_ns},
            longest=[wait.to_waiter() for wait in self._waiters.get(key, ())],
            start_ns=key if isinstance(self._grouping, groupings.TimeSlots) else None,
            sampled_share=0.5**self._halvings if self._halvings else None,
        )

    def groups(self) -> list[Group]:
        """In the order of their keys."""
        self._merge()
        (figures,), (waits,) = self._figures, self._waits
        if not len(waits) and isinstance(self._grouping, groupings.Whole):
            waits = np.zeros((1, waits.shape[1]), np.int64)
        parts = np.split(figures, figures["group"].searchsorted(waits[:, 0]))[1:]
        return [
            self._group(key, transfers, spent_ns, own)
            for (key, transfers, *spent_ns), own in zip(waits.tolist(), parts, strict=True)
        ]
