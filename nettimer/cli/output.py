"""Where the commands print, and the options they share."""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from nettimer import units
from nettimer.errors import InputError, NettimerError

if TYPE_CHECKING:
    from nettimer.result import Figured

BELOW_EXPECTED, CANNOT_TELL, INTERRUPTED = 3, 4, 130


def _parser(
    read: Callable[[str], float | None], option: str, wanted: str
) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if (value := read(str(text))) is None:
            raise InputError("usage", f"{option} takes {wanted}, not {text!r}.")
        return value

    return parse


def rate(option: str) -> Callable[[str], float]:
    read = partial(units.parse, units=("b/s", "bps", "bit/s", "bit", "b"))
    return _parser(read, option, "an amount such as 100M (bit/s)")


def size(option: str) -> Callable[[str], float]:
    return _parser(units.parse_size, option, "an amount such as 5M")


def duration(option: str) -> Callable[[str], float]:
    return _parser(units.parse_duration, option, "a time such as 30, 500ms or 2m")


Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Explain = Annotated[bool, typer.Option("--explain", help="Show the evidence behind each verdict.")]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", help="Write a self-contained report with figures."),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the figures: .png, .svg or .pdf.")
]
Expect = Annotated[
    float | None,
    typer.Option(
        metavar="RATE",
        parser=rate("--expect"),
        help="Exit 3 if the capacity is below this (such as 100M), 4 if that cannot be told.",
    ),
]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A secret that client and server share.")
]


MaxTime = Annotated[
    float,
    typer.Option(metavar="TIME", parser=duration("--max-time"), help="The longest to run."),
]
MaxBytes = Annotated[
    float,
    typer.Option(
        metavar="BYTES",
        parser=size("--max-bytes"),
        help="The most to send, such as 5M.",
    ),
]
NoHistory = Annotated[bool, typer.Option("--no-history", help="Leave `nettimer history` as it is.")]
Ipv4 = Annotated[bool, typer.Option("-4", help="Use IPv4.")]
Ipv6 = Annotated[bool, typer.Option("-6", help="Use IPv6.")]


def ip_version(ipv4: bool, ipv6: bool) -> int | None:
    if ipv4 and ipv6:
        raise InputError("usage", "give either -4 or -6.")
    return 4 if ipv4 else 6 if ipv6 else None


def width() -> int:
    return max(40, min(100, shutil.get_terminal_size().columns))


def lines(text: Iterable[str], to_stderr: bool = False) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    whole = "\n".join(text).encode(encoding, "backslashreplace").decode(encoding)
    print(whole, file=sys.stderr if to_stderr else sys.stdout, flush=True)


def document(content: dict[str, Any]) -> None:
    print(json.dumps(content), flush=True)


def discard(stream: TextIO) -> None:
    """For a stream that has failed, so that later writes and the flush at exit do not."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell(message: str) -> None:
    from nettimer.report.text import printable

    try:
        print(printable(message), file=sys.stderr, flush=True)
    except OSError:  # nobody is listening, which must not cost the results
        discard(sys.stderr)


def warnings(messages: Iterable[str]) -> None:
    for message in messages:
        tell(f"warning: {message}")


def failure(error: NettimerError, as_json: bool) -> None:
    from nettimer.result import SCHEMA

    tell(f"nettimer: {error}")
    try:
        if as_json:
            document({"schema": SCHEMA, "error": {"code": error.code, "message": error.message}})
    except OSError:  # the message above must do
        discard(sys.stdout)


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Yields `update(advance=, description=)`. The bar appears only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda *_, **__: None
        return
    from rich import progress as bars
    from rich.console import Console

    parts = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    # Drawn by the caller's thread: a drawing thread would disturb probe timing, and forking.
    with bars.Progress(
        *parts, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task, drawn_s = bar.add_task(label, total=total), 0.0

        def update(advance: float = 0, **fields: Any) -> None:
            nonlocal drawn_s
            bar.update(task, advance=advance, **fields)
            if bar.get_time() - drawn_s > 0.15:
                drawn_s = bar.get_time()
                bar.refresh()

        yield update


def expectation(paths: Sequence["Figured | None"], expected_bps: float | None) -> int:
    """The exit status for --expect: the worst over the paths."""
    if expected_bps is None:
        return 0
    outcomes = [path.reaches(expected_bps) if path else None for path in paths] or [None]
    wanted = units.human_rate(expected_bps)
    if False in outcomes:
        tell(f"The capacity is below the expected {wanted}.")
        return BELOW_EXPECTED
    if None in outcomes:
        tell(f"Cannot tell whether the capacity reaches {wanted}.")
        return CANNOT_TELL
    return 0
