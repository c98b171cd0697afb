"""Decide which updates of a path or an access link are worth an event."""

from collections.abc import Iterator
from dataclasses import dataclass

from nettimer.passive.incremental.now import Now
from nettimer.result import Change, Event, LivePath
from nettimer.tracking.comparison import is_same_rate

_REPEAT_NS = 2_000_000_000
_MIN_PACKETS = 20
_MAX_PATHS = 4096
_RISEN = 1.5  # a lower bound creeps up all the time, which is not worth an event
_MOVED = 0.02


@dataclass
class _Announced:
    path: LivePath
    at_ns: int
    changed_ns: int = 0
    changed_to_bps: int = 0


def _has_changed(old: LivePath, new: LivePath) -> bool:
    before_bps, now_bps = old.path.capacity_bps or 0, new.path.capacity_bps or 0
    same_kind = (old.path.verdict, old.provisional, old.path.method) == (
        new.path.verdict,
        new.provisional,
        new.path.method,
    )
    return not same_kind or abs(now_bps - before_bps) > _MOVED * before_bps


class Announcer:
    def __init__(self) -> None:
        self._announced: dict[tuple[str, str, str], _Announced] = {}

    def forget(self, interface: str) -> None:
        self._announced = {
            key: announced for key, announced in self._announced.items() if key[0] != interface
        }

    @staticmethod
    def link_changes(live: LivePath, unannounced: list[Change]) -> Iterator[Event]:
        """Empties `unannounced`."""
        while unannounced:
            change = unannounced.pop(0)
            yield Event(
                "link_change", change.time_ns, live.interface,
                direction=live.direction, change=change, link=live.link,
            )  # fmt: skip

    def link_events(self, live: LivePath, now: Now) -> Iterator[Event]:
        key, wall_ns = (live.interface, live.direction, ""), now.wall_ns
        announced, path = self._announced.get(key), live.path
        if not (path.samples or path.capacity_bps):
            return
        before = announced.path.path if announced else None
        has_risen = (
            before
            and not path.capacity_bps
            and (path.low_bps or 0) > _RISEN * (before.low_bps or 0)
        )
        if not announced or has_risen or _has_changed(announced.path, live):
            self._announced[key] = _Announced(live, now.monotonic_ns)
            yield Event(
                "link", wall_ns, live.interface, None, live.direction, live.provisional,
                wall_ns - live.age_ns, link=live.link,
            )  # fmt: skip

    def events(self, live: LivePath, now: Now, is_last: bool = False) -> Iterator[Event]:
        path, now_ns = live.path, now.monotonic_ns
        if path.packets < _MIN_PACKETS and not path.capacity_bps:
            return
        announced = self._announced.pop(key := (live.interface, path.src, path.dst), None)
        is_due = (
            announced is None
            or _has_changed(announced.path, live)
            or (path != announced.path.path and (is_last or now_ns > announced.at_ns + _REPEAT_NS))
        )
        self._announced[key] = announced = announced or _Announced(live, now_ns)
        if len(self._announced) > _MAX_PATHS:
            del self._announced[next(iter(self._announced))]
        for change in path.changes:
            # A change's time is refined as more samples arrive, which does not make it another.
            if change.time_ns > announced.changed_ns and not is_same_rate(
                change.to_bps, announced.changed_to_bps
            ):
                announced.changed_to_bps = change.to_bps
                yield Event(
                    "change", change.time_ns, live.interface, path, live.direction, change=change
                )
            announced.changed_ns = max(announced.changed_ns, change.time_ns)
        if is_due:
            announced.path, announced.at_ns = live, now_ns
            wall_ns = now.wall_ns
            yield Event(
                "estimate",
                wall_ns,
                live.interface,
                path,
                live.direction,
                live.provisional,
                wall_ns - live.age_ns,
            )
