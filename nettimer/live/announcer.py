"""Decide which updates of a path or a line are news."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from nettimer.result import Change, Event, LivePath

_REPEAT_NS = 2_000_000_000
_WORTH_TELLING_PACKETS = 20
_MAX_PATHS = 4096
_RISEN = 1.5  # a lower bound creeps up all the time, which is no news
_MOVED = 0.02


@dataclass
class _Told:
    path: LivePath
    at_ns: int
    changed_ns: int = 0
    changed_to_bps: int = 0


def _is_news(old: LivePath, new: LivePath) -> bool:
    before_bps, now_bps = old.path.capacity_bps or 0, new.path.capacity_bps or 0
    same_kind = (old.path.verdict, old.provisional, old.path.method) == (
        new.path.verdict,
        new.provisional,
        new.path.method,
    )
    return not same_kind or abs(now_bps - before_bps) > _MOVED * before_bps


class Announcer:
    def __init__(self) -> None:
        self._told: dict[tuple[str, str, str], _Told] = {}

    def forget(self, interface: str) -> None:
        self._told = {key: told for key, told in self._told.items() if key[0] != interface}

    @staticmethod
    def link_changes(live: LivePath, untold: list[Change]) -> Iterator[Event]:
        """Empties `untold`."""
        while untold:
            change = untold.pop(0)
            yield Event(
                "link_change", change.time_ns, live.interface,
                direction=live.direction, change=change, link=live.link,
            )  # fmt: skip

    def link_events(self, live: LivePath) -> Iterator[Event]:
        key, wall_ns = (live.interface, live.direction, ""), time.time_ns()
        told, path = self._told.get(key), live.path
        if not (path.samples or path.capacity_bps):
            return
        before = told.path.path if told else None
        has_risen = (
            before
            and not path.capacity_bps
            and (path.low_bps or 0) > _RISEN * (before.low_bps or 0)
        )
        if not told or has_risen or _is_news(told.path, live):
            self._told[key] = _Told(live, time.monotonic_ns())
            yield Event(
                "link", wall_ns, live.interface, None, live.direction, live.provisional,
                wall_ns - live.age_ns, link=live.link,
            )  # fmt: skip

    def events(self, live: LivePath, is_last: bool = False) -> Iterator[Event]:
        path, now_ns = live.path, time.monotonic_ns()
        if path.packets < _WORTH_TELLING_PACKETS and not path.capacity_bps:
            return
        told = self._told.pop(key := (live.interface, path.src, path.dst), None)
        is_due = (
            told is None
            or _is_news(told.path, live)
            or (path != told.path.path and (is_last or now_ns > told.at_ns + _REPEAT_NS))
        )
        self._told[key] = told = told or _Told(live, now_ns)
        if len(self._told) > _MAX_PATHS:
            del self._told[next(iter(self._told))]
        for change in path.changes:
            # A change's time is refined as more samples arrive, which does not make it another.
            if (
                change.time_ns > told.changed_ns
                and abs(change.to_bps / (told.changed_to_bps or 1) - 1) > 0.05
            ):
                told.changed_to_bps = change.to_bps
                yield Event(
                    "change", change.time_ns, live.interface, path, live.direction, change=change
                )
            told.changed_ns = max(told.changed_ns, change.time_ns)
        if is_due:
            told.path, told.at_ns = live, now_ns
            wall_ns = time.time_ns()
            yield Event(
                "estimate",
                wall_ns,
                live.interface,
                path,
                live.direction,
                live.provisional,
                wall_ns - live.age_ns,
            )
