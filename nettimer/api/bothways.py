"""`nettimer.line`: a link's capacity down and up, against a speed-test server that exists."""

import time
from collections.abc import Callable

from nettimer.active.driver import Budget, budget_of
from nettimer.active.speedtest import servers
from nettimer.active.speedtest.download import Download
from nettimer.active.speedtest.runner import FAILED, MAX_BYTES, MAX_TIME_S, Runner, family_of
from nettimer.active.speedtest.upload import Upload
from nettimer.errors import InputError
from nettimer.networks.place import Choice
from nettimer.networks.runs import recorded
from nettimer.result import PathResult, Result
from nettimer.result.paths import was_shared

DIRECTIONS = "both", "down", "up"
_FINAL = "busy", "certificate", "web_page", "unreachable", "unknown_host"  # no upload follows these
_DRAIN_RTTS, _LONGEST_DRAIN_S = 2, 3  # the reset's way to the server, and the last data's back


def _drain_s(download: PathResult) -> float:
    """Until then, the download's queue would lengthen the upload's first RTTs."""
    loaded_ns = download.transfer.loaded_rtt_ns if download.transfer else None
    return min(_DRAIN_RTTS * (loaded_ns or 0) / 1e9, _LONGEST_DRAIN_S)


def _in_turn(
    runner: Runner, server: servers.Server, direction: str, budget: Budget, family: int
) -> None:
    if direction != "up":
        runner.measure(download_run := Download(server.down, budget, family, is_test_server=True))
        if download_run.stopped_by == "interrupted":
            return
        if direction == "both" and download_run.failure and download_run.failure.code in _FINAL:
            runner.warnings.append(f"{FAILED}: the upload, since the download failed.")
            return
    if direction != "down":
        try:
            time.sleep(sum(map(_drain_s, runner.paths)))
        except KeyboardInterrupt:
            return
        runner.measure(Upload(server, budget, family, any(map(was_shared, runner.paths))))


def line(
    server: str,
    *,
    direction: str = "both",
    max_time_s: float = MAX_TIME_S,
    max_bytes: float = MAX_BYTES,
    ip_version: int | None = None,
    sustained: bool = False,
    expect_bps: float | None = None,
    explain: bool = False,
    trace: bool = False,
    history: Choice = False,
    on_status: Callable[[str], object] = lambda _: None,
) -> Result:
    """Measure this host's link by a short download, and then a short upload of random bytes.

    `server` is "cloudflare", or the URL of a LibreSpeed install or of a server with
    /.well-known/nq. The limits hold for each direction. One that fails leaves a warning; if both
    do, `NettimerError` is raised. The rest is as for `download`.
    """
    if direction not in DIRECTIONS:
        raise InputError("usage", f"the direction is one of {', '.join(DIRECTIONS)}.")
    family, budget = family_of(ip_version), budget_of(max_time_s, max_bytes)
    endpoint = servers.find(server, family, budget.time_ns)
    runner = Runner(sustained, expect_bps, explain, trace, on_status)
    _in_turn(runner, endpoint, direction, budget, family)
    return recorded(runner.result(), "line", history)
