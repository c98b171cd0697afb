"""Wording shared by every format, and the guard that keeps outside text inert."""

import datetime

from nettimer.estimate.finding import BucketKind, Verdict
from nettimer.result import Change, Hop, PathResult
from nettimer.units import human_bytes, human_range, human_rate


def printable(text: str) -> str:
    """Control characters, and bytes that were not text, as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def moment(time_ns: int) -> str:
    when = datetime.datetime.fromtimestamp(time_ns // 10**9, datetime.UTC)
    return f"{when:%Y-%m-%d %H:%M:%S}.{time_ns // 10**6 % 1000:03} UTC"


def capacity(path: PathResult | Hop) -> str:
    if path.verdict is Verdict.MEASURED:
        return human_rate(path.capacity_bps or 0)
    return f"at least {human_rate(path.low_bps)}" if path.low_bps is not None else "unknown"


def capacity_range(path: PathResult | Hop) -> str:
    return human_range(path.low_bps, path.high_bps) if path.low_bps and path.high_bps else ""


def range_or_guess(path: PathResult) -> str:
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


def changed(change: Change) -> str:
    rates = f"from {human_rate(change.from_bps)} to {human_rate(change.to_bps)}"
    return f"Changed {rates} at {moment(change.time_ns)}."


def qualities(path: PathResult) -> list[str]:
    """What kind of line it is."""
    lines, peak = [], f" at up to {human_rate(path.peak_bps)}" if path.peak_bps else ""
    if bucket := path.bucket:
        fate = "policed: it drops" if bucket.kind is BucketKind.POLICER else "shaped: it holds back"
        burst = f"a burst of about {human_bytes(bucket.depth_bytes)}{peak}"
        lines.append(f"The line is {fate} what exceeds this rate, after {burst}.")
    elif peak:
        lines.append(f"The line is shaped: short bursts pass{peak}.")
    if path.varies:
        span = human_range(path.varies.low_bps, path.varies.high_bps)
        lines.append(f"The line's rate varies, mostly from {span}. This is its mean while busy.")
    return lines


def remarks(path: PathResult) -> list[str]:
    """What a reader must know beside the figure."""
    lines = [path.reason] if path.reason else []
    lines += qualities(path)
    if len(path.changes) > 5:
        lines.append(f"Changed {len(path.changes)} times; the last five:")
    return lines + [changed(change) for change in path.changes[-5:]]
