"""The history as a measuring run uses it: whatever goes wrong there costs only a warning."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from nettimer.errors import InputError
from nettimer.networks.routers import NetworkIdentity
from nettimer.networks.store import Store, StoredNetwork, explained
from nettimer.result import WAYS, Reading, Way
from nettimer.result.notebook import printable
from nettimer.tracking.current_estimate import CurrentEstimate

UNRECORDED = "Nothing is recorded in the history"


class Recalled(NamedTuple):
    known: StoredNetwork
    estimates: dict[Way, CurrentEstimate]


def on_interface(readings: Sequence[Reading], interface: str | None) -> Sequence[Reading]:
    """A cable and Wi-Fi reach one router at different rates, so each keeps to its own figures.

    Without an interface, it is the one that last showed a capacity.
    """
    measured = [reading.interface for reading in readings if reading.capacity_bps]
    if not measured or (interface := interface or measured[-1]) not in measured:
        return readings
    return [reading for reading in readings if reading.interface == interface]


def estimates(
    store: Store, known: StoredNetwork, interface: str | None = None
) -> dict[Way, CurrentEstimate]:
    return {way: CurrentEstimate(on_interface(store.recent(known, way), interface)) for way in WAYS}


class VisitLog:
    def __init__(self, path: Path, warn: Callable[[str], object]) -> None:
        self._path, self._warn, self._last_warning = path, warn, ""
        self._store: Store | None = None
        with self._errors_as_warnings():
            self._store = Store(path, will_write=True)

    @contextlib.contextmanager
    def _errors_as_warnings(self) -> Iterator[None]:
        try:
            with explained(self._path):
                yield
        except InputError as error:
            if error.message != self._last_warning:
                self._last_warning = error.message
                self._warn(f"{UNRECORDED}: {error}")

    @property
    def is_open(self) -> bool:
        return self._store is not None

    def visit(
        self, place: NetworkIdentity, ssid: str, new_readings: Sequence[Reading] = ()
    ) -> Recalled | None:
        """Notes that the host is there, with what it found. None if that failed."""
        interface = printable(place.interface)
        with self._errors_as_warnings():
            if self._store:
                known = self._store.visit(place.id, printable(ssid), time.time_ns(), new_readings)
                return Recalled(known, estimates(self._store, known, interface))
        return None

    def close(self) -> None:
        if self._store:
            self._store.close()
