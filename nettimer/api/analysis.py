"""`nettimer.analyze`: the capacity of every link and path in a capture."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from nettimer import population
from nettimer.arrays import Array
from nettimer.capture.files import memory
from nettimer.capture.files.reader import read_packets
from nettimer.capture.files.stream import Source
from nettimer.capture.frames.decode import Decoder
from nettimer.capture.frames.names import Names
from nettimer.capture.packets import HostPairs, Tally
from nettimer.errors import InputError
from nettimer.flows.send_times import SendTimes
from nettimer.packetpair.window import Series
from nettimer.passive.options import Filter, Method, Options
from nettimer.passive.pipeline import Analyzer, OnSeries
from nettimer.recorded_probes import ProbeTap
from nettimer.result import Finding, InputSummary, PathResult, Result, SampleSeries, amend

OnBytes = Callable[[int], object]
_MISSING_FILE_GAPS = 4  # times the longest pause so far: traffic alone seldom pauses longer


def _start_ns(path: Source) -> int:
    with contextlib.closing(read_packets(path, Decoder(Tally(), HostPairs()))) as batches:
        return next((int(batch["time_ns"][0]) for batch in batches if len(batch)), 0)


def _in_time_order(paths: Sequence[Source], tally: Tally) -> list[Source]:
    """A rotated set's names wrap around, so only its packets tell its order."""
    if len(paths) == 1:
        return list(paths)
    starts, errors = dict[Source, int](), []
    for path in paths:
        assert isinstance(path, str | os.PathLike)
        if not os.path.isfile(path) and (path == "-" or os.path.exists(path)):
            raise InputError("usage", f"{path} is not a plain file, so it cannot be joined.")
        try:
            starts[path] = _start_ns(path)
        except InputError as error:
            errors.append(error)
            tally.warn(f"Left out: {error}")
    if not starts:
        raise errors[0] if errors else InputError("usage", "name at least one capture.")
    return sorted(starts, key=starts.__getitem__)


class _FileGaps:
    """Finds where a rotated set lacks a file: the traffic pauses as it never does within one."""

    def __init__(self, tally: Tally) -> None:
        self._tally, self._last_ns, self._longest_ns = tally, 0, 0
        self._file: Source | None = None

    def is_after_one(self, file: Source, time_ns: Array) -> bool:
        if not len(time_ns):
            return False
        gap_ns, before = int(time_ns[0]) - (self._last_ns or int(time_ns[0])), self._file
        is_gap = before is not file and gap_ns > _MISSING_FILE_GAPS * self._longest_ns > 0
        if is_gap:
            self._tally.warn(
                f"Nothing was captured for {gap_ns / 1e9:,.2f} s between {before} and {file}, so "
                "that time counts for nothing. A file may be missing."
            )
        inner_ns = int(np.diff(time_ns).max(initial=0 if is_gap else gap_ns))
        self._file, self._last_ns = file, int(time_ns[-1])
        self._longest_ns = max(self._longest_ns, inner_ns)
        return is_gap


def _name(paths: list[PathResult | Finding], names: dict[str, str]) -> None:
    for path in paths if names else ():
        if path.src in names or path.dst in names:
            amend(path, src_name=names.get(path.src), dst_name=names.get(path.dst))


def run(
    paths: Sequence[Source],
    options: Options,
    sender: Source | None = None,
    jobs: int = 1,
    on_series: OnSeries | None = None,
    on_bytes: OnBytes | None = None,
    name: str | None = None,
) -> Result:
    """The paths are read as one capture. `name` replaces theirs in messages."""
    tally, pairs, send_times, matched = Tally(), HostPairs(), None, 0
    if sender is not None:
        other = Decoder(Tally(warnings=tally.warnings), HostPairs())
        send_times = SendTimes(read_packets(sender, other, on_bytes))
    probes, names = ProbeTap(), Names()
    tap = None if options.is_published or options.window else probes
    decoder = Decoder(tally, pairs, tap, names)
    with contextlib.closing(Analyzer(options, tally, pairs, jobs, on_series, names)) as analyzer:
        gaps = _FileGaps(tally)
        for path in _in_time_order(paths, tally):
            for batch in read_packets(path, decoder, on_bytes, name):
                if len(paths) > 1 and gaps.is_after_one(path, batch["time_ns"]):
                    analyzer.cut()
                matched += send_times.mark(batch) if send_times else 0
                analyzer.feed(batch)
        path_results, links, findings = analyzer.finish(
            lambda paths: probes.apply(paths, pairs, options.explain)
        )
    if send_times and not matched:
        tally.warn(
            "No packet is in both captures, so the sender's was not used. "
            "Check that they cover the same transfer, with no proxy between them."
        )
    if tally.ip_packets and tally.skipped["filtered"] >= tally.ip_packets:
        tally.warn(
            "No packet matches --host and --port. Leave them out to see the capture's hosts."
        )
    if tally.dropped:
        tally.warn(
            f"{tally.dropped:,} packets were dropped during the capture, which can lower results. "
            "Capture headers only, with a larger buffer: dumpcap -s 128 -B 64, "
            "or tcpdump -s 128 -B 65536"
        )
    summary = InputSummary(
        tally.frames, tally.ip_packets, dict(sorted(tally.skipped.items())), tally.dropped
    )
    _name([*path_results, *findings], names.by_address(pairs) if options.names else {})
    return Result(summary, tally.warnings, path_results, links, findings=findings)


def _joined(parts: list[Series]) -> SampleSeries:
    def columns(part: Series) -> tuple[Array, ...]:
        time_ns, sample_bps, sent_bps = vars(part.rates).values()
        figures = map(part.column, ("capacity_bps", "low_bps", "high_bps"))
        return time_ns, sample_bps, sample_bps * np.nan if sent_bps is None else sent_bps, *figures

    return SampleSeries(*map(np.concatenate, zip(*map(columns, parts), strict=True)))


def options_of(
    method: Method,
    filter: Filter,
    window: int | None,
    host: str | Iterable[str],
    port: int | Iterable[int],
    **flags: bool,
) -> Options:
    hosts = (host,) if isinstance(host, str) else tuple(host)
    ports = (port,) if isinstance(port, int) else tuple(port)
    return Options(method, filter, window, hosts, ports, **flags)


def analyze(
    path: memory.Given,
    *,
    sender: memory.Given | None = None,
    method: Method = "auto",
    filter: Filter = "auto",
    window: int | None = None,
    host: str | Iterable[str] = (),
    port: int | Iterable[int] = (),
    explain: bool = False,
    jobs: int = 1,
    names: bool = True,
    series: bool = False,
    by: str | None = None,
) -> Result:
    """The capacity of every link and path in a capture, busiest first.

    `path` is a file name, "-" for standard input, several names to read as one capture, bytes, a
    binary file, or Scapy packets. `sender` is the same traffic captured at the sender. `jobs`
    above 1 forks workers for a long capture. With `series`, each path keeps its samples and the
    estimate after each, as arrays. Many hosts get a `summary`, which `by` groups as
    `summarize` does. Raises `InputError` for unreadable input or a bad argument.
    """
    flags = {"explain": explain, "names": names, "series": series, "two_ended": sender is not None}
    options = options_of(method, filter, window, host, port, **flags)
    population.check(by)
    senders = [None] if sender is None else memory.sources(sender)
    if len(senders) != 1:
        raise InputError("usage", "the sender's capture is one file. Merge them with mergecap.")
    series_parts: dict[tuple[str, str], list[Series]] = defaultdict(list)

    def on_series(src: str, dst: str, part: Series) -> None:
        series_parts[src, dst].append(part)

    result = run(memory.sources(path), options, senders[0], jobs, on_series if series else None)
    for at, other_path in enumerate(result.paths):
        if parts := series_parts.get((other_path.src, other_path.dst)):
            result.paths[at] = replace(other_path, series=_joined(parts))
    return replace(result, summary=population.if_wanted(result, by))
