"""Results as text for people."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence

from nettimer.report import text
from nettimer.result import Archive, PathResult, Result
from nettimer.units import human_bytes, human_rate


def columns(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(width) if at in right else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(cells).rstrip()


def wrapped(line: str, width: int, lead: str = "") -> list[str]:
    return textwrap.wrap(
        line, width, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


class Footnotes:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def mark(self, note: str | None) -> str:
        return f"[{self._numbers.setdefault(note, len(self._numbers) + 1)}]" if note else ""

    def lines(self, width: int) -> list[str]:
        notes = (wrapped(note, width, f"[{number}] ") for note, number in self._numbers.items())
        return ["", *itertools.chain(*notes)] if self._numbers else []


def _row(path: PathResult, notes: Footnotes) -> list[str]:
    last = f"{text.range_or_guess(path)} {notes.mark(' '.join(text.remarks(path)))}".strip()
    return [path.src, path.dst, human_bytes(path.bytes), text.capacity(path), last]


def explanation(path: PathResult, width: int) -> list[str]:
    if not path.explanation:
        return []
    heading = f"{path.src} -> {path.dst}: {path.method}, {text.counted(path.samples, 'sample')}"
    lines = list(path.explanation.evidence) or [path.reason or ""]
    if modes := path.explanation.modes:
        listed = ", ".join(f"{human_rate(mode.rate_bps)} ({mode.share:.0%})" for mode in modes)
        lines.append(f"Modes found, with their share of the samples: {listed}.")
    return ["", heading, *(part for line in lines for part in wrapped(line, width, "  - "))]


def analysis(result: Result, top: int, width: int, explain: bool = True) -> list[str]:
    shown, notes = result.paths[: top or None], Footnotes()
    rows = [["From", "To", "Traffic", "Capacity", "Likely range"]]
    rows += [_row(path, notes) for path in shown]
    lines = list(columns(rows, right=(2, 3))) if shown else ["No IP traffic to measure."]
    if more := len(result.paths) - len(shown):
        lines.append(f"and {text.counted(more, 'quieter path')}; --top 0 lists all")
    lines += notes.lines(width)
    for path in shown if explain else ():
        lines += explanation(path, width)
    seen = result.input
    total = f"Read {text.counted(seen.frames, 'frame')}, {seen.ip_packets:,} with IP."
    if skipped := [f"{n:,} {why.replace('_', ' ')}" for why, n in seen.skipped.items() if n]:
        total += f" Skipped: {', '.join(skipped).replace(' ip', ' IP')}."
    return [*lines, "", *wrapped(total, width)]


def archive(results: Archive, top: int, width: int) -> list[str]:
    lines = []
    for each in results.files:
        if each.result:
            lines += [f"== {text.printable(each.file)}", *analysis(each.result, top, width), ""]
    failed = [each.error.message for each in results.files if each.error]
    reused = sum(each.reused for each in results.files)
    total = (
        f"{text.counted(len(results.files), 'file')}: {len(results.files) - len(failed)} analysed"
    )
    lines.append(f"{total}{f' ({reused} already done)' * bool(reused)}, {len(failed)} failed.")
    return lines + [f"  {text.printable(message)}" for message in failed]


def probing(result: Result, width: int, explain: bool) -> list[str]:
    lines = []
    for path in result.paths:
        spread = text.capacity_range(path)
        lines += ["", f"{path.src} -> {path.dst}"]
        lines.append(f"  Capacity   {text.capacity(path)}{f' ({spread})' * bool(spread)}")
        if path.available_bps is not None or path.available_low_bps:
            lines.append(f"  Available  {text.available(path)}")
        if cost := path.probe:
            sent = f"{human_bytes(cost.bytes_sent)} in {cost.duration_ns / 1e9:.1f} s"
            lost = f", {text.counted(cost.packets_lost, 'packet')} lost" * bool(cost.packets_lost)
            lines.append(f"  Sent       {sent} ({path.method}){lost}")
        for remark in text.remarks(path):
            lines += wrapped(remark, width, "  ")
        lines += explanation(path, width) if explain else []
    return lines[1:]
