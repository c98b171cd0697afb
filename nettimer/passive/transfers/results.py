"""A scene's columns as each path's `Transfer` and `Delay`."""

import numpy as np

from nettimer.arrays import Array
from nettimer.passive.transfers import charts, shares
from nettimer.passive.transfers.causes import EVIDENCE
from nettimer.passive.transfers.connections import SPELL_BYTES
from nettimer.passive.transfers.ledger import Ledger
from nettimer.passive.transfers.scene import Scene
from nettimer.passive.transfers.totals import SYSTEMS
from nettimer.result import PARTS, UNEXPLAINED, Cause, Course, Delay, Transfer, amend

_MIN_FULL_NS = 300_000_000  # a queue takes several round trips to build
_WORTH_A_NOTE = 0.005  # of the time: less would print as none
_CAUSES = [None if part == UNEXPLAINED else Cause(part) for part in PARTS]


def _wholes(values: Array) -> list[int | None]:
    return [round(value) if value == value else None for value in values.tolist()]


def throughputs_bps(ledger: Ledger) -> list[int | None]:
    """A few packets have no rate."""
    is_enough = ledger.totals["delivered_bytes"] >= SPELL_BYTES
    return _wholes(np.where(is_enough, ledger.throughput_bps, np.nan))


def delays(scene: Scene) -> dict[int, Delay]:
    """By path, where it was seen full."""
    is_timed, rtt_ns = scene.is_full & (scene.rtt_ns > 0), scene.ledger.totals["rtt_ns"]
    full_ns, is_marked = scene.time_ns(is_timed), (scene.time_ns(scene.is_marked) > 0).tolist()
    loaded_ns = np.maximum(scene.median(scene.rtt_ns, is_timed), rtt_ns)
    return {
        at: Delay(
            round(rtt_ns[at]), round(loaded_ns[at]), round(full_ns[at]), is_marked[at] or None
        )
        for at in np.flatnonzero((full_ns >= _MIN_FULL_NS) & (loaded_ns > 0)).tolist()
    }


def _largest_first(spent_ns: Array) -> list[dict[str, int]]:
    found: list[dict[str, int]] = [{} for _ in spent_ns]
    path, part = spent_ns.nonzero()
    rows = np.column_stack((path, part, spent_ns[path, part]))
    for at, place, time_ns in rows[(-rows[:, 2]).argsort(kind="stable")].tolist():
        found[at][PARTS[place]] = time_ns
    return found


def _add_figures(transfers: list[Transfer], scene: Scene, part: Array) -> None:
    ledger, edges = scene.ledger, scene.ledger.edges
    for at, key in enumerate(ledger.keys() if ledger.charts else ()):
        if pieces := ledger.charts.get(key):
            own = ledger.moments[rows := slice(edges[at], edges[at + 1])]
            time_ns = (own["start_ns"] + own["stop_ns"]) // 2
            course = Course(time_ns, own["rate_bps"], scene.rtt_ns[rows])
            chart = charts.explained(charts.joined(pieces), own, part[rows])
            amend(transfers[at], course=course, chart=chart)


def transfers(scene: Scene) -> list[Transfer]:
    found, totals = shares.of(scene), scene.ledger.totals
    resent = np.round(totals["resent_bytes"] / totals["sent_bytes"].clip(1), 5).astype(object)
    resent[totals["sent_bytes"] == 0] = None
    window = PARTS.index(Cause.RECEIVE_WINDOW)
    window_bytes = scene.median(scene["window_bytes"], found.part == window)
    columns = (  # in the order of the fields
        throughputs_bps(scene.ledger),
        _wholes(totals["rtt_ns"]),
        _wholes(np.maximum(scene.median(scene.rtt_ns), totals["rtt_ns"])),
        resent.tolist(),
        [_CAUSES[main] for main in found.main.tolist()],
        _wholes(np.where(found.main == window, window_bytes, np.nan)),
        [None] * len(totals),
        found.spent_ns.sum(axis=1).tolist(),
        _largest_first(found.spent_ns),
        totals["delivered_bytes"].tolist(),
        _wholes(found.savable_ns),
        [each or None for each in _wholes(found.own_traffic_ns)],
        [SYSTEMS[each] for each in totals["system"].tolist()],
    )
    made = [Transfer(*row) for row in zip(*columns, strict=True)]
    _add_figures(made, scene, found.part)
    return made


def notes(transfer: Transfer) -> list[str]:
    """For --explain."""
    return [
        f"{part}: For {time_ns / (transfer.waited_ns or 1):.0%} of the time, "
        f"{'no cause has evidence' if part == UNEXPLAINED else EVIDENCE[Cause(part)]}."
        for part, time_ns in (transfer.spent_ns or {}).items()
        if time_ns >= _WORTH_A_NOTE * (transfer.waited_ns or 0)
    ]
