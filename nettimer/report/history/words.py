"""The networks as a table, and one network's course in sentences."""

from nettimer.report import layout, table, text, when
from nettimer.result import WAYS, Dip, History, Link, Network, Period, Reading, Trend
from nettimer.result.history import LEAST_DAYS, NO_CAPACITY, PERIOD_HOURS, SLOWER
from nettimer.units import human_rate

NOTHING = (
    "Nothing is recorded yet. `nettimer line`, `download`, `probe` and `watch` record what they "
    "find beyond a router. What goes through a VPN, or stays on the local network, is left out."
)
_SHARED = (
    "These figures are capacity. Where neighbours share a link, a download can slow while the "
    "capacity holds."
)
_BEHIND_NS = 86_400 * 10**9  # a figure this much older than the last visit gets its own date
_MAX_CHANGES = 3
_SELDOM = 0.25  # of the evenings


def _bare(link: Link | None) -> str:
    return (
        " ".join([text.capacity(link), *(f"({word})" for word in text.kind(link))]) if link else ""
    )


def _worst_delay(links: list[Link]) -> str:
    delays = [link.delay_under_load for link in links if link.delay_under_load]
    return text.added_delay(
        max(delays, key=lambda delay: delay.loaded_rtt_ns - delay.rtt_ns, default=None)
    )


def _caveat(reading: Reading, now_ns: int) -> str:
    rate, age = human_rate(reading.capacity_bps or 0), when.span(now_ns - reading.end_ns)
    return (
        f"One server gave only {rate} {reading.direction}, {age} ago. The limit may be its own; "
        "`nettimer line` checks."
    )


def _caveats(network: Network, now_ns: int) -> list[str]:
    old = [link for link in network.links if (link.end_ns or 0) < network.last_seen_ns - _BEHIND_NS]
    ages: dict[str, list[str]] = {}
    for link in old:
        ages.setdefault(when.span(now_ns - (link.end_ns or 0)), []).append(link.direction)
    return [
        *(f"Measured {' and '.join(ways)} {age} ago." for age, ways in ages.items()),
        *(_caveat(reading, now_ns) for reading in network.doubted),
    ]


def listing(history: History, width: int, now_ns: int) -> list[str]:
    if not history.networks:
        return layout.wrapped(NOTHING, width)
    rows, notes = [["Network", "Down", "Up", "Under load", "Last seen"]], table.Footnotes()
    for network in history.networks:
        mark = notes.mark(" ".join(_caveats(network, now_ns)))
        last_seen = f"{when.day(network.last_seen_ns, now_ns)} {mark}"
        rates = (_bare(network.link(way)) for way in WAYS)
        rows.append([text.printable(network.name), *rates, _worst_delay(network.links), last_seen])
    return [*layout.columns([[f"{cell} " for cell in row] for row in rows]), *notes.lines(width)]


def present(network: Network, now_ns: int) -> list[list[str]]:
    """A row each way: the figure, its age and source, and the delay."""
    return [
        [
            link.direction.capitalize(),
            _bare(link),
            f"{when.span(now_ns - (link.end_ns or 0))} ago, by {text.printable(link.method)}",
            (link.delay_under_load and f"{text.added_delay(link.delay_under_load)} under load")
            or "",
        ]
        for link in network.links
    ]


def opening(network: Network, now_ns: int) -> str:
    count = text.counted(len(network.readings or ()), "figure")
    first, last = when.date(network.first_seen_ns, now_ns), when.day(network.last_seen_ns, now_ns)
    name = text.printable(f"{network.name} ({network.id})")
    return f"{name}: {count} since {first}; last seen {last}."


def measured_trends(network: Network) -> list[tuple[str, Trend]]:
    """The trends that hold a capacity, each with its name."""
    trends = [trend for trend in network.trends or () if any(part.days for part in trend.periods)]
    has_several = len({trend.interface for trend in trends}) > 1
    return [
        (
            trend.direction.capitalize()
            + (f" over {text.printable(trend.interface)}" if has_several else ""),
            trend,
        )
        for trend in trends
    ]


def _dip_sentence(dip: Dip, now_ns: int) -> str:
    rates = f"{human_rate(dip.capacity_bps)} against {human_rate(dip.otherwise_bps)}"
    first = when.date(dip.since_ns, now_ns)
    if dip.after_ns is None:
        since = f"It was so already on {first}, as far back as the figures can tell"
    elif (when.local(dip.since_ns).date() - when.local(dip.after_ns).date()).days > 1:
        since = f"That began after {when.date(dip.after_ns, now_ns)}, and by {first}"
    else:
        since = f"That began on {first}"
    return (
        f"slower from {dip.from_hour:02}:00 to {dip.to_hour:02}:00, at {rates}. "
        f"{since}, and showed on {dip.slow_days} of {dip.days} days since."
    )


def _evening_sentence(trend: Trend, now_ns: int) -> str:
    *earlier, evening = trend.periods
    if trend.dip:
        return _dip_sentence(trend.dip, now_ns)
    declined = ""
    if evening.declined >= LEAST_DAYS and evening.declined > sum(
        period.declined for period in earlier
    ):
        declined = f" But {evening.declined} evening tests did not show the link's capacity."
    if trend.compared_days < LEAST_DAYS:
        return (
            f"too few figures to tell whether evenings are slower. That takes {LEAST_DAYS} days "
            f"with one from the evening and one from earlier, not {trend.compared_days}.{declined}"
        )
    days = f"of the last {trend.compared_days} days that can be compared"
    if (slow := trend.slow_evenings) > _SELDOM * trend.compared_days:
        return f"the evening was slower on {slow} {days}, in no clear pattern.{declined}"
    even = f"on {trend.compared_days - slow} {days}"
    return f"no slower in the evening, to within {1 - SLOWER:.0%}, {even}.{declined}"


def answers(network: Network, now_ns: int) -> list[str]:
    """Is it slower in the evening, and since when? And did it change for good?"""
    ways: dict[str, list[str]] = {}
    for name, trend in measured_trends(network):
        sentences = [_evening_sentence(trend, now_ns)]
        for change in trend.changes[-_MAX_CHANGES:]:
            rates = f"from {human_rate(change.from_bps)} to {human_rate(change.to_bps)}"
            sentences.append(f"It went {rates} by {when.date(change.time_ns, now_ns)}.")
        if (more := len(trend.changes) - _MAX_CHANGES) > 0:
            sentences.append(f"There were {more + _MAX_CHANGES} such changes in all.")
        names = ways.setdefault(" ".join(sentences), [])
        names.append(name[0].lower() + name[1:] if names else name)
    lines = [f"{' and '.join(names)}: {words}" for words, names in ways.items()]
    return lines or [NO_CAPACITY]


def remarks(network: Network, now_ns: int) -> list[str]:
    is_denied = any(
        not trend.dip and trend.compared_days >= LEAST_DAYS for _, trend in measured_trends(network)
    )
    return [
        *(_caveat(reading, now_ns) for reading in network.doubted),
        *([_SHARED] if is_denied else []),
    ]


def _cell(period: Period) -> str:
    if not period.capacity_bps:
        return ""
    delay = "" if period.added_delay_ns is None else f", {text.added_ms(period.added_delay_ns)}"
    return human_rate(period.capacity_bps) + delay


def periods(network: Network) -> list[list[str]]:
    """With a heading. Empty unless it has something to compare."""
    trends = measured_trends(network)
    rows = [
        [
            f"{own[0].name.capitalize()}, {at * PERIOD_HOURS:02} to {(at + 1) * PERIOD_HOURS:02}",
            *map(_cell, own),
            str(max(period.days for period in own)),
        ]
        for at, own in enumerate(zip(*(trend.periods for _, trend in trends), strict=True))
        if any(period.days for period in own)
    ]
    return (
        [["Last four weeks", *(name for name, _ in trends), "Days"], *rows] if len(rows) > 1 else []
    )


def course(network: Network, width: int, now_ns: int) -> list[str]:
    parts = (
        layout.wrapped(opening(network, now_ns), width),
        list(layout.columns(present(network, now_ns))),
        [line for answer in answers(network, now_ns) for line in layout.wrapped(answer, width)],
        list(layout.columns(periods(network))),
        [line for remark in remarks(network, now_ns) for line in layout.wrapped(remark, width)],
    )
    return [line for part in parts if part for line in ("", *part)][1:]
