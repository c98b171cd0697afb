"""Read conversations on other cores while this one decodes. Packets travel by shared memory."""

import os
import signal
import threading
from collections.abc import Callable, Sequence

from nettimer.diagnosis.connect_delays import Context
from nettimer.errors import NettimerError
from nettimer.passive.batching import jobs
from nettimer.passive.batching.buffers import Buffer
from nettimer.passive.batching.jobs import Done, Job
from nettimer.passive.options import Options

_TASKS_EACH = 4  # so that no worker sits idle for long at the end
_buffers: list[Buffer] = []  # in a worker


def follow_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it."""
    import multiprocessing

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()


def _start(buffers: Sequence[Buffer]) -> None:
    _buffers[:] = buffers
    follow_parent()


def _work(buffer: int, todo: list[Job], options: Options, context: Context) -> Done:
    return jobs.do(_buffers[buffer], todo, options, context)


class Workers:
    def __init__(self, count: int, buffers: Sequence[Buffer]) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        context, self._count = multiprocessing.get_context("fork"), count
        self._executor = ProcessPoolExecutor(count, context, _start, (buffers,))

    def submit(
        self, buffer: int, todo: list[Job], options: Options, context: Context
    ) -> Callable[[], list[Done]]:
        """Starts on the jobs, and returns a function that waits for them."""
        from concurrent.futures import BrokenExecutor

        died = NettimerError("worker_died", "a worker process was killed. Try again with --jobs 1.")
        size = max(1, -(-len(todo) // (_TASKS_EACH * self._count)))
        try:
            futures = [
                self._executor.submit(_work, buffer, todo[at : at + size], options, context)
                for at in range(0, len(todo), size)
            ]
        except BrokenExecutor:
            raise died from None

        def wait() -> list[Done]:
            try:
                return [future.result() for future in futures]
            except BrokenExecutor:
                raise died from None

        return wait

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)
