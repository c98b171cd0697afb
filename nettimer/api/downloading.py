"""`nettimer.download`: a link's capacity from a short download, with no privilege and no server."""

from collections.abc import Callable, Iterable

from nettimer.active.driver import budget_of
from nettimer.active.speedtest import address
from nettimer.active.speedtest.download import Download
from nettimer.active.speedtest.runner import MAX_BYTES, MAX_TIME_S, Runner, family_of
from nettimer.errors import InputError
from nettimer.networks.place import Choice
from nettimer.networks.runs import recorded
from nettimer.result import PathResult, Result

MAX_URLS = 64


def _speed(path: PathResult) -> tuple[int, bool]:
    return path.capacity_bps or path.low_bps or 0, bool(path.capacity_bps)


def download(
    url: str | Iterable[str],
    *,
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
    """Measure the path from each URL's server by fetching only as much as that needs.

    The paths come fastest first, and the limits hold for each URL. One that fails leaves a warning;
    if all do, `NettimerError` is raised. `sustained` empties a deep token bucket. With `expect_bps`
    a run stops once that rate is shown. Ctrl-C returns what is known. `history` records the
    result: in the user's own file if it is True, or else in the one that it names.
    """
    urls = [url] if isinstance(url, str) else list(url)
    if not 0 < len(urls) <= MAX_URLS:
        raise InputError("usage", f"name from 1 to {MAX_URLS} URLs of large files.")
    family, budget = family_of(ip_version), budget_of(max_time_s, max_bytes)
    runner = Runner(sustained, expect_bps, explain, trace, on_status)
    for one_url in urls:
        try:
            download_run = Download(address.parse(one_url), budget, family)
        except InputError as error:
            runner.errors.append(error)
            continue
        runner.measure(download_run)
        if download_run.stopped_by == "interrupted":
            break
    runner.paths.sort(key=_speed, reverse=True)
    return recorded(runner.result(), "download", history)
