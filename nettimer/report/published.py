"""Sentences about the published methods, whose figures pass none of the default's checks."""

from collections.abc import Sequence

from nettimer.report.text import Paragraph
from nettimer.result import Archive, Judge, PathResult, PublishedEstimate
from nettimer.result.notebook import figure
from nettimer.result.paths import Figured
from nettimer.units import human_rate

_NAMES = {
    "ropp": "Receiver Only Packet Pair (ROPP)",
    "rbpp": "Receiver Based Packet Pair (RBPP)",
    "sbpp": "Sender Based Packet Pair (SBPP)",
    "mbf": "Measured Bandwidth Filtering (MBF)",
    "pbf": "Potential Bandwidth Filtering (PBF)",
    "pairs": "Lai and Baker's packet pair",
    "capprobe": "CapProbe",
    "pbprobe": "PBProbe",
    "kang": "Kang's regression",
    "spruce": "Spruce",
    "igi": "IGI",
}


def _name(*names: str) -> str:
    return " with ".join(_NAMES.get(name, name) for name in names)


def _filters(path: PathResult) -> list[str]:
    return [name for name in path.estimators if name in ("mbf", "pbf")]


def short_name(path: PathResult) -> str:
    return " with ".join(name.upper() for name in (path.method, *_filters(path)))


def caveat(paths: Sequence[PathResult]) -> list[Paragraph]:
    """For the results of --method or --filter; otherwise nothing. The busiest path is first."""
    if not paths or paths[0].judged_by is not Judge.PAPER:
        return []
    path = next((path for path in paths if path.capacity_bps), paths[0])
    name = _name(path.method, *_filters(path))
    sentences = [f"The method is {name}, as published. Its figures are unchecked."]
    throughput_bps = paths[0].transfer.throughput_bps if paths[0].transfer else None
    if paths[0].high_bps and throughput_bps and throughput_bps > paths[0].high_bps:
        rate = human_rate(throughput_bps)
        sentences.append(f"The busiest path's throughput was higher, at {rate}.")
    flags = "--method" if path.probe else "--method and --filter"
    return [Paragraph(" ".join([*sentences, f"Leave out {flags} for checked ones."]))]


def archive_caveat(archive: Archive) -> list[Paragraph]:
    results = (file.result for file in archive.files if file.result and file.result.paths)
    return next((caveat(result.paths) for result in results), [])


def _beside(result: Figured) -> PublishedEstimate | None:
    return result.explanation.published if result.explanation else None


def cell(result: Figured) -> str:
    """The 1999 method's answer, for a table."""
    if not (published := _beside(result)):
        return ""
    names = f"{published.method}, {published.filter}".upper()
    return f"{figure(published.capacity_bps, published.low_bps)} ({names})"


def comparison(result: Figured) -> list[str]:
    """The 1999 method's answer, as a sentence."""
    if not (published := _beside(result)):
        return []
    name = _name(published.method, published.filter)
    answer = figure(published.capacity_bps, published.low_bps)
    return [f"Lai and Baker's 1999 method, unchecked: {answer}, by {name}."]
