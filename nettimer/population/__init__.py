"""Summarise many hosts' results, in bounded memory and whatever their order."""

from collections.abc import Iterable

from nettimer.population import groupings, members
from nettimer.population.table import Table
from nettimer.result import Archive, Result, Summary
from nettimer.result.summary import MIN_POPULATION_HOSTS


class SummaryBuilder:
    """It reads only what a result's JSON holds, so one that was kept counts as a fresh one."""

    def __init__(self, by: str | None = None) -> None:
        self._time_slots = groupings.TimeSlots()
        self._by = None if by is None else groupings.named(by)
        self._tables = [
            Table(grouping)
            for grouping in (groupings.Whole(), self._time_slots, self._by)
            if grouping
        ]

    def add(self, result: Result, file: str | None = None) -> None:
        rows = members.from_result(result, file)
        for table in self._tables:
            table.add(rows)

    def summary(self) -> Summary:
        (whole,), course, *groups = (table.groups() for table in self._tables)
        return Summary(
            **{name: getattr(whole, name) for name in whole.__dataclass_fields__},
            by=self._by.name if self._by else None,
            groups=groups[0] if groups else [],
            step_ns=self._time_slots.step_ns if course else None,
            course=course,
        )


def summarize(
    results: Result | Archive | Iterable[Result | Archive], *, by: str | None = None
) -> Summary:
    """All their hosts together, each counted once. A generator is never held whole.

    `by` also groups them: by "prefix" or such as "prefix/16", by "port", or by "hour" of the day.
    """
    builder = SummaryBuilder(by)
    for item in [results] if isinstance(results, Result | Archive) else results:
        if isinstance(item, Result):
            builder.add(item)
            continue
        for file in item.files:
            if file.result:
                builder.add(file.result, file.file)
    return builder.summary()


def check(by: str | None) -> None:
    """So that a mistake in it costs no analysis."""
    if by is not None:
        groupings.named(by)


def if_wanted(result: Result, by: str | None) -> Summary | None:
    """One capture gets a summary if it holds many hosts, or if groups are asked for."""
    if by is None and len(result.paths) < MIN_POPULATION_HOSTS:
        return None
    summary = summarize(result, by=by)
    return summary if by or summary.is_crowd else None
