"""`nettimer.history`: what earlier runs found, for each network that this host has been on."""

import contextlib
import os
from collections.abc import Iterator

from nettimer.errors import InputError
from nettimer.networks import place, trends, visit_log
from nettimer.networks.store import Store, StoredNetwork, explained
from nettimer.result import WAYS, History, Network, Reading, Trend, amend
from nettimer.result.readings import current_link
from nettimer.tracking.current_estimate import CurrentEstimate

File = str | os.PathLike[str] | None
MAX_NAME_CHARACTERS = 64
_MIN_ID_DIGITS, _MAX_LISTED = 4, 8


@contextlib.contextmanager
def _opened(file: File, will_write: bool = False) -> Iterator[Store | None]:
    """None where nothing was ever recorded."""
    if not (path := place.file(file or True)):
        yield None
        return
    with explained(path):
        if not path.exists():
            yield None
            return
        with contextlib.closing(Store(path, will_write)) as store:
            yield store


def _chosen(store: Store | None, name: str | None) -> list[StoredNetwork]:
    every = store.networks() if store else []
    if name is None:
        return every
    is_long = len(name) >= _MIN_ID_DIGITS
    for matches in (
        [network for network in every if name in (network.name, network.id)],
        [network for network in every if name.casefold() == network.name.casefold()],
        [network for network in every if is_long and network.id.startswith(name)],
    ):
        if len(matches) == 1:
            return matches
    names = ", ".join(network.name for network in every[:_MAX_LISTED])
    if len(every) > _MAX_LISTED:
        names += ", ..."
    remedy = f"Choose from {names}" if every else "None is recorded"
    raise InputError("usage", f"there is no network {name!r} in the history. {remedy}.")


def _trends(store: Store, known: StoredNetwork) -> tuple[list[Trend], list[Reading]]:
    groups: dict[tuple[str, str], list[Reading]] = {}
    every = [reading for way in WAYS for reading in store.readings(known, way)]
    for reading in every:
        groups.setdefault((reading.direction, reading.interface), []).append(reading)
    for group in groups.values():
        current = CurrentEstimate()
        for reading in group:
            if not current.take(reading) and reading.capacity_bps:
                amend(reading, is_set_aside=True)
    return list(map(trends.trend, groups.values())), sorted(
        every, key=lambda reading: reading.end_ns
    )


def _network(store: Store, known: StoredNetwork, is_whole: bool) -> Network:
    estimates = visit_log.estimates(store, known).values()
    links = [link for current in estimates if (link := current_link(current))]
    doubted = [current.doubted for current in estimates if current.doubted]
    for reading in doubted:
        amend(reading, is_set_aside=True)
    course = _trends(store, known) if is_whole else (None, None)
    return Network(
        known.id, known.name, known.first_seen_ns, known.last_seen_ns, links, doubted, *course
    )


def history(network: str | None = None, *, file: File = None, readings: bool = False) -> History:
    """Every network with its present figures; or the one of that name or id, with all of them.

    `readings` gives every network's readings and trends too. `file` is by default the user's own.
    """
    with _opened(file) as store:
        chosen, is_whole = _chosen(store, network), readings or network is not None
        return History([_network(store, network, is_whole) for network in chosen if store])


def rename(network: str, name: str, file: File = None) -> None:
    if not (name == name.strip() and name.isprintable() and 0 < len(name) <= MAX_NAME_CHARACTERS):
        limits = f"1 to {MAX_NAME_CHARACTERS} printable characters, with no space at its ends"
        raise InputError("usage", f"a network's name has {limits}.")
    with _opened(file, will_write=True) as store:
        (known,) = _chosen(store, network)
        assert store
        store.rename(known, name)


def forget(network: str | None, file: File = None) -> list[str]:
    """That network, or all. Gives their names."""
    with _opened(file, will_write=True) as store:
        if (chosen := _chosen(store, network)) and store:
            store.forget(chosen)
        return [network.name for network in chosen]
