"""Wording shared by every format, and the guard that keeps outside text inert."""

import datetime
import os
import re
import shlex
from typing import NamedTuple

from nettimer.capacity import BucketKind
from nettimer.result import Change, Delay, Figured, Hop, Limit, Link, PathResult
from nettimer.result.notebook import figure
from nettimer.result.notebook import printable as printable
from nettimer.units import human_bytes, human_ms, human_range, human_rate

_NAME_WIDTH = 32  # a name is cut at its start, since its end says whose it is
_NOTABLY_BELOW = 0.92  # of the capacity: Wi-Fi and a shaper leave as much with nobody else there
_MAX_CHANGES = 5  # more would bury the figure
DIRECTIONS = {"down": "download", "up": "upload"}
LOCAL_PEER = "That peer is on this side of the access link, so the path does not cross it."
AQM_CURE = "Active queue management (AQM) on the router, such as cake, would cure that."


class Paragraph(NamedTuple):
    """A paragraph, and the command that it may lead up to."""

    words: str
    command: str = ""  # it stands on a line of its own, however long
    lead: str = ""  # in a terminal, before its first line; the others are indented as far


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def quoted(word: str) -> str:
    """For a command that is to be pasted into this system's shell."""
    if os.name == "nt":
        return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'
    return shlex.quote(word)


def named(address: str, name: str | None) -> str:
    if not name:
        return address
    name = printable(name)
    return name if len(name) <= _NAME_WIDTH else "..." + name[3 - _NAME_WIDTH :]


def ends(path: PathResult) -> tuple[str, str]:
    return named(path.src, path.src_name), named(path.dst, path.dst_name)


def subject(result: Figured) -> str:
    return (
        f"Access link of {result.host}, {result.direction}"
        if isinstance(result, Link)
        else " -> ".join(ends(result))
    )


def timestamp(time_ns: int) -> str:
    when = datetime.datetime.fromtimestamp(time_ns // 10**9, datetime.UTC)
    return f"{when:%Y-%m-%d %H:%M:%S}.{time_ns // 10**6 % 1000:03} UTC"


def time_of_day(time_ns: int) -> str:
    return f"{timestamp(time_ns)[11:19]} UTC"


def capacity(path: Figured | Hop) -> str:
    return figure(path.capacity_bps, path.low_bps)


def capacity_range(path: Figured | Hop) -> str:
    return human_range(path.low_bps, path.high_bps) if path.low_bps and path.high_bps else ""


def range_or_guess(path: Figured) -> str:
    return f"guess: {human_rate(path.likely_bps)}" if path.likely_bps else capacity_range(path)


def available(path: PathResult) -> str:
    if path.available_bps is None:
        return (
            f"at least {human_rate(path.available_low_bps)}"
            if path.available_low_bps
            else "unknown"
        )
    if path.available_low_bps is None or not path.available_high_bps:
        return human_rate(path.available_bps)
    spread = human_range(path.available_low_bps, path.available_high_bps)
    return f"{human_rate(path.available_bps)} ({spread})"


def available_note(path: Figured) -> list[str]:
    """A capture's available bandwidth, where it says more than the capacity does."""
    if not isinstance(path, PathResult) or path.probe or not path.available_high_bps:
        return []
    is_news = not path.capacity_bps or path.available_high_bps < _NOTABLY_BELOW * path.capacity_bps
    return [f"The available bandwidth was about {available(path)}."] if is_news else []


def changed(change: Change) -> str:
    rates = f"from {human_rate(change.from_bps)} to {human_rate(change.to_bps)}"
    return f"Changed {rates} at {timestamp(change.time_ns)}."


def qualities(path: Figured) -> list[str]:
    """Sentences on a token bucket or a varying rate."""
    lines, peak = [], f" at up to {human_rate(path.peak_bps)}" if path.peak_bps else ""
    if bucket := path.bucket:
        treatment = (
            "policed: it drops" if bucket.kind is BucketKind.POLICER else "shaped: it holds back"
        )
        burst = f"a burst of about {human_bytes(bucket.depth_bytes)}{peak}"
        lines.append(f"The link is {treatment} what exceeds this rate, after {burst}.")
    elif peak:
        lines.append(f"The link is shaped: short bursts pass{peak}.")
    if path.varies:
        span = human_range(path.varies.low_bps, path.varies.high_bps)
        lines.append(f"The link's rate varies, mostly from {span}. This is its mean while busy.")
        if path.method in ("download", "upload"):  # a socket shows no other host's packets
            lines.append("Unless it is a cellular link or Wi-Fi, other devices may be sharing it.")
    return lines


def kind(path: Figured) -> list[str]:
    """`qualities` in one word, if there is one."""
    if path.bucket:
        return ["policed" if path.bucket.kind is BucketKind.POLICER else "shaped"]
    return ["varies"] if path.varies else []


def added_ms(added_ns: int) -> str:
    return f"+{max(0, round(added_ns / 1e6)):,} ms"


def added_delay(delay: Delay | None) -> str:
    return added_ms(delay.loaded_rtt_ns - delay.rtt_ns) if delay else ""


def bufferbloat(path: Figured) -> str:
    """The RTT idle and under load, to follow "Latency". Empty where it hardly rose."""
    delay = path.delay_under_load
    if not delay or not delay.is_felt:
        return ""
    why = "bufferbloat, although an AQM marks packets" if delay.is_managed else "bufferbloat"
    return f"{human_ms(delay.rtt_ns)} idle, {human_ms(delay.loaded_rtt_ns)} under load ({why})"


def latency(path: Figured) -> list[str]:
    if not (times := bufferbloat(path)) or not path.delay_under_load:
        return []
    cure = "" if path.delay_under_load.is_managed else f" {AQM_CURE}"
    return [f"Latency {times}.{cure}"]


def bucket_note(paths: list[PathResult]) -> list[str]:
    """One for all directions of a probe: the least that any of them ruled out."""
    costs = [path.probe for path in paths if path.capacity_bps and path.probe]
    if not (
        depths := [depth_bytes for cost in costs if (depth_bytes := cost.bucket_ruled_out_bytes)]
    ):
        return []
    further = "" if costs[0].sustained else " A cable modem's can be larger: --sustained checks."
    depth = human_bytes(min(depths))
    return [f"Any burst allowance (token bucket) would have to exceed {depth}.{further}"]


def remarks(path: Figured) -> list[str]:
    """What a reader must know beside the figure."""
    lines = [path.reason] if path.reason else []
    lines += qualities(path) + available_note(path) + latency(path)
    if isinstance(path, PathResult) and path.limit is Limit.BEYOND:
        lines.append(
            "Slower than the access link, so its bottleneck is at the far end, or on the way."
        )
    if isinstance(path, PathResult) and path.limit is Limit.BEFORE:
        lines.append(LOCAL_PEER)
    if len(path.changes) > _MAX_CHANGES:
        lines.append(f"Changed {len(path.changes)} times; the last {_MAX_CHANGES}:")
    return lines + [changed(change) for change in path.changes[-_MAX_CHANGES:]]
