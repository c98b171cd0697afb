"""nettimer history"""

import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from nettimer.cli import outfiles, output
from nettimer.errors import InputError

if TYPE_CHECKING:
    from nettimer.result import History

EXAMPLES = """\b
Examples:
  nettimer history
  nettimer history home --report home.html
  nettimer history home --csv > home.csv
  nettimer history net-3fa9 --rename office
  nettimer history --forget cafe"""
_ALL = "all"


def _check(network: str | None, name: str | None, report: Path | None, *flags: bool) -> None:
    forget, as_csv, as_json = flags
    problems = (
        (
            name is not None and network is None,
            "--rename needs the network: history OLD --rename NEW",
        ),
        (name == _ALL, f"--forget takes {_ALL!r} for every network. Choose another name."),
        (forget and (name is not None or report or as_csv), "--forget goes with no other option."),
        (as_csv and as_json, "give either --csv or --json."),
    )
    if message := next((message for failed, message in problems if failed), None):
        raise InputError("usage", message)


def _forget(network: str | None) -> None:
    from nettimer.networks import recall

    names = [network.name for network in recall.history().networks]
    is_asked = network is None and names and sys.stdin and sys.stdin.isatty()
    if is_asked and not typer.confirm(f"Forget every network ({len(names)})?", err=True):
        return output.tell("Nothing was forgotten.")
    gone = recall.forget(None if network == _ALL and _ALL not in names else network)
    output.tell(f"Forgot {', '.join(gone)}." if gone else "There was nothing to forget.")


def _write_report(recorded: "History", path: Path) -> None:
    from nettimer import atomic
    from nettimer.report.history import page

    with atomic.writing(path) as file:
        file.write(page.render(recorded.networks[0], time.time_ns()))


def command(
    network: Annotated[
        str | None, Argument(metavar="NETWORK", help="Its name or id, to see how it went.")
    ] = None,
    name: Annotated[
        str | None, Option("--rename", metavar="NAME", help="Give NETWORK this name.")
    ] = None,
    forget: Annotated[
        bool, Option("--forget", help="Remove NETWORK; with `all` or no name, every one.")
    ] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print every figure, as CSV.")] = False,
    as_json: output.Json = False,
    report: output.Report = None,
) -> int:
    """Show what earlier runs found, for each network."""
    from nettimer.networks import place, recall
    from nettimer.report.history import rows, words

    _check(network, name, report, forget, as_csv, as_json)
    if not (file := place.file(True)):
        output.warnings([f"History is off, since {place.SETTING} is empty."])
    outfiles.check([report], [file])
    outfiles.check_names(report, None)
    if forget:
        _forget(network)
        if not as_json:
            return 0
    elif network is not None and name is not None:
        recall.rename(network, name)
    recorded = recall.history(None if forget or name else network, readings=as_csv or bool(report))
    if report and len(recorded.networks) != 1:
        raise InputError("usage", "--report is of one network: history NETWORK --report FILE.html")

    def show() -> None:
        if as_csv:
            rows.write(recorded, sys.stdout)
        elif as_json:
            output.document(recorded.to_dict())
        elif network is None or name:
            output.lines(words.listing(recorded, output.width(), time.time_ns()))
        else:
            output.lines(words.course(recorded.networks[0], output.width(), time.time_ns()))

    return outfiles.deliver(show, *([partial(_write_report, recorded, report)] if report else []))
