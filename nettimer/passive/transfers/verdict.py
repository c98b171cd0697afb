"""A path's account and its capacity, to its transfer; and what that says of the capacity."""

from dataclasses import replace

import numpy as np

from nettimer.estimate.finding import BucketKind, Doubt, Finding
from nettimer.estimate.samples import BIT_NS, Array
from nettimer.estimate.testimony import STRONG
from nettimer.passive.reasons import HELD_BACK
from nettimer.passive.transfers.account import LEAST_BYTES, Account
from nettimer.passive.transfers.causes import CAUSES
from nettimer.passive.transfers.scene import FULL, Scene
from nettimer.result import Cause, Course, Delay, Link, PathResult, Transfer, Verdict, amend

_MOST = 0.5  # of the time: a cause with less leaves too much to others
_PLURALITY, _LEAD = 0.35, 2  # or this much, if it is so many times the next
_OWN_PACE = 1.3  # a capacity under so many times the throughput may be only the transfer's pace
_PACING_GAIN = 2  # a sender paces its window out up to this much faster than it gets through
_LEAST_FULL_NS = 300_000_000  # a queue takes several round trips to build


def _whole(value: float) -> int | None:
    return round(value) if value == value else None


def _throughput_bps(account: Account) -> float:
    return float(account.size_bytes * BIT_NS / account.moments["weight_ns"].sum())


def without_own_pace(found: Finding, account: Account | None) -> Finding:
    """No pace that the receiver or its window set is a capacity."""
    if not (account and found.capacity_bps and account.rtt_ns > 0):
        return found
    if found.bucket and found.bucket.kind is BucketKind.POLICER:  # no window drops packets
        return found
    rate_bps, is_firm = _throughput_bps(account), found.weight >= STRONG
    if found.capacity_bps > (_OWN_PACE if is_firm else _PACING_GAIN) * rate_bps:
        return found
    scene, weight_ns = Scene(account, np.nan), account.moments["weight_ns"]
    is_held = scene.is_unread | (
        scene.is_window_bound & (scene.pauses | (not is_firm)) & scene.is_calm
    )
    if weight_ns[is_held].sum() < _MOST * weight_ns.sum():
        return found
    notes = [*found.notes, "That pace was the receiver's: its window was full."] * bool(found.notes)
    low_bps = found.sustained_bps or rate_bps
    return Finding(low_bps=low_bps, doubt=Doubt.PACED, sustained_bps=low_bps, notes=notes)


def _capacity_bps(each: PathResult | Link | None, time_ns: Array) -> Array | float:
    """At each moment: later traffic says nothing of the line as it was."""
    if not each:
        return np.nan
    past = each.past if isinstance(each, Link) else [(c.time_ns, c.from_bps) for c in each.changes]
    if not past:
        return each.capacity_bps or np.nan
    stops_ns, rates_bps = zip(*past, strict=True)
    known_bps = np.array([rate_bps or np.nan for rate_bps in (*rates_bps, each.capacity_bps)])
    found: Array = known_bps[np.searchsorted(stops_ns, time_ns)]
    return found


def _scene(account: Account, path: PathResult, line: Link | None) -> Scene:
    time_ns = account.moments["time_ns"]
    return Scene(
        account,
        _capacity_bps(path, time_ns),
        path.low_bps or 0,
        _capacity_bps(line, time_ns),
        bool(path.varies or (line and line.varies)),
        path.reason_code == Doubt.CROSS_TRAFFIC,
    )


def main_cause(scene: Scene, explain: bool) -> tuple[Cause | None, Array, list[str]]:
    """The main cause and its moments, with a sentence for each cause that had any."""
    left = scene["weight_ns"] / scene["weight_ns"].sum()
    claims, notes = [], []
    for cause, blame in CAUSES.items():
        moments, evidence = blame(scene)
        if share := float(left @ moments):
            claims.append((share, cause, moments & (left > 0)))
            notes.append(f"{cause}: For {share:.0%} of the time, {evidence}.")
            if share > _MOST and not explain:
                break
            left = left * ~moments
    claims.sort(key=lambda claim: -claim[0])
    if not claims:
        return None, left < 0, ["No cause of the transfer's rate has evidence."]
    (share, cause, moments), next_share = claims[0], claims[1][0] if claims[1:] else 0
    is_main = share > _MOST or share > max(_PLURALITY, _LEAD * next_share)
    return cause if is_main else None, moments, notes


def _delay(scene: Scene) -> Delay | None:
    is_timed = scene.is_full & (scene.rtt_ns > 0)
    if (full_ns := scene["weight_ns"][is_timed].sum()) < _LEAST_FULL_NS:
        return None
    idle_ns, loaded_ns = scene.account.rtt_ns, scene.typical(scene.rtt_ns, is_timed)
    return Delay(round(idle_ns), round(max(idle_ns, loaded_ns)), round(full_ns))


def add_transfer(path: PathResult, account: Account | None, line: Link | None = None) -> None:
    """For a path that nobody has seen yet. `line` is the one that it crosses."""
    if path.bytes < LEAST_BYTES:
        return
    if not account:
        return amend(path, transfer=Transfer())
    if len(account.moments) == 1 and not (account.sent_bytes or path.explanation or path.trace):
        rate_bps, time_ns = _throughput_bps(account), account.moments["time_ns"][0]
        is_full = any(rate_bps >= FULL * _capacity_bps(each, time_ns) for each in (path, line))
        return amend(
            path, transfer=Transfer(round(rate_bps), cause=Cause.CAPACITY if is_full else None)
        )
    scene = _scene(account, path, line)
    cause, moments, notes = main_cause(scene, bool(path.explanation))
    is_window = cause is Cause.RECEIVE_WINDOW
    transfer = Transfer(
        round(_throughput_bps(account)),
        _whole(account.rtt_ns),
        _whole(np.maximum(scene.loaded_rtt_ns, account.rtt_ns)),
        round(scene.resent_share, 5) if account.sent_bytes else None,
        cause,
        _whole(scene.typical(scene["window_bytes"], moments)) if is_window else None,
        Course(scene["time_ns"], scene["rate_bps"], scene.rtt_ns) if path.trace else None,
    )
    amend(path, transfer=transfer, delay_under_load=_delay(scene))
    if path.verdict is Verdict.AT_LEAST and cause in HELD_BACK:
        amend(path, reason=HELD_BACK[cause])
    if told := path.explanation:
        amend(path, explanation=replace(told, evidence=[*told.evidence, *notes]))


def add_to_line(line: Link, paths: list[PathResult]) -> None:
    """Its delay is that of the path that kept it full for longest; and so for its reason."""
    if line.capacity_bps:
        delays = [
            path.delay_under_load
            for path in paths
            if path.delay_under_load
            and (path.capacity_bps or np.inf) * _OWN_PACE > line.capacity_bps
        ]
        amend(line, delay_under_load=max(delays, key=lambda each: each.full_ns, default=None))
    elif line.low_bps:
        for path in paths:
            if 2 * path.bytes > line.bytes and path.reason in HELD_BACK.values():
                amend(line, reason=path.reason)
