"""One self-contained HTML file, written for someone who has never heard of packet pairs."""

import html

from nettimer.report import across, chart, figures, headline, line, text, transfers
from nettimer.report.markup import (
    ANSWER,
    MAX_ROWS,
    bullets,
    document,
    figure,
    paragraphs,
    rates,
    table,
    tag,
)
from nettimer.report.text import Said
from nettimer.result import Archive, Figured, PathResult, Result
from nettimer.units import human_bytes

_HEADING = ("From", "To", "Capacity", "Likely range", "Traffic")
_MEANING = (
    "Capacity is the most that the slowest link on the path can carry, counted at the IP layer. "
    "It is not the speed of a download, which also depends on other traffic and on the server. "
    "It was worked out from how fast packets came while they queued at that link, which may be "
    "anywhere between the two hosts, Wi-Fi included. A range is meant to hold the truth 95% of "
    "the time. “At least” means that the packets showed only a lower bound."
)
_OF_A_LINE = (
    "One computer loaded the line for a moment, each way in turn. A rate is the most that the "
    "slowest link between it and the server carried, and that link may be its own Wi-Fi. Rates "
    "count IP packets, so a speed test that counts only their contents reads about 4% less. "
    "“Replies” are round trips to the server: the least, and that of new connections meanwhile. "
    "A range is meant to hold the truth 95% of the time. “At least” is only a lower bound."
)


def _row(path: PathResult) -> list[str]:
    return [
        *text.ends(path),
        text.capacity(path),
        text.range_or_guess(path),
        human_bytes(path.bytes),
    ]


def _when(each: Figured) -> str:
    if not (each.start_ns and each.end_ns):
        return ""
    seconds = max(0, each.end_ns - each.start_ns) / 1e9
    return tag("p", f"Measured over {seconds:,.1f} s from {text.moment(each.start_ns)}.")


def _account(result: Result) -> str:
    """As a bar, and then its parts."""
    largest = paragraphs([Said(words) for words in [transfers.of_the_largest(result)] if words])
    if not (account := transfers.account(result)):
        return largest
    colours = [f"background:{chart.colour(row.part)}" for row in account.rows]
    bar = "".join(
        f'<span style="flex:{row.share:.4f};{colour}" title="{html.escape(row.phrase)}"></span>'
        for row, colour in zip(account.rows, colours, strict=True)
    )
    rows = "".join(
        f'<tr><td><span class="key" style="{colour}"></span></td>'
        f"{tag('td', row.seconds)}{tag('td', row.phrase)}</tr>"
        for row, colour in zip(account.rows, colours, strict=True)
    )
    drawn = "".join(figure(panel, figures.WIDE) for panel in figures.transfer_panels(account.path))
    return (
        tag("p", account.opening, ANSWER)
        + f'<div class="bar" aria-hidden="true">{bar}</div><table class="account">{rows}</table>'
        + paragraphs(account.advice, ' class="answer more"')
        + largest
        + drawn
    )


def _of_an_archive(archive: Archive) -> tuple[list[Said], str]:
    """The answers, and the listings."""
    tracks = across.tracks(archive)
    listing = table(["", "Measured in", "Typically", "Spread"], [each.cells() for each in tracks])
    listing += bullets([told for each in tracks for told in each.changes_told()][:MAX_ROWS])
    rows = [
        [each.file, *_row(each.result.paths[0])]
        for each in archive.files
        if each.result and each.result.paths
    ]
    files = tag("h2", "The busiest path in each file") + table(["File", *_HEADING], rows)
    return [Said(across.headline(archive))], (tag("h2", "Across the files") + listing) * bool(
        tracks
    ) + files * bool(rows)


def _of_a_capture(result: Result) -> tuple[list[Said], str]:
    if not result.paths:
        return [Said("The capture holds no IP traffic to measure.")], ""
    probed = [
        Said(headline.of_a_path(path)) for path in result.paths if path.probe and not result.links
    ]
    answers = probed or headline.of_a_capture(result)
    answers += map(Said, text.bucket_note(result.paths))
    lines = [
        [
            each.host,
            each.direction,
            text.capacity(each),
            text.range_or_guess(each),
            f"{each.peers:,}",
        ]
        for each in result.links
    ]
    listing = tag("h2", "Lines") + table(
        ["Host", "Direction", "Capacity", "Likely range", "Peers"], lines
    )
    paths = list({id(path): path for path in (*headline.telling(result), *result.paths)}.values())
    return answers, listing * bool(lines) + tag("h2", "Paths") + table(
        _HEADING, list(map(_row, paths))
    )


def _section(name: str, each: Figured | None, panels: list[figures.Panel], said: str) -> str:
    parts = [tag("h2", name + (f": {text.capacity(each)}" if each else ""))]
    if each:
        remarks = [remark for remark in text.remarks(each) if remark not in said]
        if isinstance(each, PathResult) and each.probe and each.available_bps is not None:
            remarks.insert(0, f"Available bandwidth: {text.available(each)}.")
        parts += [_when(each), bullets(remarks)]
    parts.append(f'<div class="figures">{"".join(map(figure, panels))}</div>')
    if each and each.explanation and each.explanation.evidence:
        evidence = tag("summary", "The evidence") + bullets(each.explanation.evidence)
        parts.append(f"<details>{evidence}</details>")
    return "".join(parts)


def _of_a_line(result: Result, subject: str) -> list[str]:
    """Rates and delay first, and what a provider would ask next."""
    when = text.moment(result.paths[0].start_ns or 0)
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
    said = " ".join(
        [
            *(words for words, _ in remarks),
            *(each for link in result.links for each in text.delay(link)),
        ]
    )
    return [
        rates(line.rows(result)),
        tag("p", f"{measured} {line.cost(result)}"),
        paragraphs(remarks),
        tag("h2", "How it was measured"),
        tag("p", _OF_A_LINE),
        table(["", *_HEADING, "Connections"], listed),
        *(_section(*each, said) for each in figures.sections(result)),
    ]


def _of_any(result: Result | Archive) -> list[str]:
    if isinstance(result, Archive):
        answers, listing = _of_an_archive(result)
        account, said = "", answers[0].words
    else:
        answers, listing = _of_a_capture(result)
        account, said = _account(result), headline.said(answers, result)
    lead, _, rest = answers[0].words.partition(". ")
    body = [account + tag("h2", "Capacity") * bool(account)]
    body.append(tag("p", lead + "." * bool(rest), ANSWER))
    body.append(
        paragraphs(
            [each for each in (Said(rest), *answers[1:]) if each.words], ' class="answer more"'
        )
    )
    body += [_section(*each, said) for each in figures.sections(result)]
    return [*body, tag("h2", "What the figures mean"), tag("p", _MEANING), listing]


def render(result: Result | Archive, subject: str, is_of_a_line: bool = False) -> str:
    notes, title = list(result.warnings), f"Network capacity report: {subject}"
    if isinstance(result, Archive):
        notes += [each.error.message for each in result.files if each.error]
    if isinstance(result, Result) and is_of_a_line:
        title, body = f"Line test against {subject}", _of_a_line(result, subject)
    else:
        body = _of_any(result)
    body = [
        tag("h1", title),
        *body,
        (tag("h2", "Warnings") + bullets(notes[:MAX_ROWS])) * bool(notes),
    ]
    return document(title, body)
