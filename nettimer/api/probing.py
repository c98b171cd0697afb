"""`nettimer.probe`: capacity and available bandwidth, by sending probes."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from nettimer import atomic
from nettimer.active import outcome, recording, sockets, systems
from nettimer.active.driver import Budget, Link, Run, budget_of
from nettimer.active.methods import METHODS
from nettimer.active.session import client, control
from nettimer.active.session.channel import Channel
from nettimer.active.sockets import FAMILIES
from nettimer.errors import InputError, NettimerError
from nettimer.models.bursts import Role
from nettimer.networks.place import Choice
from nettimer.networks.runs import recorded
from nettimer.result import InputSummary, Result, Way
from nettimer.units import human_bytes

Direction = Literal["up", "down", "both"]
Via = Literal["server", "icmp", "tcp"]
ProbeMethod = Literal[
    "auto", "pairs", "capprobe", "pbprobe", "pathrate", "pathload", "kang", "spruce", "igi"
]
DIRECTIONS, VIAS = get_args(Direction), get_args(Via)
MAX_TIME_S, MAX_BYTES = 60.0, 200_000_000
UNSAVED = "The probes were not saved"
_SERVER_MARGIN = 0.9  # of the time that the server grants
_CAVEATS = {
    "icmp": "Echo replies are full size, so this is the slower of the two directions.",
    "tcp": None,
}
Ends = tuple[str, str]
_SMALL_BUFFER = (
    "This host's receive buffer is so small that it may have dropped replies. "
    "Raise it: sudo sysctl net.core.rmem_max=1048576"
)


@dataclass
class _Job:
    method: str
    label: str
    budget: Budget
    on_status: Callable[[str], object]
    runs: list[tuple[Ends, Run]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    ways: list[Way | None] = field(default_factory=list)  # of each run; None for a round trip
    start_ns: int = field(default_factory=time.monotonic_ns)

    def measure(self, legs: list[tuple[Ends, Link]]) -> None:
        """What one direction leaves of the budget goes to the next."""
        for done, (ends, link) in enumerate(legs):
            left_ns = self.budget.time_ns - (time.monotonic_ns() - self.start_ns)
            left_bytes = self.budget.size_bytes - sum(
                run.probing.sent_bytes for _, run in self.runs
            )
            share = len(legs) - done
            run = Run(link, Budget(left_ns // share, left_bytes // share, self.budget.sustained))
            self.runs.append((ends, run))
            try:
                run.drive(METHODS[self.method].plans, self._report)
            except NettimerError as error:
                run.stopped_by, run.failure = "failed", error
        errors = [run.failure for _, run in self.runs if run.failure]
        if len(errors) == len(legs):  # otherwise one direction still has its result
            raise errors[0]

    def _report(self) -> None:
        (src, dst), run = self.runs[-1]
        self.on_status(f"{src} -> {dst}: {human_bytes(run.probing.sent_bytes)} sent")


def _check(
    method: str, direction: str | None, via: str, port: int | None, key_file: object
) -> None:
    names = [name for name in METHODS if name != "roundtrip"]
    problems = (
        (via not in VIAS, f"--via is one of {', '.join(VIAS)}."),
        (direction not in (None, *DIRECTIONS), f"--direction is one of {', '.join(DIRECTIONS)}."),
        (method not in names, f"there is no method {method!r}. Choose from {', '.join(names)}."),
        (port is not None and not 0 < port < 65536, "--port is a number from 1 to 65535."),
        (via == "tcp" and port is None, "--via tcp needs --port, such as 443."),
        (via == "icmp" and port is not None, "ICMP has no ports. Leave out --port."),
        (
            via != "server"
            and (method not in ("auto", "capprobe") or direction == "down" or key_file),
            "--method, --direction down and --key-file need a server. Leave them out, or leave out "
            "--via.",
        ),
    )
    if message := next((message for failed, message in problems if failed), None):
        raise InputError("usage", message)


def _through_server(
    job: _Job, channel: Channel, direction: str, on_queued: Callable[[int], object]
) -> None:
    number = list(METHODS).index(job.method)
    with contextlib.closing(
        client.Session(channel, number, on_queued, job.budget.time_ns / 1e9)
    ) as session:
        job.budget = Budget(
            min(
                job.budget.time_ns,
                time.monotonic_ns() - job.start_ns + round(session.limit.time_ns * _SERVER_MARGIN),
            ),
            min(job.budget.size_bytes, session.limit.size_bytes),
            job.budget.sustained,
        )
        here, there = session.local[0], session.remote[0]
        legs: dict[Way, tuple[Ends, Link]] = {
            "up": ((here, there), client.ServerLink(session, upstream=True)),
            "down": ((there, here), client.ServerLink(session, upstream=False)),
        }
        ways = [way for way in legs if direction in (way, "both")]
        job.ways += ways
        job.measure([legs[way] for way in ways])


def _single_ended(job: _Job, via: str, family: int, address: sockets.Address) -> None:
    if not (systems.HERE.has_echo if via == "icmp" else sockets.IS_LINUX):
        # BSD kernels and Windows never hand TCP segments to a raw socket.
        where = "does not work on Windows" if via == "icmp" else "works only on Linux"
        raise NettimerError("unsupported", f"--via {via} {where}. {systems.what_works(address[0])}")
    from nettimer.active import replies

    kind = replies.EchoLink if via == "icmp" else replies.ResetLink
    with contextlib.closing(kind(family, address)) as link:
        job.warnings += filter(None, [_CAVEATS[via]])
        job.ways.append("up" if via == "tcp" else None)
        job.measure([((link.local, link.remote), link)])
    run = job.runs[0][1]
    bulks = [burst for burst in run.probing.bursts if burst.spec.role is Role.TRAIN]
    if link.has_small_buffer and any(burst.lost for burst in run.probing.bursts):
        job.warnings.append(_SMALL_BUFFER)
        run.stopped_by = None if run.stopped_by == "loss" else run.stopped_by
    elif 2 * sum(bool(bulk.lost) for bulk in bulks) > len(bulks):
        run.stopped_by = "rate_limited"


def _save(job: _Job, path: str | os.PathLike[str], port: int) -> None:
    try:
        with atomic.writing(path, binary=True) as file:
            recording.write_header(file)
            for ends, run in job.runs:
                recording.write(
                    file, run.probing.bursts, ends, port, list(METHODS).index(job.method)
                )
    except InputError as error:
        job.warnings.append(f"{UNSAVED}: {error}")


def probe(
    host: str,
    *,
    port: int | None = None,
    method: ProbeMethod = "auto",
    direction: Direction | None = None,
    via: Via = "server",
    key_file: str | os.PathLike[str] | None = None,
    key: bytes | None = None,
    max_time_s: float = MAX_TIME_S,
    max_bytes: float = MAX_BYTES,
    ip_version: int | None = None,
    write: str | os.PathLike[str] | None = None,
    explain: bool = False,
    trace: bool = False,
    sustained: bool = False,
    history: Choice = False,
    on_status: Callable[[str], object] = lambda _: None,
    on_queued: Callable[[int], object] = lambda _: None,
) -> Result:
    """Measure the path to `host` and back; with `via` "icmp" or "tcp", without a server there.

    `sustained` spends what it takes to empty a deep token bucket, within the limits.
    Ctrl-C ends the run and returns what is known, with `probe.stopped_by` "interrupted".
    `history` is as for `download`. Raises `NettimerError` if the host cannot be probed.
    """
    host, named_port = sockets.target(host, port)
    port = port if via == "icmp" else named_port
    _check(method, direction, via, port, key_file or key)
    key, family = control.read_key(key_file) if key_file else key, FAMILIES[ip_version]
    name, label = (method, method) if via == "server" else ("roundtrip", via)
    if sustained and name != "auto":
        raise InputError(
            "usage",
            "--sustained needs a server and the default method. Leave out --via and --method.",
        )
    job = _Job(
        name, label, replace(budget_of(max_time_s, max_bytes), sustained=sustained), on_status
    )
    try:
        if via == "server":
            channel = client.open_channel(host, port or control.DEFAULT_PORT, key, "probe", family)
            _through_server(job, channel, direction or "both", on_queued)
        else:
            _single_ended(job, via, *sockets.resolve(host, port or 0, family)[0])
    except KeyboardInterrupt:
        if not job.runs:
            raise
        job.runs[-1][1].stopped_by = "interrupted"
    paths = [
        outcome.result(
            run, METHODS[name].estimate(run.probing.bursts), ends, label, explain, trace, way
        )
        for (ends, run), way in zip(job.runs, job.ways, strict=False)
    ]
    for _, run in job.runs:
        if (notice := outcome.stop_notice(run)) and notice not in job.warnings:
            job.warnings.append(notice)
    if write is not None:
        _save(job, write, port or control.DEFAULT_PORT)
    arrived = sum(len(burst.index) for _, run in job.runs for burst in run.probing.bursts)
    result = Result(InputSummary(arrived, arrived, {}), job.warnings, paths)
    return recorded(result, "probe", history)
