"""One self-contained HTML file, written for someone who has never heard of packet pairs."""

from collections.abc import Sequence

from nettimer.report import across, figures, findings, headline, line, published, text, transfers
from nettimer.report.axes import Panel
from nettimer.report.markup import (
    ANSWER,
    MAX_ROWS,
    MORE,
    bar,
    bullets,
    document,
    figure,
    grid,
    paragraphs,
    rates,
    table,
    tag,
)
from nettimer.report.population import page as population
from nettimer.report.text import Paragraph
from nettimer.result import Archive, Figured, PathResult, Result
from nettimer.units import human_bytes

_HEADING = ("From", "To", "Capacity", "Likely range", "Traffic")
_MEANING = (
    "Capacity, or bottleneck bandwidth, is the most that the slowest link on the path can carry, "
    "counted at the IP layer. "
    "It is not the speed of a download, which also depends on other traffic and on the server. "
    "It was worked out from how fast packets came while they queued at that link, which may be "
    "anywhere between the two hosts, Wi-Fi included. A range is meant to hold the truth 95% of "
    "the time. “At least” means that the packets showed only a lower bound."
)
_POPULATION_MEANING = (
    "Each host counts once, with its best-founded figure. Only links that the traffic filled can "
    "be measured, so the fastest may be among those with a lower bound. A shaped link holds back "
    "what exceeds its rate after a first burst, and a policed one drops it; a transfer shorter "
    "than that burst shows neither. Bufferbloat means that the round-trip time (RTT) rose by 50 ms "
    "and by half under load."
)
_SPEED_TEST_MEANING = (
    "One computer loaded the link for a moment, each way in turn. A rate is the most that the "
    "slowest link between it and the server carried, and that link may be its own Wi-Fi. Rates "
    "count IP packets, so a speed test that counts only their contents reads about 4% less. "
    "Latency is the round-trip time (RTT) to the server: the minimum, and that of new connections "
    "under load. "
    "A range is meant to hold the truth 95% of the time. “At least” is only a lower bound."
)


def _row(path: PathResult) -> list[str]:
    return [
        *text.ends(path),
        text.capacity(path),
        text.range_or_guess(path),
        human_bytes(path.bytes),
    ]


def _when(result: Figured) -> str:
    if not (result.start_ns and result.end_ns):
        return ""
    seconds = max(0, result.end_ns - result.start_ns) / 1e9
    return tag("p", f"Measured over {seconds:,.1f} s from {text.timestamp(result.start_ns)}.")


def _finding(item: findings.Item, is_first: bool) -> str:
    return (
        tag("p", f"{item.label}: {item.sentence}", ANSWER if is_first else MORE)
        + (bar(item.rows) if item.rows else "")
        + paragraphs(item.advice)
        + tag("p", f"Wireshark: `{item.finding.filter}`")
    )


def _findings(result: Result) -> str:
    shown, path = findings.items(result), transfers.longest(result)
    parts = [_finding(item, item is shown[0]) for item in shown]
    if closing := findings.closing(result, len(shown)):
        parts.append(
            tag("p", f"{text.sentence(closing)}." if shown else closing, "" if shown else ANSWER)
        )
    if path and any(item.rows for item in shown):
        parts += [figure(panel, figures.WIDE) for panel in figures.transfer_panels(path)]
    return "".join(parts)


def _findings_across(archive: Archive) -> str:
    opening, firsts = findings.across(archive)
    listed = [f"{file}: {findings.brief(finding)}" for file, finding in firsts[:MAX_ROWS]]
    return tag("h2", "Findings") + tag("p", opening) + bullets(listed) if opening else ""


def _opening(answers: Sequence[Paragraph]) -> str:
    if not answers:
        return ""
    lead, _, rest = answers[0].words.partition(". ")
    more = [paragraph for paragraph in (Paragraph(rest), *answers[1:]) if paragraph.words]
    return tag("p", lead + ("." if rest else ""), ANSWER) + paragraphs(more, MORE)


def _meaning(is_population: bool = False) -> str:
    return (
        tag("h2", "What the figures mean")
        + tag("p", _MEANING)
        + (tag("p", _POPULATION_MEANING) if is_population else "")
    )


def _archive_body(archive: Archive) -> list[str]:
    tracks, summary = across.tracks(archive), archive.summary
    listing = tag("h2", "Capacity across the files")
    listing += table(
        ["", "Measured in", "Typically", "Spread"], [track.cells() for track in tracks]
    )
    listing += bullets(
        [sentence for track in tracks for sentence in track.change_sentences()][:MAX_ROWS]
    )
    listing = listing + grid(figures.track_panels(archive)) if tracks else ""
    groups = population.groups(summary) if summary else ""
    if summary and summary.is_crowd:
        return [
            population.whole(summary, across.holding(archive), (), ()),
            _findings_across(archive),
            groups,
            listing,
            _meaning(True),
        ]
    rows = [
        [file_result.file, *_row(file_result.result.paths[0])]
        for file_result in archive.files
        if file_result.result and file_result.result.paths
    ]
    return [
        _opening([Paragraph(across.headline(archive))]),
        listing,
        _findings_across(archive),
        population.waiting(summary, ()) if summary else "",
        groups,
        (
            tag("h2", "The busiest path in each file") + table(["File", *_HEADING], rows)
            if rows
            else ""
        ),
        _meaning(),
    ]


def _answers(result: Result) -> tuple[list[Paragraph], str]:
    if not result.paths:
        return [Paragraph("The capture holds no IP traffic to measure.")], ""
    probed = [
        Paragraph(headline.path_sentence(path))
        for path in result.paths
        if path.probe and not result.links
    ]
    answers = probed or headline.capture_opening(result)
    if probed:
        answers += published.caveat(result.paths)
    answers += map(Paragraph, text.bucket_note(result.paths))
    lines = [
        [
            link.host,
            link.direction,
            text.capacity(link),
            text.range_or_guess(link),
            f"{link.peers:,}",
        ]
        for link in result.links
    ]
    listing = tag("h2", "Access links") + table(
        ["Host", "Direction", "Capacity", "Likely range", "Peers"], lines
    )
    paths = list(
        {id(path): path for path in (*headline.notable_paths(result), *result.paths)}.values()
    )
    heading, rows = list(_HEADING), list(map(_row, paths))
    if any(cells := list(map(published.cell, paths))):
        for row, cell in zip((heading, *rows), ("1999 method, unchecked", *cells), strict=True):
            row.append(cell)
    return answers, (listing if lines else "") + tag("h2", "Paths") + table(heading, rows)


def _section(name: str, result: Figured | None, panels: list[Panel], already_shown: str) -> str:
    parts = [tag("h2", name + (f": {text.capacity(result)}" if result else ""))]
    if result:
        remarks = [remark for remark in text.remarks(result) if remark not in already_shown]
        if isinstance(result, PathResult) and result.probe and result.available_bps is not None:
            remarks.insert(0, f"Available bandwidth: {text.available(result)}.")
        parts += [_when(result), bullets(remarks + published.comparison(result))]
    parts.append(f'<div class="figures">{"".join(map(figure, panels))}</div>')
    if result and result.explanation and result.explanation.evidence:
        evidence = tag("summary", "The evidence") + bullets(result.explanation.evidence)
        parts.append(f"<details>{evidence}</details>")
    return "".join(parts)


def _speed_test_body(result: Result, subject: str) -> list[str]:
    """Rates and delay first, and what a provider would ask next."""
    when = text.timestamp(result.paths[0].start_ns or 0)
    measured = f"Measured from {result.links[0].host} against {subject}, at {when}."
    listed = [
        [
            link.direction.capitalize(),
            *_row(path),
            f"{path.probe.connections}" if path.probe else "",
        ]
        for link, path in zip(result.links, result.paths, strict=True)
    ]
    remarks = line.remarks(result)
    already_shown = " ".join(
        [
            *(words for words, *_ in remarks),
            *(sentence for link in result.links for sentence in text.latency(link)),
        ]
    )
    return [
        rates(line.rows(result)),
        tag("p", f"{measured} {line.cost(result)}"),
        paragraphs(remarks),
        tag("h2", "How it was measured"),
        tag("p", _SPEED_TEST_MEANING),
        table(["", *_HEADING, "Connections"], listed),
        *(_section(*section, already_shown) for section in figures.sections(result)),
    ]


def _capture_body(result: Result, files: Sequence[str]) -> list[str]:
    summary = result.summary
    groups = population.groups(summary) if summary else ""
    if summary and summary.is_crowd:
        return [
            paragraphs(published.caveat(result.paths), MORE),
            population.whole(summary, "The capture holds", result.links, files),
            *(
                _finding(item, False)
                for item in findings.besides_waits(result)[: findings.MAX_SHOWN]
            ),
            groups,
            _meaning(True),
        ]
    answers, listing = _answers(result)
    found, already_shown = _findings(result), headline.opening_text(answers, result)
    return [
        found + (tag("h2", "Capacity") if found and answers else ""),
        _opening(answers),
        *(_section(*section, already_shown) for section in figures.sections(result)),
        groups,
        _meaning(),
        listing,
    ]


def render(
    result: Result | Archive, subject: str, is_of_a_line: bool = False, files: Sequence[str] = ()
) -> str:
    """`files` held the capture, and are named in the commands that pick out a host."""
    notes, title = list(result.warnings), f"Network capacity report: {subject}"
    if isinstance(result, Archive):
        notes += [file_result.error.message for file_result in result.files if file_result.error]
        body = [paragraphs(published.archive_caveat(result), MORE), *_archive_body(result)]
    elif is_of_a_line:
        title, body = f"Speed test against {subject}", _speed_test_body(result, subject)
    else:
        body = _capture_body(result, files)
    body = [
        tag("h1", title),
        *body,
        (tag("h2", "Warnings") + bullets(notes[:MAX_ROWS]) if notes else ""),
    ]
    return document(title, body)
