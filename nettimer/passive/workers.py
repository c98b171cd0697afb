"""Read conversations on other cores while this one decodes. Packets travel by shared memory."""

import itertools
import mmap
import os
import signal
import threading
from collections.abc import Callable

import numpy as np

from nettimer.capture import packets as p
from nettimer.capture.packets import Array
from nettimer.errors import NettimerError
from nettimer.passive import conversation
from nettimer.passive.conversation import Reading
from nettimer.passive.options import Options
from nettimer.passive.pool import POOL_PACKETS

Job = tuple[int, int, int]  # start, turn and stop of a conversation
Readings = list[tuple[Reading, Reading]]
_slots: list[Array] = []  # in a worker


def read_all(packets: Array, jobs: list[Job], options: Options) -> Readings:
    return [conversation.read(packets[a:b], packets[b:c], options) for a, b, c in jobs]


def follow_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it."""
    import multiprocessing

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _start(slots: list[Array]) -> None:
    _slots[:] = slots
    follow_parent()


def _work(slot: int, jobs: list[Job], options: Options) -> Readings:
    return read_all(_slots[slot], jobs, options)


class Workers:
    """Two buffers: one is read by the workers while the other is filled."""

    def __init__(self, count: int) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        size_bytes = POOL_PACKETS * p.PACKET.itemsize
        self._slots = [np.frombuffer(mmap.mmap(-1, size_bytes), p.PACKET) for _ in range(2)]
        self._turn, self._count = 0, count
        context = multiprocessing.get_context("fork")
        self._pool = ProcessPoolExecutor(count, context, _start, (self._slots,))

    @property
    def buffer(self) -> Array:
        return self._slots[self._turn]

    def submit(self, jobs: list[Job], options: Options) -> Callable[[], Readings]:
        """Starts on the jobs in `buffer`, and returns a function that waits for them."""
        from concurrent.futures import BrokenExecutor

        died = NettimerError("worker_died", "a worker process was killed. Try again with --jobs 1.")
        size = max(1, -(-len(jobs) // (2 * self._count)))
        try:
            futures = [
                self._pool.submit(_work, self._turn, jobs[at : at + size], options)
                for at in range(0, len(jobs), size)
            ]
        except BrokenExecutor:
            raise died from None
        self._turn ^= 1

        def wait() -> Readings:
            try:
                return list(itertools.chain.from_iterable(each.result() for each in futures))
            except BrokenExecutor:
                raise died from None

        return wait

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
