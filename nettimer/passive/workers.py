"""Read conversations on other cores while this one decodes. Packets travel by shared memory."""

import itertools
import os
import signal
import threading
from collections.abc import Callable, Sequence

from nettimer.errors import NettimerError
from nettimer.passive import conversation
from nettimer.passive.conversation import Reading
from nettimer.passive.options import Options
from nettimer.passive.pool import Shelf

Job = tuple[int, int, int]  # start, turn and stop of a conversation
Readings = list[tuple[Reading, Reading]]
_shelves: list[Shelf] = []  # in a worker


def read_all(shelf: Shelf, jobs: list[Job], options: Options) -> Readings:
    return [conversation.read(*shelf.conversation(*job), options) for job in jobs]


def follow_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it."""
    import multiprocessing

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _start(shelves: Sequence[Shelf]) -> None:
    _shelves[:] = shelves
    follow_parent()


def _work(shelf: int, jobs: list[Job], options: Options) -> Readings:
    return read_all(_shelves[shelf], jobs, options)


class Workers:
    def __init__(self, count: int, shelves: Sequence[Shelf]) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        context, self._count = multiprocessing.get_context("fork"), count
        self._pool = ProcessPoolExecutor(count, context, _start, (shelves,))

    def submit(self, shelf: int, jobs: list[Job], options: Options) -> Callable[[], Readings]:
        """Starts on the jobs, and returns a function that waits for them."""
        from concurrent.futures import BrokenExecutor

        died = NettimerError("worker_died", "a worker process was killed. Try again with --jobs 1.")
        size = max(1, -(-len(jobs) // (2 * self._count)))
        try:
            futures = [
                self._pool.submit(_work, shelf, jobs[at : at + size], options)
                for at in range(0, len(jobs), size)
            ]
        except BrokenExecutor:
            raise died from None

        def wait() -> Readings:
            try:
                return list(itertools.chain.from_iterable(each.result() for each in futures))
            except BrokenExecutor:
                raise died from None

        return wait

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
