"""Results as flat rows: the archive summary, and the estimate after every sample."""

import csv
import json
from collections.abc import Iterator
from typing import IO, Any

from nettimer.estimate.finding import Finding
from nettimer.estimate.windows import Rates
from nettimer.report.text import printable
from nettimer.result import Archive, whole

_PATH_COLUMNS = (
    "src", "dst", "start_ns", "end_ns", "packets", "bytes", "verdict", "capacity_bps", "low_bps",
    "high_bps", "peak_bps", "method", "samples", "reason_code",
)  # fmt: skip
SUMMARY_COLUMNS = ("file", *_PATH_COLUMNS, "changes")
SERIES_COLUMNS = (
    "time_ns",
    "src",
    "dst",
    "sample_bps",
    "verdict",
    "capacity_bps",
    "low_bps",
    "high_bps",
)


def _summary(archive: Archive) -> Iterator[dict[str, Any]]:
    for each in archive.files:
        for path in each.result.paths if each.result else ():
            cells = {name: getattr(path, name) for name in _PATH_COLUMNS}
            yield {"file": printable(each.file), **cells, "changes": len(path.changes)}


def write_summary(archive: Archive, file: IO[str], as_csv: bool) -> None:
    if not as_csv:
        file.writelines(json.dumps(row) + "\n" for row in _summary(archive))
        return
    writer = csv.DictWriter(file, SUMMARY_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in _summary(archive):
        # "./" names the same file, and keeps a spreadsheet from running it as a formula.
        if row["file"].lstrip().startswith(("=", "+", "-", "@")):
            row["file"] = "./" + row["file"]
        writer.writerow(row)


class SeriesWriter:
    def __init__(self, file: IO[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(SERIES_COLUMNS)

    def __call__(self, src: str, dst: str, rates: Rates, series: list[Finding]) -> None:
        samples = zip(rates.time_ns.tolist(), rates.measured_bps.tolist(), series, strict=True)
        self._writer.writerows(
            (time_ns, src, dst, round(sample_bps), found.verdict,
             *map(whole, (found.capacity_bps, found.low_bps, found.high_bps)))
            for time_ns, sample_bps, found in samples
        )  # fmt: skip
