"""The answer first: a capture's links in plain sentences, and the paths that add to them."""

from collections.abc import Sequence

from nettimer.report import published, remedies, text
from nettimer.report.text import Paragraph
from nettimer.result import Figured, Judge, Link, PathResult, Result
from nettimer.result.paths import carries_data
from nettimer.units import human_rate

MAX_HOSTS = 2  # more get a table
_NOTABLE_SHARE = 0.1  # of the busiest path's bytes: a bound from less is far below any link
_MINOR_SHARE = 0.02  # of the busiest host's bytes


def by_host(result: Result) -> dict[str, dict[str, Link]]:
    """Each host's link by direction, busiest host first, without those that hardly spoke."""
    hosts: dict[str, dict[str, Link]] = {}
    for link in result.links:
        hosts.setdefault(link.host, {})[link.direction] = link
    min_bytes = _MINOR_SHARE * result.links[0].bytes if hosts else 0
    return {
        host: ways
        for host, ways in hosts.items()
        if any(link.capacity_bps or link.bytes >= min_bytes for link in ways.values())
    }


def notable_paths(result: Result) -> list[PathResult]:
    """The measured paths; then the busy ones, for their reasons, where no link has the answer."""
    known = {
        (address, link.direction)
        for link in result.links
        if link.capacity_bps
        for address in link.addresses
    }
    min_bytes = _NOTABLE_SHARE * result.paths[0].bytes if result.paths else 0
    busy = [
        path
        for path in result.paths
        if not path.capacity_bps
        and path.bytes >= min_bytes
        and not known & {(path.dst, "down"), (path.src, "up")}
    ]
    return [path for path in result.paths if path.capacity_bps] + busy or result.paths[: not known]


def _rate(result: Figured) -> str:
    if result.likely_bps:
        return f"probably about {human_rate(result.likely_bps)}"
    return text.capacity(result)


def is_notable(link: Link, main: Link) -> bool:
    """A direction that carried only acks and requests says nothing of its link."""
    is_data = carries_data(link) and (link.low_bps or 0) > _MINOR_SHARE * (main.low_bps or 0)
    return bool(link.capacity_bps or (link.low_bps and (link is main or is_data)))


def _each_way(subject: str, ways: Sequence[tuple[str, Figured]]) -> list[Paragraph]:
    """A sentence for each, so that one's "at least" is not read as the other's."""
    rates = [f"{text.DIRECTIONS[way]} capacity {_rate(result)}." for way, result in ways]
    return [
        Paragraph(f"{subject}: {rates[0]}"),
        *(Paragraph(text.sentence(rate)) for rate in rates[1:]),
    ]


def _delays(notable: list[Link]) -> list[Paragraph]:
    bloated = [link for link in notable if text.bufferbloat(link)]
    lines = []
    for link in bloated:
        name = "Latency" if len(notable) == 1 else f"{text.DIRECTIONS[link.direction]} latency"
        lines.append(Paragraph(text.sentence(f"{name} {text.bufferbloat(link)}.")))
    bare = [
        link for link in bloated if link.delay_under_load and not link.delay_under_load.is_managed
    ]
    # The upload where both have it, since shaping surely cures that queue.
    return lines + [remedies.for_bufferbloat(link) for link in bare[-1:]]


def host_sentences(host: str, ways: dict[str, Link]) -> list[Paragraph]:
    busiest = next(iter(ways.values()))
    notable = [
        link for way in ("down", "up") if (link := ways.get(way)) and is_notable(link, busiest)
    ]
    if not notable:
        opening = f"These packets do not show the capacity of the access link of {host}."
        return [Paragraph(" ".join([opening, *text.remarks(busiest)]))]
    main, sentences = busiest if busiest in notable else notable[0], []
    if main.likely_bps:
        sentences.append(f"It is at least {human_rate(main.low_bps or 0)}.")
    if main.peers == 1 and main.capacity_bps:
        sentences.append("That is from one peer, so the bottleneck may also lie further away.")
    sentences += [remark for remark in text.remarks(main) if remark not in text.latency(main)]
    whose = [f"{text.DIRECTIONS[main.direction].capitalize()}:"] if len(notable) > 1 else []
    lines = _each_way(f"Access link of {host}", [(link.direction, link) for link in notable])
    return (
        lines + _delays(notable) + ([Paragraph(" ".join(whose + sentences))] if sentences else [])
    )


def path_sentence(path: PathResult) -> str:
    ends = "from {} to {}".format(*text.ends(path))
    if not path.low_bps:
        return f"These packets do not show the capacity of the path {ends}."
    if path.judged_by is Judge.PAPER and not path.probe:
        return f"{published.short_name(path)} gives {_rate(path)} for the path {ends}."
    spare = ""
    if path.probe and path.available_bps is not None:
        spare = f" Available bandwidth {human_rate(path.available_bps)}: the part left unused."
    return f"Path {ends}: capacity {_rate(path)}.{spare}"


def probe_opening(result: Result) -> list[Paragraph]:
    return _probe_opening(result) + published.caveat(result.paths)


def _probe_opening(result: Result) -> list[Paragraph]:
    ways: dict[str | None, PathResult]
    ways = {path.probe.direction: path for path in result.paths if path.probe}
    if not (notable := [way for way in ("down", "up") if way in ways and ways[way].low_bps]):
        return [Paragraph(path_sentence(result.paths[0]))]
    peer = ways["up"].dst if "up" in ways else ways["down"].src
    return _each_way(f"Path between here and {peer}", [(way, ways[way]) for way in notable])


def capture_opening(result: Result) -> list[Paragraph]:
    return _capture_opening(result) + published.caveat(result.paths)


def _capture_opening(result: Result) -> list[Paragraph]:
    hosts = by_host(result)
    if len(hosts) > MAX_HOSTS:
        measured = sum(any(link.capacity_bps for link in ways.values()) for ways in hosts.values())
        shown = f"the capacity of {measured:,} of its {len(hosts):,} hosts' access links"
        return [Paragraph(f"The capture shows {shown}.")]
    # On a LAN, a little chatter may still cross a link.
    if result.paths and (not hosts or result.links[0].bytes < _MINOR_SHARE * result.paths[0].bytes):
        return [Paragraph(path_sentence(result.paths[0]))]
    if hosts and result.links[0].has_one_client:
        return [Paragraph(path_sentence(result.paths[0]))]
    return [line for host, ways in hosts.items() for line in host_sentences(host, ways)]


def download_opening(result: Result) -> list[Paragraph]:
    """The access link is that of the fastest server."""
    return host_sentences(result.links[0].host, {"down": result.links[0]})


def opening_text(lines: Sequence[Paragraph], result: Result) -> str:
    """All that an opening says, so that no note repeats it."""
    shown = " ".join(line.words for line in lines)
    results: list[Figured] = [*result.links, *result.paths[:1]]
    delays = (
        sentence
        for result in results
        for sentence in text.latency(result)
        if text.bufferbloat(result) in shown
    )
    return " ".join([shown, *delays])
