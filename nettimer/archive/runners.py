"""Run the same job for each file, on local processes."""

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent import futures

from nettimer.api import analysis
from nettimer.errors import NettimerError
from nettimer.passive.batching.workers import follow_parent
from nettimer.passive.options import Options
from nettimer.result import Failure, FileResult
from nettimer.version import __version__


def failed(file: str, code: str, what: str) -> FileResult:
    return FileResult(file, error=Failure(code, f"{file}: {what}"))


def killed(file: str) -> FileResult:
    return failed(file, "worker_died", "its worker was killed. Run again to retry it.")


def analyze_one(
    file: str, location: str, options: Options, version: str = __version__
) -> FileResult:
    if version != __version__:
        return failed(file, "version", f"the worker has nettimer {__version__}. Install {version}.")
    try:
        return FileResult(file, analysis.run([location], options, name=file))
    except NettimerError as error:
        return FileResult(file, error=Failure(error.code, error.message))
    except Exception as error:  # a fault of ours must not cost the rest of the archive
        return failed(file, "internal", f"internal error ({error!r}). Please report it.")


def on_processes(files: Sequence[str], options: Options, jobs: int) -> Iterator[FileResult]:
    """Each worker has a pool of its own, because a death breaks a whole pool."""
    context, todo = multiprocessing.get_context("spawn"), list(reversed(files))
    idle: list[futures.Executor] = []
    busy: dict[futures.Future[FileResult], tuple[str, futures.Executor]] = {}
    try:
        while todo or busy:
            while todo and len(busy) < jobs:
                pool = (
                    idle.pop() if idle else futures.ProcessPoolExecutor(1, context, follow_parent)
                )
                try:
                    busy[pool.submit(analyze_one, todo[-1], todo[-1], options)] = todo[-1], pool
                    todo.pop()
                except futures.BrokenExecutor:  # it died while idle
                    pool.shutdown()
            for future in futures.wait(busy, return_when=futures.FIRST_COMPLETED).done:
                file, pool = busy.pop(future)
                if future.exception():
                    pool.shutdown()
                    yield killed(file)
                else:
                    idle.append(pool)
                    yield future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in busy.values():
            for process in list(vars(pool)["_processes"].values()):  # no public way before 3.14
                process.kill()
