"""Run the same job for each file, on local processes or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent import futures

from nettimer import analysis
from nettimer.errors import InputError, NettimerError
from nettimer.passive.options import Options
from nettimer.passive.workers import follow_parent
from nettimer.result import Failure, FileResult
from nettimer.version import __version__

_CONNECT_S = 10


def _failed(file: str, code: str, what: str) -> FileResult:
    return FileResult(file, error=Failure(code, f"{file}: {what}"))


def _killed(file: str) -> FileResult:
    return _failed(file, "worker_died", "its worker was killed. Run again to retry it.")


def analyze_one(
    file: str, location: str, options: Options, version: str = __version__
) -> FileResult:
    if version != __version__:
        return _failed(
            file, "version", f"the worker has nettimer {__version__}. Install {version}."
        )
    try:
        return FileResult(file, analysis.run([location], options, name=file))
    except NettimerError as error:
        return FileResult(file, error=Failure(error.code, error.message))
    except Exception as error:  # a fault of ours must not cost the rest of the archive
        return _failed(file, "internal", f"internal error ({error!r}). Please report it.")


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
                    yield _killed(file)
                else:
                    idle.append(pool)
                    yield future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in busy.values():
            for process in list(vars(pool)["_processes"].values()):  # no public way before 3.14
                process.kill()


def on_cluster(files: Sequence[str], options: Options, scheduler: str) -> Iterator[FileResult]:
    """Workers need the same nettimer, and the captures at the same absolute paths."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "usage",
            "--scheduler needs Dask. Install nettimer with its extra: pip install '.[cluster]'",
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise NettimerError(
            "no_scheduler",
            f"no Dask scheduler at {scheduler} ({error}). Start `dask scheduler` there.",
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_S)
        except TimeoutError:
            raise NettimerError(
                "no_workers", f"the scheduler has no workers. Start `dask worker {scheduler}`."
            ) from None
        names = {
            client.submit(
                analyze_one, file, os.path.abspath(file), options, __version__, pure=False
            ): file
            for file in files
        }
        for future in distributed.as_completed(list(names)):
            file = names.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield _killed(file)
            except Exception as error:  # whatever the worker raised, or a lost scheduler
                yield _failed(
                    file, "cluster", f"the cluster failed ({error!r}). Run again to retry."
                )
