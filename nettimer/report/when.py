"""Times as a person at this computer would say them."""

import datetime

from nettimer.report.text import counted

_UNITS = (86_400, "d"), (3600, "h"), (60, "min"), (1, "s")
_NOW_S = 90  # `watch` notes each minute that it is still there
_WEEK_DAYS = 6  # a seventh would bear today's name


def local(time_ns: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(time_ns // 10**9)


def span(span_ns: int) -> str:
    seconds = max(0, span_ns // 10**9)
    size, unit = next((unit for unit in _UNITS if seconds >= 2 * unit[0]), _UNITS[-1])
    return counted(seconds // size, "day") if unit == "d" else f"{seconds // size} {unit}"


def date(time_ns: int, now_ns: int) -> str:
    then = local(time_ns)
    return f"{then.day} {then:%B}" + (f" {then.year}" if then.year != local(now_ns).year else "")


def day(time_ns: int, now_ns: int) -> str:
    if abs(now_ns - time_ns) < _NOW_S * 10**9:
        return "now"
    then = local(time_ns)
    days = (local(now_ns).date() - then.date()).days
    if days in (0, 1):
        return "yesterday" if days else f"today {then:%H:%M}"
    return f"{then:%A}" if 0 < days <= _WEEK_DAYS else date(time_ns, now_ns)
