"""A population on a terminal."""

from collections.abc import Sequence

from nettimer.report import text
from nettimer.report.layout import columns, paragraphs, wrapped
from nettimer.report.population import words
from nettimer.result import Link, Spread, Summary

_LEAD = 13  # the longest label, with its gap


def _way(way: Spread, width: int) -> list[str]:
    lines = ["", *wrapped(words.counts(way), width)]
    if not way.measured:
        return lines
    lines.append("Of those measured:")
    lines += [f"  {row}" for row in columns([list(words.PERCENTILES), words.percentiles(way)])]
    for label, fact in words.facts(way):
        lines += wrapped(fact, width, f"  {label:{_LEAD}}")
    return lines


def _waiting(summary: Summary, files: Sequence[str], width: int) -> list[str]:
    if not summary.waited_ns:
        return []
    lines = ["", *wrapped(words.waiting(summary), width)]
    for row in words.parts(summary):
        lines += wrapped(row.phrase, width, f"  {row.amount:>4}  ")
    if rows := [words.longest(waiter, files) for waiter in summary.longest]:
        lines += ["", "The longest waits:", *(f"  {row}" for row in columns(rows, right=(0,)))]
    return lines


def whole(
    summary: Summary, subject: str, links: Sequence[Link], files: Sequence[str], width: int
) -> list[str]:
    lines = wrapped(words.opening(summary, subject, links), width)
    lines += [line for way in summary.ways for line in _way(way, width)]
    lines += words.idle(summary) + _waiting(summary, files, width)
    servers = paragraphs(words.servers(links), width)
    return lines + ([""] if servers else []) + servers


def groups(summary: Summary | None, top: int) -> list[str]:
    if not (summary and summary.groups):
        return []
    lines, shown = list[str](), words.shown_groups(summary, top)
    for way in summary.ways or [summary.down]:
        rows = [words.group_cells(group, way.direction) for group in shown]
        lines += ["", f"By {summary.by}, {way.direction}:"]
        lines += columns([words.group_heading(summary), *rows], right=(1, 2, 3))
    more = len(summary.groups) - len(shown)
    return lines + (
        [f"and {text.counted(more, 'smaller group')}; --top 0 lists all"] if more else []
    )
