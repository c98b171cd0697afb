"""The history file: SQLite, with a write-ahead log.

With that log, readers and a writer never wait for each other, a kill loses no more than the last
change, and every file stays open. So `watch` can still write once it has given up its privileges.
"""

import contextlib
import dataclasses
import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from nettimer.errors import InputError
from nettimer.networks import place
from nettimer.result import Reading, Way, amend
from nettimer.tracking.current_estimate import STALE_NS

VERSION = 1
MAX_READINGS = 100_000  # nearly three years of a link that is always full both ways
MAX_NETWORKS = 1000
_APPLICATION = int.from_bytes(b"NTMR")
_WAIT_S, _RETRY_S = 3, 0.02  # another run holds the file for milliseconds
_FIELDS = [spec.name for spec in dataclasses.fields(Reading) if spec.name != "is_set_aside"]
_TABLES = (
    """CREATE TABLE networks (
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, name TEXT NOT NULL UNIQUE,
        is_named INTEGER NOT NULL, first_seen_ns INTEGER NOT NULL,
        last_seen_ns INTEGER NOT NULL)""",
    """CREATE TABLE readings (
        network INTEGER NOT NULL REFERENCES networks ON DELETE CASCADE,
        direction TEXT NOT NULL, interface TEXT NOT NULL, source TEXT NOT NULL,
        start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL,
        capacity_bps INTEGER, low_bps INTEGER NOT NULL, high_bps INTEGER, reason_code TEXT,
        samples INTEGER NOT NULL, busy_ns INTEGER NOT NULL, is_of_line INTEGER NOT NULL,
        bucket_kind TEXT, bucket_depth_bytes INTEGER, peak_bps INTEGER,
        varies_low_bps INTEGER, varies_high_bps INTEGER,
        rtt_ns INTEGER, loaded_rtt_ns INTEGER, full_ns INTEGER, mark INTEGER,
        PRIMARY KEY (network, direction, start_ns)) WITHOUT ROWID""",
)
_SELECT = f"SELECT {', '.join(_FIELDS)} FROM readings WHERE network = ? AND direction = ?"


class StoredNetwork(NamedTuple):
    number: int
    id: str
    name: str
    is_named: bool  # by its SSID, or by the user
    first_seen_ns: int
    last_seen_ns: int


def _damaged(path: Path, why: object) -> InputError:
    return InputError("history", f"{path} is damaged ({why}). Move it away to start a new history.")


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Whatever the file does wrong, as one error with its remedy."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        why = getattr(error, "strerror", None) or error
        if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_ERROR:  # a table is not ours
            raise _damaged(path, why) from None
        remedy = f"Check its folder and its disk, or name another file in {place.SETTING}"
        raise InputError("history", f"cannot use {path}: {why}. {remedy}.") from None
    except (sqlite3.Error, TypeError, ValueError, OverflowError) as error:  # the last from its rows
        raise _damaged(path, error) from None


class Store:
    """Use it within `explained`."""

    def __init__(self, path: Path, will_write: bool) -> None:
        self.path, uri = path, f"{path.as_uri()}?mode=rw"
        with place.as_owner(path):
            if will_write:
                place.create(path)
            if not path.is_file():  # a pipe would hold the run up for ever
                raise OSError("it is not a file")
            self._db = sqlite3.connect(
                uri,
                _WAIT_S,
                isolation_level=None,
                uri=True,
                check_same_thread=False,
            )
            try:
                self.is_empty = self._is_empty()
                if will_write:
                    self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _one(self, query: str, *values: object) -> int:
        return int(self._db.execute(query, values).fetchone()[0] or 0)

    def _is_empty(self) -> bool:
        """Raises unless it is a file of ours that this release knows."""
        facts = "pragma_application_id, pragma_user_version, (SELECT count(*) FROM sqlite_master)"
        application, version, tables = self._db.execute(f"SELECT * FROM {facts}").fetchone()
        if version > VERSION and (application == _APPLICATION or not tables):
            message = f"{self.path} is from a newer nettimer. Upgrade this one, or move it away."
            raise InputError("history", message)
        if (application, version) != (_APPLICATION, VERSION) and (application or version or tables):
            remedy = f"Name another file in {place.SETTING}"
            raise InputError("history", f"{self.path} is not a history of nettimer's. {remedy}.")
        return not tables

    def _prepare(self) -> None:
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise _damaged(self.path, verdict.splitlines()[-1])
        for left in reversed(range(round(_WAIT_S / _RETRY_S))):
            try:
                self._db.execute("PRAGMA journal_mode = WAL")  # this does not wait for a lock
                break
            except sqlite3.OperationalError as error:
                if not left or error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                time.sleep(_RETRY_S)
        for setting in (
            "synchronous = NORMAL",  # a commit then waits for no disk, and so holds up no capture
            "wal_autocheckpoint = 64",
            "secure_delete = ON",
            "foreign_keys = ON",
            "temp_store = MEMORY",
        ):
            self._db.execute(f"PRAGMA {setting}")
        with self._writing():
            if self._is_empty():
                for statement in _TABLES:
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA application_id = {_APPLICATION}")
                self._db.execute(f"PRAGMA user_version = {VERSION}")
        self.is_empty = False

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def networks(self, identity: str | None = None) -> list[StoredNetwork]:
        """The last seen first."""
        query = "SELECT * FROM networks WHERE id = coalesce(?, id) ORDER BY last_seen_ns DESC"
        rows = () if self.is_empty else self._db.execute(query, [identity])
        return [
            StoredNetwork(
                number, str(own_id), str(name), bool(is_named), int(first_ns), int(last_ns)
            )
            for number, own_id, name, is_named, first_ns, last_ns in rows
        ]

    def _free(self, name: str, identity: str) -> str:
        """Many routers share an SSID."""
        taken = "SELECT count(*) FROM networks WHERE name = ? AND id != ?"
        choices = name, f"{name}-{identity[:4]}", f"{name}-{identity}"
        return next(
            (choice for choice in choices if not self._one(taken, choice, identity)), identity
        )

    def visit(
        self, identity: str, ssid: str, now_ns: int, new_readings: Sequence[Reading] = ()
    ) -> StoredNetwork:
        """A reading replaces the one of its direction that began at the same time."""
        with self._writing():
            known = next(iter(self.networks(identity)), None)
            name = self._free(ssid or f"net-{identity[:4]}", identity)
            if not known:
                row = identity, name, bool(ssid), now_ns, now_ns
                self._db.execute("INSERT INTO networks VALUES (NULL, ?, ?, ?, ?, ?)", row)
            elif ssid and not known.is_named:
                self._name(known, name)
            assignments = "last_seen_ns = ?1, first_seen_ns = min(first_seen_ns, ?1)"
            self._db.execute(f"UPDATE networks SET {assignments} WHERE id = ?2", (now_ns, identity))
            (known,) = self.networks(identity)
            self._db.executemany(
                f"INSERT OR REPLACE INTO readings VALUES (?{', ?' * len(_FIELDS)})",
                (
                    [known.number, *(getattr(reading, name) for name in _FIELDS)]
                    for reading in new_readings
                ),
            )
            self._trim(known, bool(new_readings))
        return known

    def _trim(self, spared: StoredNetwork, has_grown: bool) -> None:
        """The network with the most readings loses its oldest, so that a rare one keeps all."""
        self._db.execute(
            "DELETE FROM networks WHERE number IN (SELECT number FROM networks WHERE number != ?"
            " ORDER BY last_seen_ns DESC LIMIT -1 OFFSET ?)",
            (spared.number, MAX_NETWORKS - 1),
        )
        while (
            has_grown and (surplus := self._one("SELECT count(*) FROM readings") - MAX_READINGS) > 0
        ):
            most = "SELECT network FROM readings GROUP BY network ORDER BY count(*) DESC LIMIT 1"
            self._db.execute(
                "DELETE FROM readings WHERE network = ?1 AND start_ns IN"
                " (SELECT start_ns FROM readings WHERE network = ?1 ORDER BY start_ns LIMIT ?2)",
                (self._one(most), surplus),
            )

    def readings(self, known: StoredNetwork, direction: Way, since_ns: int = 0) -> list[Reading]:
        query = f"{_SELECT} AND start_ns >= ? ORDER BY end_ns"
        rows = self._db.execute(query, (known.number, direction, since_ns))
        stored = [Reading(*row) for row in rows]
        for reading in stored:
            amend(reading, is_of_line=bool(reading.is_of_line))
        return stored

    def recent(self, known: StoredNetwork, direction: Way) -> list[Reading]:
        """All that bear on the present figure: those from a month before the last capacity on."""
        query = (
            "SELECT max(start_ns) FROM readings"
            " WHERE network = ? AND direction = ? AND capacity_bps IS NOT NULL"
        )
        return self.readings(known, direction, self._one(query, known.number, direction) - STALE_NS)

    def _name(self, known: StoredNetwork, name: str) -> None:
        query = "UPDATE networks SET name = ?, is_named = 1 WHERE number = ?"
        self._db.execute(query, (name, known.number))

    def rename(self, known: StoredNetwork, name: str) -> None:
        with self._writing():
            if self._free(name, known.id) != name:
                raise InputError(
                    "usage", f"another network is called {name!r}. Choose another name."
                )
            self._name(known, name)

    def forget(self, networks: Sequence[StoredNetwork]) -> None:
        """Leaves no trace in the file or its log."""
        with self._writing():
            rows = ([network.number] for network in networks)
            self._db.executemany("DELETE FROM networks WHERE number = ?", rows)
        self._db.execute("VACUUM")
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._db.close()
