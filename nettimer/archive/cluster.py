"""Run the job for each file on a Dask cluster, so that a file or a worker costs only itself."""

import importlib.util
import os
import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from nettimer.archive.runners import analyze_one, failed, killed
from nettimer.errors import InputError, NettimerError
from nettimer.passive.options import Options
from nettimer.report import text
from nettimer.result import FileResult
from nettimer.version import __version__

CONNECT_S, WORKERS_S = 10, 30  # the second allows for a worker's restart
_POLL_S = 0.5
_AHEAD = 2  # files in hand for each thread; a dying worker takes all of its own down with it


class _Call:
    """Runs where it is unpickled. The scheduler then sees only bytes, and needs no nettimer."""

    def __init__(self, file: str, options: Options) -> None:
        self._arguments = file, os.path.abspath(file), options, __version__

    def __reduce__(self) -> tuple[Any, ...]:
        return analyze_one, self._arguments


def _outcome(file: str, future: Any) -> FileResult | None:
    """None if its workers died."""
    import distributed

    try:
        result: FileResult = future.result()
    except distributed.KilledWorker:
        return None
    except (ImportError, AttributeError):
        return failed(
            file, "version", f"a worker lacks nettimer {__version__}. Install it on every worker."
        )
    except Exception as error:  # whatever the worker raised, or a lost scheduler
        return failed(file, "cluster", f"the cluster failed ({error!r}). Run again to retry.")
    return result


def _threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values()) if client.status == "running" else 0
    except OSError:
        return 0


def _run(
    client: Any, files: Sequence[str], options: Options, alone: bool
) -> Iterator[tuple[str, FileResult | None]]:
    import distributed

    todo, busy, staffed_s = list(reversed(files)), dict[Any, str](), time.monotonic()
    while todo or busy:
        if threads := _threads(client):
            staffed_s = time.monotonic()
        elif time.monotonic() > staffed_s + WORKERS_S:
            lost = "the cluster has no workers left. Start some, and run again."
            yield from (
                (file, failed(file, "no_workers", lost)) for file in (*busy.values(), *todo)
            )
            return
        while todo and len(busy) < min(_AHEAD * threads, 1 if alone else len(files)):
            call = pickle.dumps(_Call(file := todo.pop(), options))
            busy[client.submit(pickle.loads, call, pure=False)] = file
        try:
            distributed.wait(list(busy), _POLL_S, "FIRST_COMPLETED") if busy else time.sleep(
                _POLL_S
            )
        except TimeoutError:
            continue
        except distributed.CancelledError:
            pass  # each future tells why
        for future in [pending for pending in busy if pending.done()]:
            yield (file := busy.pop(future)), _outcome(file, future)


def _adding_dask() -> str:
    """pipx and uv keep nettimer in an environment of its own, where `pip` would not put it."""
    if os.path.exists(os.path.join(sys.prefix, "pipx_metadata.json")):
        return "pipx inject nettimer distributed"
    python = text.quoted(sys.executable)
    if importlib.util.find_spec("pip"):
        return f"{python} -m pip install distributed"
    return f"uv pip install --python {python} distributed"


def on_cluster(files: Sequence[str], options: Options, scheduler: str) -> Iterator[FileResult]:
    """Workers need the same nettimer, and the captures at the same absolute paths."""
    try:
        import distributed
    except ImportError:
        raise InputError("usage", f"--scheduler needs Dask. Run: {_adding_dask()}") from None
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise NettimerError(
            "no_scheduler",
            f"no Dask scheduler at {scheduler} ({error}). Start `dask scheduler` there.",
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKERS_S)
        except TimeoutError:
            raise NettimerError(
                "no_workers", f"the scheduler has no workers. Start `dask worker {scheduler}`."
            ) from None
        suspects = []
        for file, result in _run(client, files, options, alone=False):
            if result:
                yield result
            else:
                suspects.append(file)
        # Dask blames every file that a dying worker held, so each of those gets a turn alone.
        for file, result in _run(client, suspects, options, alone=True):
            yield result or killed(file)
