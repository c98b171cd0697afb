"""The answer first: a capture's links in plain sentences, and the paths that add to them."""

from collections.abc import Sequence

from nettimer.report import published, remedies, text
from nettimer.report.reasons.capture import BRIEF, LINE_REMEDY
from nettimer.report.text import Paragraph
from nettimer.result import Figured, FindingKind, Judge, Link, PathResult, Result, TrafficClass
from nettimer.result.history import MIN_BOUND_BPS
from nettimer.result.live import is_multicast
from nettimer.result.paths import carries_data
from nettimer.result.runs import FOLLOWED
from nettimer.units import human_rate

MAX_HOSTS = 2  # more get a table
_NOTABLE_SHARE = 0.1  # of the busiest path's bytes: a bound from less is far below any link

_MIN_SHOWN_BYTES = 20_000  # a path with less shows no bound worth knowing
_ADVICE_BYTES = 1_000_000  # whoever moved less was hardly after the link's capacity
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


def _is_a_call(path: PathResult | None, result: Result) -> bool:
    """Its finding then gives its rate, which is all that its bound would say."""
    is_stream = bool(path and path.traffic is TrafficClass.STREAM)
    return is_stream and any(finding.rate_bps for finding in result.findings)


def _is_informative(figured: Figured, result: Result) -> bool:
    """A low bound says nothing of any link. A reason that can be acted on does."""
    if figured.capacity_bps:
        return True
    if isinstance(figured, PathResult) and (
        figured.traffic is TrafficClass.INTERACTIVE or _is_a_call(figured, result)
    ):
        return False
    has_remedy = isinstance(figured, PathResult) and figured.reason_code not in BRIEF
    is_news = has_remedy or (figured.low_bps or 0) >= MIN_BOUND_BPS
    return is_news and carries_data(figured, _MIN_SHOWN_BYTES)


def informative_links(result: Result) -> dict[str, dict[str, Link]]:
    """`by_host`, with only the figures that say something of a link."""
    informative = {}
    for host, ways in by_host(result).items():
        main = next(iter(ways.values()))
        is_a_call = _is_a_call(_busiest_path(main, result), result)
        if own := {
            way: link
            for way, link in ways.items()
            if link.capacity_bps
            or (not is_a_call and _is_informative(link, result) and is_notable(link, main))
        }:
            informative[host] = own
    return informative


def _busiest_path(link: Link, result: Result) -> PathResult | None:
    paths = (path for path in result.paths[:FOLLOWED] if {path.src, path.dst} & {*link.addresses})
    return next(paths, None)


def informative_paths(result: Result) -> list[PathResult]:
    """The notable ones that add to what the opening says of the access links."""
    told = {
        address
        for ways in informative_links(result).values()
        for link in ways.values()
        if not link.is_server
        for address in link.addresses
    }
    return [
        path
        for path in notable_paths(result)
        if (path.capacity_bps and (path is result.paths[0] or not is_multicast(path.dst)))
        or (
            not path.capacity_bps
            and _is_informative(path, result)
            and (path.limit == "before_line" or told.isdisjoint((path.src, path.dst)))
        )
    ]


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
    return lines + _cure(notable)


def _cure(links: list[Link]) -> list[Paragraph]:
    """For bufferbloat: the upload's where both have it, since shaping surely cures that queue."""
    bare = [
        link
        for link in links
        if (delay := link.delay_under_load) and delay.is_felt and not delay.is_managed
    ]
    return [remedies.for_bufferbloat(link) for link in bare[-1:]]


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


def _link_row(link: Link) -> list[Paragraph]:
    figure, remarks = text.capacity(link), text.remarks(link)
    if link.capacity_bps:
        figure += f" ({text.capacity_range(link)})"
    elif link.likely_bps:
        figure += f", and probably about {human_rate(link.likely_bps)}"
    if link.reason_code in BRIEF:
        figure += "" if link.likely_bps else f"; {BRIEF[link.reason_code]}"
        remarks.remove(link.reason or "")
    if link.peers == 1 and link.capacity_bps:
        remarks.insert(0, "That is from one peer, so the bottleneck may also lie further away.")
    remarks = [remark.removesuffix(LINE_REMEDY).strip() for remark in remarks]
    remarks = [remark for remark in remarks if remark not in text.latency(link)]
    remarks += [f"Latency {times}."] if (times := text.bufferbloat(link)) else []
    lead = f"  {link.direction.capitalize():6}"
    return [
        Paragraph(figure, lead=lead),
        *([Paragraph(" ".join(remarks), lead=" " * len(lead))] if remarks else []),
    ]


def _would_measuring_help(link: Link, result: Result) -> bool:
    """Whether the link's capacity is what the capture leaves open."""
    first = next(iter(result.findings), None)
    if link.bytes < _ADVICE_BYTES or not (link.reason or "").endswith(LINE_REMEDY):
        return False
    return not first or (first.kind is FindingKind.SLOW and first.cause == "unexplained")


def _access_link(host: str, ways: dict[str, Link], result: Result) -> list[Paragraph]:
    busiest = next(iter(ways.values()))
    links = [ways[way] for way in ("down", "up") if way in ways]
    lines = [
        Paragraph(f"Access link of {host}"),
        *(row for link in links for row in _link_row(link)),
    ]
    if _would_measuring_help(busiest, result):
        lines.append(Paragraph("`nettimer line` on that host would measure it."))
    return lines + _cure(links)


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
    hosts, every = informative_links(result), by_host(result)
    if len(hosts) > MAX_HOSTS:
        measured = sum(any(link.capacity_bps for link in ways.values()) for ways in hosts.values())
        shown = f"the capacity of {measured:,} of its {len(every):,} hosts' access links"
        return [Paragraph(f"The capture shows {shown}.")] if measured else []
    # On a LAN, a little chatter may still cross a link.
    is_lan = not every or result.links[0].bytes < _MINOR_SHARE * result.paths[0].bytes
    if result.paths and (is_lan or result.links[0].has_one_client):
        path = result.paths[0]
        is_told = path.judged_by is Judge.PAPER or (path.low_bps and _is_informative(path, result))
        return [Paragraph(path_sentence(path))] if is_told else []
    return [line for host, ways in hosts.items() for line in _access_link(host, ways, result)]


def download_opening(result: Result) -> list[Paragraph]:
    """The access link is that of the fastest server."""
    return host_sentences(result.links[0].host, {"down": result.links[0]})


def opening_text(lines: Sequence[Paragraph], result: Result) -> str:
    """All that an opening says, so that no note repeats it."""
    shown = " ".join(f"{line.words.removesuffix('.')}." for line in lines)
    results: list[Figured] = [*result.links, *result.paths[:1]]
    delays = (
        sentence
        for result in results
        for sentence in text.latency(result)
        if text.bufferbloat(result) in shown
    )
    return " ".join([shown, *delays])
