"""An archive as a whole: each link's capacity across the files, and when it changed."""

import statistics
from dataclasses import dataclass, field

from nettimer.report import text
from nettimer.result import Archive, Change, Figured, Link, Result
from nettimer.result.paths import carries_data
from nettimer.result.runs import FOLLOWED
from nettimer.units import human_range, human_rate

_CHANGED = 1.2  # twice what one figure may be off by
_CONFIRMING_FILES = 2  # one odd file is more often a slow server than another link


@dataclass
class Track:
    """One link, or one path that crosses no link, in time order. Each result has a figure."""

    name: str
    results: list[Figured] = field(default_factory=list)

    @property
    def rates_bps(self) -> list[int]:
        return [result.capacity_bps for result in self.results if result.capacity_bps]

    @property
    def typical(self) -> str:
        if rates_bps := self.rates_bps:
            return human_rate(statistics.median_low(rates_bps))
        return f"at least {human_rate(max(result.low_bps or 0 for result in self.results))}"

    @property
    def spread(self) -> str:
        ends = {human_rate(pick(self.rates_bps, default=0)) for pick in (min, max)}
        return human_range(min(self.rates_bps), max(self.rates_bps)) if len(ends) > 1 else ""

    @property
    def stands_out(self) -> bool:
        first = self.results[0]
        return len(self.rates_bps) > 1 or (isinstance(first, Link) and bool(first.is_server))

    def cells(self) -> list[str]:
        return [
            self.name,
            f"{len(self.rates_bps):,} of {len(self.results):,}",
            self.typical,
            self.spread,
        ]

    def changes(self) -> list[Change]:
        """Those that the next file confirms, or that one file shows happening."""
        measured = [result for result in self.results if result.capacity_bps]
        confirmed, level_bps = [change for result in measured for change in result.changes], 0
        for at, result in enumerate(measured):
            ahead_bps = [other.capacity_bps or 0 for other in measured[at : at + _CONFIRMING_FILES]]
            if not level_bps or result.changes:
                level_bps = ahead_bps[0]
            elif result.varies:
                continue
            elif min(ahead_bps) > _CHANGED * level_bps or _CHANGED * max(ahead_bps) < level_bps:
                confirmed.append(Change(result.start_ns or 0, level_bps, ahead_bps[0]))
                level_bps = ahead_bps[0]
        return sorted(confirmed, key=lambda change: change.time_ns)

    def change_sentences(self) -> list[str]:
        return [f"{self.name}: c{text.changed(change)[1:]}" for change in self.changes()]


def _tracked(result: Result) -> list[Figured]:
    """Of a population, only its servers. One with a lone client is followed as that path."""
    links = [link for link in result.links if not link.has_one_client]
    if len(result.links) > FOLLOWED:
        return [link for link in links if link.is_server]
    on_links = {address for link in links for address in link.addresses}
    return [
        *links,
        *(path for path in result.paths[:FOLLOWED] if not on_links & {path.src, path.dst}),
    ]


def tracks(archive: Archive) -> list[Track]:
    """Those measured most often first, then the busiest. In a population, only those that recur."""
    by_name: dict[str, Track] = {}
    for file in archive.files:
        for result in _tracked(file.result) if file.result else ():
            if result.capacity_bps or (result.low_bps and carries_data(result, least_bytes=0)):
                name = (
                    text.subject(result)
                    if isinstance(result, Link)
                    else f"{result.src} -> {result.dst}"
                )
                by_name.setdefault(name, Track(name)).results.append(result)
    for track in by_name.values():
        track.results.sort(key=lambda result: result.start_ns or 0)
    is_crowd = archive.summary and archive.summary.is_crowd
    return sorted(
        (track for track in by_name.values() if not is_crowd or track.stands_out),
        key=lambda track: (-len(track.rates_bps), -sum(result.bytes for result in track.results)),
    )


def holding(archive: Archive) -> str:
    count = sum(bool(file_result.result) for file_result in archive.files)
    return "The file holds" if count == 1 else f"The {count:,} files hold"


def headline(archive: Archive) -> str:
    files = text.counted(len(archive.files), "file")
    measured = [track for track in tracks(archive) if track.rates_bps]
    if not measured:
        return f"No capacity can be told from the {files}."
    first, rates_bps = measured[0], [rate for track in measured for rate in track.rates_bps]
    if 2 * len(first.rates_bps) <= len(rates_bps):
        span = human_range(min(rates_bps), max(rates_bps))
        return f"The {files} show the capacity of {len(measured):,} links and paths, from {span}."
    result, changes = first.results[0], first.changes()
    subject = (
        f"the access link of {result.host}"
        if isinstance(result, Link)
        else f"the path {first.name}"
    )
    way = f" {result.direction}" if isinstance(result, Link) else ""
    sentence = (
        f"In {len(first.rates_bps):,} of {files}, {subject} typically carried {first.typical}{way}."
    )
    if changes:
        times = "once" if len(changes) == 1 else f"{len(changes):,} times"
        sentence += f" It changed {times}, and last carried {human_rate(first.rates_bps[-1])}."
    return sentence
