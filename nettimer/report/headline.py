"""The answer first: a capture's lines in plain sentences, and the paths that add to them."""

from nettimer.report import text
from nettimer.result import Link, PathResult, Result

MOST_HOSTS = 2  # more get a table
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


def _of_a_host(host: str, ways: dict[str, Link], has_other_paths: bool) -> list[str]:
    main = next(iter(ways.values()))
    told = [link for way in ("down", "up") if (link := ways.get(way)) and link.low_bps]
    if not told:
        return [f"These packets do not show how fast the line to {host} is."]
    rates = ", and ".join(f"{text.capacity(link)} {link.direction}" for link in told)
    sentences = [f"The line to {host} carries {rates}."]
    if main.peers == 1 and main.capacity_bps:
        sentences.append("That is from one peer, so the limit may also lie further away.")
    if has_other_paths:  # else the one path's footnote says as much
        sentences += text.remarks(main)
    return [" ".join(sentences)]


def of_a_capture(result: Result) -> list[str]:
    hosts = by_host(result)
    if len(hosts) > MOST_HOSTS:
        measured = sum(any(link.capacity_bps for link in ways.values()) for ways in hosts.values())
        return [
            f"The capture shows the capacity of {measured:,} of its {len(hosts):,} hosts' lines."
        ]
    return [
        sentence
        for host, ways in hosts.items()
        for sentence in _of_a_host(host, ways, any(link.peers > 1 for link in ways.values()))
    ]
