"""Results as text for people."""

import re
from collections.abc import Sequence

from nettimer.report import across, findings, headline, published, text, transfers
from nettimer.report.layout import columns, paragraphs, wrapped
from nettimer.report.population import lines as population
from nettimer.report.reasons.capture import GENERAL_REMEDY
from nettimer.result import Archive, Figured, FileResult, Result
from nettimer.units import human_bytes, human_rate

_SENTENCES = re.compile(r"(?<=[.:]) (?=[A-Z])")

_TOP, _LABEL_WIDTH = 10, 8
# With the rest of a summary, they fill a small screen.
_MAX_TRACKS, _MAX_LISTED, _MAX_FINDINGS = 6, 4, 3


def _finding(item: findings.Item, width: int) -> list[str]:
    lines, indent = (
        wrapped(item.sentence, width, f"{item.label:{_LABEL_WIDTH}}"),
        " " * _LABEL_WIDTH,
    )
    room = max((len(row.amount) for row in item.rows), default=0)
    for row in item.rows:
        lines += wrapped(row.phrase, width, f"{indent}  {row.amount:>{room}}  ")
    lines += paragraphs([advice._replace(lead=indent) for advice in item.advice], width)
    return [*lines, f"{indent}Wireshark: {item.finding.filter}"]


def _findings(result: Result, top: int | None, width: int) -> list[str]:
    shown = findings.items(result, 0 if top == 0 else findings.MAX_SHOWN)
    closing = findings.closing(result, len(shown))
    closing += "; --all lists them" if shown and closing else ""
    return [line for item in shown for line in _finding(item, width)] + wrapped(closing, width)


def _besides_waits(result: Result, width: int) -> list[str]:
    """The findings of a population, whose summary has its waits."""
    shown = findings.besides_waits(result)[:_MAX_FINDINGS]
    return [line for item in shown for line in _finding(item, width)]


def _findings_across(archive: Archive, top: int, width: int) -> list[str]:
    opening, firsts = findings.across(archive)
    lines = ["", *wrapped(opening, width)] if opening else []
    for file, finding in firsts[: _MAX_FINDINGS if top else None]:
        words = f"{text.printable(file)}: {findings.brief(finding, with_time=False)}"
        lines += wrapped(words, width, f"{finding.kind.capitalize():{_LABEL_WIDTH}}")
    return lines


def _blocks(*blocks: list[str]) -> list[str]:
    """With an empty line between those that say something."""
    return [line for block in blocks if block for line in ("", *block)][1:]


class Footnotes:
    """Each sentence is said once: a note leaves out those of the opening, and of earlier notes."""

    def __init__(self, opening: str = "", unsaid: Sequence[str] = ()) -> None:
        self._numbers: dict[str, int] = {}
        self._opening = {*_SENTENCES.split(opening), *unsaid}

    def mark(self, note: str | None) -> str:
        note = " ".join(
            sentence for sentence in _SENTENCES.split(note or "") if sentence not in self._opening
        )
        return f"[{self._numbers.setdefault(note, len(self._numbers) + 1)}]" if note else ""

    def lines(self, width: int) -> list[str]:
        lines, printed = list[str](), set[str]()
        for note, number in self._numbers.items():
            first, *rest = _SENTENCES.split(note)
            unseen = [first, *(sentence for sentence in rest if sentence not in printed)]
            lines += wrapped(" ".join(unseen), width, f"[{number}] ")
            printed.update(rest)
        return ["", *lines] if lines else []


def _last_cell(result: Figured, notes: Footnotes) -> str:
    return f"{text.range_or_guess(result)} {notes.mark(' '.join(text.remarks(result)))}".strip()


def explanation(result: Figured, width: int) -> list[str]:
    if not result.explanation:
        return []
    heading = f"{text.subject(result)}: {result.method}, {text.counted(result.samples, 'sample')}"
    lines = list(result.explanation.evidence) or [result.reason or ""]
    if modes := result.explanation.modes:
        listed = ", ".join(f"{human_rate(mode.rate_bps)} ({mode.share:.0%})" for mode in modes)
        lines.append(f"Modes found, with their share of the samples: {listed}.")
    lines += published.comparison(result)
    return ["", heading, *(part for line in lines for part in wrapped(line, width, "  - "))]


def _link_table(result: Result, top: int, notes: Footnotes) -> list[str]:
    """A table of access links, where there are more than the opening sentences can tell of."""
    hosts = headline.informative_links(result) if top else headline.by_host(result)
    if len(hosts) <= headline.MAX_HOSTS:
        return []
    rows = [["Access link of", "Peers", "Down", "Up"]]
    for host, ways in list(hosts.items())[: top or None]:
        cells = [
            f"{text.capacity(link)} {notes.mark(' '.join(text.qualities(link)))}".strip()
            if link
            else "-"
            for link in (ways.get("down"), ways.get("up"))
        ]
        rows.append([host, f"{max(link.peers for link in ways.values()):,}", *cells])
    more = len(hosts) - len(rows) + 1
    return [
        *columns(rows, right=(1,)),
        *([f"and {text.counted(more, 'quieter link')}"] if more else []),
        "",
    ]


def _paths(result: Result, top: int, width: int, explain: bool, notes: Footnotes) -> list[str]:
    is_explained = explain and any(path.explanation for path in result.paths[:1])
    is_asked = is_explained or bool(result.summary and result.summary.is_crowd)
    notable = headline.notable_paths if is_asked else headline.informative_paths
    shown = notable(result)[:top] if top else result.paths
    lines = _link_table(result, top, notes)
    rows = [["From", "To", "Traffic", "Capacity", "Likely range"]]
    rows += [
        [*text.ends(path), human_bytes(path.bytes), text.capacity(path), _last_cell(path, notes)]
        for path in shown
    ]
    if any(causes := [transfers.limited_by(path, result) for path in shown]):
        for row, cause in zip(rows, ("Limited by", *causes), strict=True):
            row.insert(4, cause)
    more = len(result.paths) - len(shown)
    if shown:
        lines += columns(rows, right=(2, 3))
        lines += (
            [f"and {text.counted(more, 'more path')}; --all lists {'it' if more == 1 else 'them'}"]
            if more
            else []
        )
    elif more:
        lacking = "" if headline.informative_links(result) else "The packets show no capacity. "
        lines.append(f"{lacking}--all lists {text.counted(more, 'path')}.")
    else:
        lines.append("No IP traffic to measure.")
    lines += notes.lines(width)
    pooled = [link for link in result.links if link.peers > 1 and link.samples][: top or None]
    explained: list[Figured] = [*pooled, *shown]
    for figured in explained if explain else ():
        lines += explanation(figured, width)
    return lines


def analysis(
    result: Result, top: int | None, width: int, explain: bool = True, files: Sequence[str] = ()
) -> list[str]:
    """`top` is how many paths to show, of those that say something; 0 shows every path.

    With None a population shows none, since any few would be arbitrary. `files` held the capture.
    """
    most, summary = _TOP if top is None else top, result.summary
    if summary and summary.is_crowd:
        lines = paragraphs(published.caveat(result.paths), width)
        lines += population.whole(summary, "The capture holds", result.links, files, width)
        lines = [
            *_blocks(lines + population.groups(summary, most), _besides_waits(result, width)),
            "",
        ]
        if top is None and not explain:
            lines.append(f"--all lists the {len(result.paths):,} paths, and --top N the busiest.")
        else:
            lines += _paths(result, most, width, explain, Footnotes())
    else:
        opening = headline.capture_opening(result)
        # With a finding, a longer transfer is not what its reader is after.
        unsaid = [GENERAL_REMEDY] if result.findings and top != 0 else []
        unsaid += [] if top == 0 or headline.informative_links(result) else [text.LOCAL_PEER]
        notes = Footnotes(headline.opening_text(opening, result), unsaid)
        lines = _blocks(
            paragraphs(opening, width),
            _findings(result, top, width),
            _paths(result, most, width, explain, notes),
        )
        lines += population.groups(summary, most)
    read = result.input
    total = f"Read {text.counted(read.frames, 'frame')}, {read.ip_packets:,} with IP."
    if skipped := [f"{n:,} {why.replace('_', ' ')}" for why, n in read.skipped.items() if n]:
        total += f" Skipped: {', '.join(skipped).replace(' ip', ' IP')}."
    return [*lines, "", *wrapped(total, width)]


def _across(results: Archive) -> list[str]:
    tracks = across.tracks(results)
    rows = [["", "Measured in", "Typically", "Spread"]] + [
        track.cells() for track in tracks[:_MAX_TRACKS]
    ]
    lines = ["", *columns(rows, right=(1, 2))] if tracks else []
    if len(tracks) > _MAX_TRACKS:
        lines.append(f"and {len(tracks) - _MAX_TRACKS:,} more; --summary FILE.csv lists every path")
    if changes := [line for track in tracks[:_MAX_TRACKS] for line in track.change_sentences()]:
        lines += ["", *changes[-_MAX_LISTED:]]
        lines += (
            [f"and {len(changes) - _MAX_LISTED:,} more changes"]
            if len(changes) > _MAX_LISTED
            else []
        )
    return lines


def file_section(file_result: FileResult, top: int | None, width: int) -> list[str]:
    if not file_result.result:
        return []
    return [f"== {text.printable(file_result.file)}", *analysis(file_result.result, top, width), ""]


def archive(results: Archive, top: int | None, width: int) -> list[str]:
    """A screenful, unless `top` is 0."""
    top, summary = _TOP if top is None else top, results.summary
    if summary and summary.is_crowd:
        lines = population.whole(summary, across.holding(results), (), (), width) + _across(results)
    else:
        lines = [*wrapped(across.headline(results), width), *_across(results)]

    lines += [*_findings_across(results, top, width), *population.groups(summary, top), ""]
    lines += paragraphs(published.archive_caveat(results), width)
    failed = [file_result.error.message for file_result in results.files if file_result.error]
    reused = sum(file_result.reused for file_result in results.files)
    total = (
        f"{text.counted(len(results.files), 'file')}: {len(results.files) - len(failed):,} analysed"
    )
    hint = " --all shows each." if top else ""
    if reused:
        total += f" ({reused:,} already done)"
    lines.append(f"{total}, {len(failed):,} failed.{hint}")
    listed = failed[: _MAX_LISTED if top else None]
    lines += [f"  {text.printable(message)}" for message in listed]
    return lines + (
        [f"  and {len(failed) - len(listed):,} more"] if len(failed) > len(listed) else []
    )


def probing(result: Result, width: int, explain: bool) -> list[str]:
    lines = paragraphs(headline.probe_opening(result), width) if result.paths else []
    for path in result.paths:
        spread = text.capacity_range(path)
        direction = path.probe.direction if path.probe else None
        way = text.sentence(text.DIRECTIONS.get(direction or "", "round trip"))
        lines += ["", f"{way}: {path.src} -> {path.dst}"]
        lines.append(f"  Capacity   {text.capacity(path)}" + (f" ({spread})" if spread else ""))
        if path.available_bps is not None or path.available_low_bps:
            lines.append(f"  Available  {text.available(path)}")
        if cost := path.probe:
            sent = f"{human_bytes(cost.bytes_sent)} in {cost.duration_ns / 1e9:.1f} s"
            lost = (
                f", {text.counted(cost.packets_lost, 'packet')} lost" if cost.packets_lost else ""
            )
            lines.append(f"  Sent       {sent}{lost}")
        for remark in text.remarks(path):
            lines += wrapped(remark, width, "  ")
        lines += explanation(path, width) if explain else []
    for note in text.bucket_note(result.paths):
        lines += ["", *wrapped(note, width)]
    return lines


def downloading(result: Result, width: int, explain: bool) -> list[str]:
    notes = Footnotes(headline.opening_text(opening := headline.download_opening(result), result))
    lines, costs = paragraphs(opening, width), [path.probe for path in result.paths if path.probe]
    if len(result.paths) > 1:
        rows = [["", "Server", "Capacity", "Likely range"]] + [
            [
                str(rank),
                text.printable(cost.asked_url or cost.url or ""),
                text.capacity(path),
                _last_cell(path, notes),
            ]
            for rank, (path, cost) in enumerate(zip(result.paths, costs, strict=True), 1)
        ]
        lines += ["", *columns(rows, right=(0, 2)), *notes.lines(width)]
    size_bytes, seconds = (
        sum(column)
        for column in zip(*((c.bytes_sent, c.duration_ns / 1e9) for c in costs), strict=True)
    )
    lines += ["", f"Fetched {human_bytes(size_bytes)} in {seconds:.1f} s, and saved nothing."]
    return lines + [line for path in result.paths if explain for line in explanation(path, width)]
