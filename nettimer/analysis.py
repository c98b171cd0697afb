"""`nettimer.analyze`: the capacity of every path in a capture."""

import contextlib
import os
from collections.abc import Callable, Iterable, Sequence

from nettimer.capture.decode import Decoder
from nettimer.capture.files import Source, read_packets
from nettimer.capture.packets import HostPairs, Tally
from nettimer.errors import InputError
from nettimer.passive.matching import SendTimes
from nettimer.passive.options import Options
from nettimer.passive.pipeline import Analyzer, OnSeries
from nettimer.replay import ProbeTap
from nettimer.result import InputSummary, Result

OnBytes = Callable[[int], object]


def _start_ns(path: Source) -> int:
    with contextlib.closing(read_packets(path, Decoder(Tally(), HostPairs()))) as batches:
        return next((int(batch["time_ns"][0]) for batch in batches if len(batch)), 0)


def _in_time_order(paths: Sequence[Source], tally: Tally) -> list[Source]:
    """A rotated set's names wrap around, so only its packets tell its order."""
    if len(paths) == 1:
        return list(paths)
    starts, errors = {}, []
    for path in paths:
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
    probes = ProbeTap()
    decoder = Decoder(tally, pairs, None if options.is_paper or options.window else probes)
    with contextlib.closing(Analyzer(options, tally, pairs, jobs, on_series)) as analyzer:
        for path in _in_time_order(paths, tally):
            for batch in read_packets(path, decoder, on_bytes, name):
                matched += send_times.mark(batch) if send_times else 0
                analyzer.feed(batch)
        found = probes.apply(analyzer.finish(), pairs, options.explain)
    if send_times and not matched:
        tally.warn(
            "No packet is in both captures, so the sender's was not used. "
            "Check that they cover the same transfer, with no proxy between them."
        )
    if tally.dropped:
        tally.warn(
            f"{tally.dropped:,} packets were dropped during the capture, which can lower results. "
            "Capture headers only, with a larger buffer: tcpdump -s 128 -B 65536"
        )
    summary = InputSummary(
        tally.frames, tally.ip_packets, dict(sorted(tally.skipped.items())), tally.dropped
    )
    return Result(summary, tally.warnings, found)


def analyze(
    path: Source | Sequence[Source],
    *,
    sender: Source | None = None,
    method: str = "auto",
    filter: str = "auto",
    window: int | None = None,
    host: str | Iterable[str] = (),
    port: int | Iterable[int] = (),
    explain: bool = False,
    jobs: int = 1,
) -> Result:
    """The capacity of every path in a capture, busiest first.

    `path` is a file, "-" for standard input, or several files to read as one capture. `sender` is
    the same traffic captured at the sender. `jobs` above 1 forks workers for a long capture.
    Raises `InputError` for unreadable input or a bad argument.
    """
    hosts = (host,) if isinstance(host, str) else tuple(host)
    ports = (port,) if isinstance(port, int) else tuple(port)
    options = Options(method, filter, window, hosts, ports, explain, two_ended=sender is not None)
    return run([path] if isinstance(path, str | os.PathLike) else path, options, sender, jobs)
