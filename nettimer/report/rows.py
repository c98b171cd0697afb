"""Results as flat rows: the archive summary, and the estimate after every sample."""

import csv
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from nettimer.packetpair.window import Series
from nettimer.report.text import printable
from nettimer.result import SCHEMA, Archive, FileResult, Result, plain, whole

_PATHS_AT_ONCE = 200
_PATH_COLUMNS = (
    "src", "dst", "start_ns", "end_ns", "packets", "bytes", "verdict", "capacity_bps", "low_bps",
    "high_bps", "peak_bps", "method", "samples", "reason_code",
)  # fmt: skip
_TRANSFER_COLUMNS = (
    "throughput_bps",
    "rtt_ns",
    "loaded_rtt_ns",
    "retransmitted_share",
    "cause",
    "waited_ns",
)
SUMMARY_COLUMNS = ("file", *_PATH_COLUMNS, "changes", *_TRANSFER_COLUMNS, "port")
SERIES_COLUMNS = (
    "time_ns",
    "src",
    "dst",
    "sample_bps",
    "verdict",
    "capacity_bps",
    "low_bps",
    "high_bps",
    "potential_bps",
)


def _summary(files: Iterable[FileResult]) -> Iterator[dict[str, Any]]:
    for file_result in files:
        for path in file_result.result.paths if file_result.result else ():
            cells = {name: getattr(path, name) for name in _PATH_COLUMNS}
            more = {name: getattr(path.transfer, name, None) for name in _TRANSFER_COLUMNS}
            yield {
                "file": printable(file_result.file),
                **cells,
                "changes": len(path.changes),
                **more,
                "port": path.port,
            }


def write_summary(files: Iterable[FileResult], file: IO[str], as_csv: bool) -> None:
    if not as_csv:
        file.writelines(json.dumps(row) + "\n" for row in _summary(files))
        return
    writer = csv.DictWriter(file, SUMMARY_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in _summary(files):
        # "./" names the same file, and keeps a spreadsheet from running it as a formula.
        if row["file"].lstrip().startswith(("=", "+", "-", "@")):
            row["file"] = "./" + row["file"]
        writer.writerow(row)


class SeriesWriter:
    """Its cells are numbers and addresses, so none needs quoting."""

    def __init__(self, file: IO[str]) -> None:
        self._file = file
        file.write(",".join(SERIES_COLUMNS) + "\n")

    def __call__(self, src: str, dst: str, series: Series) -> None:
        rates, start = series.rates, 0
        columns = [rates.time_ns, np.rint(rates.measured_bps).astype(np.int64)]
        potential = ""
        if rates.potential_bps is not None:
            # As objects, since a float column would round the times.
            columns, potential = [*columns, rates.potential_bps.astype(object)], "%.0f"
        cells = np.column_stack(columns)
        for count, estimate in zip(series.counts, series.estimates, strict=True):
            rates_bps = estimate.capacity_bps, estimate.low_bps, estimate.high_bps
            figures = ",".join(str(whole(rate_bps) or "") for rate_bps in rates_bps)
            row = f"%d,{src},{dst},%d,{estimate.verdict},{figures},{potential}\n"
            rows = row * count % tuple(cells[start : start + count].ravel().tolist())
            self._file.write(rows.replace(",nan\n", ",\n") if potential else rows)
            start += count


def json_pieces(result: Result) -> Iterator[str]:
    """`to_dict` as JSON, a few paths at a time: a campus has tens of thousands."""
    import orjson

    head = replace(result, paths=[]).to_dict()
    rest = {key: head.pop(key) for key in ("links", "summary", "findings") if key in head}
    yield json.dumps(head).removesuffix("]}")
    for at in range(0, len(result.paths), _PATHS_AT_ONCE):
        yield (
            ("," if at else "")
            + orjson.dumps(plain(result.paths[at : at + _PATHS_AT_ONCE]))[1:-1].decode()
        )
    yield f"], {json.dumps(rest)[1:]}\n"


def archive_pieces(archive: Archive, files: Iterable[FileResult]) -> Iterator[str]:
    """The same, a file at a time. `files` stand in for the archive's own."""
    rest = plain(replace(archive, files=[]))
    del rest["files"]
    yield f'{{"schema": {SCHEMA}, "files": ['
    for at, file_result in enumerate(files):
        yield (", " if at else "") + json.dumps(plain(file_result))
    yield f"], {json.dumps(rest)[1:]}\n"
