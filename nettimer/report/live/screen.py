"""The present, on a screen of 80 columns or more."""

from collections.abc import Sequence
from dataclasses import replace

from rich.text import Text

from nettimer.capacity import ReasonCode
from nettimer.report import layout, text, transfers, when
from nettimer.report.live import wording
from nettimer.report.live.wording import MIN_BPS
from nettimer.result import (
    OLD_NS,
    Cause,
    Link,
    LiveInterface,
    LivePath,
    LiveWay,
    Snapshot,
    Transfer,
)
from nettimer.result.paths import carries_data
from nettimer.units import human_rate

_BAR_CELLS, _HOST_WIDTH = 10, 24
_OVER = 1.15  # with more in use than this, the figure is out of date, and no share of it is true
_BUSY_BPS, _BUSY_SHARE = 20_000, 0.05  # of the other direction, which its acks stay below
_LOCAL_BPS = 500_000  # less is the chatter of any local network
_SETTLED_NS = 15 * 10**9  # a reason is shown once it has held this long
_MAX_NOTICES, _MAX_TRANSFERS = 3, 5
_REASONS: dict[str | None, str] = {
    ReasonCode.FEW_SAMPLES: "there was too little traffic",
    ReasonCode.SMALL_PACKETS: "only small packets came",
    ReasonCode.NEVER_QUEUED: "nothing has filled it",
    ReasonCode.BATCHED: "this host coalesces packets",
    ReasonCode.ACK_COMPRESSION: "the acks are compressed",
    ReasonCode.SLOTTED: "it was not busy for long enough",
    ReasonCode.SCATTERED: "no one rate fits",
    ReasonCode.CROSS_TRAFFIC: "other traffic shares it",
}

Lines = list[tuple[str, str]]  # each with its style


def _cut(name: str, width: int) -> str:
    name = text.printable(name)
    return name if len(name) <= width else "…" + name[1 - width :]


def _peer(live: LivePath) -> str:
    return live.path.dst if live.direction == "up" else live.path.src


def _in_use(way: LiveWay) -> tuple[str, str]:
    if way.used_bps < MIN_BPS:
        return "idle", ""
    capacity_bps = way.figure.capacity_bps if way.figure else None
    if not capacity_bps or way.used_bps > _OVER * capacity_bps:
        return human_rate(way.used_bps), ""
    cells = min(_BAR_CELLS, round(_BAR_CELLS * way.used_bps / capacity_bps))
    return human_rate(way.used_bps), ("█" * cells).ljust(_BAR_CELLS, "·")


def _is_a_transfer(live: LivePath) -> bool:
    path = live.path
    is_known = path.capacity_bps or carries_data(path)
    return bool(is_known) and not live.is_multicast


def _moving(paths: Sequence[LivePath]) -> list[LivePath]:
    """Busiest first, without the acks of the other way."""
    rates_bps = {(live.path.src, live.path.dst): live.used_bps for live in paths if live.used_bps}
    busy = (
        live
        for live in paths
        if live.used_bps >= _BUSY_BPS
        and live.used_bps > _BUSY_SHARE * rates_bps.get((live.path.dst, live.path.src), 0)
        and _is_a_transfer(live)
    )
    return sorted(busy, key=lambda live: -live.used_bps)


def _fills(live: LivePath, way: LiveWay) -> bool:
    link_bps = way.figure.capacity_bps if isinstance(way.figure, Link) else None
    return bool(link_bps and 1 / _OVER < live.used_bps / link_bps < _OVER)


def _busiest_sentence(live: LivePath, way: LiveWay) -> str:
    what = f"the {'upload to' if live.direction == 'up' else 'download from'} {_peer(live)}"
    if _fills(live, way):
        return f"Busiest is {what}: it fills the link."
    why = (
        f": {transfers.phrase(live.cause, live.path, live.path.transfer or Transfer())}"
        if live.cause
        else ""
    )
    return f"Busiest is {what}{why}."


def _is_measured(interface: LiveInterface) -> bool:
    return any(
        way.figure and way.figure.capacity_bps and not way.is_remembered for way in interface.ways
    )


class Screen:
    def __init__(self, is_named: bool = False, keys: str = "") -> None:
        """With `is_named` the user chose the interfaces, so each is shown."""
        self._is_named, self._keys = is_named, keys
        # By interface: the latest reason code, since when, and the reason that is shown.
        self._reasons: dict[str, tuple[str | None, int, str]] = {}

    def _why(self, interface: LiveInterface, now_ns: int) -> list[str]:
        """Of the way down, where it has no capacity."""
        down = interface.ways[0].figure
        if down and down.capacity_bps:
            self._reasons.pop(interface.name, None)
            return []
        code = down.reason_code if down and not interface.ways[0].is_remembered else None
        last, since_ns, shown_reason = self._reasons.get(interface.name, (code, now_ns, ""))
        since_ns = since_ns if last == code else now_ns
        shown_reason = _REASONS.get(code, "") if now_ns >= since_ns + _SETTLED_NS else shown_reason
        self._reasons[interface.name] = code, since_ns, shown_reason
        because = f": {shown_reason}" if shown_reason else ""
        return [f"Its capacity has not shown yet{because}. `nettimer line` measures it."]

    def _block(
        self,
        interface: LiveInterface,
        moving: list[LivePath],
        is_ranked: bool,
        width: int,
        now_ns: int,
    ) -> Lines:
        title = wording.title(interface) + (
            ", the fastest" if is_ranked and interface.is_fastest else ""
        )
        if not interface.ways:
            return [(f"{title} is down", "dim")]
        rows = [["", f"{'Capacity':18}", f"{'':22}", "   In use", f"{'':10}", "Under load"]]
        notes = []
        for way in interface.ways:
            figure = wording.figure(way)
            known = (wording.rate(figure), wording.basis(way)) if figure else ("not known", "")
            rows.append(
                [way.direction.capitalize(), *known, *_in_use(way), text.added_delay(way.delay)]
            )
        if moving:
            notes.append(_busiest_sentence(moving[0], interface.ways[moving[0].direction == "up"]))
        if interface.local_bps >= _LOCAL_BPS:
            notes.append(f"Another {human_rate(interface.local_bps)} stays on the local network.")
        notes += [wording.slower(way) for way in interface.ways if way.slower_bps]
        notes += self._why(interface, now_ns) if not interface.is_loopback else []
        heading, *ways = layout.columns(rows, right=(3, 5), gap=" ")
        note_lines = [line for note in notes for line in layout.wrapped(note, width)]
        return [(title, "bold cyan"), (heading, "dim"), *((line, "") for line in ways + note_lines)]

    @staticmethod
    def _transfers(paths: list[LivePath], has_several: bool, width: int, count: int) -> Lines:
        rows = [["Transfers", "On", "Now", "Path", "Limited by"]]
        for live in paths[: min(count, _MAX_TRANSFERS)]:
            peer = _cut(_peer(live), _HOST_WIDTH + max(0, width - 80))
            is_sure = live.path.capacity_bps and not live.provisional and live.age_ns < OLD_NS
            rows.append([
                f"{'to  ' if live.direction == 'up' else 'from'} {peer}",
                _cut(live.interface, 8),
                human_rate(live.used_bps),
                text.capacity(live.path) if is_sure else "",
                transfers.label(live.cause) if live.cause else "",
            ])  # fmt: skip
        kept = [row if has_several else [row[0], *row[2:]] for row in rows]
        heading, *rest = layout.columns(kept, right=(1 + has_several, 2 + has_several))
        return [("", ""), (heading, "dim"), *((line, "") for line in rest)] if rest else []

    def draw(
        self, snapshot: Snapshot, notices: Sequence[str], size: tuple[int, int], now_ns: int
    ) -> Text:
        (width, height), moving = size, dict[str, list[LivePath]]()
        for live in _moving(snapshot.paths):
            # The time breakdown lags a change. What is seen to fill the link is held by it.
            ways = next(
                interface.ways
                for interface in snapshot.interfaces
                if interface.name == live.interface
            )
            if _fills(live, ways[live.direction == "up"]):
                live = replace(live, cause=Cause.CAPACITY)
            moving.setdefault(live.interface, []).append(live)
        shown = [
            interface
            for interface in snapshot.interfaces
            if self._is_named
            or wording.is_notable_interface(interface)
            or (interface.name in moving and not interface.is_loopback)
        ]
        shown.sort(key=lambda interface: not interface.network)
        self._reasons = {
            interface.name: self._reasons[interface.name]
            for interface in shown
            if interface.name in self._reasons
        }
        dropped = f"{text.counted(snapshot.dropped, 'packet')} dropped" if snapshot.dropped else ""
        top = "  ".join(filter(None, ("nettimer watch", f"{when.local(now_ns):%X}", dropped)))
        lines = [(top + self._keys.rjust(min(width, 80) - len(top) - 1), "dim")]
        foot = (
            [("", ""), *((notice, "yellow") for notice in notices[-_MAX_NOTICES:])]
            if notices
            else []
        )
        is_ranked = sum(map(_is_measured, shown)) > 1
        for at, interface in enumerate(shown):
            block = self._block(interface, moving.get(interface.name, []), is_ranked, width, now_ns)
            if at and len(lines) + len(block) + len(foot) + 3 > height:
                lines += [("", ""), (f"and {len(shown) - at} more; name one to see it", "dim")]
                break
            lines += [("", ""), *block]
        if not shown:
            names = ", ".join(
                interface.name for interface in snapshot.interfaces if not interface.is_loopback
            )
            waiting = f"Waiting for traffic on {names}." if names else "No interface is up."
            lines += [("", ""), (text.printable(waiting), "")]
        listed = sorted(
            (live for interface in shown for live in moving.get(interface.name, [])),
            key=lambda live: -live.used_bps,
        )
        room = max(0, height - len(lines) - len(foot) - 2)
        lines += self._transfers(listed, len(shown) > 1, width, room) + foot
        parts = (Text(line, style) for line, style in lines[:height])
        return Text("\n", no_wrap=True, overflow="ellipsis").join(parts)
