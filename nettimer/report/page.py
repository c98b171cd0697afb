"""One self-contained HTML file, written for someone who has never heard of packet pairs."""

import base64
import html
import io
import statistics
from collections.abc import Iterable, Sequence

from nettimer.report import figures, text
from nettimer.result import Archive, PathResult, Result
from nettimer.units import human_bytes, human_range, human_rate
from nettimer.version import __version__

_MAX_ROWS = 50
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 64rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1rem; color: #59636e; font-weight: 500 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-top: 1px solid #d5dae0; padding-top: 1rem }
.answer { font-size: 1.35rem; line-height: 1.35; font-weight: 600 }
.figures { display: grid; gap: 1rem;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid } img { width: 100%; height: auto }
figcaption, footer { font-size: .9rem; color: #59636e } figcaption b { color: #1c2430 }
.scroll { overflow-x: auto } table { border-collapse: collapse; white-space: nowrap }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #e6e9ed }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MEANING = (
    "Capacity is the most that the slowest link on the path can carry, counted at the IP layer. "
    "It is not the speed of a download, which also depends on other traffic and on the server. "
    "It was worked out from the spacing of packets that queued at that link, which may be anywhere "
    "between the two hosts, Wi-Fi included. A range is meant to hold the truth 95% of the time. "
    "“At least” means that the packets showed only a lower bound."
)


def _tag(name: str, content: object, attributes: str = "") -> str:
    """The only way that text enters the page."""
    return f"<{name}{attributes}>{html.escape(text.printable(str(content)))}</{name}>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{inner}</ul>" if (inner := "".join(_tag("li", item) for item in items)) else ""


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    body = "".join(
        f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows[:_MAX_ROWS]
    )
    more = _tag("p", f"And {len(rows) - _MAX_ROWS:,} more.") if len(rows) > _MAX_ROWS else ""
    head = "".join(_tag("th", cell) for cell in heading)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>{more}'


def sentence(path: PathResult) -> str:
    ends = f"from {path.src} to {path.dst}"
    if not path.low_bps:
        return f"The capacity {ends} cannot be told from these packets."
    if not path.capacity_bps:
        return (
            f"The path {ends} can carry {text.capacity(path)}; these packets do not show its limit."
        )
    spare = (
        f" Of that, {human_rate(path.available_bps)} was unused."
        if path.available_bps is not None
        else ""
    )
    likely = text.capacity_range(path)
    return f"The path {ends} can carry {text.capacity(path)} (likely {likely}).{spare}"


def _archive_sentence(archive: Archive) -> str:
    for (src, dst), paths in figures.across_files(archive).items():
        if rates_bps := [path.capacity_bps for path in paths if path.capacity_bps]:
            return (
                f"In {text.counted(len(rates_bps), 'capture')}, the path from {src} to {dst} could "
                "typically carry "
                f"{human_rate(statistics.median(rates_bps))} "
                f"({human_range(min(rates_bps), max(rates_bps))})."
            )
    return "No capacity can be told from these captures."


def _figure(panel: figures.Panel) -> str:
    figures.save_panel(panel, image := io.BytesIO())
    source = base64.b64encode(image.getvalue()).decode()
    caption = f"{_tag('b', panel[0] + '.')} {_tag('span', panel[1])}"
    picture = f'<img alt="{html.escape(panel[0])}" src="data:image/png;base64,{source}">'
    return f"<figure><figcaption>{caption}</figcaption>{picture}</figure>"


def _row(path: PathResult) -> list[str]:
    return [
        path.src,
        path.dst,
        text.capacity(path),
        text.range_or_guess(path),
        human_bytes(path.bytes),
    ]


def _when(path: PathResult) -> str:
    if not (path.start_ns and path.end_ns):
        return ""
    seconds, samples = (path.end_ns - path.start_ns) / 1e9, text.counted(path.samples, "sample")
    return _tag(
        "p",
        f"Measured over {seconds:,.1f} s from {text.moment(path.start_ns)}, with {samples} "
        f"(method: {path.method}).",
    )


def render(result: Result | Archive, subject: str) -> str:
    heading, notes = ["From", "To", "Capacity", "Likely range", "Traffic"], list(result.warnings)
    if isinstance(result, Archive):
        answers = [_archive_sentence(result)]
        rows = [
            [each.file, *_row(each.result.paths[0])]
            for each in result.files
            if each.result and each.result.paths
        ]
        listing = _tag("h2", "The busiest path in each file") + _table(["File", *heading], rows)
        notes += [each.error.message for each in result.files if each.error]
    else:
        leading = [path for path in result.paths if path.probe] or result.paths[:1]
        answers = [sentence(path) for path in leading] or [
            "The capture holds no IP traffic to measure."
        ]
        listing = _tag("h2", "All paths") + _table(heading, [_row(path) for path in result.paths])
    body = [_tag("h1", f"Network capacity report: {subject}")]
    body += [_tag("p", answer, ' class="answer"') for answer in answers]
    body.append(_tag("p", _MEANING))
    for name, path, panels in figures.sections(result):
        body.append(_tag("h2", name + (f": {text.capacity(path)}" if path else "")))
        if path:
            spare = (
                [f"Available bandwidth: {text.available(path)}."]
                if path.available_bps is not None
                else []
            )
            body += [
                _when(path),
                _list(
                    [
                        *spare,
                        *text.remarks(path),
                        *(path.explanation.evidence if path.explanation else ()),
                    ]
                ),
            ]
        body.append(f'<div class="figures">{"".join(map(_figure, panels))}</div>')
    body += [listing, _tag("h2", "Warnings") + _list(notes[:_MAX_ROWS]) if notes else ""]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"{_tag('title', f'Network capacity report: {subject}')}<style>{_STYLE}</style></head>\n"
        f"<body><main>{''.join(body)}</main>"
        f"<footer>{_tag('p', f'Made by nettimer {__version__}.')}</footer></body></html>\n"
    )
