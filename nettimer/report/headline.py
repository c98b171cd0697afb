"""The answer first: a capture's lines in plain sentences, and the paths that add to them."""

from collections.abc import Sequence

from nettimer.report import published, remedies, text
from nettimer.report.text import Paragraph
from nettimer.result import Figured, Judge, Link, PathResult, Result
from nettimer.result.paths import carries_data
from nettimer.units import human_rate

MAX_HOSTS = 2  # more get a table
_TELLING_SHARE = 0.1  # of the busiest path's bytes: a bound from less is far below any line
_MINOR_SHARE = 0.02  # of the busiest host's bytes


def by_host(result: Result) -> dict[str, dict[str, Link]]:
    """Each host's line by direction, busiest host first, without those that hardly spoke."""
    hosts: dict[str, dict[str, Link]] = {}
    for link in result.links:
        hosts.setdefault(link.host, {})[link.direction] = link
    least_bytes = _MINOR_SHARE * result.links[0].bytes if hosts else 0
    return {
        host: ways
        for host, ways in hosts.items()
        if any(link.capacity_bps or link.bytes >= least_bytes for link in ways.values())
    }


def telling(result: Result) -> list[PathResult]:
    """The measured paths; then the busy ones, for their reasons, where no line has the answer."""
    known = {
        (address, link.direction)
        for link in result.links
        if link.capacity_bps
        for address in link.addresses
    }
    least_bytes = _TELLING_SHARE * result.paths[0].bytes if result.paths else 0
    busy = [
        path
        for path in result.paths
        if not path.capacity_bps
        and path.bytes >= least_bytes
        and not known & {(path.dst, "down"), (path.src, "up")}
    ]
    return [path for path in result.paths if path.capacity_bps] + busy or result.paths[: not known]


def _rate(each: Figured) -> str:
    if each.likely_bps:
        return f"probably about {human_rate(each.likely_bps)}"
    return text.capacity(each)


def is_telling(link: Link, main: Link) -> bool:
    """A direction that carried only acks and requests says nothing of its line."""
    is_data = carries_data(link) and (link.low_bps or 0) > _MINOR_SHARE * (main.low_bps or 0)
    return bool(link.capacity_bps or (link.low_bps and (link is main or is_data)))


def _each_way(subject: str, ways: Sequence[tuple[str, Figured]]) -> list[Paragraph]:
    """A sentence for each, so that one's "at least" is not read as the other's."""
    rates = [f"{text.DIRECTIONS[way]} capacity {_rate(result)}." for way, result in ways]
    return [
        Paragraph(f"{subject}: {rates[0]}"),
        *(Paragraph(text.sentence(rate)) for rate in rates[1:]),
    ]


def _delays(told: list[Link]) -> list[Paragraph]:
    felt = [link for link in told if text.bufferbloat(link)]
    lines = []
    for link in felt:
        name = "Latency" if len(told) == 1 else f"{text.DIRECTIONS[link.direction]} latency"
        lines.append(Paragraph(text.sentence(f"{name} {text.bufferbloat(link)}.")))
    bare = [link for link in felt if link.delay_under_load and not link.delay_under_load.is_managed]
    return lines + [remedies.of_a_queue(link) for link in bare[-1:]]  # up, which is surely cured


def of_a_host(host: str, ways: dict[str, Link]) -> list[Paragraph]:
    busiest = next(iter(ways.values()))
    told = [link for way in ("down", "up") if (link := ways.get(way)) and is_telling(link, busiest)]
    if not told:
        opening = f"These packets do not show the capacity of the access link of {host}."
        return [Paragraph(" ".join([opening, *text.remarks(busiest)]))]
    main, sentences = busiest if busiest in told else told[0], []
    if main.likely_bps:
        sentences.append(f"It is at least {human_rate(main.low_bps or 0)}.")
    if main.peers == 1 and main.capacity_bps:
        sentences.append("That is from one peer, so the bottleneck may also lie further away.")
    sentences += [each for each in text.remarks(main) if each not in text.latency(main)]
    whose = [f"{text.DIRECTIONS[main.direction].capitalize()}:"] if len(told) > 1 else []
    lines = _each_way(f"Access link of {host}", [(link.direction, link) for link in told])
    return lines + _delays(told) + ([Paragraph(" ".join(whose + sentences))] if sentences else [])


def of_a_path(path: PathResult) -> str:
    ends = "from {} to {}".format(*text.ends(path))
    if not path.low_bps:
        return f"These packets do not show the capacity of the path {ends}."
    if path.judged_by is Judge.PAPER and not path.probe:
        return f"{published.short_name(path)} gives {_rate(path)} for the path {ends}."
    spare = ""
    if path.probe and path.available_bps is not None:
        spare = f" Available bandwidth {human_rate(path.available_bps)}: the part left unused."
    return f"Path {ends}: capacity {_rate(path)}.{spare}"


def of_a_probe(result: Result) -> list[Paragraph]:
    return _of_a_probe(result) + published.caveat(result.paths)


def _of_a_probe(result: Result) -> list[Paragraph]:
    ways: dict[str | None, PathResult]
    ways = {path.probe.direction: path for path in result.paths if path.probe}
    if not (told := [way for way in ("down", "up") if way in ways and ways[way].low_bps]):
        return [Paragraph(of_a_path(result.paths[0]))]
    peer = ways["up"].dst if "up" in ways else ways["down"].src
    return _each_way(f"Path between here and {peer}", [(way, ways[way]) for way in told])


def of_a_capture(result: Result) -> list[Paragraph]:
    return _of_a_capture(result) + published.caveat(result.paths)


def _of_a_capture(result: Result) -> list[Paragraph]:
    hosts = by_host(result)
    if len(hosts) > MAX_HOSTS:
        measured = sum(any(link.capacity_bps for link in ways.values()) for ways in hosts.values())
        shown = f"the capacity of {measured:,} of its {len(hosts):,} hosts' access links"
        return [Paragraph(f"The capture shows {shown}.")]
    # On a LAN, a little chatter may still cross a line.
    if result.paths and (not hosts or result.links[0].bytes < _MINOR_SHARE * result.paths[0].bytes):
        return [Paragraph(of_a_path(result.paths[0]))]
    if hosts and result.links[0].has_one_client:
        return [Paragraph(of_a_path(result.paths[0]))]
    return [line for host, ways in hosts.items() for line in of_a_host(host, ways)]


def of_a_download(result: Result) -> list[Paragraph]:
    """The first line is that of the fastest server."""
    return of_a_host(result.links[0].host, {"down": result.links[0]})


def said(lines: Sequence[Paragraph], result: Result) -> str:
    """All that these lines of an opening tell, so that no note repeats it."""
    told = " ".join(line.words for line in lines)
    results: list[Figured] = [*result.links, *result.paths[:1]]
    delays = (
        said for each in results for said in text.latency(each) if text.bufferbloat(each) in told
    )
    return " ".join([told, *delays])
