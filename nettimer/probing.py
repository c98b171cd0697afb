"""`nettimer.probe`: capacity and available bandwidth, by sending probes."""

import contextlib
import os
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from nettimer import atomic
from nettimer.active import outcome, recording, sockets
from nettimer.active.driver import Budget, Link, Run
from nettimer.active.methods import METHODS
from nettimer.active.plan import Role
from nettimer.active.session import client, control
from nettimer.active.session.channel import Channel
from nettimer.errors import InputError, NettimerError
from nettimer.result import InputSummary, Result
from nettimer.units import human_bytes

DIRECTIONS, VIAS = ("up", "down", "both"), ("server", "icmp", "tcp")
FAMILIES = {None: 0, 4: socket.AF_INET, 6: socket.AF_INET6}
MAX_TIME_S, MAX_BYTES = 60.0, 200_000_000
UNSAVED = "The probes were not saved"
_SERVER_MARGIN = 0.9  # of the time that the server grants
_CAVEATS = {
    "icmp": "Echo replies are full size, so this is the slower of the two directions.",
    "tcp": None,
}
Ends = tuple[str, str]


@dataclass
class _Job:
    method: str
    label: str
    budget: Budget
    on_status: Callable[[str], object]
    runs: list[tuple[Ends, Run]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def measure(self, legs: list[tuple[Ends, Link]]) -> None:
        """What one direction leaves of the budget goes to the next."""
        start_ns = time.monotonic_ns()
        for done, (ends, link) in enumerate(legs):
            left_ns = self.budget.time_ns - (time.monotonic_ns() - start_ns)
            left_bytes = self.budget.size_bytes - sum(
                run.probing.sent_bytes for _, run in self.runs
            )
            run = Run(link, Budget(left_ns // (len(legs) - done), left_bytes // (len(legs) - done)))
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


def budget_of(max_time_s: float, max_bytes: float) -> Budget:
    if not (0 < max_time_s <= 86_400 and 0 < max_bytes <= 10**12):
        raise InputError(
            "usage", "--max-time must be above 0 and at most a day, --max-bytes at most 1T."
        )
    return Budget(round(max_time_s * 1e9), round(max_bytes))


def _through_server(
    job: _Job, channel: Channel, direction: str, on_queued: Callable[[int], object]
) -> None:
    number = list(METHODS).index(job.method)
    with contextlib.closing(client.Session(channel, number, on_queued)) as session:
        job.warnings += session.warnings
        job.budget = Budget(
            min(job.budget.time_ns, round(session.limit.time_ns * _SERVER_MARGIN)),
            min(job.budget.size_bytes, session.limit.size_bytes),
        )
        here, there = session.local[0], session.remote[0]
        legs: dict[str, tuple[Ends, Link]] = {
            "up": ((here, there), client.ServerLink(session, upstream=True)),
            "down": ((there, here), client.ServerLink(session, upstream=False)),
        }
        job.measure([leg for name, leg in legs.items() if direction in (name, "both")])


def _single_ended(job: _Job, via: str, family: int, address: sockets.Address) -> None:
    from nettimer.active import replies

    kind = replies.EchoLink if via == "icmp" else replies.ResetLink
    with contextlib.closing(kind(family, address)) as link:
        job.warnings += filter(None, (*link.warnings, _CAVEATS[via]))
        job.measure([((link.local, link.remote), link)])
    run = job.runs[0][1]
    bulks = [burst for burst in run.probing.bursts if burst.shot.role is Role.TRAIN]
    if 2 * sum(bool(bulk.lost) for bulk in bulks) > len(bulks):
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
    method: str = "auto",
    direction: str | None = None,
    via: str = "server",
    key_file: str | os.PathLike[str] | None = None,
    key: bytes | None = None,
    max_time_s: float = MAX_TIME_S,
    max_bytes: float = MAX_BYTES,
    ip_version: int | None = None,
    write: str | os.PathLike[str] | None = None,
    explain: bool = False,
    trace: bool = False,
    on_status: Callable[[str], object] = lambda _: None,
    on_queued: Callable[[int], object] = lambda _: None,
) -> Result:
    """Measure the path to `host` and back; with `via` "icmp" or "tcp", without a server there.

    Ctrl-C ends the run and returns what is known, with `probe.stopped_by` "interrupted".
    Raises `NettimerError` if the host cannot be probed.
    """
    host, named_port = sockets.target(host, port)
    port = port if via == "icmp" else named_port
    _check(method, direction, via, port, key_file or key)
    key, family = control.read_key(key_file) if key_file else key, FAMILIES[ip_version]
    name, label = (method, method) if via == "server" else ("roundtrip", via)
    job = _Job(name, label, budget_of(max_time_s, max_bytes), on_status)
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
        outcome.result(run, METHODS[name].estimate(run.probing.bursts), ends, label, explain, trace)
        for ends, run in job.runs
    ]
    for _, run in job.runs:
        if (notice := outcome.stop_notice(run)) and notice not in job.warnings:
            job.warnings.append(notice)
    if write is not None:
        _save(job, write, port or control.DEFAULT_PORT)
    arrived = sum(len(burst.index) for _, run in job.runs for burst in run.probing.bursts)
    return Result(InputSummary(arrived, arrived, {}), job.warnings, paths)
