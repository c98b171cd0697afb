"""A population's part of a report."""

from collections.abc import Sequence

from nettimer.report import figures
from nettimer.report.markup import ANSWER, MORE, bar, figure, grid, paragraphs, table, tag
from nettimer.report.population import panels, words
from nettimer.result import Group, Link, Spread, Summary


def _way(summary: Summary, way: Spread) -> str:
    parts = [tag("h2", f"Capacity, {way.direction}"), tag("p", words.counts(way), MORE)]
    if way.measured:
        parts += [
            tag("p", "Of those measured:"),
            table(list(words.PERCENTILES), [words.percentiles(way)]),
            *(tag("p", f"{label}: {fact}.") for label, fact in words.facts(way)),
        ]
    return "".join(parts) + grid([*panels.distribution(way), *panels.course(summary, way)])


def waiting(summary: Summary, files: Sequence[str]) -> str:
    if not summary.waited_ns:
        return ""
    rows = [words.longest(waiter, files) for waiter in summary.longest]
    return "".join(
        [
            tag("h2", "Where the waiting went"),
            tag("p", words.waiting(summary), MORE),
            bar(words.parts(summary)),
            *(figure(panel, figures.LOW) for panel in panels.waiting(summary)),
            (table(["Longest waits", "Limited by", "To see why"], rows) if rows else ""),
        ]
    )


def _cells(group: Group, direction: str) -> list[str]:
    way: Spread = getattr(group, direction)
    kinds = way.at_least, way.unknown, way.shaped, way.policed, way.varying, way.bloated
    cells = words.group_cells(group, direction)
    return [
        *cells[:3],
        *(f"{kind:,}" for kind in kinds[:2]),
        *cells[3:],
        *(f"{kind:,}" for kind in kinds[2:]),
    ]


def groups(summary: Summary) -> str:
    if not summary.groups:
        return ""
    shown, names, parts = words.shown_groups(summary, 0), words.group_heading(summary), []
    heading = [
        *names[:3],
        "At least",
        "Unknown",
        *names[3:],
        "Shaped",
        "Policed",
        "Varying",
        "Bufferbloat",
    ]
    for way in summary.ways or [summary.down]:
        drawn = panels.group_panels(summary, shown, way.direction)
        parts += [
            tag("h2", f"By {summary.by}, {way.direction}"),
            table(heading, [_cells(group, way.direction) for group in shown]),
            *(figure(panel, figures.LOW) for panel in drawn),
        ]
    return "".join(parts)


def whole(summary: Summary, subject: str, links: Sequence[Link], files: Sequence[str]) -> str:
    servers = paragraphs(words.servers(links))
    return "".join(
        [
            tag("p", words.opening(summary, subject, links), ANSWER),
            *(_way(summary, way) for way in summary.ways),
            *(tag("p", sentence) for sentence in words.idle(summary)),
            waiting(summary, files),
            (tag("h2", "Servers") + servers if servers else ""),
        ]
    )
