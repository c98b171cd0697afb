"""Probe a path whose passive evidence stays short of a capacity: Lai and Baker 1999, V-B."""

import queue
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from nettimer.active import sockets
from nettimer.api import probing
from nettimer.capacity import Verdict
from nettimer.errors import NettimerError
from nettimer.result import LivePath, PathResult

PATIENCE_S, INTERVAL_S = 3.0, 300.0
_MAX_TIME_S, _MAX_BYTES = 15, 10_000_000


class Prober:
    def __init__(
        self, host: str, port: int, key: bytes | None, warn: Callable[[str], object]
    ) -> None:
        self.addresses = {address[0] for _, address in sockets.resolve(host, port)}
        self._port, self._key, self._warn = port, key, warn
        self._since_s: float | None = None
        self._next_s = 0.0
        self._results: queue.SimpleQueue[PathResult] = queue.SimpleQueue()

    def _run(self, address: str, direction: probing.Direction) -> None:
        try:
            result = probing.probe(
                address, port=self._port, direction=direction, key=self._key,
                max_time_s=_MAX_TIME_S, max_bytes=_MAX_BYTES,
            )  # fmt: skip
        except NettimerError as error:
            self._warn(f"Cannot probe: {error}")
            return
        for path in result.paths:
            self._results.put(replace(path, method="probe"))

    def consider(self, paths: list[LivePath], now_s: float) -> None:
        stuck = [
            live
            for live in paths
            if live.path.verdict is Verdict.AT_LEAST
            and not live.is_old
            and {live.path.src, live.path.dst} & self.addresses
            and live.path.reason_code != "small_packets"
        ]
        self._since_s = (self._since_s or now_s) if stuck else None
        if self._since_s and now_s > max(self._since_s + PATIENCE_S, self._next_s):
            self._next_s, path = now_s + INTERVAL_S, stuck[0].path
            ways = {live.direction for live in stuck}
            direction = ways.pop() if len(ways) == 1 else "both"
            address = path.dst if path.dst in self.addresses else path.src
            threading.Thread(target=self._run, args=(address, direction), daemon=True).start()

    def results(self) -> Iterator[PathResult]:
        while not self._results.empty():
            yield self._results.get()
