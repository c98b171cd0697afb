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
        return [each.capacity_bps for each in self.results if each.capacity_bps]

    @property
    def typical(self) -> str:
        if rates_bps := self.rates_bps:
            return human_rate(statistics.median_low(rates_bps))
        return f"at least {human_rate(max(each.low_bps or 0 for each in self.results))}"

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
        """Those that the next file bears out, or that one file shows happening."""
        measured = [each for each in self.results if each.capacity_bps]
        found, level_bps = [change for each in measured for change in each.changes], 0
        for at, each in enumerate(measured):
            ahead_bps = [other.capacity_bps or 0 for other in measured[at : at + _CONFIRMING_FILES]]
            if not level_bps or each.changes:
                level_bps = ahead_bps[0]
            elif each.varies:
                continue
            elif min(ahead_bps) > _CHANGED * level_bps or _CHANGED * max(ahead_bps) < level_bps:
                found.append(Change(each.start_ns or 0, level_bps, ahead_bps[0]))
                level_bps = ahead_bps[0]
        return sorted(found, key=lambda change: change.time_ns)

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
    found: dict[str, Track] = {}
    for file in archive.files:
        for each in _tracked(file.result) if file.result else ():
            if each.capacity_bps or (each.low_bps and carries_data(each, least_bytes=0)):
                name = text.subject(each) if isinstance(each, Link) else f"{each.src} -> {each.dst}"
                found.setdefault(name, Track(name)).results.append(each)
    for track in found.values():
        track.results.sort(key=lambda each: each.start_ns or 0)
    is_crowd = archive.summary and archive.summary.is_crowd
    return sorted(
        (track for track in found.values() if not is_crowd or track.stands_out),
        key=lambda track: (-len(track.rates_bps), -sum(each.bytes for each in track.results)),
    )


def holding(archive: Archive) -> str:
    count = sum(bool(each.result) for each in archive.files)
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
    each, changes = first.results[0], first.changes()
    subject = (
        f"the access link of {each.host}" if isinstance(each, Link) else f"the path {first.name}"
    )
    way = f" {each.direction}" if isinstance(each, Link) else ""
    sentence = (
        f"In {len(first.rates_bps):,} of {files}, {subject} typically carried {first.typical}{way}."
    )
    if changes:
        times = "once" if len(changes) == 1 else f"{len(changes):,} times"
        sentence += f" It changed {times}, and last carried {human_rate(first.rates_bps[-1])}."
    return sentence
