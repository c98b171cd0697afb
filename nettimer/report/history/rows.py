"""The readings as CSV."""

import csv
import operator
from typing import IO

from nettimer.report import text, when
from nettimer.result import History, Reading
from nettimer.result.document import keys

_FIELDS = [name for name, _ in keys(Reading)]
COLUMNS = "network", "time", *_FIELDS


def _inert(cell: object) -> object:
    """An SSID is a stranger's text, which a spreadsheet must not run as a formula."""
    if not isinstance(cell, str):
        return cell
    return ("'" if cell.lstrip().startswith(("=", "+", "-", "@")) else "") + text.printable(cell)


def write(history: History, file: IO[str]) -> None:
    writer, cells = csv.writer(file, lineterminator="\n"), operator.attrgetter(*_FIELDS)
    writer.writerow(COLUMNS)
    writer.writerows(
        map(
            _inert,
            (network.name, when.local(reading.end_ns).astimezone().isoformat(), *cells(reading)),
        )
        for network in history.networks
        for reading in network.readings or ()
    )
