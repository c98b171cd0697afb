"""nettimer analyze"""

import contextlib
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nettimer.cli import habits, outfiles, output
from nettimer.cli.outfiles import STDOUT
from nettimer.errors import InputError

if TYPE_CHECKING:
    from nettimer.archive.spool import Spool
    from nettimer.passive.options import Options
    from nettimer.passive.pipeline import OnSeries
    from nettimer.result import Archive, Figured, FileResult, Result

EXAMPLES = """\b
Examples:
  nettimer analyze trace.pcap
  nettimer analyze trace.pcap --host 192.0.2.1 --explain
  nettimer analyze receiver.pcap --sender sender.pcap
  tcpdump -s 128 -c 20000 -w - | nettimer analyze -
  nettimer analyze server.pcap --by prefix --report clients.html
  nettimer analyze captures/ --out results/ --summary paths.csv"""
_LONG_BYTES = 5_000_000
_MAX_JOBS = 256
_MANY_PATHS = 500
_MAX_WORKERS = 4  # for one capture: its reader cannot feed more
_MAX_WARNINGS = 4  # an archive can hold thousands


def _one(
    files: list[str], options: "Options", sender: str | None, jobs: int, series: "OnSeries | None"
) -> "Result":
    from nettimer.api import analysis

    inputs = [*files, *filter(None, [sender])]
    total = sum(map(os.path.getsize, inputs)) if all(map(os.path.isfile, inputs)) else None
    with contextlib.ExitStack() as cleanup:
        is_long = total is None or total > _LONG_BYTES or series
        bar = cleanup.enter_context(output.progress("Reading", total)) if is_long else None
        return analysis.run(files, options, sender, min(jobs, _MAX_WORKERS), series, bar)


def _many(
    files: list[str],
    options: "Options",
    jobs: int,
    out: Path | None,
    scheduler: str | None,
    by: str | None,
    spool: "Spool | None",
) -> "Archive":
    """In brief. The spool gets each file's whole result."""
    from nettimer.archive import analyze_files

    def on_done(file_result: "FileResult") -> None:
        update(1)
        if spool:
            spool.add(file_result)

    with output.progress(f"{len(files)} files", len(files)) as update:
        return analyze_files(files, options, jobs, out, scheduler, on_done, by, brief=True)


def _warn_of_files(archive: "Archive", top: int | None) -> None:
    messages = [
        line if file_result.file in line else f"{file_result.file}: {line}"
        for file_result in archive.files
        for line in (
            file_result.result.warnings
            if file_result.result
            else [file_result.error.message if file_result.error else ""]
        )
    ]
    shown = messages[: None if top == 0 else _MAX_WARNINGS]
    output.warnings(
        shown
        + (
            [f"and {len(messages) - len(shown):,} more; --all shows them."]
            if shown != messages
            else []
        )
    )


def _expected_of(result: "Result") -> "Figured | None":
    """For --expect: the busiest path or, if it is local or only many paths tell, the link."""
    path, link = next(iter(result.paths), None), next(iter(result.links), None)
    if link and path and path.limit == "before_line":
        return link
    is_pooled = link and link.peers > 1 and link.capacity_bps and path and not path.capacity_bps
    return (
        link if is_pooled and link and path and {path.src, path.dst} & {*link.addresses} else path
    )


def _print_pieces(pieces: Iterable[str]) -> None:
    sys.stdout.writelines(pieces)
    sys.stdout.flush()


def _show(
    result: "Result",
    files: list[str],
    as_json: bool,
    top: int | None,
    explain: bool,
    to_stderr: bool,
) -> None:
    from nettimer.report import rows

    if as_json and len(result.paths) > _MANY_PATHS:
        _print_pieces(rows.json_pieces(result))
    elif as_json:
        output.document(result.to_dict())
    else:
        from nettimer.report import table

        output.lines(table.analysis(result, top, output.width(), explain, files), to_stderr)


def _show_archive(
    archive: "Archive", whole: "Iterable[FileResult]", as_json: bool, top: int | None, explain: bool
) -> None:
    from nettimer.report import rows, table

    if as_json:
        return _print_pieces(rows.archive_pieces(archive, whole))
    for file_result in whole if explain or top == 0 else ():
        if lines := table.file_section(file_result, top, output.width()):
            output.lines(lines)
    output.lines(table.archive(archive, top, output.width()))


def _summarize(files: "Iterable[FileResult]", path: Path) -> None:
    from nettimer import atomic
    from nettimer.report import rows

    with atomic.writing(path) as file:
        rows.write_summary(files, file, as_csv=path.suffix.lower() == ".csv")


def command(
    paths: Annotated[
        list[str], Argument(metavar="FILE...", help="Captures or folders; - is standard input.")
    ],
    sender: Annotated[
        str | None, Option(metavar="FILE", help="The same traffic, captured at the sender.")
    ] = None,
    host: Annotated[
        list[str] | None, Option(metavar="ADDRESS", help="Only this host or network. Repeatable.")
    ] = None,
    port: Annotated[
        list[int] | None, Option(metavar="N", help="Only this port. Repeatable.")
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="auto|ropp|rbpp|sbpp",
            help="Lai and Baker's packet pair, as published and unchecked.",
        ),
    ] = "auto",
    filter_: Annotated[
        str,
        Option(
            "--filter",
            metavar="auto|mbf|pbf",
            help="Their Measured or Potential Bandwidth Filtering.",
        ),
    ] = "auto",
    window: Annotated[int | None, Option(metavar="N", help="Use only the last N samples.")] = None,
    series: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="Write the estimate after every sample; - prints it."),
    ] = None,
    by: Annotated[
        str | None,
        Option(metavar="prefix|port|hour", help="Summarise the hosts in groups. Also prefix/16."),
    ] = None,
    top: Annotated[
        int | None,
        Option(metavar="N", min=0, help="Paths or groups in a table; 0 for all. [default: 10]"),
    ] = None,
    every: Annotated[
        bool, Option("--all", help="List every finding and path, and every file's table.")
    ] = False,
    no_names: Annotated[
        bool, Option("--no-names", help="Do not name peers from the capture's DNS and TLS.")
    ] = False,
    as_json: output.Json = False,
    explain: output.Explain = False,
    report: output.Report = None,
    plot: output.Plot = None,
    expect: output.Expect = None,
    join: Annotated[
        bool, Option("--join", help="Read the files as one capture, in time order.")
    ] = False,
    jobs: Annotated[
        int | None,
        Option(metavar="N", min=1, max=_MAX_JOBS, help="Processes. [default: one a core]"),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep a result per file, and skip those done.")
    ] = None,
    summary: Annotated[
        Path | None, Option(metavar="FILE", help="Write a row per file and path: .csv or .jsonl.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")
    ] = None,
) -> int:
    """Find the capacity of every access link and path in captures, and what failed or was slow."""
    from nettimer import population
    from nettimer.passive.options import Options
    from nettimer.result import Archive, FileResult

    paths = habits.files(paths)
    files, notes, top = paths, list[str](), 0 if every else top
    several = len(paths) > 1 or os.path.isdir(paths[0])
    separately = bool(out or scheduler or several) and not join
    if separately and (sender or series or "-" in paths):
        raise InputError(
            "usage", "--sender, --series and - need one capture. Name one, or add --join."
        )
    if join and (out or scheduler):
        raise InputError("usage", "--join makes one result, so leave out --out and --scheduler.")
    if sender == "-" and "-" in paths:
        raise InputError("usage", "only one capture can come from standard input. Save the other.")
    if as_json and series == STDOUT:
        raise InputError("usage", "--series - and --json both print. Give --series a file.")
    if summary and summary.suffix.lower() not in (".csv", ".jsonl", ".ndjson"):
        raise InputError(
            "usage", f"--summary takes a name ending in .csv or .jsonl, not {summary.name}."
        )
    population.check(by)
    options = Options(
        method,
        filter_,
        window,
        tuple(host or ()),
        tuple(port or ()),
        explain=explain or bool(report and not separately),
        trace=bool(report or plot) and not separately,
        series=bool(series),
        two_ended=sender is not None,
        names=not no_names,
    )
    if several:
        from nettimer.archive import find_captures

        files = find_captures(paths, notes)
    if separately and out:
        summary = summary or out / "summary.csv"
    is_made_later = (
        out
        and summary
        and not summary.parent.exists()
        and summary.parent.resolve() == out.resolve()
    )
    named = [None if series == STDOUT else series, report, plot, None if is_made_later else summary]
    outfiles.check(named, [*files, sender])
    outfiles.check_names(report, plot, series)
    jobs = jobs or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )

    result: Result | Archive
    whole: Iterable[FileResult]
    if separately:
        from nettimer.archive.spool import Spool

        spool = Spool(files) if as_json or summary or explain or top == 0 else None
        archive = _many(files, options, jobs, out, scheduler, by, spool)
        result = archive = replace(archive, warnings=notes)
        whole, status = spool or archive.files, 0
        show = partial(_show_archive, archive, whole, as_json, top, explain)
    else:
        with outfiles.series(series) as (on_series, finish_series):
            result = _one(files, options, sender, jobs, on_series)
            status = outfiles.deliver(finish_series)
        result.warnings.extend(notes)
        result = replace(result, summary=population.if_wanted(result, by))
        archive = Archive(whole := [FileResult(paths[0], result)], [])
        show = partial(_show, result, files, as_json, top, explain, series == STDOUT)
    output.warnings(result.warnings)
    if separately:
        _warn_of_files(archive, top)
    subject = os.path.basename(os.path.abspath(paths[0])) + (
        f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    )
    status |= outfiles.deliver(
        show,
        *([partial(_summarize, whole, summary)] if summary else []),
        *outfiles.figures(result, subject, report, plot, files=files),
    )
    if any(file_result.error for file_result in archive.files):
        return 1 if any(file_result.result for file_result in archive.files) else 2
    return status or output.expectation(
        [_expected_of(file_result.result) for file_result in archive.files if file_result.result],
        expect,
    )
