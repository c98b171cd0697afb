"""The parts of a self-contained HTML page."""

import base64
import html
import io
import re
from collections.abc import Iterable, Sequence

from nettimer.report import chart, figures, text
from nettimer.report.axes import Panel
from nettimer.report.text import Paragraph
from nettimer.report.transfers import Row
from nettimer.version import __version__

_COMMAND = re.compile(r"`([^`]+)`")
MAX_ROWS = 50
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 64rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1rem; color: #59636e; font-weight: 500 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-top: 1px solid #d5dae0; padding-top: 1rem }
.answer { font-size: 1.35rem; line-height: 1.35; font-weight: 600 }
.more { font-size: 1.1rem; font-weight: 500 } summary { color: #59636e; margin-top: .6rem }
.figures { display: grid; gap: 1rem;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid } img { width: 100%; height: auto }
figcaption, footer { font-size: .9rem; color: #59636e } figcaption b { color: #1c2430 }
.bar { display: flex; gap: 1px; height: 2rem; margin: .5rem 0 } .bar span { min-width: 2px }
.key { display: inline-block; width: .9rem; height: .9rem } .bar, .key { print-color-adjust: exact }
.account { white-space: normal } .account td { border: 0; padding: .1rem .7rem .1rem 0 }
.account td:nth-child(2) { text-align: right; white-space: nowrap; font-weight: 600 }
pre { background: #f2f4f7; padding: .5rem; white-space: pre-wrap } p.answer { margin: .6rem 0 }
.line { white-space: normal } .line th, .line .answer { white-space: nowrap }
.scroll { overflow-x: auto } table { border-collapse: collapse; white-space: nowrap }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #e6e9ed }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
ANSWER, MORE = ' class="answer"', ' class="answer more"'


def tag(name: str, content: object, attributes: str = "") -> str:
    """The only way that text enters the page."""
    inner = html.escape(text.printable(str(content)))
    if name in ("p", "li"):  # our own sentences mark commands with backticks
        inner = _COMMAND.sub(r"<code>\1</code>", inner)
    return f"<{name}{attributes}>{inner}</{name}>"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{inner}</ul>" if (inner := "".join(tag("li", item) for item in items)) else ""


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    body = "".join(
        f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>" for row in rows[:MAX_ROWS]
    )
    more = tag("p", f"And {len(rows) - MAX_ROWS:,} more.") if len(rows) > MAX_ROWS else ""
    head = "".join(tag("th", cell) for cell in heading)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>{more}'


def rates(rows: Iterable[Sequence[str]]) -> str:
    """Each row has a direction, its rate, and what goes with that."""
    body = "".join(
        f"<tr>{tag('th', way)}{tag('td', rate, ANSWER)}{''.join(tag('td', c) for c in rest)}</tr>"
        for way, rate, *rest in rows
    )
    return f'<table class="line">{body}</table>'


def figure(panel: Panel, size: tuple[float, float] = figures.SIZE) -> str:
    figures.save_panel(panel, image := io.BytesIO(), size)
    source = base64.b64encode(image.getvalue()).decode()
    caption = f"{tag('b', panel[0] + '.')} {tag('span', panel[1])}"
    picture = f'<img alt="{html.escape(panel[0])}" src="data:image/png;base64,{source}">'
    return f"<figure><figcaption>{caption}</figcaption>{picture}</figure>"


def grid(panels: Sequence[Panel]) -> str:
    """Two abreast. One that is left over takes the whole width."""
    paired = len(panels) - len(panels) % 2
    pairs = f'<div class="figures">{"".join(map(figure, panels[:paired]))}</div>' if paired else ""
    return pairs + "".join(figure(panel, figures.LOW) for panel in panels[paired:])


def bar(rows: Sequence[Row]) -> str:
    """Time by cause, and then its parts."""
    colours = [f"background:{chart.colour(row.part)}" for row in rows]
    spans = "".join(
        f'<span style="flex:{row.share:.4f};{colour}" title="{html.escape(row.phrase)}"></span>'
        for row, colour in zip(rows, colours, strict=True)
    )
    keys = "".join(
        f'<tr><td><span class="key" style="{colour}"></span></td>'
        f"{tag('td', row.amount)}{tag('td', row.phrase)}</tr>"
        for row, colour in zip(rows, colours, strict=True)
    )
    return f'<div class="bar" aria-hidden="true">{spans}</div><table class="account">{keys}</table>'


def paragraphs(items: Sequence[Paragraph], attributes: str = "") -> str:
    return "".join(
        tag("p", f"{lead.strip()}: {words}" if lead.strip() else words, attributes)
        + (tag("pre", command) if command else "")
        for words, command, lead in items
    )


def document(title: str, body: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"{tag('title', title)}<style>{_STYLE}</style></head>\n"
        f"<body><main>{''.join(body)}</main>"
        f"<footer>{tag('p', f'Made by nettimer {__version__}.')}</footer></body></html>\n"
    )
