"""The answer first: a capture's lines in plain sentences, and the paths that add to them."""

from nettimer.report import text
from nettimer.result import Figured, Link, PathResult, Result
from nettimer.units import human_rate

MOST_HOSTS = 2  # more get a table
_TELLING_SHARE = 0.1  # of the busiest path's bytes: a bound from less is far below any line
_MINOR_SHARE = 0.02  # of the busiest host's bytes
_ACK_BYTES = 400  # a mean packet below this is acks, with some requests among them
_LEAST_BYTES = 100_000  # of data the other way, for its bound to be worth a mention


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
    is_data = link.bytes > max(_LEAST_BYTES, _ACK_BYTES * link.packets)
    is_data &= (link.low_bps or 0) > _MINOR_SHARE * (main.low_bps or 0)
    return bool(link.capacity_bps or (link.low_bps and (link is main or is_data)))


def _of_a_host(host: str, ways: dict[str, Link]) -> str:
    busiest = next(iter(ways.values()))
    told = [link for way in ("down", "up") if (link := ways.get(way)) and is_telling(link, busiest)]
    if not told:
        opening = f"These packets do not show how fast the line to {host} is."
        return " ".join([opening, *text.remarks(busiest)])
    rates = ", and ".join(f"{_rate(link)} {link.direction}" for link in told)
    sentences = [f"The line to {host} carries {rates}."]
    main = busiest if busiest in told else told[0]
    if main.likely_bps:
        sentences.append(f"It is at least {human_rate(main.low_bps or 0)}.")
    if main.peers == 1 and main.capacity_bps:
        sentences.append("That is from one peer, so the limit may also lie further away.")
    return " ".join(sentences + text.remarks(main))


def of_a_path(path: PathResult) -> str:
    ends = "from {} to {}".format(*text.ends(path))
    if not path.low_bps:
        return f"These packets do not show how fast the path {ends} is."
    spare = ""
    if path.probe and path.available_bps is not None:
        spare = f" Of that, {human_rate(path.available_bps)} was unused."
    return f"The path {ends} carries {_rate(path)}.{spare}"


def of_a_probe(result: Result) -> str:
    ways: dict[str | None, PathResult]
    ways = {path.probe.direction: path for path in result.paths if path.probe}
    if not (told := [way for way in ("down", "up") if way in ways and ways[way].low_bps]):
        return of_a_path(result.paths[0])
    peer = ways["up"].dst if "up" in ways else ways["down"].src
    rates = ", and ".join(f"{_rate(ways[way])} {way}" for way in told)
    return f"The path to {peer} carries {rates}."


def of_a_capture(result: Result) -> list[str]:
    hosts = by_host(result)
    if len(hosts) > MOST_HOSTS:
        measured = sum(any(link.capacity_bps for link in ways.values()) for ways in hosts.values())
        return [
            f"The capture shows the capacity of {measured:,} of its {len(hosts):,} hosts' lines."
        ]
    sentences = [_of_a_host(host, ways) for host, ways in hosts.items()]
    # On a LAN, a little chatter may still cross a line.
    if result.paths and (not hosts or result.links[0].bytes < _MINOR_SHARE * result.paths[0].bytes):
        return [of_a_path(result.paths[0])]
    return sentences


def of_a_download(result: Result) -> str:
    """The first line is that of the fastest server."""
    return _of_a_host(result.links[0].host, {"down": result.links[0]})
