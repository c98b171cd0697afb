"""What the text and the page say alike of a population."""

from collections.abc import Sequence

from nettimer.report import headline, text, transfers
from nettimer.report.text import Paragraph
from nettimer.result import Group, Link, Spread, Summary, Waiter
from nettimer.units import human_range, human_rate

PERCENTILES = {"10th": "p10", "25th": "p25", "Median": "p50", "75th": "p75", "90th": "p90"}
_MAX_CLUSTERS = 5
_UNITS = (3600, "h"), (60, "min"), (1, "s")


def percent(part: int, whole: int) -> str:
    """Only none is 0%, and only all is 100%."""
    rounded = round(100 * part / (whole or 1))
    if 0 < part < whole and rounded in (0, 100):
        return ">99%" if rounded else "<1%"
    return f"{rounded}%"


def duration(time_ns: int) -> str:
    seconds = time_ns / 1e9
    size, unit = next((unit for unit in _UNITS if seconds >= 2 * unit[0]), _UNITS[-1])
    return f"{seconds / size:,.1f} {unit}"


def opening(summary: Summary, subject: str, links: Sequence[Link]) -> str:
    """`subject` is what holds them, with its verb."""
    hosts = text.counted(summary.hosts, "host")
    if (
        len({link.host for link in links}) == 1
        and links[0].is_server
        and links[0].peers == summary.hosts
    ):
        hosts = f"{text.counted(summary.hosts, 'client')} of {links[0].host}"
    if not summary.sampled_share:
        return f"{subject} {hosts}."
    sample = f"one in {1 / summary.sampled_share:,.0f}"
    return f"{subject} about {hosts}. The counts and rates are from a sample of {sample}."


def counts(way: Spread) -> str:
    toward = "Down, toward them" if way.direction == "down" else "Up, from them"
    bound = f" (median {human_rate(way.median_bound_bps)})" if way.median_bound_bps else ""
    return (
        f"{toward}: {way.measured:,} measured ({percent(way.measured, way.hosts)}), "
        f"{way.at_least:,} with only a lower bound{bound}, {way.unknown:,} unknown."
    )


def idle(summary: Summary) -> list[str]:
    """The directions that are left out."""
    left = [way for way in (summary.down, summary.up) if way.hosts and not way.with_data]
    return [f"Too little went {way.direction} to tell." for way in left]


def percentiles(way: Spread) -> list[str]:
    return [human_rate(way.percentiles_bps[name]) for name in PERCENTILES.values()]


def facts(way: Spread) -> list[tuple[str, str]]:
    """Of the measured."""
    clusters = ", ".join(
        f"{human_rate(cluster.rate_bps)} ({percent(cluster.hosts, way.measured)})"
        for cluster in way.clusters[:_MAX_CLUSTERS]
    )
    kinds = {"shaped": way.shaped, "policed": way.policed, "varying": way.varying}
    kind_shares = ", ".join(
        f"{percent(count, way.measured)} {kind}" for kind, count in kinds.items()
    )
    bloated = "not known, since none was seen full for long"
    if way.seen_full:
        bloated = (
            f"{percent(way.bloated, way.seen_full)} of the {way.seen_full:,} seen full for long"
        )
    return [
        *([("Many are at", clusters)] if clusters else []),
        ("Seen to be", f"{kind_shares}; short transfers hide these"),
        ("Bufferbloat", bloated),
    ]


def waiting(group: Group) -> str:
    return (
        f"The waiting in {text.counted(group.transfers, 'transfer')} came to "
        f"{duration(group.waited_ns)}. Paths under both 100 kB and 1 s are left out."
    )


def parts(group: Group) -> list[transfers.Row]:
    """Every one, however small."""
    return [
        transfers.Row(
            part, percent(ns, group.waited_ns), transfers.PHRASES[part], ns / group.waited_ns
        )
        for part, ns in group.spent_ns.items()
    ]


def longest(waiter: Waiter, files: Sequence[str]) -> list[str]:
    """Its time, its cause, and the command that tells the rest. `files` were read as one."""
    names = [waiter.file] if waiter.file else files
    names = [
        "FILE" if name == "-" else ("./" if name.startswith("-") else "") + name for name in names
    ]
    words = [
        *map(text.quoted, names or ["FILE"]),
        *(["--join"] if len(names) > 1 else []),
        "--host",
        waiter.host,
    ]
    command = text.printable(" ".join(["nettimer analyze", *words]))
    return [
        duration(waiter.waited_ns),
        transfers.label(waiter.cause) if waiter.cause else "unclear",
        command,
    ]


def servers(links: Sequence[Link]) -> list[Paragraph]:
    """The links of the busiest, which are no part of the population."""
    hosts = dict[str, dict[str, Link]]()
    for link in links:
        if link.is_server and not link.has_one_client:
            hosts.setdefault(link.host, {})[link.direction] = link
    busiest = list(hosts.items())[: headline.MAX_HOSTS]
    more = [
        Paragraph(
            f"--json has the links of {text.counted(len(hosts) - len(busiest), 'more server')}."
        )
    ]
    sentences = [line for host, ways in busiest for line in headline.host_sentences(host, ways)]
    return sentences + more if len(hosts) > len(busiest) else sentences


def shown_groups(summary: Summary, top: int) -> list[Group]:
    """Every hour in its order; of the others, those with most hosts. 0 shows all."""
    if summary.by == "hour":
        return summary.groups
    return sorted(summary.groups, key=lambda group: -group.hosts)[: top or None]


def group_heading(summary: Summary) -> list[str]:
    name = (summary.by or "").partition("/")[0].capitalize()
    return [name, "Hosts", "Measured", "Median", "10th to 90th", "Most waiting"]


def group_cells(group: Group, direction: str) -> list[str]:
    way: Spread = getattr(group, direction)
    rates, first = way.percentiles_bps, parts(group)[:1]
    return [
        group.key,
        ("about " if group.sampled_share else "") + f"{way.hosts:,}",
        f"{way.measured:,}",
        human_rate(rates["p50"]) if rates else "",
        human_range(rates["p10"], rates["p90"]) if way.measured > 1 else "",
        "".join(f"{row.amount} {transfers.label(row.part)}" for row in first),
    ]
