"""Output files: checked before any work, and each written whatever becomes of the others."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nettimer.cli import output
from nettimer.errors import InputError, NettimerError, unwritable

if TYPE_CHECKING:
    from nettimer.packetpair.window import Series
    from nettimer.passive.pipeline import OnSeries
    from nettimer.result import Archive, Result

STDOUT = Path("-")
Step = Callable[[], object]
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MEANT = {".html": "--report", ".json": "--json", **dict.fromkeys(_PLOT_SUFFIXES, "--plot")}


def _identity(path: str | Path) -> object:
    """The same for every name and link of one file."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def check(
    outputs: Sequence[Path | None],
    inputs: Sequence[str | Path | None] = (),
    recording: Path | None = None,
) -> None:
    """Refuse outputs that cannot be written, or that would destroy an input or a capture.

    `recording` is one more output, which may replace what nettimer itself recorded.
    """
    if not any(outputs := [recording, *outputs]):
        return
    from nettimer.capture.files.own import is_recording
    from nettimer.capture.files.reader import is_capture, is_named_as_one

    taken = {_identity(name) for name in inputs if name}
    for path in filter(None, outputs):
        is_full = os.path.isfile(path) and os.path.getsize(path) > 0
        if _identity(path) in taken:
            raise InputError(
                "usage", f"{path} is named twice and would be overwritten. Use another name."
            )
        is_ours = is_full and path is recording and is_recording(path)
        if is_full and not is_ours and (is_named_as_one(path) or is_capture(path)):
            raise InputError(
                "usage",
                f"{path} is a capture and would be overwritten. Give the output a new name.",
            )
        taken.add(_identity(path))
        if os.path.isdir(path) or not os.access(
            path if os.path.exists(path) else path.parent, os.W_OK
        ):
            raise InputError(
                "unwritable", f"cannot write {path}. Name a file in a writable folder."
            )


def check_names(report: Path | None, plot: Path | None, series: Path | None = None) -> None:
    if plot and (suffix := plot.suffix.lower()) not in _PLOT_SUFFIXES:
        hint = " For HTML use --report." if suffix == ".html" else ""
        raise InputError(
            "usage", f"--plot takes a name ending in .png, .svg or .pdf, not {plot.name}.{hint}"
        )
    for option, path, own in (("--report", report, ".html"), ("--series", series, ".csv")):
        if path and path.suffix.lower() not in ("", own, own[:4]):
            other = _MEANT.get(path.suffix.lower())
            hint = f"For {path.suffix} use {other}." if other else f"Name it {path.stem}{own}."
            output.warnings(
                [f"{option} writes {own[1:].upper()}, whatever the name {path.name}. {hint}"]
            )


def figures(
    result: "Result | Archive",
    subject: str,
    report: Path | None,
    plot: Path | None,
    is_of_a_line: bool = False,
    files: Sequence[str] = (),
) -> list[Step]:
    from nettimer import atomic

    def write_report(path: Path) -> None:
        from nettimer.report import page

        with atomic.writing(path) as file:
            file.write(page.render(result, subject, is_of_a_line, files))

    def write_plot(path: Path) -> None:
        from nettimer.report import figures

        with atomic.writing(path, binary=True) as file:
            figures.save(result, file, path.suffix.lower()[1:])

    return [
        partial(write, path) for write, path in ((write_report, report), (write_plot, plot)) if path
    ]


@contextlib.contextmanager
def series(path: Path | None) -> Iterator[tuple["OnSeries | None", Step]]:
    """A listener, and the step that finishes its file. A failure waits for that step."""
    if not path:
        yield None, lambda: None
        return
    from nettimer import atomic
    from nettimer.report.rows import SeriesWriter

    with contextlib.ExitStack() as cleanup:
        file = sys.stdout if path == STDOUT else cleanup.enter_context(atomic.writing(path))
        errors = list[OSError]()
        try:
            write = SeriesWriter(file)
        except OSError as error:
            errors.append(error)

        def on_series(src: str, dst: str, part: "Series") -> None:
            try:
                if not errors:
                    write(src, dst, part)
            except OSError as error:
                errors.append(error)

        def finish() -> None:
            with cleanup.pop_all():
                if errors:
                    raise errors[0]
                file.flush()

        yield on_series, finish


def deliver(*steps: Step) -> int:
    """Runs every step, and gives the exit status of those that failed."""
    status = 0
    for step in steps:
        try:
            try:
                step()
            except OSError as error:  # files name themselves
                output.discard(sys.stdout)
                if not isinstance(error, BrokenPipeError):  # a reader such as head has had enough
                    raise unwritable("standard output", error) from None
        except NettimerError as error:
            output.failure(error, as_json=False)
            status = error.exit_status
    return status


def deliver_run(
    result: "Result", as_json: bool, wording: Callable[[int], list[str]], files: Sequence[Step]
) -> int:
    """What a measuring command ends with. `wording` takes the terminal's width."""
    output.warnings(result.warnings)
    return deliver(
        lambda: (
            output.document(result.to_dict()) if as_json else output.lines(wording(output.width()))
        ),
        *files,
    )
