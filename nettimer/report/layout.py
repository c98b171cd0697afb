"""Columns and paragraphs for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from nettimer.report.text import Paragraph


def columns(
    rows: Sequence[Sequence[str]], right: Sequence[int] = (), gap: str = "  "
) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(width) if at in right else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield gap.join(cells).rstrip()


def wrapped(line: str, width: int, lead: str = "") -> list[str]:
    return textwrap.wrap(
        line, width, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def paragraphs(items: Sequence[Paragraph], width: int) -> list[str]:
    return [
        line
        for words, command, lead in items
        for line in wrapped(words, width, lead) + ([f"{lead}  {command}"] if command else [])
    ]
